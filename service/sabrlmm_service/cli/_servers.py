"""What `serve`, `api` and `worker` share."""

import argparse
import ipaddress
import logging
import os
import socket
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path

from pydantic import ValidationError

from sabrlmm_service.logs import configure_logs, log
from sabrlmm_service.memory import share_one_heap
from sabrlmm_service.settings import Settings, available_cores
from sabrlmm_service.supervisor import Supervisor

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
    home = Path(os.environ.get("XDG_DATA_HOME") or Path("~/.local/share").expanduser())
    parser.add_argument(
        "--data-dir", type=Path, default=home / "sabrlmm", help="default: %(default)s"
    )


def prepare() -> Settings:
    """Read the settings and set up the process. Call it before numpy is imported."""
    # A worker is one core, and a threaded sum need not give the same bits twice.
    os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    share_one_heap()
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


def supervisor_for(settings: Settings) -> Supervisor:
    return Supervisor(grace_seconds=settings.drain_seconds + 2)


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

    def start_helpers() -> None:
        if theirs is not None:
            for _ in range(settings.api_helpers):
                supervisor.start("helper", partial(run_helper, settings, theirs), last=True)

    return start_helpers


def check_store(settings: Settings) -> None:
    """Stop now, with the cause, if the store can never serve. One that is down may yet come up."""
    import redis

    from sabrlmm_service.store.check import UnfitStoreError, require_fit
    from sabrlmm_service.store.connection import connect

    try:
        with connect(settings, patient=False) as client:
            require_fit(client)
    except UnfitStoreError as error:
        sys.exit(f"sabrlmm: {error}")
    except (ValueError, TypeError):  # the message could hold the password
        sys.exit("sabrlmm: SABRLMM_REDIS_URL has a part that the Redis client cannot read")
    except redis.RedisError as error:
        log("the store is not answering yet", logging.WARNING, cause=str(error))


def start_workers(supervisor: Supervisor, settings: Settings, count: int) -> None:
    from sabrlmm_service.jobs.worker import run_worker

    for _ in range(count):
        supervisor.start("worker", partial(run_worker, settings))
