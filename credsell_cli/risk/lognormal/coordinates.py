"""The free parameters of a fit as one vector, in which the valid values form a convex set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.risk.lognormal.prior import LogPrior

LARGEST_VARIANCE = 9.0
"""The cap on a fitted log variance. It binds only with very few claims."""


@dataclass(frozen=True)
class FreeParameters:
    """A point lists log collective, the free cells of a matrix, and the household correlation.

    The matrix is the personal covariance over (1 - household correlation), so its diagonal is
    the log variance. `free` is a symmetric mask; the other cells are zero. The first part of a
    point is absent if `unit_collective`, and the last unless `households`.
    """

    free: Flags
    unit_collective: bool
    households: bool

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.triu(self.free))

    def point(self, collective: Floats, matrix: Floats, household: float) -> Floats:
        means = np.zeros(0) if self.unit_collective else np.log(collective)
        return np.r_[means, matrix[self._cells], [household] * self.households]

    @cached_property
    def interior(self) -> Floats:
        """A point far from every boundary."""
        return self.point(np.ones(len(self.free)), np.eye(len(self.free)), 0.5)

    def _parts(self, point: Floats) -> tuple[Floats, Floats, float]:
        products = len(self.free)
        means = 0 if self.unit_collective else products
        matrix = np.zeros((products, products), dtype=point.dtype)
        matrix[self._cells] = matrix.T[self._cells] = point[means:][: len(self._cells[0])]
        log_collective = point[:means] if means else np.zeros(products)
        return log_collective, matrix, point[-1] if self.households else 0.0

    def prior(self, point: Floats) -> LogPrior:
        log_collective, matrix, household = self._parts(point)
        variance = np.diag(matrix)
        shared = np.sqrt(household * variance)
        return LogPrior(log_collective - variance / 2, shared, (1 - household) * matrix)

    def moments(self, point: Floats) -> Floats:
        """The mean, the covariance within a person and that between members, flattened."""
        prior = self.prior(point)
        between = np.outer(prior.shared, prior.shared)
        return np.r_[prior.mean, prior.covariance.ravel(), between.ravel()]

    def published(self, point: Floats) -> Floats:
        """Collective, log variance, correlation and household correlation, flattened."""
        log_collective, _, household = self._parts(point)
        covariance = self.prior(point).covariance
        spread = np.sqrt(np.diag(covariance))
        return np.r_[
            np.exp(log_collective),
            np.diag(covariance),
            (covariance / np.outer(spread, spread)).ravel(),
            household,
        ]

    def slack(self, point: Floats) -> Floats:
        """A matrix, affine in the point, that is positive definite just where that is valid."""
        _, matrix, household = self._parts(point)
        variance = np.diag(matrix)
        shares = [household, 1 - household] * self.households
        slack = np.diag(np.r_[variance, 1 - variance / LARGEST_VARIANCE, shares])
        slack[: len(matrix), : len(matrix)] = matrix
        return slack


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Derivatives by each coordinate, on the last axis, exact to rounding by the complex step."""
    step = 1e-30
    columns = [function(point + 1j * step * axis).imag / step for axis in np.eye(len(point))]
    return np.stack(columns, axis=-1)
