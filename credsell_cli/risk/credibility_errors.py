"""How far the credibility model's estimates can be trusted.

The errors are sandwich estimates, from the summed squares of each customer's influence. They
assume independent customers and nothing about the distribution of claims.
"""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable
from credsell_cli.risk.credibility_moments import Moments, correlation_of, noise, within_variance
from credsell_cli.risk.credibility_shocks import LastingMoments
from credsell_cli.risk.shared_error import Sensitivity, with_slope_error

CURVATURE = 0.3
"""A linear score is right on average but not at its ends. That error is allowed for as one in the
slope, of this many times the scores' coefficient of variation. With lognormal profiles, it is
about 0.15 times for the better half of the prospects and 0.4 times for the best fifth.
"""


@dataclass(frozen=True)
class Uncertainty:
    """Standard errors, the signal test, and the covariance of levels and slopes."""

    between_se: Floats
    correlation_se: Floats
    signal_p_value: float | None
    shared_error: Floats


@dataclass(frozen=True)
class _InfluenceSums:
    """Sums over customers. The first four have an entry for each on and above the diagonal."""

    between_squared: Floats
    correlation_squared: Floats
    agreement: Floats
    agreement_squared: Floats
    precision: Floats  # of each collective mean by itself
    shared: Floats  # products of residuals and of influences on the slopes


def uncertainty(
    book: Summable,
    moments: Moments | LastingMoments,
    collective: Floats,
    between: Floats,
    scores: Sensitivity,
    *,
    fixed_collective: bool,
) -> Uncertainty:
    """`between` is the repaired estimate."""
    size, derivatives = len(collective), scores.derivatives
    upper = np.triu_indices(size)
    by_entry = derivatives[size:, size:].reshape(size, size, size)
    by_entry = (by_entry + by_entry.swapaxes(1, 2) * ~np.eye(size, dtype=bool))[:, *upper]
    sums = book.total(
        partial(
            _influence_sums,
            moments=moments,
            collective=collective,
            within=within_variance(book.totals),
            slopes=by_entry,
        )
    )

    def mirrored_root(squares: Floats, valid: Flags) -> Floats:
        matrix = np.zeros((size, size))
        matrix[upper] = matrix[upper[::-1]] = squares
        return np.where(valid, np.sqrt(matrix), np.nan)

    related = moments.known & np.isfinite(correlation_of(moments.raw_between))
    tested = (related & ~np.eye(size, dtype=bool))[upper] & (sums.agreement_squared > 0)
    p_value = None
    if tested.any():
        # Residuals in unrelated products agree on average not at all. Bonferroni over the pairs.
        strongest = np.abs(sums.agreement[tested] / np.sqrt(sums.agreement_squared[tested])).max()
        p_value = min(1.0, int(tested.sum()) * math.erfc(strongest / math.sqrt(2)))

    to_errors = np.eye(2 * size)
    to_errors[:size, :size] = derivatives[:size, :size] * ratio(
        not fixed_collective, sums.precision
    )
    between_se = mirrored_root(sums.between_squared, moments.known)
    shared = to_errors @ sums.shared @ to_errors.T
    shared = scores.with_selection(shared, np.nan_to_num(between_se) ** 2)
    # A repair moves the scores away from the unbiased estimate, and counts as an error too.
    moved = np.where(moments.known, moments.raw_between - between, 0.0)
    shared = with_slope_error(shared, by_entry @ moved[upper])
    shared = with_slope_error(shared, CURVATURE * ratio(np.sqrt(scores.score_variance), collective))
    return Uncertainty(
        between_se=between_se,
        correlation_se=mirrored_root(sums.correlation_squared, related),
        signal_p_value=p_value,
        shared_error=shared,
    )


def _influence_sums(
    history: History,
    moments: Moments | LastingMoments,
    collective: Floats,
    within: Floats,
    slopes: Floats,
) -> _InfluenceSums:
    between = np.where(moments.known, moments.raw_between, 0.0)
    variances, correlation = np.maximum(between.diagonal(), 0.0), correlation_of(between, 0.0)
    expected, size = history.expected, len(collective)
    # Each ratio's deviation is taken over its variance, so that no one large customer decides.
    prior = np.diag(variances)
    variance = np.array(
        [expected[k] * variances[k] + noise(within, prior, expected, k) for k in range(size)]
    )
    residual = (history.claims - expected * collective[:, None]) / variance
    on_between, agreement = moments.influence(history, residual)

    first, second = np.triu_indices(size)
    on_variance = on_between[first == second]
    correlation_squared = np.zeros(len(first))
    for row in np.flatnonzero((first < second) & (variances[first] * variances[second] > 0)):
        k, j = first[row], second[row]
        on_correlation = on_between[row] / math.sqrt(variances[k] * variances[j])
        for one in (k, j):
            on_correlation -= on_variance[one] * (correlation[k, j] / 2 / variances[one])
        correlation_squared[row] = on_correlation @ on_correlation
    shared = np.vstack([residual, slopes @ on_between])
    return _InfluenceSums(
        between_squared=np.einsum("pc,pc->p", on_between, on_between),
        correlation_squared=correlation_squared,
        agreement=agreement.sum(axis=1),
        agreement_squared=np.einsum("pc,pc->p", agreement, agreement),
        precision=(expected / variance).sum(axis=1),
        shared=shared @ shared.T,
    )
