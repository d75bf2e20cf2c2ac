"""Sums over valued prospects, taken part by part so that the list need not fit in memory."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass
from itertools import pairwise
from typing import Self

import numpy as np
import polars as pl

from credsell_cli.campaign.model.frontier import AVERSIONS, frontier_sums
from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.core.arrays import Floats

DEPTHS = 200
"""The depth table has a row at every 1/200 of the list, and one at the cut-off."""
SUMMED = (
    *("contact_cost", "sale_probability", "expected_profit", "profit_variance", "profit_third"),
    *("sold", "observed_profit"),
)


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

        cost, sales, profit, variance, third, sold, observed = map(total, SUMMED)
        return cls(rows.height, cost, sales, profit, variance, third, int(sold), observed)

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


def depths_of(customers: int, selected: int) -> list[int]:
    """The depths to report, in a list whose first `customers` rows are one offer for each."""
    return sorted({selected, *(-(-customers * step // DEPTHS) for step in range(DEPTHS + 1))})


def depth_totals(rows: pl.DataFrame, start: int, depths: Sequence[int]) -> tuple[Totals, ...]:
    """What `rows`, which follow `start` others, add between each depth and the one before."""
    ends = np.clip(np.array([0, *depths]) - start, 0, rows.height).tolist()
    return tuple(Totals.of(rows[a:b]) if a < b else Totals() for a, b in pairwise(ends))


def frontier_totals(rows: pl.DataFrame, in_use: float) -> Floats:
    """What each risk aversion would select of `rows`, before --top and --budget."""
    start, stop = rows["aversion_start"].to_numpy(), rows["aversion_stop"].to_numpy()
    ever = start < stop
    amounts = [rows[name].to_numpy()[ever] for name in ("expected_profit", "profit_variance")]
    counted = np.array([np.ones(ever.sum()), *amounts])
    return frontier_sums(np.union1d(AVERSIONS, [in_use]), start[ever], stop[ever], counted)


def frontier_table(totals: Floats, in_use: float) -> pl.DataFrame:
    """A row for no aversion, for the one in use, and for the range where variance falls."""
    aversions = np.union1d(AVERSIONS, [in_use])
    selected, mean, variance = totals
    falling = (variance < 0.98 * variance[0]) & (variance > 0)
    shown = np.convolve(falling, np.ones(3), "same") > 0
    shown |= np.isin(aversions, (0.0, in_use))
    return pl.DataFrame(
        {
            "risk_aversion": aversions,
            "selected": selected.astype(np.int64),
            "expected_profit": mean,
            "profit_sd": np.sqrt(variance),
        }
    ).filter(shown)
