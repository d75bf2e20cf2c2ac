"""The error of fitted parameters, as it moves the scores of all prospects together.

A prospect scored p in product k truly has a mean of p + level_k + slope_k (p - collective_k).
To first order, levels and slopes are linear in the errors of the profiles' mean m and covariance
T. With b = M T_.k a customer's credibility weights, and averages over the prospects of k:

    level_k = dm_k - mean(b)' dm
    slope_k = (mean(b)' dT_.k - mean(b' dT b)) / (mean(b)' T_.k)

The slope is that of the regression of the score's error on the score.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable
from credsell_cli.risk.credibility_moments import precisions


@dataclass(frozen=True)
class ProfileMoments:
    """The mean and covariance of lasting profiles, in a model whose claims are Poisson.

    `errors @ errors.T` is the covariance of the errors in `collective` and then `between.ravel()`.
    """

    collective: Floats
    between: Floats
    errors: Floats

    def shared_error(self, book: Summable) -> Floats:
        """The covariance of every product's level and then every product's slope."""
        sums = partial(_weight_sums, within=self.collective, between=self.between)
        scores, size = sensitivity(book.total(sums), self.between), len(self.collective)
        loadings = scores.derivatives @ self.errors
        between_variance = (self.errors[size:] ** 2).sum(axis=1).reshape(size, size)
        return scores.with_selection(loadings @ loadings.T, between_variance)


@dataclass(frozen=True)
class WeightSums:
    """Sums of 1, b, b b' and the diagonal of M, by target: over its prospects, then over all."""

    customers: Floats  # (2, targets)
    weights: Floats  # (2, targets, products)
    squares: Floats  # (2, targets, products, products)
    precisions: Floats  # (2, targets, products)


def weight_sums(history: History, precision: Floats, between: Floats) -> WeightSums:
    """The sums for customers whose M are `precision`, (products, products, customers)."""
    size, prospect = len(between), history.expected == 0
    weights = (between @ precision.reshape(size, -1)).reshape(precision.shape)
    groups, own = (weights * prospect[:, None], weights), precision.diagonal()
    return WeightSums(
        customers=np.array([prospect.sum(axis=1), np.full(size, history.customers)], dtype=float),
        weights=np.array([each.sum(axis=2) for each in groups]),
        squares=np.array([each @ each.swapaxes(1, 2) for each in groups]),
        precisions=np.array([prospect @ own, np.tile(own.sum(axis=0), (size, 1))]),
    )


def _weight_sums(history: History, within: Floats, between: Floats) -> WeightSums:
    return weight_sums(history, precisions(history, within, between[:, :, None]), between)


@dataclass(frozen=True)
class Sensitivity:
    """How the scores of each target's prospects, or its holders if it has none, depend on a fit.

    `derivatives` are those of levels and then slopes by `collective` and then `between.ravel()`.
    `precisions` is the mean diagonal of M, (targets, products).
    """

    derivatives: Floats
    score_variance: Floats
    precisions: Floats

    def with_selection(self, covariance: Floats, between_variance: Floats) -> Floats:
        """Add the error of choosing by noisy estimates, given the variances of those of T.

        Errors in T spread the scores, and the prospects they favour are the ones chosen. The
        share of the scores' variance that is such noise lowers the slope. The part that lies
        along the scores themselves is in `covariance` already.
        """
        size = len(self.score_variance)
        noise = ratio((self.precisions * between_variance).sum(axis=1), self.score_variance)
        bias = (noise - covariance.diagonal()[size:]).clip(0.0, 1.0)
        return with_slope_error(covariance, bias)


def with_slope_error(covariance: Floats, error: Floats) -> Floats:
    """Add the square of an error that moves every product's slope the same way."""
    moved = np.append(np.zeros_like(error), error)
    return covariance + np.outer(moved, moved)


def sensitivity(sums: WeightSums, between: Floats) -> Sensitivity:
    size = len(between)
    targets = np.arange(size)
    group = (sums.customers[0] == 0).astype(int), targets
    weights, customers = sums.weights[group], sums.customers[group]
    slopes = -sums.squares[group]
    slopes[targets, targets] += weights
    explained = (weights * between).sum(axis=1)
    derivatives = np.zeros((2 * size, size + size * size))
    derivatives[:size, :size] = np.eye(size) - ratio(weights, customers[:, None])
    derivatives[size:, size:] = ratio(slopes.reshape(size, -1), explained[:, None])
    precision = ratio(sums.precisions[group], customers[:, None])
    return Sensitivity(derivatives, ratio(explained, customers).clip(0), precision)
