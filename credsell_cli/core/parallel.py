"""Threads for NumPy and Polars work, which releases the interpreter lock."""

import os
import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")

MOST_THREADS = 8
_POOL = "credsell"
_APART = "interruptible"


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def threads() -> int:
    """How many threads a pool has."""
    return min(cores(), MOST_THREADS)


def blocks(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of `size`, the same on any number of cores."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def interruptible(work: Callable[[], Value]) -> Value:
    """Do `work` on another thread, because Python handles no signal during a long library call.

    A signal leaves that thread running, which `abandoned_work` tells.
    """
    outcome: Future[Value] = Future()

    def attempt() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=attempt, name=_APART, daemon=True)
    thread.start()
    while not wait([outcome], timeout=0.2).done:  # The signal may reach any thread, and wake none.
        pass
    thread.join()
    return outcome.result()


def abandoned_work() -> bool:
    """Whether something that was interrupted is still running."""
    return any(thread.name == _APART for thread in threading.enumerate())


def thread_map(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Apply `work` to each item on a pool of threads, and return the values in order."""
    todo = list(items)
    if len(todo) < 2:
        return [work(item) for item in todo]
    return list(thread_stream(work, todo, ahead=len(todo)))


def thread_stream(
    work: Callable[[Item], Value], items: Iterable[Item], ahead: int | None = None
) -> Generator[Value, None, None]:
    """Like `thread_map`, but only `ahead` items (by default about one a thread) run early."""
    workers = threads()
    if workers == 1 or threading.current_thread().name.startswith(_POOL):
        yield from map(work, items)  # Inside a pool, the cores are busy already.
        return
    pool = ThreadPoolExecutor(workers, _POOL)
    waiting: deque[Future[Value]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > (ahead or workers + 1):
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
