"""Process-wide settings that speed up the program. A library caller's process is left alone."""

import gc
import os
import sys

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Call this before NumPy is imported."""
    # The work runs on our own threads; BLAS threads would compete with them, slow the start,
    # and make the last digit of a sum depend on the number of cores.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    gc.set_threshold(100_000)  # Collecting after every 700 objects slows imports and frees nothing.
    _reuse_freed_memory()


def _reuse_freed_memory() -> None:
    """Stop glibc handing each block's temporary arrays back, only to fault them in again."""
    if sys.platform != "linux" or "MALLOC_TRIM_THRESHOLD_" in os.environ:
        return
    try:
        import ctypes

        mallopt = ctypes.CDLL(None).mallopt
    except (ImportError, OSError, AttributeError):
        return
    mallopt(_M_MMAP_THRESHOLD, 16 << 20)
    mallopt(_M_TRIM_THRESHOLD, 48 << 20)
