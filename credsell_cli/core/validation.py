"""Judge predictions by the claims of customers that the fit never saw."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats, Ints, ratio

CONFIDENCE = 0.95
Z95 = 1.959963984540054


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
class Gain:
    """A deviance gain, and each independent unit's influence on it, from which its error comes."""

    value: float
    influence: Floats

    @property
    def standard_error(self) -> float:
        """For many units: it has no n / (n - 1) correction."""
        return float(np.sqrt(np.sum(self.influence**2)))

    @property
    def interval(self) -> tuple[float, float]:
        return normal_interval(self.value, self.standard_error)

    def __sub__(self, other: "Gain") -> "Gain":
        return Gain(self.value - other.value, self.influence - other.influence)


def deviance_gain(model: Floats, tariff: Floats, unit: Ints, units: int) -> Gain:
    """1 - the model's deviance / the tariff's, from customers grouped in independent units."""
    share = model.sum() / tariff.sum()
    return Gain(float(1 - share), np.bincount(unit, share * tariff - model, units) / tariff.sum())


def mean_gain(gains: Sequence[Gain]) -> Gain:
    return Gain(
        float(np.mean([gain.value for gain in gains])),
        np.mean([gain.influence for gain in gains], axis=0),
    )


def bin_figures(
    profile: Floats, claims: Floats, expected: Floats, credibility: Floats, edges: Ints
) -> dict[str, Floats | Ints]:
    """Predicted against observed in each bin, for customers sorted by `profile`.

    The interval is Poisson's exact one for the bin's claims, widened by their overdispersion.
    """
    from scipy.special import gammaincinv

    starts, sizes = edges[:-1], np.diff(edges)

    def total(values: Floats) -> Floats:
        return np.add.reduceat(values, starts)

    count, weight = total(claims), total(expected)
    observed = count / weight
    residual = claims - expected * np.repeat(observed, sizes)
    # A large customer pulls the bin's ratio towards their own, which hides their residual.
    leverage = expected / np.repeat(weight, sizes)
    dispersion = np.maximum(ratio(total(ratio(residual**2, 1 - leverage)), count), 1.0)
    shape, tail = count / dispersion, (1 - CONFIDENCE) / 2
    low = np.where(count > 0, gammaincinv(np.where(count > 0, shape, 1.0), tail), 0.0)
    trust = total(credibility)
    return {
        "decile": np.arange(1, len(sizes) + 1),
        "customers": sizes,
        "min_risk_profile": profile[starts],
        "mean_risk_profile": np.clip(
            total(profile) / sizes, profile[starts], profile[edges[1:] - 1]
        ),
        "max_risk_profile": profile[edges[1:] - 1],
        "claims": count,
        "expected": weight,
        "predicted_ratio": total(profile * expected) / weight,
        "observed_ratio": observed,
        "observed_low": low * dispersion / weight,
        "observed_high": gammaincinv(shape + 1, 1 - tail) * dispersion / weight,
        "observed_weighted": np.where(
            trust > 0, ratio(total(credibility * claims / expected), trust), observed
        ),
    }
