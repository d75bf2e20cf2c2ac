"""Years, quarters and months as runs of days. Days are numbered as in `panel.spells`."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.prepare.options import PeriodLength

FIRST_YEAR, LAST_YEAR = 1901, 2078
"""Earlier and later dates are placeholders."""
_MONTHS = {"year": 12, "quarter": 3, "month": 1}
_BASE_YEAR = FIRST_YEAR - 2


@dataclass(frozen=True)
class Calendar:
    """Numbered periods of one `length`, in years that start on a `month` and `day`."""

    length: PeriodLength = "year"
    month: int = 1
    day: int = 1

    @cached_property
    def edges(self) -> Ints:
        """The first day of each period, and the day after the last."""
        return self._first_days(_MONTHS[self.length])

    @cached_property
    def year_days(self) -> Ints:
        """The number of days in each period's year."""
        return np.repeat(np.diff(self._first_days(12)), 12 // _MONTHS[self.length])

    @cached_property
    def labels(self) -> pl.Series:
        """2024, 2024Q1 or 2024-01. A year is named after the calendar year in which it starts."""
        places = range(len(self.year_days))
        if self.length == "year":
            return pl.Series("period", [_BASE_YEAR + place for place in places], pl.Int32)
        if self.length == "quarter":
            return pl.Series("period", [f"{_BASE_YEAR + k // 4}Q{k % 4 + 1}" for k in places])
        return pl.Series("period", self.edges[:-1]).cast(pl.Date).dt.strftime("%Y-%m")

    def period_of(self, days: Ints) -> Ints:
        return self._periods[days - int(self.edges[0])]

    def years_until(self, days: Ints) -> Floats:
        """Time in years, in which a day is worth one over the days in its year."""
        return self._years[days - int(self.edges[0])]

    def days_covered(self, start: Ints, stop: Ints, weights: Floats | None) -> Floats:
        """The days that the spells have in each period, times their `weights`."""
        size, first = len(self._periods), int(self.edges[0])
        change = np.bincount(start - first, weights, size) - np.bincount(
            stop - first, weights, size
        )
        return np.bincount(self._periods, np.cumsum(change)).astype(np.float64)

    @cached_property
    def _periods(self) -> Ints:
        return np.repeat(np.arange(len(self.year_days), dtype=np.int32), np.diff(self.edges))

    @cached_property
    def _years(self) -> Floats:
        starts = self._first_days(12)
        return np.interp(np.arange(starts[0], starts[-1]), starts, np.arange(len(starts)))

    def _first_days(self, step: int) -> Ints:
        months = np.arange(0, 12 * (LAST_YEAR + 3 - _BASE_YEAR) + 1, step) + self.month - 1
        firsts = (np.datetime64(f"{_BASE_YEAR}-01") + months).astype("datetime64[D]")
        return (firsts.astype(np.int64) + self.day - 1).astype(np.int32)
