"""Judge scores by later claims: their level, their spread, and whether an error matters."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from credsell_cli.core.validation import (
    CONFIDENCE,
    DECIMALS,
    LorenzCurve,
    Statistic,
    deviance_gain,
    mean_statistic,
    poisson_deviance,
    ratio_limits,
)
from credsell_cli.crosssell.monitor_inputs import ScoredHolders

Verdict = Literal["too_few", "holds", "recalibrate", "refit"]
Fault = Literal["level", "spread", "ranking"]
Measured = tuple[float | None, tuple[float, float] | None]
BY_URGENCY: tuple[Verdict, ...] = ("too_few", "holds", "recalibrate", "refit")

FALSE_ALARMS = 0.02
"""The nominal rate. Claims are skewed, so a small book's true rate is up to about twice this."""
FEWEST_CUSTOMERS = 30
FEWEST_CLAIMS = 50
"""With fewer, the tests' large-sample errors cannot be relied on."""
FEWEST_CLAIMANTS = 10
"""With fewer, a gain or a Gini index gets no interval: it would be far too narrow."""
WIDEST_LEVEL = 0.25
"""Scores are said to hold only if their level is known to within this share."""
GINI_PER_TOLERANCE = 0.4
"""With normal profiles, an error of 0.4 x in the Gini index moves the best fifth's level by x."""
LEAST_LOST_GINI = 0.01


@dataclass(frozen=True)
class Assessment:
    """Scores against later claims, for one product or for all. None is a figure without data.

    `expected` is the tariff's claims and `predicted` the scores'. `faults` has what is wrong by
    a margin that is both real and material.
    """

    customers: int = 0
    claims: float = 0.0
    expected: float = 0.0
    predicted: float = 0.0
    actual_over_expected: float | None = None
    actual_over_expected_interval: tuple[float, float] | None = None
    gain: float | None = None
    interval: tuple[float, float] | None = None
    gini: float | None = None
    gini_interval: tuple[float, float] | None = None
    predicted_gini: float | None = None
    faults: tuple[Fault, ...] = ()
    verdict: Verdict = "too_few"

    def facts(self) -> dict[str, Any]:
        return {key: list(v) if isinstance(v, tuple) else v for key, v in asdict(self).items()}


def gain_over_tariff(group: ScoredHolders) -> Measured:
    """There is none where the tariff leaves no error to remove."""
    tariff = poisson_deviance(group.claims, group.expected)
    if tariff.sum() <= 1e-9 * group.claims.sum():
        return None, None
    unit = np.unique(group.unit, return_inverse=True)[1]
    gain = deviance_gain(poisson_deviance(group.claims, group.predicted), tariff, unit, 0)
    return _estimate(gain, group)


def _estimate(statistic: Statistic, group: ScoredHolders) -> Measured:
    value, low, high = statistic.with_interval
    return value, (low, high) if np.count_nonzero(group.claims) >= FEWEST_CLAIMANTS else None


def assess(products: Sequence[ScoredHolders], tolerance: float, verdicts: int) -> Assessment:
    """Judge some products together, as one of so many `verdicts` that share the false alarms."""
    if not (products := [each for each in products if len(each.unit)]):
        return Assessment()
    pooled = ScoredHolders.joined(products)
    claims, predicted = float(pooled.claims.sum()), float(pooled.predicted.sum())
    level = claims / predicted
    gini, promised = _ginis(products, int(pooled.unit.max()) + 1)

    # Each verdict makes two tests, and Bonferroni's rule keeps all of them to one error rate.
    confidence = 1 - FALSE_ALARMS / (2 * verdicts)
    many = np.count_nonzero(np.bincount(pooled.unit)) >= FEWEST_CUSTOMERS
    faults: list[Fault] = []
    if many and max(claims, predicted) >= FEWEST_CLAIMS and abs(level - 1) > tolerance:
        low, high = _level_limits(pooled, confidence)
        if not low <= 1 <= high:
            faults.append("level")
    lost, ranked = promised - gini, many and claims >= FEWEST_CLAIMS
    if ranked and lost.differs_from_zero(confidence):
        if lost.value > max(promised.value / 2, LEAST_LOST_GINI):
            faults.append("ranking")
        elif abs(lost.value) > GINI_PER_TOLERANCE * tolerance:
            faults.append("spread")

    low, high = _level_limits(pooled, CONFIDENCE)
    verdict: Verdict
    if faults:
        verdict = "refit" if "ranking" in faults else "recalibrate"
    else:
        verdict = "holds" if ranked and (high - low) / 2 <= WIDEST_LEVEL * level else "too_few"
    gain, interval = gain_over_tariff(pooled)
    index, index_interval = _estimate(gini, pooled) if claims else (None, None)
    return Assessment(
        customers=len(pooled.unit),
        claims=round(claims, DECIMALS),
        expected=round(float(pooled.expected.sum()), DECIMALS),
        predicted=round(predicted, DECIMALS),
        actual_over_expected=round(level, DECIMALS),
        actual_over_expected_interval=(low, high),
        gain=gain,
        interval=interval,
        gini=index,
        gini_interval=index_interval,
        predicted_gini=round(promised.value, DECIMALS),
        faults=tuple(faults),
        verdict=verdict,
    )


def _level_limits(group: ScoredHolders, confidence: float) -> tuple[float, float]:
    edges = np.array([0, len(group.unit)])
    low, high = ratio_limits(group.claims, group.predicted, edges, group.unit, confidence)
    return round(low.item(), DECIMALS), round(high.item(), DECIMALS)


def _ginis(products: Sequence[ScoredHolders], units: int) -> tuple[Statistic, Statistic]:
    """The Gini index of the claims, and that which the scores predict.

    Each product is ranked by itself, so that one's wrong level is not taken for a wrong ranking,
    and weighs as its claims do.
    """
    observed, predicted = [], []
    for each in products:
        observed.append(
            LorenzCurve.of(each.profile, each.claims, each.expected).gini(each.unit, units)
        )
        curve = LorenzCurve.of(each.profile, each.predicted, each.expected)
        predicted.append(curve.gini(each.unit, units))
    claims = [float(each.claims.sum()) for each in products]
    weights = claims if any(claims) else None
    return mean_statistic(observed, weights), mean_statistic(predicted, weights)
