"""Households in an order set by their histories alone, with identical ones pooled.

Nothing computed from them can depend on the customers' order or on household numbers.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.panel.history import History

Keys = NDArray[np.uint64]
Cell = TypeVar("Cell", bound=np.generic)

_MOST_CLAIMS = 1e12
_LARGEST_RATIO = 1e15


@dataclass(frozen=True)
class PooledHouseholds:
    """Distinct households, each a run of `sizes` people that stands for `copies` households.

    `claims` and `expected` are (products, people). People who live alone come first.
    """

    claims: Floats
    expected: Floats
    sizes: Ints
    copies: Ints

    @property
    def households(self) -> int:
        return len(self.sizes)

    @cached_property
    def starts(self) -> Ints:
        """Each household's first person."""
        return np.cumsum(self.sizes) - self.sizes

    def total(self, by_person: Floats) -> Floats:
        """Sum the last axis over each household's members."""
        if self.households == by_person.shape[-1]:
            return by_person
        return np.add.reduceat(by_person, self.starts, axis=-1)

    def flagged(self, by_person: Flags) -> Flags:
        """Which households have a member who is flagged."""
        if self.households == len(by_person):
            return by_person
        return np.logical_or.reduceat(by_person, self.starts)

    def each(self, by_household: NDArray[Cell]) -> NDArray[Cell]:
        """Repeat the last axis for each household's members."""
        return np.repeat(by_household, self.sizes, axis=-1)

    def members(self, households: Ints) -> Ints:
        """The people in some of the households."""
        return _runs(self.starts[households], self.sizes[households])

    def take(self, households: Ints) -> Self:
        people = self.members(households)
        return type(self)(
            self.claims.take(people, axis=1),
            self.expected.take(people, axis=1),
            self.sizes[households],
            self.copies[households],
        )

    def blocks(self) -> list[Ints]:
        """Runs of households to work on at once. None mixes lone people with shared homes."""
        people = max(256, 32_768 >> len(self.claims))
        cuts = np.flatnonzero(np.diff(self.starts // people) | np.diff(self.sizes > 1)) + 1
        edges = [0, *cuts, self.households] if self.households else []
        return [np.arange(start, stop) for start, stop in pairwise(edges)]


def pool(history: History) -> tuple[PooledHouseholds, Ints]:
    """The book, and for each customer the person in it who has the same history and household."""
    _check_counts(history)
    # Adding zero turns -0.0, whose bits differ, into 0.0.
    cells = np.vstack([history.claims * (history.expected > 0), history.expected]) + 0.0
    order, sizes = _canonical_order(_fingerprints(cells), history.households)
    cells = cells.take(order, axis=1)
    starts = np.cumsum(sizes) - sizes

    distinct = ~_repeats_previous(cells, starts, sizes)
    kept = np.flatnonzero(distinct)
    claims, expected = np.split(cells.take(_runs(starts[kept], sizes[kept]), axis=1), 2)
    book = PooledHouseholds(claims, expected, sizes[kept], np.diff(kept, append=len(sizes)))

    people = _runs(book.starts[np.cumsum(distinct) - 1], sizes)
    places = np.empty_like(order)
    places[order] = _first_duplicates(book)[people]
    return book, places


def _check_counts(history: History) -> None:
    for product, claims, expected in zip(
        history.products, history.claims, history.expected, strict=True
    ):
        if (claims != np.rint(claims)).any():
            raise DataError(
                "The lognormal model takes claims as Poisson counts, so they must be whole "
                "numbers.\nUse the credibility model for fractions or amounts."
            )
        extreme = (claims > _MOST_CLAIMS) | (claims > _LARGEST_RATIO * expected)
        if len(found := np.flatnonzero(extreme & (expected > 0))):
            raise DataError(
                f"A customer has {claims[found[0]]:g} claims in {product} with "
                f"{expected[found[0]]:g} expected, which is too extreme to compute with.\n"
                "Correct the claims or the expected claims."
            )


def _runs(starts: Ints, sizes: Ints) -> Ints:
    """The ranges from each start, of each size, end to end."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def _scrambled(keys: Keys) -> Keys:
    """The finaliser of the SplitMix64 generator."""
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _fingerprints(cells: Floats) -> Keys:
    keys = np.ones(cells.shape[1], dtype=np.uint64)
    for row in cells:
        keys = _scrambled(keys + row.view(np.uint64))
    return keys


def _canonical_order(keys: Keys, households: Ints | None) -> tuple[Ints, Ints]:
    """Customers sorted by their household's fingerprint and then their own; and the sizes."""
    order = np.argsort(keys)
    if households is None or not len(keys):
        return order, np.ones(len(keys), dtype=np.int64)
    order = order[np.argsort(households[order], kind="stable")]
    numbers = households[order]
    starts = np.flatnonzero(np.r_[True, numbers[1:] != numbers[:-1]])
    sizes = np.diff(starts, append=len(keys))
    shared_last = (sizes > 1).astype(np.uint64) << 63
    ranked = np.argsort(np.add.reduceat(keys[order], starts) >> 1 | shared_last)
    return order[_runs(starts[ranked], sizes[ranked])], sizes[ranked]


def _repeats_previous(cells: Floats, starts: Ints, sizes: Ints) -> Flags:
    """Which households equal the one before, by their values and not just their fingerprints."""
    counterparts = np.arange(cells.shape[1]) - np.repeat(sizes, sizes)
    same = np.logical_and.reduce([row == row[counterparts] for row in cells])
    return np.logical_and.reduceat(same, starts) & (np.diff(sizes, prepend=0) == 0)


def _first_duplicates(book: PooledHouseholds) -> Ints:
    """For each person, the first member of their household with the same history."""
    cells = (*book.claims, *book.expected)
    first = np.ones(book.claims.shape[1], dtype=bool)
    first[1:] = np.logical_or.reduce([row[1:] != row[:-1] for row in cells])
    first[book.starts] = True
    return np.flatnonzero(first)[np.cumsum(first) - 1]
