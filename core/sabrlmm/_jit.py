"""The compiler settings of every numba function, with their signatures kept for mypy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_F = TypeVar("_F", bound=Callable[..., Any])

# Fused multiply-adds and reordering, but not the flags that let LLVM assume away NaN and infinity.
_FAST = {"contract", "reassoc", "arcp", "nsz"}


def compiled(function: _F) -> _F:
    """Compile with IEEE arithmetic, cached on disk, releasing the GIL."""
    return cast(_F, numba.njit(cache=True, nogil=True, error_model="numpy")(function))


def vectorised(function: _F) -> _F:
    """As `compiled`, but sums may be reordered, so that loops over paths use vector units."""
    jit = numba.njit(cache=True, nogil=True, error_model="numpy", fastmath=_FAST)
    return cast(_F, jit(function))


def inlined(function: _F) -> _F:
    """A scalar helper merged into its caller: a call left in a loop stops the vectoriser."""
    jit = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})
    return cast(_F, jit(function))
