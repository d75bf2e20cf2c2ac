"""Judge scores by later claims: their level, their spread, and whether an error matters."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np

from credsell_cli.core.validation import (
    CONFIDENCE,
    LorenzCurve,
    Statistic,
    deviance_gain,
    mean_statistic,
    poisson_deviance,
    ratio_limits,
)
from credsell_cli.crosssell.backtest_result import DECIMALS, with_interval
from credsell_cli.crosssell.monitor_inputs import ScoredHolders

Verdict = Literal["too_few", "holds", "recalibrate", "refit"]
Fault = Literal["level", "spread", "ranking"]
BY_URGENCY: tuple[Verdict, ...] = ("too_few", "holds", "recalibrate", "refit")

FEWEST_CUSTOMERS = 30
FEWEST_CLAIMS = 50
"""With fewer, the tests' large-sample errors cannot be relied on."""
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


def gain_over_tariff(group: ScoredHolders) -> Statistic | None:
    """None where the tariff leaves no error to remove."""
    tariff = poisson_deviance(group.claims, group.expected)
    if tariff.sum() <= 1e-9 * group.claims.sum():
        return None
    unit = np.unique(group.unit, return_inverse=True)[1]
    return deviance_gain(poisson_deviance(group.claims, group.predicted), tariff, unit, 0)


def assess(products: Sequence[ScoredHolders], tolerance: float, verdicts: int) -> Assessment:
    """Judge some products together, as one of so many `verdicts` that share the false alarms."""
    if not (products := [each for each in products if len(each.unit)]):
        return Assessment()
    pooled = ScoredHolders(
        *map(np.concatenate, zip(*(vars(p).values() for p in products), strict=True))
    )
    claims, predicted = float(pooled.claims.sum()), float(pooled.predicted.sum())
    level, gain = claims / predicted, gain_over_tariff(pooled)
    gini, promised = _ginis(products, int(pooled.unit.max()) + 1)

    def level_limits(confidence: float) -> tuple[float, float]:
        edges = np.array([0, len(pooled.unit)])
        limits = ratio_limits(pooled.claims, pooled.predicted, edges, pooled.unit, confidence)
        return round(limits[0].item(), DECIMALS), round(limits[1].item(), DECIMALS)

    # Each verdict makes two tests, and Bonferroni's rule keeps all of them to one error rate.
    confidence = 1 - (1 - CONFIDENCE) / (2 * verdicts)
    many = len(np.unique(pooled.unit)) >= FEWEST_CUSTOMERS
    faults: list[Fault] = []
    low, high = level_limits(confidence)
    if many and max(claims, predicted) >= FEWEST_CLAIMS:
        if not low <= 1 <= high and abs(level - 1) > tolerance:
            faults.append("level")
        lost = promised - gini
        if claims >= FEWEST_CLAIMS and lost.differs_from_zero(confidence):
            if lost.value > max(promised.value / 2, LEAST_LOST_GINI):
                faults.append("ranking")
            elif abs(lost.value) > GINI_PER_TOLERANCE * tolerance:
                faults.append("spread")

    low, high = level_limits(CONFIDENCE)
    verdict: Verdict
    if faults:
        verdict = "refit" if "ranking" in faults else "recalibrate"
    else:
        known = many and claims >= FEWEST_CLAIMS and (high - low) / 2 <= WIDEST_LEVEL * level
        verdict = "holds" if known else "too_few"
    return Assessment(
        customers=len(pooled.unit),
        claims=round(claims, DECIMALS),
        expected=round(float(pooled.expected.sum()), DECIMALS),
        predicted=round(predicted, DECIMALS),
        actual_over_expected=round(level, DECIMALS),
        actual_over_expected_interval=(low, high),
        gain=with_interval(gain)[0] if gain else None,
        interval=with_interval(gain)[1:] if gain else None,
        gini=with_interval(gini)[0] if claims else None,
        gini_interval=with_interval(gini)[1:] if claims else None,
        predicted_gini=round(promised.value, DECIMALS),
        faults=tuple(faults),
        verdict=verdict,
    )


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
