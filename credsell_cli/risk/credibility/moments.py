"""Bühlmann-Straub moment estimators of the within and between variances."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Totals
from credsell_cli.risk.credibility.linear import deviations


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
