"""Measures this process's memory, and makes glibc reuse and return what is freed, so that workers
and helpers stay within their limits."""

import ctypes
import gc
import mmap
import sys
from contextlib import suppress
from pathlib import Path

# What a process holds before it does any work: Python, the libraries, the kernels, and what its
# threads have set aside. About 220 of them are resident.
IDLE_MEGABYTES = 300
_M_ARENA_MAX = -8


def megabytes_in_use() -> float:
    """0 on a system that does not tell."""
    with suppress(OSError):
        return int(Path("/proc/self/statm").read_text().split()[1]) * mmap.PAGESIZE / 2**20
    return 0.0


def share_one_heap() -> None:
    """glibc gives each thread a heap, and one thread cannot use what another has freed."""
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def give_back() -> None:
    """Return freed memory to the system, which glibc does not do by itself."""
    gc.collect()
    if sys.platform == "linux":
        with suppress(AttributeError):
            ctypes.CDLL(None).malloc_trim(0)
