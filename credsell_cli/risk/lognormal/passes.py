"""Passes over the households of a book, which may be in shards, and samples of them."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Self, TypeVar

import numpy as np

from credsell_cli.core.arrays import Flags, Ints
from credsell_cli.core.parallel import thread_map, thread_stream
from credsell_cli.core.progress import Progress
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable, Sums, add_up
from credsell_cli.risk.lognormal.book import (
    Keys,
    PooledHouseholds,
    by_household,
    household_blocks,
    households_of,
    pool,
)

Value = TypeVar("Value")
Blocks = Sequence[PooledHouseholds]

SAMPLE_HOUSEHOLDS = 200_000
"""The most distinct households that are gathered from a book's shards."""


@dataclass(frozen=True)
class Sample:
    """Households whose copies stand for the whole book, though only one in `stride` may be here.

    They are chosen by their histories alone, so shards and the order of rows do not matter.
    """

    households: PooledHouseholds
    stride: int

    def thinned(self, most: int) -> Self:
        stride, chosen, copies = _draw(self.households.fingerprints, self.households.copies, most)
        households = replace(self.households.take(np.flatnonzero(chosen)), copies=copies)
        return type(self)(households, max(stride, self.stride))

    def total(self, stage: str, sums: Callable[[PooledHouseholds], Sums], report: Progress) -> Sums:
        return _total(self.households.blocks(), stage, sums, report)


@dataclass(frozen=True)
class Passes:
    """The customers with a history in the fitted products. A book in shards is read in each pass.

    `shared` counts the households that have two such members or more.
    """

    book: Summable
    blocks_of: Callable[[History], Blocks]
    in_memory: Blocks | None
    sample: Sample
    shared: int
    has_households: bool

    @classmethod
    def over(cls, book: Summable, fitted: Flags, by_period: bool) -> Self:
        stage, blocks_of = "Pooling households", partial(_blocks, fitted, by_period)
        parts = book.each(stage, _has_households)
        blocks = book.each(stage, blocks_of)[0] if len(parts) == 1 else None

        def each_block(task: Callable[[PooledHouseholds], Value]) -> list[Value]:
            if blocks is not None:
                return thread_map(task, blocks)
            by_part = book.each(stage, partial(_on_blocks, blocks_of, task))
            return [value for values in by_part for value in values]

        keys, copies, shared = map(np.concatenate, zip(*each_block(_census), strict=True))
        keys, place = np.unique(keys, return_inverse=True)
        stride, chosen, copies = _draw(keys, np.bincount(place, copies), SAMPLE_HOUSEHOLDS)
        drawn, _ = pool(PooledHouseholds.joined(each_block(partial(_among, keys[chosen]))))
        if stride == 1:
            blocks = drawn.blocks()
        sample = Sample(replace(drawn, copies=np.maximum(drawn.copies, stride)), stride)
        return cls(book, blocks_of, blocks, sample, int(shared.sum()), any(parts))

    def total(self, stage: str, sums: Callable[[PooledHouseholds], Sums], report: Progress) -> Sums:
        """Apply `sums` to every block of households, and add the results."""
        if self.in_memory is not None:
            return _total(self.in_memory, stage, sums, report)
        return add_up(self.book.each(stage, partial(_part_total, self.blocks_of, sums)))


def _draw(keys: Keys, copies: Ints, most: int) -> tuple[int, Flags, Ints]:
    """Keep each household with a chance of its copies over the stride, and weigh it up to match.

    Strides are powers of two, so that a sample of a sample is a sample of the book.
    """
    stride = 1
    while np.minimum(copies, stride).sum() > most * stride:
        stride *= 2
    chosen = keys % np.uint64(stride) < copies
    return stride, chosen, np.maximum(copies[chosen], stride)


def _has_households(history: History) -> bool:
    return history.households is not None


def _blocks(fitted: Flags, by_period: bool, history: History) -> Blocks:
    order, edges = by_household(history)
    renumbered = (np.cumsum(fitted) - 1).astype(np.int16)

    def block(households: slice) -> PooledHouseholds:
        ends = edges[households.start : households.stop + 1]
        found = households_of(history, order[ends[0] : ends[-1]], np.diff(ends), by_period)
        found = found.only(fitted[found.product]).observed()
        # The last bits of a flat tariff depend on the shards, and must not change fingerprints.
        fraction, power = np.frexp(found.expected)
        expected = np.ldexp(np.rint(fraction * 2**28), power - 28)
        return pool(replace(found, product=renumbered[found.product], expected=expected))[0]

    return thread_map(block, household_blocks(edges))


def _census(block: PooledHouseholds) -> tuple[Keys, Ints, Ints]:
    return block.fingerprints, block.copies, block.copies[block.sizes > 1].sum(keepdims=True)


def _among(keys: Keys, block: PooledHouseholds) -> PooledHouseholds:
    """The block's households that have one of the sorted keys."""
    found = [np.searchsorted(keys, block.fingerprints, side) for side in ("left", "right")]
    return block.take(np.flatnonzero(found[0] < found[1]))


def _on_blocks(
    blocks_of: Callable[[History], Blocks],
    task: Callable[[PooledHouseholds], Value],
    history: History,
) -> list[Value]:
    return thread_map(task, blocks_of(history))


def _part_total(
    blocks_of: Callable[[History], Blocks],
    sums: Callable[[PooledHouseholds], Sums],
    history: History,
) -> Sums:
    return _running_total(thread_stream(sums, blocks_of(history)))


def _total(
    blocks: Blocks, stage: str, sums: Callable[[PooledHouseholds], Sums], report: Progress
) -> Sums:
    def reported() -> Iterable[Sums]:
        for done, value in enumerate(thread_stream(sums, blocks), 1):
            report(stage, done, len(blocks))
            yield value

    return _running_total(reported())


def _running_total(values: Iterable[Sums]) -> Sums:
    """With many products an information matrix is large, so not all are kept at once."""
    return reduce(lambda total, value: add_up([total, value]), values)
