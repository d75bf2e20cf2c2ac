"""Sums over customers, taken part by part so that a book need not be in memory at once."""

import dataclasses
import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, Protocol, TypeVar, cast

from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import blocks, thread_map
from credsell_cli.panel.dependence import Dependence, dependence_sums
from credsell_cli.panel.history import History

Sums = TypeVar("Sums")
Value = TypeVar("Value")
BLOCK_CELLS = 100_000
PERIOD_CELLS = 500_000
"""The most cells in a block's arrays by product, period and customer."""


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
    if history.rows is not None and len(history.rows):
        cells = len(history.products) * (int(history.rows.period.max()) + 1)
        size = min(size, max(PERIOD_CELLS // cells, 100))
    return blocks(history.customers, size) or [slice(0, 0)]


class Summable(Protocol):
    """A book whose customers can be summed over."""

    @property
    def products(self) -> tuple[str, ...]: ...

    @property
    def totals(self) -> "Totals": ...

    def total(self, sums: Callable[[History], Sums]) -> Sums:
        """Apply `sums` to blocks of customers, which may cut a household, and add the results."""

    @property
    def dependence(self) -> Dependence | None:
        """The test for same-period dependence, if it was made or the rows are there to make it."""

    def each(self, stage: str, task: Callable[[History], Value]) -> list[Value]:
        """Run a task on each part of the book. A part holds whole households."""


@dataclass(frozen=True)
class InMemory:
    """A history in memory, summed block by block."""

    history: History

    @property
    def products(self) -> tuple[str, ...]:
        return self.history.products

    @cached_property
    def totals(self) -> "Totals":
        return self.total(book_totals)

    def total(self, sums: Callable[[History], Sums]) -> Sums:
        history = self.history
        return add_up(thread_map(lambda at: sums(history.take(at)), customer_blocks(history)))

    @property
    def dependence(self) -> Dependence | None:
        return None if self.history.rows is None else self.total(dependence_sums)

    def each(self, stage: str, task: Callable[[History], Value]) -> list[Value]:
        return [task(self.history)]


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
