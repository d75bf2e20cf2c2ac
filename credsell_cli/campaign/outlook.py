"""The risk of the selection as a whole."""

from dataclasses import dataclass
from typing import Any, Self

from credsell_cli.campaign.model.distribution import Distribution, Method, normal_interval
from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import counted


@dataclass(frozen=True)
class Outlook:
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
    skewness: float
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
            total.skewness,
            distribution.resolution if distribution.method == "exact" else None,
            distribution.histogram(),
        )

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
