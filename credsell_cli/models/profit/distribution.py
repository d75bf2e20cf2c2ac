"""The distribution of a campaign's total profit, and what is read from it."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from credsell_cli.models.arrays import Floats
from credsell_cli.models.profit.prospects import Cumulants

Method = Literal["exact", "shifted_gamma"]

# Cumulative probabilities this close count as equal, so that rounding cannot move a quantile.
_TIE = 1e-9


@dataclass(frozen=True)
class Distribution:
    """Probabilities of ascending `profits`.

    Every outcome lies within `resolution` of the profits that carry its probability.
    """

    method: Method
    profits: Floats
    probabilities: Floats
    resolution: float = 0.0

    def quantile(self, level: float) -> float:
        """The smallest profit x with P(profit <= x) >= level."""
        place = np.searchsorted(np.cumsum(self.probabilities), level - _TIE)
        return float(self.profits[min(int(place), len(self.profits) - 1)])

    def interval(self, confidence: float) -> tuple[float, float]:
        """The central interval, which holds at least `confidence` with its ends included."""
        return self.quantile((1 - confidence) / 2), self.quantile((1 + confidence) / 2)

    def loss_probability(self) -> float:
        """P(profit < 0). Breaking even is no loss."""
        if self.resolution == 0:
            return min(float(self.probabilities[self.profits < 0].sum()), 1.0)
        # The grid spreads a lump at exactly zero to both sides. A parabola through the
        # distribution function on the left leaves that lump out, and agrees where there is none.
        step = self.profits[1] - self.profits[0]
        edges = np.append(self.profits - step / 2, self.profits[-1] + step / 2)
        cumulative = np.append(0.0, np.cumsum(self.probabilities))
        third, second, first, at_zero = np.interp(
            self.resolution * np.arange(-3, 1), edges, cumulative
        )
        return min(float(np.clip(3 * (first - second) + third, first, at_zero)), 1.0)

    def expected_shortfall(self, share: float) -> float:
        """The mean profit in the worst `share` of outcomes, splitting a lump on the border."""
        border = self.quantile(share)
        return (
            border
            - float((np.maximum(border - self.profits, 0) * self.probabilities).sum()) / share
        )

    def histogram(self, bins: int = 120) -> tuple[Floats, Floats]:
        """Edges and probabilities over the middle 99.9%. Bins hold equally many grid points."""
        low, high = self.interval(0.999)
        if self.method == "exact" and len(self.profits) > 1:
            step = self.profits[1] - self.profits[0]
            width = step * max(np.ceil((high - low) / step / bins), 1)
        else:
            step = width = (high - low) / bins or 1.0
        edges = low - step / 2 + width * np.arange(int((high - low + step / 2) / width) + 2)
        return edges, np.histogram(self.profits, edges, weights=self.probabilities)[0]


def certain(profit: float) -> Distribution:
    """A profit that does not vary."""
    return Distribution("exact", np.array([profit]), np.ones(1))


def shifted_gamma(total: Cumulants) -> Distribution:
    """The gamma distribution with these three cumulants, in Wilson and Hilferty's form.

    With z standard normal and a = skewness / 6, the standardised profit is
    ((1 + a (z - a))^3 - 1) / (3 a). It rises with z at any skewness, and is z at none.
    """
    if total.variance == 0:
        return certain(total.mean)
    normal = np.linspace(-7, 7, 2**18)
    weights = np.exp(-(normal**2) / 2)
    lean = total.skewness / 6
    bend = lean * (normal - lean)
    standardised = (normal - lean) * (1 + bend + bend**2 / 3)
    return Distribution(
        "shifted_gamma", total.mean + total.sd * standardised, weights / weights.sum()
    )


def normal_interval(total: Cumulants, confidence: float) -> tuple[float, float]:
    """The interval of the normal distribution with the same mean and variance."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * total.sd
    return total.mean - reach, total.mean + reach
