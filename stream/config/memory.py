"""How a process that works through large batches manages its memory."""

import ctypes
import gc
import os
import platform
import sys

# The parameters of glibc's mallopt(3).
_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX, _ARENA_MAX = -1, -3, -4, -8


def share_one_heap(at_any_size: bool = False) -> None:
    """Let each batch reuse the memory of the last, whichever thread had it. Call this before threads start.

    By default glibc gives each thread a heap, and returns large arrays to the system, which must clear them again.
    """
    if platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_ARENA_MAX, 1)
        mallopt(_MMAP_THRESHOLD, 32 << 20)
        mallopt(_TRIM_THRESHOLD, 256 << 20)
        if at_any_size:  # the threshold cannot be higher
            mallopt(_MMAP_MAX, 0)


def give_back_the_heap() -> None:
    """Once the last batch is done. Polars has a heap of its own, and could not use what is free in this one."""
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def spare_linear_algebra() -> None:
    """No loop needs it, yet Numba loads SciPy's where that is installed. Call this before a loop is loaded."""
    sys.modules.setdefault("scipy.linalg.cython_blas", None)  # type: ignore[arg-type]


def spare_idle_threads() -> None:
    """NumPy's linear algebra starts one for each core, and they spin at first. Call this before NumPy is imported."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def spare_the_collector() -> None:
    """A batch's records are objects, and would have the collector go through all the libraries again and again."""
    gc.collect()  # what the compiler has left
    gc.freeze()
    gc.set_threshold(100_000)
