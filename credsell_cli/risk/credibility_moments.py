"""Bühlmann-Straub moment estimators: the variances, their repair, and customers' influence."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import listed
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable, Totals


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
    """Each customer's M, padded with zeros: (products, products, customers).

    `between` has that shape too, or a last axis of 1.
    """
    size, expected = len(within), history.expected
    root = np.sqrt([expected[k] / noise(within, between, expected, k) for k in range(size)])
    scale = root[:, None] * root
    # Sweeping every pivot of I + root T root leaves minus its inverse.
    swept = scale * between + np.eye(size)[:, :, None]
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
    """The estimates, and the sums they came from."""

    totals: Totals
    pairs: PairSums
    centre: Floats
    within: Floats
    raw_between: Floats
    known: Flags

    def influence(self, history: History, residual: Floats) -> tuple[Floats, Floats]:
        """Each customer's influence on `raw_between`, and the agreement of their residuals.

        Both have a row for each entry on and above the diagonal.
        """
        first, second = np.triu_indices(len(self.centre))
        on_between = np.zeros((len(first), history.customers))
        deviation, held = deviations(history, self.centre), history.expected > 0
        for row, k, j in zip(on_between, first.tolist(), second.tolist(), strict=True):
            if k == j:
                row[:] = _on_variance(history, self, deviation[k], k)
            elif self.known[k, j]:
                for one, other in ((k, j), (j, k)):
                    row += _on_covariance(history.expected[one], deviation, self, one, other)
                row *= held[k] & held[j]
        return on_between, residual[first] * residual[second]


def total_moments(book: Summable, enough: Flags) -> Moments:
    """Estimate from totals over periods. `enough` marks the pairs with enough joint holders."""
    totals = book.totals
    centre, within = totals.claims / totals.expected, within_variance(totals)
    pairs = book.total(partial(pair_sums, centre=centre))
    raw = between_covariance(totals, pairs, within)
    return Moments(totals, pairs, centre, within, raw, enough & np.isfinite(raw))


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
