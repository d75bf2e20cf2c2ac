"""The distribution of a campaign's total profit, and what is read from it."""

from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.core.arrays import Floats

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
        step = self.profits[1] - self.profits[0]
        edges = np.append(self.profits - step / 2, self.profits[-1] + step / 2)
        cumulative = np.append(0.0, np.cumsum(self.probabilities))
        third, second, first, just_below, at_zero, just_above = np.interp(
            self.resolution * np.array([-3, -2, -1, -1 / 6, 0, 1 / 6]), edges, cumulative
        )
        # The grid spreads a lump at exactly zero to both sides. Where the density there is over
        # three times that on the left, a parabola from the left leaves the lump out.
        lump = just_above - just_below
        if lump > (first - third) / 2:
            least = max(first, at_zero - lump)
            at_zero = np.clip(3 * (first - second) + third, least, at_zero)
        return min(float(at_zero), 1.0)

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
            step = width = (high - low) / bins or abs(low) or 1.0
        # One edge lies just below the smallest profit that is no loss.
        border = low + step * (np.ceil(-low / step) - 0.5)
        first, last = np.floor((np.array([low, high]) - border) / width)
        edges = border + width * np.arange(first, last + 2)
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
    lean = min(max(total.skewness / 6, -1), 1)  # past that the form is far from any gamma
    bend = lean * (normal - lean)
    standardised = (normal - lean) * (1 + bend + bend**2 / 3)
    return Distribution(
        "shifted_gamma", total.mean + total.sd * standardised, weights / weights.sum()
    )


def normal_interval(total: Cumulants, confidence: float) -> tuple[float, float]:
    """The interval of the normal distribution with the same mean and variance."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * total.sd
    return total.mean - reach, total.mean + reach
