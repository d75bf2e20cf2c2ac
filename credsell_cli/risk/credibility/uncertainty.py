"""Standard errors of the moment estimates, and a test for any cross-product signal.

The errors are sandwich estimates: the root of the summed squares of each customer's influence.
They assume independent customers and nothing about the distribution of claims.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Totals
from credsell_cli.risk.credibility.linear import deviations, noise
from credsell_cli.risk.credibility.moments import PairSums
from credsell_cli.risk.credibility.repair import correlation_of


@dataclass(frozen=True)
class Moments:
    """The estimates whose uncertainty is wanted, and the sums they came from."""

    totals: Totals
    pairs: PairSums
    centre: Floats
    within: Floats
    raw_between: Floats
    known: Flags


@dataclass(frozen=True)
class InfluenceSums:
    """Sums over customers, each (products, products) and filled on and above the diagonal."""

    between_squared: Floats
    correlation_squared: Floats
    agreement: Floats
    agreement_squared: Floats


@dataclass(frozen=True)
class Uncertainty:
    between_se: Floats
    correlation_se: Floats
    signal_p_value: float | None


def influence_sums(history: History, moments: Moments, collective: Floats) -> InfluenceSums:
    size = len(moments.centre)
    sums = InfluenceSums(*np.zeros((4, size, size)))
    between = np.where(moments.known, moments.raw_between, 0.0)
    variances, correlation = between.diagonal(), correlation_of(between)
    deviation = deviations(history, moments.centre)
    held = history.expected > 0

    on_variance = [_on_variance(history, moments, deviation[k], k) for k in range(size)]
    np.fill_diagonal(sums.between_squared, [each @ each for each in on_variance])
    surprise = _surprise(history, collective, moments.within, np.maximum(between, 0.0))
    for k, j in combinations(range(size), 2):
        if not moments.known[k, j]:
            continue
        on_covariance = sum(
            _on_covariance(history.expected[one], deviation, moments, one, other)
            for one, other in ((k, j), (j, k))
        ) * (held[k] & held[j])
        sums.between_squared[k, j] = on_covariance @ on_covariance
        if min(variances[k], variances[j]) > 0:
            on_correlation = on_covariance / math.sqrt(variances[k] * variances[j])
            for one in (k, j):
                on_correlation -= on_variance[one] * (correlation[k, j] / 2 / variances[one])
            sums.correlation_squared[k, j] = on_correlation @ on_correlation
            agreement = surprise[k] * surprise[j]
            sums.agreement[k, j] = agreement.sum()
            sums.agreement_squared[k, j] = agreement @ agreement
    return sums


def _on_variance(history: History, moments: Moments, deviation: Floats, k: int) -> Floats:
    """Each customer's influence on product k's between variance, through `within` too."""
    if not moments.known[k, k]:
        return np.zeros(history.customers)
    weight, within, totals = history.expected[k], moments.within[k], moments.totals
    held = weight > 0
    freedom = totals.periods[k] - totals.holders[k]
    if freedom > 0 and history.scatter is not None and history.periods is not None:
        on_within = (history.scatter[k] - (history.periods[k] - held) * within) / freedom
    else:
        on_within = weight * deviation / totals.expected[k]
    excess = weight * (deviation * deviation - moments.raw_between[k, k]) - within * held
    return (excess - (totals.holders[k] - 1) * on_within) / moments.pairs.divisor[k, k]


def _on_covariance(weight: Floats, deviation: Floats, moments: Moments, k: int, j: int) -> Floats:
    """Each customer's influence on the half of covariance (k, j) that is weighted by k."""
    pairs = moments.pairs
    own = deviation[k] - pairs.own[k, j] / pairs.weight[k, j]
    other = deviation[j] - pairs.other[k, j] / pairs.weight[k, j]
    return weight * (own * other - moments.raw_between[k, j]) / (2 * pairs.divisor[k, j])


def _surprise(history: History, collective: Floats, within: Floats, between: Floats) -> Floats:
    """Each ratio's deviation over its variance, so that no one large customer decides a test."""
    expected = history.expected
    variance = [
        expected[k] * between[k, k] + noise(within, between, expected, k)
        for k in range(len(within))
    ]
    return (history.claims - expected * collective[:, None]) / np.array(variance)


def uncertainty(sums: InfluenceSums, moments: Moments) -> Uncertainty:
    def mirrored_root(upper: Floats, valid: Flags) -> Floats:
        return np.where(valid, np.sqrt(upper + np.triu(upper, 1).T), np.nan)

    related = moments.known & np.isfinite(correlation_of(moments.raw_between))
    tested = sums.agreement_squared > 0
    p_value = None
    if tested.any():
        # Surprises in unrelated products agree on average not at all. Bonferroni over the pairs.
        strongest = np.abs(ratio(sums.agreement, np.sqrt(sums.agreement_squared))).max()
        p_value = min(1.0, int(tested.sum()) * math.erfc(strongest / math.sqrt(2)))
    return Uncertainty(
        between_se=mirrored_root(sums.between_squared, moments.known),
        correlation_se=mirrored_root(sums.correlation_squared, related),
        signal_p_value=p_value,
    )
