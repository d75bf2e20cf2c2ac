"""Judge predictions by the claims of customers that the fit never saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

import numpy as np

from credsell_cli.core.arrays import Floats, Ints, ratio

CONFIDENCE = 0.95
Z95 = 1.959963984540054
DECIMALS = 10
"""Figures are kept to so many decimals, which hides the order in which sums were taken."""


def normal_interval(value: float, standard_error: float) -> tuple[float, float]:
    return value - Z95 * standard_error, value + Z95 * standard_error


def assign_folds(units: int, folds: int, holdout: float | None, seed: int) -> Ints:
    """A random fold for each unit. With `holdout`, that share is fold 0 and the rest are -1."""
    place = np.random.default_rng(seed).permutation(units)
    if holdout is None:
        return place % folds
    return np.where(place < np.clip(round(holdout * units), 1, units - 1), 0, -1)


def poisson_deviance(claims: Floats, mean: Floats) -> Floats:
    """Each customer's 2 [n log(n / mean) - (n - mean)]."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 2 * (claims * np.log(np.where(claims > 0, claims / mean, 1.0)) - claims + mean)


@dataclass(frozen=True)
class Statistic:
    """A figure, and each independent unit's influence on it, from which its error comes."""

    value: float
    influence: Floats

    @property
    def standard_error(self) -> float:
        """For many units: it has no n / (n - 1) correction."""
        return float(np.sqrt(np.sum(self.influence**2)))

    @property
    def interval(self) -> tuple[float, float]:
        return normal_interval(self.value, self.standard_error)

    @property
    def with_interval(self) -> tuple[float, float, float]:
        """The figure and its interval, rounded."""
        low, high = self.interval
        return round(self.value, DECIMALS), round(low, DECIMALS), round(high, DECIMALS)

    def differs_from_zero(self, confidence: float) -> bool:
        return abs(self.value) > NormalDist().inv_cdf((1 + confidence) / 2) * self.standard_error

    def __sub__(self, other: "Statistic") -> "Statistic":
        return Statistic(self.value - other.value, self.influence - other.influence)


def mean_statistic(parts: Sequence[Statistic], weights: Sequence[float] | None = None) -> Statistic:
    return Statistic(
        float(np.average([part.value for part in parts], weights=weights)),
        np.average([part.influence for part in parts], axis=0, weights=weights),
    )


def deviance_gain(model: Floats, tariff: Floats, unit: Ints, units: int) -> Statistic:
    """1 - the model's deviance / the tariff's, from customers grouped in independent units."""
    share = model.sum() / tariff.sum()
    influence = np.bincount(unit, share * tariff - model, units) / tariff.sum()
    return Statistic(float(1 - share), influence)


@dataclass(frozen=True)
class LorenzCurve:
    """The ordered Lorenz curve: with customers in order of score, the share of claims against
    the share of expected claims. Customers with one score make one straight step.
    """

    claims: Floats
    expected: Floats
    step: Ints

    @classmethod
    def of(cls, score: Floats, claims: Floats, expected: Floats) -> "LorenzCurve":
        """Where there are no claims, the curve is the diagonal."""
        step = np.unique(score, return_inverse=True)[1]
        shares = expected / expected.sum()
        return cls(claims / claims.sum() if claims.any() else shares, shares, step)

    def _corners(self, shares: Floats) -> Floats:
        return np.append(0.0, np.bincount(self.step, shares).cumsum())

    def at(self, expected_shares: Floats) -> Floats:
        """The share of claims among the best customers with so much of the expected claims."""
        return np.interp(expected_shares, self._corners(self.expected), self._corners(self.claims))

    def gini(self, unit: Ints, units: int) -> Statistic:
        """Twice the area between the diagonal and the curve."""

        def centred_rank(shares: Floats) -> Floats:
            corners = self._corners(shares)
            return (corners[:-1] + corners[1:] - 1)[self.step]

        among_expected, among_claims = centred_rank(self.expected), centred_rank(self.claims)
        gini = float(np.sum(self.claims * among_expected))
        pull = self.claims * (among_expected - gini) - self.expected * (among_claims + gini)
        return Statistic(gini, np.bincount(unit, pull, units).astype(float))


def ratio_limits(
    claims: Floats, expected: Floats, edges: Ints, unit: Ints, confidence: float = CONFIDENCE
) -> tuple[Floats, Floats]:
    """The interval of claims over expected for each run of rows between `edges`.

    It is Poisson's exact one, widened by the overdispersion among the run's independent units.
    """
    from scipy.special import gammaincinv

    units = int(unit.max()) + 1
    runs = np.repeat(np.arange(len(edges) - 1), np.diff(edges))
    cells, cell = np.unique(runs * units + unit, return_inverse=True)
    run, n, w = cells // units, np.bincount(cell, claims), np.bincount(cell, expected)
    count, weight = np.bincount(run, n), np.bincount(run, w)
    residual = n - w * (count / weight)[run]
    # A large unit pulls the run's ratio towards its own, which hides its residual.
    squares = ratio(residual**2, 1 - w / weight[run])
    dispersion = np.maximum(ratio(np.bincount(run, squares), count), 1.0)
    shape, tail = count / dispersion, (1 - confidence) / 2
    low = np.where(count > 0, gammaincinv(np.where(count > 0, shape, 1.0), tail), 0.0)
    return low * dispersion / weight, gammaincinv(shape + 1, 1 - tail) * dispersion / weight


def bin_figures(
    profile: Floats, claims: Floats, expected: Floats, unit: Ints, edges: Ints
) -> dict[str, Floats | Ints]:
    """Predicted against observed in each bin, for customers sorted by `profile`."""
    starts, sizes = edges[:-1], np.diff(edges)

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, starts)

    count, weight = total(claims), total(expected)
    least, most = profile[starts], profile[edges[1:] - 1]
    low, high = ratio_limits(claims, expected, edges, unit)
    return {
        "decile": np.arange(1, len(sizes) + 1),
        "customers": sizes,
        "min_risk_profile": least,
        "mean_risk_profile": np.clip(total(profile) / sizes, least, most),
        "max_risk_profile": most,
        "claims": count,
        "expected": weight,
        "predicted_ratio": total(profile * expected) / weight,
        "observed_ratio": count / weight,
        "observed_low": low,
        "observed_high": high,
    }
