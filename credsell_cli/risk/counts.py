"""Observed claim counts beside Poisson and negative binomial fits.

Both fits have a mean proportional to each unit's expected claims. Units are pooled in narrow
bands of expected claims (under 0.8% wide), so that a tally is small and tallies add.
"""

import math
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats

MOST_CLAIMS = 5_000
_BANDS_PER_DOUBLING = 128
_LOWEST_POWER, _HIGHEST_POWER = -24, 16  # of two; expected claims beyond join the end bands
_BANDS = (_HIGHEST_POWER - _LOWEST_POWER) * _BANDS_PER_DOUBLING


@dataclass(frozen=True)
class CountTally:
    """Units by number of claims, and units, claims and expected claims by band."""

    by_count: Floats
    units: Floats
    claims: Floats
    expected: Floats
    not_counts: int


@dataclass(frozen=True)
class CountFit:
    """Units with 0, 1, ... claims; the last entry is that many or more.

    The negative binomial's variance is mean + `dispersion` x mean^2.
    """

    observed: Floats
    poisson: Floats
    negative_binomial: Floats
    dispersion: float


def tally_counts(claims: Floats, expected: Floats) -> CountTally:
    """Tally units, one entry each. Those with nothing expected are not held, and left out."""
    held = np.flatnonzero(expected > 0)
    claims, expected = claims[held], expected[held]
    whole = np.minimum(claims, MOST_CLAIMS).astype(np.intp)
    fraction, power = np.frexp(expected)  # the fraction is in [0.5, 1)
    step = ((2 * fraction - 1) * _BANDS_PER_DOUBLING).astype(np.intp)
    band = np.clip((power - 1 - _LOWEST_POWER) * _BANDS_PER_DOUBLING + step, 0, _BANDS - 1)
    return CountTally(
        by_count=np.bincount(whole, minlength=MOST_CLAIMS + 1).astype(float),
        units=np.bincount(band, minlength=_BANDS).astype(float),
        claims=np.bincount(band, claims, _BANDS).astype(float),
        expected=np.bincount(band, expected, _BANDS).astype(float),
        not_counts=int(np.count_nonzero(whole != claims)),
    )


def fit_counts(tally: CountTally, top: int = 4) -> CountFit | None:
    """Fit both by maximum likelihood. None where claims are fractions or look like amounts."""
    used = tally.units > 0
    if tally.not_counts or not used.any():
        return None
    units, claims = tally.units[used], tally.claims[used]
    expected = tally.expected[used] / units
    dispersion = _dispersion(tally.by_count, units, claims, expected)

    def frequencies(spread: float) -> Floats:
        mean = expected * _level(units, claims, expected, spread)
        chance = np.exp(-np.log1p(spread * mean) / spread if spread else -mean)
        fitted = []
        for count in range(top):
            fitted.append(units @ chance)
            chance = chance * mean * (1 + spread * count) / ((1 + spread * mean) * (count + 1))
        return np.array([*fitted, max(units.sum() - sum(fitted), 0.0)])

    observed = np.append(tally.by_count[:top], tally.by_count[top:].sum())
    return CountFit(observed, frequencies(0.0), frequencies(dispersion), dispersion)


def _level(units: Floats, claims: Floats, expected: Floats, dispersion: float) -> float:
    """The most likely ratio of mean to expected claims, at a given dispersion."""
    level = claims.sum() / (units @ expected)
    for _ in range(100):
        weight = 1 / (1 + dispersion * level * expected)
        level, before = (claims @ weight) / ((units * expected) @ weight), level
        if abs(level - before) <= 1e-10 * level:
            break
    return float(level)


def _dispersion(by_count: Floats, units: Floats, claims: Floats, expected: Floats) -> float:
    """Where the profile likelihood's slope is zero, by bisection; 0 if it falls from the start."""
    above = np.trim_zeros(by_count.sum() - np.cumsum(by_count), "b")
    steps = np.arange(len(above))

    def slope(dispersion: float) -> float:
        mean = expected * _level(units, claims, expected, dispersion)
        return float(
            above @ (steps / (1 + dispersion * steps))
            + units @ np.log1p(dispersion * mean) / dispersion**2
            - (claims + units / dispersion) @ (mean / (1 + dispersion * mean))
        )

    low, high = 1e-4, 1e3
    if not len(above) or slope(low) <= 0:
        return 0.0
    for _ in range(24):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if slope(middle) > 0 else (low, middle)
    return math.sqrt(low * high)
