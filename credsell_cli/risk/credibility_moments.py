"""Bühlmann-Straub moment estimators: the variances, their repair, and their standard errors.

The errors are sandwich estimates: the root of the summed squares of each customer's influence.
They assume independent customers and nothing about the distribution of claims.
"""

import math
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import listed
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Totals


def noise(within: Floats, between: Floats, expected: Floats, k: int) -> Floats:
    """Product k's within variance, kept just above zero so that it can be divided by."""
    if within[k] > 0:
        return within[k : k + 1]
    signal = expected[k] * between[k, k]
    return np.where(signal > 0, 1e-10 * signal, 1.0)


def deviations(history: History, centre: Floats) -> Floats:
    """F - centre, and zero where the product is not held: (products, customers)."""
    expected = history.expected
    return (history.claims - expected * centre[:, None]) / (expected + (expected == 0))


def precisions(history: History, within: Floats, between: Floats) -> Floats:
    """Each customer's M, padded with zeros: (products, products, customers)."""
    size, expected = len(within), history.expected
    root = np.sqrt([expected[k] / noise(within, between, expected, k) for k in range(size)])
    scale = root[:, None] * root
    # Sweeping every pivot of I + root T root leaves minus its inverse.
    swept = scale * between[:, :, None] + np.eye(size)[:, :, None]
    for k in range(size):
        pivot = 1 / swept[k, k]
        row = swept[k] * pivot
        swept -= swept[k][:, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -pivot
    swept *= scale
    return np.negative(swept, out=swept)


def within_variance(totals: Totals) -> Floats:
    """Scatter over degrees of freedom; the Poisson value where nobody has two periods."""
    freedom = totals.periods - totals.holders
    return np.where(
        freedom > 0, ratio(totals.scatter, freedom), ratio(totals.claims, totals.expected)
    )


@dataclass(frozen=True)
class PairSums:
    """Entry (k, l) sums over the holders of both, with w and d the expected claims and the
    deviation of the claims ratio from a fixed centre. Centring avoids cancellation.
    """

    weight: Floats  # w_k
    weight_squared: Floats  # w_k^2
    own: Floats  # w_k d_k
    other: Floats  # w_k d_l
    cross: Floats  # w_k d_k d_l

    @property
    def divisor(self) -> Floats:
        """sum w times sum z (1 - z), with z = w / sum w."""
        return self.weight - ratio(self.weight_squared, self.weight)


def pair_sums(history: History, centre: Floats) -> PairSums:
    weight = history.expected
    held = (weight > 0).astype(float)
    deviation = deviations(history, centre)
    weighted = weight * deviation
    return PairSums(
        weight=weight @ held.T,
        weight_squared=(weight * weight) @ held.T,
        own=weighted @ held.T,
        other=weight @ deviation.T,
        cross=weighted @ deviation.T,
    )


def between_covariance(totals: Totals, pairs: PairSums, within: Floats) -> Floats:
    """The unbiased estimate, NaN where fewer than two customers hold the pair."""
    spread = pairs.cross - ratio(pairs.own * pairs.other, pairs.weight)
    spread -= np.diag((totals.holders - 1) * within)
    one_sided = np.where(totals.joint_holders >= 2, ratio(spread, pairs.divisor, np.nan), np.nan)
    return (one_sided + one_sided.T) / 2


def correlation_of(between: Floats, otherwise: float = np.nan) -> Floats:
    """Correlations; `otherwise` beside a product whose variance is not positive."""
    spread = np.sqrt(np.maximum(between.diagonal(), 0.0))
    return ratio(between, np.outer(spread, spread), otherwise)


def repair(raw: Floats, known: Flags, products: tuple[str, ...]) -> tuple[Floats, list[str]]:
    """Zero the entries not `known` and negative variances, cap the correlations at 1, and make
    the matrix positive semi-definite with its diagonal kept.
    """
    between = np.where(known, raw, 0.0)
    variances = between.diagonal()
    repairs = [
        f"{products[k]}: the between variance came out negative ({variances[k]:.4g}) and is set "
        "to 0. Customers differ no more than chance explains, so all get the collective mean."
        for k in np.flatnonzero(variances < 0)
    ]

    correlation = correlation_of(between, 0.0)
    np.fill_diagonal(correlation, 1.0)
    if beyond := np.argwhere(np.triu(np.abs(correlation) > 1, 1)).tolist():
        pairs = (f"{products[k]} and {products[j]} ({correlation[k, j]:.2f})" for k, j in beyond)
        repairs.append(f"Correlations beyond 1 in size are capped: {listed(pairs)}.")
    capped = np.clip(correlation, -1.0, 1.0)

    valid = _semi_definite(capped)
    moved = np.abs(valid - capped)
    if moved.max() > 1e-9:
        k, j = sorted(np.unravel_index(moved.argmax(), moved.shape))
        repairs.append(
            "The correlations contradict each other and are moved to a valid (positive "
            f"semi-definite) matrix. The largest move is {products[k]} and {products[j]}, "
            f"from {capped[k, j]:.2f} to {valid[k, j]:.2f}."
        )
    spread = np.sqrt(np.maximum(variances, 0.0))
    return valid * np.outer(spread, spread) + 0.0, repairs


def _semi_definite(correlation: Floats) -> Floats:
    """Drop the negative eigenvalues and scale back to a unit diagonal."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= 0:
        return correlation
    clipped = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return correlation_of((clipped + clipped.T) / 2, 0.0)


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


def influence_sums(history: History, moments: Moments, collective: Floats) -> InfluenceSums:
    size = len(moments.centre)
    sums = InfluenceSums(*np.zeros((4, size, size)))
    between = np.where(moments.known, moments.raw_between, 0.0)
    variances, correlation = between.diagonal(), correlation_of(between)
    deviation = deviations(history, moments.centre)
    held = history.expected > 0

    on_variance = [_on_variance(history, moments, deviation[k], k) for k in range(size)]
    np.fill_diagonal(sums.between_squared, [each @ each for each in on_variance])
    residual = _residuals(history, collective, moments.within, np.maximum(between, 0.0))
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
            agreement = residual[k] * residual[j]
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


def _residuals(history: History, collective: Floats, within: Floats, between: Floats) -> Floats:
    """Each ratio's deviation over its variance, so that no one large customer decides a test."""
    expected = history.expected
    variance = [
        expected[k] * between[k, k] + noise(within, between, expected, k)
        for k in range(len(within))
    ]
    return (history.claims - expected * collective[:, None]) / np.array(variance)


def uncertainty(sums: InfluenceSums, moments: Moments) -> tuple[Floats, Floats, float | None]:
    """Standard errors of the covariances and the correlations, and the signal test's p-value."""

    def mirrored_root(upper: Floats, valid: Flags) -> Floats:
        return np.where(valid, np.sqrt(upper + np.triu(upper, 1).T), np.nan)

    related = moments.known & np.isfinite(correlation_of(moments.raw_between))
    tested = sums.agreement_squared > 0
    p_value = None
    if tested.any():
        # Residuals in unrelated products agree on average not at all. Bonferroni over the pairs.
        strongest = np.abs(ratio(sums.agreement, np.sqrt(sums.agreement_squared))).max()
        p_value = min(1.0, int(tested.sum()) * math.erfc(strongest / math.sqrt(2)))
    between_se = mirrored_root(sums.between_squared, moments.known)
    return between_se, mirrored_root(sums.correlation_squared, related), p_value
