"""Spells of cover and the claims filed in them, as arrays, and their restatement for inflation."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError

DAYS_A_YEAR = 365.25
# Amounts in model units that differ by less than this share may be the same amount.
ROUNDING = 1e-7
_LONGEST_HOLD = 366


@dataclass(frozen=True)
class Spells:
    """Cover from day `start` up to, not including, day `stop`; sorted by household and start.

    `size` multiplies the household's loss rate throughout the spell.
    """

    household: Ints
    start: Ints
    stop: Ints
    deductible: Floats
    size: Floats

    def __getitem__(self, rows: Any) -> "Spells":
        return Spells(*(column[rows] for column in vars(self).values()))

    def cut_at(self, days: Ints) -> "Spells":
        """The same cover, with a new spell starting on each of the sorted `days`."""
        first = np.searchsorted(days, self.start, side="right")
        spell, place = spread_out(np.searchsorted(days, self.stop) - first + 1)
        whole, piece = self[spell], first[spell] + place
        edges = np.concatenate([[self.start.min()], days, [self.stop.max()]])
        start, stop = (
            np.maximum(whole.start, edges[piece]),
            np.minimum(whole.stop, edges[piece + 1]),
        )
        return replace(whole, start=start, stop=stop)

    @property
    def latest(self) -> "Spells":
        """Each household's last spell."""
        return self[np.append(run_starts(self.household)[1:], len(self.start)) - 1]

    @property
    def sized_days(self) -> Floats:
        return (self.stop - self.start) * self.size


@dataclass(frozen=True)
class Claims:
    """Whole losses, none below its deductible; sorted by household, day and loss."""

    household: Ints
    day: Ints
    loss: Floats
    deductible: Floats

    def __len__(self) -> int:
        return len(self.loss)

    def __getitem__(self, rows: Any) -> "Claims":
        return Claims(*(column[rows] for column in vars(self).values()))

    @property
    def date_starts(self) -> Ints:
        """The first claim of each household and day. Claims of one day have no order."""
        return run_starts(self.household, self.day)


@dataclass(frozen=True)
class LossBook:
    """Households are numbered from zero, and each has a spell.

    With `by_period` only the year of a claim is known: no spell crosses a new year, and each
    claim is dated on its spell's last day.
    """

    spells: Spells
    claims: Claims
    by_period: bool = False

    @property
    def households(self) -> int:
        return int(self.spells.household[-1]) + 1

    @property
    def claim_counts(self) -> Ints:
        return np.bincount(self.claims.household, minlength=self.households)

    @property
    def years(self) -> Floats:
        """Each household's years of cover."""
        days = self.spells.stop - self.spells.start
        return np.bincount(self.spells.household, days) / DAYS_A_YEAR

    @property
    def exposure(self) -> Floats:
        """Each household's years of cover, each weighted by its size."""
        return np.bincount(self.spells.household, self.spells.sized_days) / DAYS_A_YEAR

    @property
    def mean_size(self) -> float:
        """Over all the days of cover."""
        return float(self.spells.sized_days.sum() / (self.spells.stop - self.spells.start).sum())

    @property
    def claim_spells(self) -> Ints:
        """The spell in force at each claim."""
        spells, claims = self.spells, self.claims
        span = spells.stop.max() - spells.start.min() + 1
        starts = spells.household * span + spells.start
        return np.searchsorted(starts, claims.household * span + claims.day, side="right") - 1

    def part(self, households: slice) -> "LossBook":
        """A range of households, numbered afresh."""
        ends = [households.start, households.stop]
        spells = self.spells[slice(*np.searchsorted(self.spells.household, ends))]
        claims = self.claims[slice(*np.searchsorted(self.claims.household, ends))]
        return LossBook(
            replace(spells, household=spells.household - households.start),
            replace(claims, household=claims.household - households.start),
            self.by_period,
        )

    def only(self, kept: Flags) -> "LossBook":
        """The flagged households, numbered afresh."""
        number = np.cumsum(kept) - 1
        spells = self.spells[kept[self.spells.household]]
        claims = self.claims[kept[self.claims.household]]
        return LossBook(
            replace(spells, household=number[spells.household]),
            replace(claims, household=number[claims.household]),
            self.by_period,
        )

    def restated(
        self, index: "PriceIndex | None", unit: float, mean_size: float = 1.0
    ) -> "LossBook":
        """The book as the model takes it: at the index's latest prices, and divided by `unit`.

        Sizes are divided by `mean_size`.
        """
        book = index.restate(self) if index else self
        return LossBook(
            replace(
                book.spells,
                deductible=in_units(book.spells.deductible, unit),
                size=in_units(book.spells.size, mean_size),
            ),
            replace(
                book.claims,
                loss=in_units(book.claims.loss, unit),
                deductible=in_units(book.claims.deductible, unit),
            ),
            book.by_period,
        )

    def typical_deductible(self) -> float:
        """The median deductible above zero by days of cover; failing that, the median loss."""
        spells = self.spells[self.spells.deductible > 0]
        if not len(spells.deductible):
            return float(np.median(self.claims.loss))
        days = spells.stop - spells.start
        return float(np.quantile(spells.deductible, 0.5, weights=days, method="inverted_cdf"))


def in_units(amounts: Floats, unit: float) -> Floats:
    """amounts / unit to about eight digits, which hides the rounding of a change of currency."""
    fraction, exponent = np.frexp(amounts / unit)
    return np.ldexp(np.round(fraction * 2**26) / 2**26, exponent)


def new_years(spells: Spells) -> Ints:
    """The first day of each calendar year from the spells' first to their last."""
    first, last = np.array([spells.start.min(), spells.stop.max() - 1], "M8[D]").astype("M8[Y]")
    return np.arange(first, last + 1).astype("M8[D]").astype(np.int64)


def run_starts(*columns: Ints) -> Ints:
    """Where each run of equal rows begins."""
    new = np.zeros(len(columns[0]), dtype=bool)
    new[:1] = True
    for column in columns:
        new[1:] |= column[1:] != column[:-1]
    return np.flatnonzero(new)


def spread_out(counts: Ints) -> tuple[Ints, Ints]:
    """Each row's number repeated `counts` times, and 0, 1, 2... within each row."""
    row = np.repeat(np.arange(len(counts)), counts)
    return row, np.arange(len(row)) - (np.cumsum(counts) - counts)[row]


@dataclass(frozen=True)
class PriceIndex:
    """Each level holds from its day until the next one's, and for at most a year."""

    days: Ints
    levels: Floats

    def to_latest(self, days: Ints) -> Floats:
        """What an amount on each day is multiplied by to put it at the last level."""
        entry = np.searchsorted(self.days, days, side="right") - 1
        lacking = (entry < 0) | (days - self.days[entry] >= _LONGEST_HOLD)
        if lacking.any():
            raise DataError(
                f"The price index has no value for {np.datetime64(int(days[lacking].min()), 'D')}."
                "\nGive --price-index a table with a value for every year of the policies."
            )
        return self.levels[-1] / self.levels[entry]

    def restate(self, book: LossBook) -> LossBook:
        """The book with its spells cut wherever prices change, and all its amounts restated."""
        index = self._yearly(book) if book.by_period else self
        spells, claims = book.spells.cut_at(index.days), book.claims
        index.to_latest(spells.stop - 1)  # refuses a spell that outlasts the index
        uplift = index.to_latest(claims.day)
        return LossBook(
            replace(spells, deductible=spells.deductible * index.to_latest(spells.start)),
            replace(claims, loss=claims.loss * uplift, deductible=claims.deductible * uplift),
            book.by_period,
        )

    def _yearly(self, book: LossBook) -> "PriceIndex":
        """The levels at mid-year, for claims known only by their year; then the latest level."""
        years = new_years(book.spells)
        covered = years[np.unique(np.searchsorted(years, book.spells.start, side="right") - 1)]
        middles = (covered + 182).clip(book.spells.start.min(), book.spells.stop.max() - 1)
        levels = np.append(1 / self.to_latest(middles), 1.0)
        return PriceIndex(np.append(covered, years[-1] + _LONGEST_HOLD), levels)
