"""Threads for NumPy work, which releases the interpreter lock."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Value = TypeVar("Value")


def cores() -> int:
    """How many cores this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def blocks(length: int, size: int) -> list[slice]:
    """Cut range(length) into slices of `size`, the same on any number of cores."""
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


def thread_map(work: Callable[[Item], Value], items: Iterable[Item]) -> list[Value]:
    """Apply `work` to each item on a pool of threads, and return the values in order."""
    todo = list(items)
    workers = min(cores(), len(todo), 8)
    if workers <= 1:
        return [work(item) for item in todo]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(work, todo))
    finally:
        pool.shutdown(cancel_futures=True)
