"""Sums over customers, taken part by part so that a book need not be in memory at once."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, Protocol, TypeVar, cast

from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import blocks, thread_map
from credsell_cli.panel.history import History

Sums = TypeVar("Sums")
BLOCK_CELLS = 100_000


def add_up(parts: Sequence[Sums]) -> Sums:
    """Add arrays, or tuples or dataclasses of them field by field, in the order given."""
    first: Any = parts[0]
    if dataclasses.is_dataclass(type(first)):
        names = [field.name for field in dataclasses.fields(first)]
        return type(first)(**{name: add_up([getattr(p, name) for p in parts]) for name in names})
    if isinstance(first, tuple):
        return cast(Sums, tuple(add_up(column) for column in zip(*parts, strict=True)))
    return reduce(operator.add, parts)


def customer_blocks(history: History) -> list[slice]:
    """Runs of customers small enough for their arrays to stay in the processor's cache."""
    size = max(BLOCK_CELLS // max(len(history.products), 1) ** 2, 500) * 3
    return blocks(history.customers, size) or [slice(0, 0)]


class Summable(Protocol):
    """A book whose customers can be summed over."""

    @property
    def products(self) -> tuple[str, ...]: ...

    @property
    def totals(self) -> "Totals": ...

    def total(self, sums: Callable[[History], Sums]) -> Sums:
        """Apply `sums` to each part of the book, and add the results."""


@dataclass(frozen=True)
class InMemory:
    """A history in memory, summed block by block."""

    history: History

    @property
    def products(self) -> tuple[str, ...]:
        return self.history.products

    @property
    def totals(self) -> "Totals":
        return self.total(book_totals)

    def total(self, sums: Callable[[History], Sums]) -> Sums:
        parts = [self.history.take(block) for block in customer_blocks(self.history)]
        return add_up(thread_map(sums, parts))


@dataclass(frozen=True)
class Totals:
    """The size of a book, by product. `joint_holders` has the holders on its diagonal."""

    customers: int
    claims: Floats
    expected: Floats
    periods: Floats
    scatter: Floats
    joint_holders: Floats

    @property
    def holders(self) -> Floats:
        return self.joint_holders.diagonal()


def book_totals(history: History) -> Totals:
    """Add up a history. Without period detail, a holder counts as one period."""
    held = (history.expected > 0).astype(float)
    return Totals(
        customers=history.customers,
        claims=history.claims.sum(axis=1),
        expected=history.expected.sum(axis=1),
        periods=(held if history.periods is None else history.periods).sum(axis=1),
        scatter=(0 * held if history.scatter is None else history.scatter).sum(axis=1),
        joint_holders=held @ held.T,
    )
