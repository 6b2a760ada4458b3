"""The compiler settings of every numba function, with their signatures kept for mypy."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from sabrlmm._kernel_cache import cache_folder, locked

_F = TypeVar("_F", bound=Callable[..., Any])

# Fused multiply-adds and reordering, but not the flags that let LLVM assume away NaN and infinity.
_FAST = {"contract", "reassoc", "arcp", "nsz"}


def compiled(function: _F) -> _F:
    """Compile with IEEE arithmetic, cached on disk, releasing the GIL."""
    return _cached(function, fastmath=False)


def vectorised(function: _F) -> _F:
    """As `compiled`, but sums may be reordered, so that loops over paths use vector units."""
    return _cached(function, fastmath=_FAST)


def uncounted(function: _F) -> _F:
    """As `vectorised`, for a function that makes no array and returns none.

    numba then counts no references, which otherwise costs an atomic operation for each array at
    each call: a tenth of a kernel's time.
    """
    return _cached(function, fastmath=_FAST, counted=False)


def inlined(function: _F) -> _F:
    """A scalar helper merged into its caller: a call left in a loop stops the vectoriser."""
    jit = numba.njit(forceinline=True, error_model="numpy", fastmath={"contract"})
    return cast(_F, jit(function))


class _SelfContained(JITCodeLibrary):  # type: ignore[misc]
    """Machine code that calls its own copies of the functions that it uses.

    numba optimises a callee again within each caller, so its copies round differently, and then
    links all callers to the copy that was loaded first. The last bits of a result would depend on
    what the process had done before.
    """

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr:
                function.linkage = Linkage.internal
        super()._optimize_final_module()


class _Compiler(Compiler):  # type: ignore[misc]
    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _SelfContained(self.state.targetctx.codegen(), "kernel")
        self.state.library.enable_object_caching()


def _cached(function: _F, fastmath: bool | set[str], counted: bool = True) -> _F:
    folder, usual = cache_folder(), numba.config.CACHE_DIR
    options = {"error_model": "numpy", "fastmath": fastmath, "_nrt": counted}
    jit = numba.njit(cache=folder is not None, nogil=True, pipeline_class=_Compiler, **options)
    # numba reads this setting as it wraps a function. The caller's own functions keep theirs.
    numba.config.CACHE_DIR = str(folder or usual)
    try:
        dispatcher = jit(function)
    finally:
        numba.config.CACHE_DIR = usual
    # numba numbers a function's files from an index that it does not lock, so two processes that
    # saved at once could each be given the other's code.
    if folder is not None and (saved := getattr(dispatcher, "_cache", None)) is not None:
        saved.save_overload = locked("saving")(saved.save_overload)
    return cast(_F, dispatcher)
