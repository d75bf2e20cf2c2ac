"""The process around a command: its settings, its signals, and errors as exit statuses.

A library caller's process is left alone.
"""

import gc
import os
import signal
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import NoReturn

from credsell_cli.core.errors import CredsellError
from credsell_cli.core.parallel import abandoned_work
from credsell_cli.core.progress import listeners
from credsell_cli.display.terminal import complain

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def exit_status(command: Callable[[], object]) -> int:
    """Run a command, and turn a failure into a message."""
    try:
        command()
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except CredsellError as error:
        complain("error", str(error))
        return error.exit_status
    except MemoryError:
        complain("error", "Out of memory. Try --memory-limit if the command has it.")
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        complain("error", f"{place}{error.strerror or error}")
        return 1
    return 0


def _terminate(number: int, _frame: object) -> NoReturn:
    """Unwind on a signal, so that drafts and scratch files are removed."""
    raise SystemExit(128 + number)


def run_as_program(run: Callable[[Sequence[str]], int]) -> NoReturn:
    """Set the process up, run its command line, and exit."""
    _tune_process()
    _fill_closed_streams()
    listeners.append(partial(complain, "note"))
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _terminate)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    status = run(sys.argv[1:])
    if abandoned_work():  # Python would wait for it, or crash while taking itself down.
        os._exit(status)
    gc.freeze()
    try:
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError) and not status:
            complain("error", f"standard output: {error.strerror}")
            status = 1
    sys.exit(status)


def _fill_closed_streams() -> None:
    """Stand in for a stream that was closed, so that no file of ours gets its number.

    Standard output is opened for reading only: what is printed there must fail, not vanish.
    """
    for name, access in (("stdin", os.O_RDONLY), ("stdout", os.O_RDONLY), ("stderr", os.O_WRONLY)):
        if getattr(sys, name) is None:
            stream = os.fdopen(os.open(os.devnull, access), "r" if name == "stdin" else "w")
            setattr(sys, name, stream)


def _tune_process() -> None:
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
