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
        loadings = sensitivity(book.total(sums), self.between) @ self.errors
        return loadings @ loadings.T


@dataclass(frozen=True)
class WeightSums:
    """Sums of 1, b and b b', by target: over its prospects, and then over all customers."""

    customers: Floats  # (2, targets)
    weights: Floats  # (2, targets, products)
    squares: Floats  # (2, targets, products, products)


def weight_sums(history: History, precision: Floats, between: Floats) -> WeightSums:
    """The sums for customers whose M are `precision`, (products, products, customers)."""
    size, prospect = len(between), history.expected == 0
    weights = (between @ precision.reshape(size, -1)).reshape(precision.shape)
    groups = (weights * prospect[:, None], weights)
    return WeightSums(
        customers=np.array([prospect.sum(axis=1), np.full(size, history.customers)], dtype=float),
        weights=np.array([each.sum(axis=2) for each in groups]),
        squares=np.array([each @ each.swapaxes(1, 2) for each in groups]),
    )


def _weight_sums(history: History, within: Floats, between: Floats) -> WeightSums:
    return weight_sums(history, precisions(history, within, between[:, :, None]), between)


def sensitivity(sums: WeightSums, between: Floats) -> Floats:
    """The derivatives of levels and then slopes by `collective` and then `between.ravel()`.

    For a product that everyone holds they are those of its holders' scores.
    """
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
    return derivatives
