"""How a client or a command finds the same user's `sabrlmm serve` on this machine. The service
keeps its key in its data folder, writes its address in a locked file there, and leaves a link from
its port to that folder."""

import os
import secrets
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple


class Served(NamedTuple):
    url: str
    store_url: str = ""
    key_file: str = ""

    def key(self) -> str | None:
        return Path(self.key_file).read_text().strip() if self.key_file else None


def default_data_dir() -> Path:
    home = os.environ.get("XDG_DATA_HOME") or Path("~/.local/share").expanduser()
    return Path(home) / "sabrlmm"


def key_in(path: Path) -> str:
    """It is made if it is missing. Only its owner can read it."""
    path.parent.mkdir(0o700, parents=True, exist_ok=True)
    path.touch(0o600)
    if path.stat().st_mode & 0o077:  # as after a careless copy
        path.chmod(0o600)
    if not (key := path.read_text().strip()):
        path.write_text((key := secrets.token_urlsafe(24)) + "\n")
    return key


@contextmanager
def reserved(data_dir: Path, served: Served) -> Iterator[None]:
    """Have `data_dir` alone, and say so. Raises BlockingIOError if another process has it."""
    import fcntl  # not on Windows, where the other commands still run

    with (data_dir / "store/lock").open("a") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        # Written over, not emptied first, so that it needs no new room on a full disk.
        with Path(lock.name).open("r+") as text:
            text.write("\n".join(served))
            text.truncate()
        yield


@contextmanager
def signposted(data_dir: Path, port: int) -> Iterator[None]:
    """So that a client which is given only the address can find the folder, wherever that is."""
    sign = None
    with suppress(OSError, RuntimeError):  # a user may have no home
        (sign := _sign(port)).parent.mkdir(0o700, parents=True, exist_ok=True)
        sign.unlink(missing_ok=True)
        sign.symlink_to(data_dir.resolve())
    try:
        yield
    finally:
        with suppress(OSError):
            if sign:
                sign.unlink()


def _sign(port: int) -> Path:
    return default_data_dir() / "ports" / str(port)


def served_from(data_dir: Path) -> Served | None:
    """None unless a live process has that folder."""
    import fcntl

    with suppress(FileNotFoundError), (data_dir / "store/lock").open() as lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_SH | fcntl.LOCK_NB)
        except BlockingIOError:
            return Served(*lock.read().split("\n"))
    return None


def served_on(port: int) -> Served | None:
    """This user's own service on that port of this machine, if there is one."""
    if sys.platform != "win32":
        with suppress(OSError, RuntimeError):
            if (served := served_from(_sign(port))) and served.url.endswith(f":{port}"):
                return served
    return None
