"""The steps of starting that `serve`, `api` and `worker` share: reading the settings, binding the
port, compiling the kernels, checking the store and starting the child processes."""

import argparse
import ipaddress
import logging
import os
import signal
import socket
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import SecretStr, ValidationError

from sabrlmm_service.local import default_data_dir, key_in
from sabrlmm_service.logs import configure_logs, log
from sabrlmm_service.memory import share_one_heap
from sabrlmm_service.settings import Settings, available_cores
from sabrlmm_service.supervisor import Supervisor

if TYPE_CHECKING:
    from sabrlmm_service.store.embedded import EmbeddedStore

SERVING = "sabrlmm is serving on "
COMPILING = "sabrlmm is compiling its kernels for this processor: about a minute, once"

_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
_STORE_SCHEMES = ("redis://", "rediss://", "unix://")


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError("must be a whole number, 1 or more")
    return int(text)


def add_address(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    parser.add_argument("--port", type=int, default=8000, help="default: 8000; 0 takes a free one")


def add_data_dir(parser: argparse._ActionsContainer) -> None:
    parser.add_argument(
        "--data-dir", type=Path, default=default_data_dir(), help="default: %(default)s"
    )


def prepare() -> Settings:
    """Read the settings and set up the process. Call it before numpy is imported."""
    # A worker is one core, and a threaded sum need not give the same bits twice.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    share_one_heap()
    if sys.platform != "win32":  # log rotation sends it; children inherit this
        signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        settings = Settings()
    except ValidationError as error:
        faults = (
            "".join(f"SABRLMM_{name}: ".upper() for name in item["loc"][:1]) + item["msg"]
            for item in error.errors()
        )
        sys.exit("sabrlmm: " + "; ".join(faults))
    if not settings.redis_url.get_secret_value().startswith(_STORE_SCHEMES):
        sys.exit(f"sabrlmm: SABRLMM_REDIS_URL must start with one of {', '.join(_STORE_SCHEMES)}")
    try:
        configure_logs(settings.log_level, settings.log_file)
    except OSError as error:
        sys.exit(f"sabrlmm: SABRLMM_LOG_FILE: {error.strerror}; name a file that can be written")
    return settings


def bind(arguments: argparse.Namespace, settings: Settings) -> socket.socket:
    """Take the address at once, so that a mistake shows before the slow part of starting."""
    host, port = arguments.host, arguments.port
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
        family, kind, protocol, _, address = min(found)  # IPv4, where the name has both
        if not (
            ipaddress.ip_address(address[0]).is_loopback
            or settings.has_keys
            or settings.allow_no_keys
        ):
            sys.exit(
                f"sabrlmm: other machines can reach {host}; set SABRLMM_API_KEYS, "
                "or SABRLMM_ALLOW_NO_KEYS=true to serve anyone who can"
            )
        listener = socket.socket(family, kind, protocol)
        listener.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        listener.bind((address[0], port))
    except (OSError, OverflowError) as error:
        sys.exit(f"sabrlmm: cannot listen on {host} port {port} ({error}); try another --port")
    return listener


def with_own_key(settings: Settings) -> Settings:
    """With no keys but a key file, its key is the administrator's, and other callers are guests."""
    if settings.has_keys or settings.key_file is None:
        return settings.model_copy(update={"key_file": None})
    try:
        key = SecretStr(key_in(settings.key_file))
    except OSError as error:
        sys.exit(f"sabrlmm: cannot keep a key in {settings.key_file} ({error.strerror})")
    return settings.model_copy(update={"api_keys": [key], "allow_guests": True})


def link_to(url: str, settings: Settings) -> str:
    """The page's address, with the service's own key. A browser never sends a fragment."""
    return f"{url}/#key={settings.api_keys[0].get_secret_value()}" if settings.key_file else url


def url_of(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


def load_kernels(*roles: str) -> None:
    """Before any worker is forked, so that they are compiled once and shared."""
    from sabrlmm_service.warm_up import warm_up

    with Supervisor(grace_seconds=0.0) as supervisor:
        if not compile_kernels(supervisor):
            sys.exit(0)
    for role in roles:
        warm_up(role)


def compile_kernels(supervisor: Supervisor) -> bool:
    """Compile what the cache lacks, on every core that can help. False if told to stop."""
    from sabrlmm_service.warm_up import compile_some, uncompiled

    if count := min(len(uncompiled()), available_cores()):
        print(COMPILING, flush=True)
    helpers = [supervisor.start("compiler", compile_some, restart=False) for _ in range(count)]
    return supervisor.watch(until=lambda: not any(each.is_alive() for each in helpers))


def supervisor_for(
    settings: Settings, at_each_look: Callable[[], None] = lambda: None
) -> Supervisor:
    return Supervisor(settings.drain_seconds + 2, at_each_look)


@contextmanager
def data_folder(
    data_dir: Path, url: str = "", key_file: Path | None = None
) -> Iterator["EmbeddedStore"]:
    """The embedded store, not yet started. Trouble with its folder ends the command."""
    from sabrlmm_service.store.check import UnfitStoreError
    from sabrlmm_service.store.embedded import embedded_store

    if sys.platform == "win32":
        sys.exit("sabrlmm: the embedded store needs Linux or macOS; use WSL, or docker compose")
    try:
        with ExitStack() as stack:
            try:
                store = stack.enter_context(embedded_store(data_dir, url, key_file))
            except OSError as error:
                taken = isinstance(error, BlockingIOError)
                cause = "another server has it" if taken else error.strerror
                sys.exit(f"sabrlmm: cannot use {data_dir} ({cause}); try another --data-dir")
            yield store
    except UnfitStoreError as error:
        log(str(error), logging.ERROR)
        sys.exit(f"sabrlmm: {error}")


def start_api(
    supervisor: Supervisor, settings: Settings, listener: socket.socket, *, with_workers: bool
) -> Callable[[], None]:
    """Returns what starts its helpers, which is best called once the kernels are loaded."""
    from sabrlmm_service.api.server import run_api, run_helper

    ours = theirs = None
    if sys.platform != "win32":  # which cannot pass sockets so; its API does all its own work
        ours, theirs = socket.socketpair(type=socket.SOCK_DGRAM)
    listener.listen()
    supervisor.start("api", partial(run_api, settings, listener, ours, with_workers=with_workers))
    print(SERVING + url_of(listener), flush=True)
    if settings.key_file:
        print(f"Your own link, with its key: {link_to(url_of(listener), settings)}", flush=True)

    def start_helpers() -> None:
        if theirs is not None:
            for _ in range(settings.api_helpers):
                supervisor.start("helper", partial(run_helper, settings, theirs), last=True)

    return start_helpers


def check_store(settings: Settings) -> None:
    """Stop now, with the cause, if the store can never serve. One that is down may yet come up."""
    import redis

    from sabrlmm_service.store.check import UnfitStoreError, cause_of, require_fit
    from sabrlmm_service.store.connection import connect

    try:
        with connect(settings, patient=False) as client:
            require_fit(client)
    except UnfitStoreError as error:
        sys.exit(f"sabrlmm: {error}")
    except (ValueError, TypeError):  # the message could hold the password
        sys.exit("sabrlmm: SABRLMM_REDIS_URL has a part that the Redis client cannot read")
    except redis.RedisError as error:
        log(
            "the store is not answering yet",
            logging.WARNING,
            cause=str(error),
            cure=cause_of(error),
        )


def start_workers(supervisor: Supervisor, settings: Settings, count: int) -> None:
    from sabrlmm_service.jobs.worker import run_worker
    from sabrlmm_service.store.ledger import LANES

    for lane in LANES * count:
        supervisor.start(f"worker:{lane}", partial(run_worker, settings, lane))
