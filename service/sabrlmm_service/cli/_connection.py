"""Gives a command its client: of the service at `--url`, of the `sabrlmm serve` that has the data
folder, or else of one that is started for that command alone."""

import argparse
import os
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from signal import SIGTERM, signal
from typing import TYPE_CHECKING

from filelock import FileLock

from sabrlmm.errors import InputError
from sabrlmm_service.cli._servers import SERVING, add_data_dir
from sabrlmm_service.errors import RefusalError
from sabrlmm_service.local import served_from
from sabrlmm_service.supervisor import end_with_parent

if TYPE_CHECKING:
    from sabrlmm_service.client import Client

_RETRY_SECONDS = 15


def add_connection(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "service",
        "With no URL, the `sabrlmm serve` of the data folder is used, or one is started for this "
        "command. A key is read from SABRLMM_API_KEY, or else from that folder.",
    )
    group.add_argument("--url", default=os.environ.get("SABRLMM_URL"), help="or SABRLMM_URL")
    add_data_dir(group)


@contextmanager
def connected(arguments: argparse.Namespace) -> Iterator["Client"]:
    """A client, with `refusals`."""
    from sabrlmm_service.client import Client

    with refusals(), ExitStack() as stack:
        url, key = arguments.url, os.environ.get("SABRLMM_API_KEY")
        if not url:
            url, own_key = stack.enter_context(_local_service(arguments.data_dir))
            key = own_key or key
        yield stack.enter_context(Client(url, api_key=key, retry_seconds=_RETRY_SECONDS))


@contextmanager
def refusals() -> Iterator[None]:
    """A refusal or an unreadable file in the block ends the command with its message."""
    from sabrlmm_service.client import ServiceError

    try:
        yield
    except (ServiceError, RefusalError) as error:
        sys.exit(f"sabrlmm: {error}")
    except InputError as error:
        sys.exit(f"sabrlmm: {error.detail}")
    except OSError as error:
        sys.exit(f"sabrlmm: cannot use {error.filename or 'a file'} ({error.strerror})")


@contextmanager
def _local_service(data_dir: Path) -> Iterator[tuple[str, str | None]]:
    """Its URL, and its own key if it has one."""
    if sys.platform == "win32":
        sys.exit("sabrlmm: the embedded store needs Linux or macOS; give --url")

    data_dir.mkdir(0o700, parents=True, exist_ok=True)
    # Commands take turns, or one would use a service that another is about to stop.
    with FileLock(data_dir / "turn"):
        if not (served := served_from(data_dir)):
            with _own_service(data_dir) as address:
                yield address
            return
    if not served.url:
        sys.exit(f"sabrlmm: a backup or a restore has {data_dir}; try again when it has ended")
    yield served.url, served.key()


@contextmanager
def _own_service(data_dir: Path) -> Iterator[tuple[str, str]]:
    key = secrets.token_urlsafe()
    command = [sys.executable, "-m", "sabrlmm_service", "serve", "--port", "0"]
    signal(SIGTERM, lambda *_: sys.exit(128 + SIGTERM))
    with (
        tempfile.TemporaryFile("w+") as log,
        subprocess.Popen(
            [*command, "--data-dir", data_dir],
            env=os.environ | {"SABRLMM_API_KEYS": key, "SABRLMM_LOG_LEVEL": "error"},
            stdout=subprocess.PIPE,
            stderr=log,
            text=True,
            start_new_session=True,  # so that after Ctrl-C it is still there to cancel the job
            preexec_fn=partial(end_with_parent, SIGTERM),
        ) as server,
    ):
        try:
            for line in server.stdout or ():
                if line.startswith(SERVING):
                    yield line.removeprefix(SERVING).strip(), key
                    return
                print(line, end="", file=sys.stderr)
            log.seek(0)
            sys.exit(log.read().strip() or "sabrlmm: the service did not start")
        finally:
            server.terminate()
