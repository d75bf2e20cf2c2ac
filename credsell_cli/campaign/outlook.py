"""The distribution of a selection's total profit, and the figures that are read from it."""

from dataclasses import dataclass
from typing import Any, Self

import polars as pl

from credsell_cli.campaign.listing import CampaignTotals
from credsell_cli.campaign.model.distribution import (
    Distribution,
    Method,
    exact_distribution,
    normal_interval,
    shifted_gamma,
    with_shared_error,
)
from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.pricing import prospects_of
from credsell_cli.campaign.ranking import Ranking
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import counted


@dataclass(frozen=True)
class ProfitRisk:
    """What is read from the distribution of total profit.

    `expected_shortfall` is the mean profit in the worst 1 - `confidence` of outcomes.
    `grid_error` bounds the error in every amount; an approximation has no such bound.
    `histogram` holds bin edges and probabilities.
    """

    method: Method
    confidence: float
    interval: tuple[float, float]
    normal_interval: tuple[float, float]
    loss_probability: float
    expected_shortfall: float
    total: Cumulants
    grid_error: float | None
    histogram: tuple[Floats, Floats]

    @classmethod
    def of(cls, distribution: Distribution, total: Cumulants, confidence: float) -> Self:
        return cls(
            distribution.method,
            confidence,
            distribution.interval(confidence),
            normal_interval(total, confidence),
            distribution.loss_probability(),
            distribution.expected_shortfall(1 - confidence),
            total,
            distribution.resolution if distribution.method == "exact" else None,
            distribution.histogram(),
        )

    @property
    def skewness(self) -> float:
        return self.total.skewness

    def facts(self) -> dict[str, Any]:
        return {
            "confidence": self.confidence,
            "interval": self.interval,
            "interval_method": self.method,
            "grid_error": self.grid_error,
            "normal_interval": self.normal_interval,
            "loss_probability": self.loss_probability,
            "expected_shortfall": self.expected_shortfall,
            "skewness": self.skewness,
        }

    def warnings(self, selected: int, expected_sales: float) -> list[str]:
        """Signs that the interval is less exact than it looks."""
        low, high = self.interval
        if self.grid_error is None and (abs(self.skewness) > 0.5 or expected_sales < 50):
            return [
                f"The interval is approximate, and may be well off: {counted(selected, 'prospect')}"
                f" give {expected_sales:,.1f} expected sales and a skewness of {self.skewness:.2f}."
                f"\nGive --exact-limit {selected} for the exact distribution."
            ]
        if self.grid_error and self.grid_error > 0.05 * (high - low) > 0:
            return [
                f"The interval's ends are only known to within {self.grid_error:,.4g}: the grid "
                "must span losses far larger than the usual ones.\n"
                "Look for a prospect with an extreme severity or risk_profile_se."
            ]
        return []


def profit_risk(
    contacted: CampaignTotals, shared: Cumulants, rules: SelectOptions, ranking: Ranking
) -> ProfitRisk:
    """The risk of those contacted, whose own outcomes are independent of the `shared` error."""
    total = contacted.cumulants + shared
    if contacted.contacts > rules.exact_limit:
        return ProfitRisk.of(shifted_gamma(total), total, rules.confidence)
    rows = pl.concat(ranking.contacted(each.load(), each.start) for each in ranking.top)
    distribution = with_shared_error(exact_distribution(prospects_of(rows, rules)), shared)
    return ProfitRisk.of(distribution, total, rules.confidence)
