"""Households in an order set by their histories alone, with identical ones pooled.

Nothing computed from them can depend on the customers' order or on household numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np
from numpy.typing import NDArray

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.panel.history import History
from credsell_cli.panel.rows import Codes

Keys = NDArray[np.uint64]

_MOST_CLAIMS = 1e12
_LARGEST_RATIO = 1e15
_BLOCK_PEOPLE = 4096


@dataclass(frozen=True)
class PooledHouseholds:
    """Households, each a run of `sizes` people that stands for `copies` households.

    Each person is a run of `lengths` cells, in order of period and then product. A cell is a
    product that was held; its `period` counts the person's own periods, or is 0 for a total.
    """

    product: Codes
    period: Codes
    claims: Floats
    expected: Floats
    lengths: Ints
    sizes: Ints
    copies: Ints

    @classmethod
    def joined(cls, books: Sequence[Self]) -> Self:
        names = cls.__dataclass_fields__
        return cls(*(np.concatenate([getattr(book, name) for book in books]) for name in names))

    @property
    def households(self) -> int:
        return len(self.sizes)

    @property
    def people(self) -> int:
        return len(self.lengths)

    @cached_property
    def first_people(self) -> Ints:
        """Each household's first person, and then the number of people."""
        return _edges(self.sizes)

    @cached_property
    def first_cells(self) -> Ints:
        """Each person's first cell, and then the number of cells."""
        return _edges(self.lengths)

    @cached_property
    def fingerprints(self) -> Keys:
        """A hash of each household's histories, the same for any order of its members."""
        return _run_sums(_person_fingerprints(self), self.first_people)

    @property
    def person(self) -> Ints:
        """The person of each cell."""
        return np.repeat(np.arange(self.people), self.lengths)

    def take(self, households: Ints) -> Self:
        people = _runs(self.first_people[households], self.sizes[households])
        return self._of_people(people, self.sizes[households], self.copies[households])

    def only(self, cells: Flags) -> Self:
        """The same people with only some of their cells."""
        lengths = _run_sums(cells, self.first_cells)
        return self._of_cells(cells, lengths, self.sizes, self.copies)

    def observed(self) -> Self:
        """Without the people who have no cells, since they do not affect the likelihood."""
        sizes = _run_sums(self.lengths > 0, self.first_people)
        lengths, kept = self.lengths[self.lengths > 0], sizes > 0
        return replace(self, lengths=lengths, sizes=sizes[kept], copies=self.copies[kept])

    def blocks(self) -> list["PooledHouseholds"]:
        """Runs of households to work on at once."""

        def block(households: slice) -> "PooledHouseholds":
            people = slice(*self.first_people[[households.start, households.stop]])
            cells = slice(*self.first_cells[[people.start, people.stop]])
            sizes, copies = self.sizes[households], self.copies[households]
            return self._of_cells(cells, self.lengths[people], sizes, copies)

        return [block(households) for households in household_blocks(self.first_people)]

    def _of_people(self, people: Ints, sizes: Ints, copies: Ints) -> Self:
        lengths = self.lengths[people]
        return self._of_cells(_runs(self.first_cells[people], lengths), lengths, sizes, copies)

    def _of_cells(
        self, cells: Ints | Flags | slice, lengths: Ints, sizes: Ints, copies: Ints
    ) -> Self:
        codes = self.product[cells], self.period[cells]
        return type(self)(*codes, self.claims[cells], self.expected[cells], lengths, sizes, copies)


def household_blocks(first_people: Ints) -> list[slice]:
    """Runs of households with about as many people each, the same on any number of cores."""
    cuts = np.flatnonzero(np.diff(first_people[:-1] // _BLOCK_PEOPLE)) + 1
    return [slice(*ends) for ends in pairwise([0, *cuts.tolist(), len(first_people) - 1])]


def by_household(history: History) -> tuple[Ints, Ints]:
    """The customers in order of household; each household's first place there, and the end."""
    if history.households is None or not history.customers:
        return np.arange(history.customers), np.arange(history.customers + 1)
    order = np.argsort(history.households, kind="stable")
    return order, np.flatnonzero(np.r_[True, np.diff(history.households[order]) != 0, True])


def households_of(
    history: History, customers: Ints, sizes: Ints, by_period: bool
) -> PooledHouseholds:
    """Some of a history's customers, in households of `sizes`, not yet pooled."""
    person: Codes
    product: Codes
    if by_period:
        if history.rows is None:
            raise DataError("A lognormal model with shocks needs the claims period by period.")
        rows = history.rows.of_customers(customers)
        moment = (
            rows.customer.astype(np.int64) * (int(rows.period.max(initial=0)) + 1) + rows.period
        )
        order = np.argsort(moment * len(history.products) + rows.product, kind="stable")
        order = order[rows.expected[order] > 0]
        person, product = rows.customer[order], rows.product[order]
        claims, expected = rows.claims[order], rows.expected[order]
        period = np.cumsum(np.diff(moment[order], prepend=-1) != 0)
        period -= period[np.searchsorted(person, person)]
    else:
        expected = history.expected[:, customers].T
        held = expected > 0
        person, product = np.nonzero(held)
        claims, expected = history.claims[:, customers].T[held], expected[held]
        period = np.zeros_like(person)
    # Adding zero turns -0.0, whose bits differ, into 0.0.
    book = PooledHouseholds(
        product.astype(np.int16),
        period.astype(np.int32),
        claims + 0.0,
        expected,
        np.bincount(person, minlength=len(customers)),
        sizes,
        np.ones_like(sizes),
    )
    _check_counts(book, history.products)
    return book


def pool(book: PooledHouseholds) -> tuple[PooledHouseholds, Ints]:
    """The distinct households; and for each person, the one there who has the same history."""
    keys = _person_fingerprints(book)
    ranked = np.argsort(_run_sums(keys, book.first_people))
    sizes = book.sizes[ranked]
    order = _runs(book.first_people[ranked], sizes)
    if book.people > book.households:
        order = order[np.lexsort((keys[order], np.repeat(np.arange(len(sizes)), sizes)))]
    keys, edges = keys[order], _edges(sizes)

    def same_as_earlier(distance: Ints | int, wanted: Flags) -> Flags:
        earlier = np.maximum(np.arange(book.people) - distance, 0)
        same = wanted & (keys == keys[earlier])
        same[same] = _same_history(book, order[same], order[earlier[same]])
        return same

    as_large = np.repeat(np.diff(sizes, prepend=0) == 0, sizes)
    repeated = _run_sums(same_as_earlier(np.repeat(sizes, sizes), as_large), edges) == sizes
    kept = np.flatnonzero(~repeated)
    copies = _run_sums(book.copies[ranked], np.append(kept, len(sizes)))
    pooled = book._of_people(order[_runs(edges[kept], sizes[kept])], sizes[kept], copies)

    # Members with the same history get the first one's place, so that they tie exactly.
    later_member = np.ones(book.people, dtype=bool)
    later_member[edges[:-1]] = False
    new = ~same_as_earlier(1, later_member)
    people = _runs(pooled.first_people[np.cumsum(~repeated) - 1], sizes)
    places = np.empty_like(order)
    places[order] = people[new][np.cumsum(new) - 1]
    return pooled, places


def _check_counts(book: PooledHouseholds, products: Sequence[str]) -> None:
    claims, expected = book.claims, book.expected
    if (claims != np.rint(claims)).any():
        raise DataError(
            "The lognormal model takes claims as Poisson counts, so they must be whole "
            "numbers.\nUse the credibility model for fractions or amounts."
        )
    if len(found := np.flatnonzero((claims > _MOST_CLAIMS) | (claims > _LARGEST_RATIO * expected))):
        raise DataError(
            f"A customer has {claims[found[0]]:g} claims in {products[book.product[found[0]]]} "
            f"with {expected[found[0]]:g} expected, which is too extreme to compute with.\n"
            "Correct the claims or the expected claims."
        )


def _edges(sizes: Ints) -> Ints:
    return np.concatenate([[0], np.cumsum(sizes)])


def _runs(starts: Ints, sizes: Ints) -> Ints:
    """The ranges from each start, of each size, end to end."""
    return np.repeat(starts - (np.cumsum(sizes) - sizes), sizes) + np.arange(sizes.sum())


def _run_sums(values: np.ndarray, edges: Ints) -> np.ndarray:
    """Sums of whole numbers from each edge to the next. Runs may be empty."""
    running = np.cumsum(values)
    return np.diff(np.concatenate([np.zeros(1, running.dtype), running])[edges])


def _scrambled(keys: Keys) -> Keys:
    """The finaliser of the SplitMix64 generator."""
    keys = (keys ^ (keys >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    keys = (keys ^ (keys >> 27)) * np.uint64(0x94D049BB133111EB)
    return keys ^ (keys >> np.uint64(31))


def _person_fingerprints(book: PooledHouseholds) -> Keys:
    place = (book.period.astype(np.uint64) << 16) + book.product.astype(np.uint64)
    keys = _scrambled(
        _scrambled(place + book.claims.view(np.uint64)) + book.expected.view(np.uint64)
    )
    return _scrambled(_run_sums(keys, book.first_cells) + np.uint64(1))


def _same_history(book: PooledHouseholds, people: Ints, others: Ints) -> Flags:
    """Compare by values, since fingerprints may collide."""
    alike = book.lengths[people] == book.lengths[others]
    lengths = book.lengths[people] * alike
    one, other = (_runs(book.first_cells[each], lengths) for each in (people, others))
    columns = (book.product, book.period, book.claims, book.expected)
    differ = np.logical_or.reduce([values[one] != values[other] for values in columns])
    return alike & (_run_sums(differ, _edges(lengths)) == 0)
