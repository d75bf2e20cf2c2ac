"""Sums over valued prospects, taken chunk by chunk so that the list need not fit in memory."""

from dataclasses import astuple, dataclass
from itertools import accumulate
from typing import Self

import numpy as np
import polars as pl

from credsell_cli.models.profit.frontier import AVERSIONS, frontier_sums
from credsell_cli.models.profit.prospects import Cumulants

DEPTHS = 200
"""The depth table has a row at every 1/200 of the list, and one at the cut-off."""


@dataclass(frozen=True)
class Totals:
    """What contacting some prospects adds up to. Without outcomes the last two stay zero."""

    contacts: int = 0
    contact_cost: float = 0.0
    expected_sales: float = 0.0
    expected_profit: float = 0.0
    profit_variance: float = 0.0
    profit_third: float = 0.0
    observed_sales: int = 0
    observed_profit: float = 0.0

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        def total(column: str) -> float:
            return float(rows[column].to_numpy().sum()) if column in rows.columns else 0.0

        return cls(
            rows.height,
            total("contact_cost"),
            total("sale_probability"),
            total("expected_profit"),
            total("profit_variance"),
            total("profit_third"),
            int(total("sold")),
            total("observed_profit"),
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(a + b for a, b in zip(astuple(self), astuple(other), strict=True)))

    @property
    def cumulants(self) -> Cumulants:
        return Cumulants(self.expected_profit, self.profit_variance, self.profit_third)

    def facts(self, observed: bool) -> dict[str, float]:
        """The figures that users see."""
        outcomes = {"observed_sales": self.observed_sales, "observed_profit": self.observed_profit}
        return {
            "contacts": self.contacts,
            "contact_cost": self.contact_cost,
            "expected_sales": self.expected_sales,
            "expected_profit": self.expected_profit,
            "profit_sd": self.cumulants.sd,
            **(outcomes if observed else {}),
        }


class DepthTally:
    """Running totals down the list, whose first `customers` rows are one offer for each."""

    def __init__(self, customers: int, selected: int) -> None:
        steps = range(DEPTHS + 1)
        self._depths = sorted({selected, *(-(-customers * step // DEPTHS) for step in steps)})
        self._stretches = [Totals() for _ in self._depths]
        self._seen = 0

    def add(self, chunk: pl.DataFrame) -> None:
        """Take in the next rows of the list."""
        ends = np.clip(np.array([0, *self._depths]) - self._seen, 0, chunk.height)
        for place in np.flatnonzero(np.diff(ends)):
            self._stretches[place] += Totals.of(chunk[int(ends[place]) : int(ends[place + 1])])
        self._seen += chunk.height

    def totals(self) -> dict[int, Totals]:
        """The totals from the top of the list to each depth."""
        return dict(zip(self._depths, accumulate(self._stretches), strict=True))


class FrontierTally:
    """What each risk aversion would select, before --top and --budget. Rows come in any order."""

    def __init__(self, aversion: float) -> None:
        self._in_use = aversion
        self._aversions = np.union1d(AVERSIONS, [aversion])
        self._sums = np.zeros((3, len(self._aversions)))

    def add(self, chunk: pl.DataFrame) -> None:
        """Take in more rows."""
        start, stop = chunk["aversion_start"].to_numpy(), chunk["aversion_stop"].to_numpy()
        ever = start < stop
        amounts = [chunk[name].to_numpy()[ever] for name in ("expected_profit", "profit_variance")]
        counted = np.array([np.ones(ever.sum()), *amounts])
        self._sums += frontier_sums(self._aversions, start[ever], stop[ever], counted)

    def table(self) -> pl.DataFrame:
        """A row for no aversion, for the one in use, and for the range where variance falls."""
        selected, mean, variance = self._sums
        falling = (variance < 0.98 * variance[0]) & (variance > 0)
        shown = np.convolve(falling, np.ones(3), "same") > 0
        shown |= np.isin(self._aversions, (0.0, self._in_use))
        return pl.DataFrame(
            {
                "risk_aversion": self._aversions,
                "selected": selected.astype(np.int64),
                "expected_profit": mean,
                "profit_sd": np.sqrt(variance),
            }
        ).filter(shown)
