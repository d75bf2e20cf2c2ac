"""One pass over a book, block by block, on all cores."""

from collections.abc import Callable
from itertools import count
from typing import TypeVar

from credsell_cli.core.arrays import Ints
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.progress import Progress
from credsell_cli.risk.lognormal.book import PooledHouseholds

Value = TypeVar("Value")


def sweep(
    book: PooledHouseholds, work: Callable[[Ints], Value], progress: Progress, stage: str
) -> list[Value]:
    """Apply `work` to each block's households, and return the values in the book's order."""
    todo, done = book.blocks(), count(1)

    def reported(households: Ints) -> Value:
        value = work(households)
        progress(stage, next(done), len(todo))
        return value

    return thread_map(reported, todo)
