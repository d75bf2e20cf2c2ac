"""Restate a book's losses and deductibles at the latest prices."""

from dataclasses import dataclass, replace

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.pseudodeductible.model.book import Book, new_years

_LONGEST_HOLD = 366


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

    def restate(self, book: Book) -> Book:
        """The book with its spells cut wherever prices change, and all its amounts restated."""
        index = self._yearly(book) if book.by_period else self
        spells, claims = book.spells.cut_at(index.days), book.claims
        index.to_latest(spells.stop - 1)  # refuses a spell that outlasts the index
        uplift = index.to_latest(claims.day)
        return Book(
            replace(spells, deductible=spells.deductible * index.to_latest(spells.start)),
            replace(claims, loss=claims.loss * uplift, deductible=claims.deductible * uplift),
            book.by_period,
        )

    def _yearly(self, book: Book) -> "PriceIndex":
        """The levels at mid-year, for claims known only by their year; then the latest level."""
        years = new_years(book.spells)
        covered = years[np.unique(np.searchsorted(years, book.spells.start, side="right") - 1)]
        middles = (covered + 182).clip(book.spells.start.min(), book.spells.stop.max() - 1)
        levels = np.append(1 / self.to_latest(middles), 1.0)
        return PriceIndex(np.append(covered, years[-1] + _LONGEST_HOLD), levels)
