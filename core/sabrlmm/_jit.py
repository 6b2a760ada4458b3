"""The compiler settings of every numba function, with their signatures kept for mypy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

from sabrlmm._kernel_cache import cache_folder

_F = TypeVar("_F", bound=Callable[..., Any])

# Fused multiply-adds and reordering, but not the flags that let LLVM assume away NaN and infinity.
_FAST = {"contract", "reassoc", "arcp", "nsz"}


def compiled(function: _F) -> _F:
    """Compile with IEEE arithmetic, cached on disk, releasing the GIL."""
    return _cached(function, fastmath=False)


def vectorised(function: _F) -> _F:
    """As `compiled`, but sums may be reordered, so that loops over paths use vector units."""
    return _cached(function, fastmath=_FAST)


def inlined(function: _F) -> _F:
    """A scalar helper merged into its caller: a call left in a loop stops the vectoriser."""
    jit = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})
    return cast(_F, jit(function))


def _cached(function: _F, fastmath: bool | set[str]) -> _F:
    folder, usual = cache_folder(), numba.config.CACHE_DIR
    jit = numba.njit(cache=folder is not None, nogil=True, error_model="numpy", fastmath=fastmath)
    # numba reads this setting as it wraps a function. The caller's own functions keep theirs.
    numba.config.CACHE_DIR = str(folder or usual)
    try:
        return cast(_F, jit(function))
    finally:
        numba.config.CACHE_DIR = usual
