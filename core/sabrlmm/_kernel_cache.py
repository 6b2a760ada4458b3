"""Where compiled kernels are kept between runs.

numba checks a cached function against its own source file only, although the machine code also
holds its callees and constants from other files. So the cache lives in a folder that is named
after every source file of the core, and any change to one of them starts an empty folder.
"""

import hashlib
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import FileLock, Timeout

_PACKAGE = Path(__file__).resolve().parent


@cache
def cache_folder() -> Path | None:
    """The folder for today's sources, or None if nowhere is writable."""
    # Each installation has a parent folder of its own, so that none clears another's kernels.
    installation = f"sabrlmm-kernels-{_digest(os.fsencode(_PACKAGE))}"
    # A zipped or frozen package has nothing to tell versions apart by.
    if not any(_PACKAGE.glob("*.py")):
        return None
    version = digest_of_sources(_PACKAGE)
    for root in _roots():
        folder = root / installation / version
        with suppress(OSError):
            is_new = not folder.is_dir()
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            if is_new:
                _clear_all_but(folder)
            return folder
    return None


@contextmanager
def locked(name: str, *, wait: bool = True) -> Iterator[bool]:
    """One process at a time, of those that share the cache. Unless it is to `wait`, it yields
    False where another has the lock. Where nothing can be locked, it just goes ahead."""
    with ExitStack() as stack:
        is_ours = True
        if folder := cache_folder():
            try:
                stack.enter_context(FileLock(folder / f"{name}.lock", blocking=wait))
            except OSError as error:
                is_ours = not isinstance(error, Timeout)
        yield is_ours


def _roots() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield _PACKAGE / "__pycache__"
    with suppress(RuntimeError):  # a user with no home
        yield Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")


def digest_of_sources(*packages: Path) -> str:
    """The same wherever they are installed, and whatever ends their lines."""
    parts: list[bytes] = []
    for package in packages:
        for name in sorted(path.relative_to(package).as_posix() for path in package.rglob("*.py")):
            parts += name.encode(), (package / name).read_bytes().replace(b"\r\n", b"\n")
    return _digest(*parts)


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def _clear_all_but(folder: Path) -> None:
    for other in folder.parent.iterdir():
        if other != folder:
            shutil.rmtree(other, ignore_errors=True)
