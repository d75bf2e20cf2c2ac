"""The free parameters of a fit as one vector, in which the valid values form a convex set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credsell_cli.models.arrays import Flags, Floats
from credsell_cli.models.lognormal.prior import Prior

LARGEST_VARIANCE = 9.0
"""The cap on a personal variance plus the mean shared one. It binds only with very few claims."""


@dataclass(frozen=True)
class Coordinates:
    """A point lists log collective, the free personal covariances, and the mean shared variance.

    The first part is absent if `unit_collective` and the last unless `households`. `free` is a
    symmetric (products, products) mask; the other personal covariances are zero.
    """

    free: Flags
    unit_collective: bool
    households: bool

    @cached_property
    def _cells(self) -> tuple[np.ndarray, ...]:
        return np.nonzero(np.triu(self.free))

    def point(self, collective: Floats, personal: Floats, shared_variance: float) -> Floats:
        means = np.zeros(0) if self.unit_collective else np.log(collective)
        return np.r_[means, personal[self._cells], [shared_variance] * self.households]

    def _parts(self, point: Floats) -> tuple[Floats, Floats, float]:
        products = len(self.free)
        means = 0 if self.unit_collective else products
        personal = np.zeros((products, products), dtype=point.dtype)
        personal[self._cells] = personal.T[self._cells] = point[means:][: len(self._cells[0])]
        log_collective = point[:means] if means else np.zeros(products)
        return log_collective, personal, point[-1] if self.households else 0.0

    def prior(self, point: Floats) -> Prior:
        log_collective, personal, shared_variance = self._parts(point)
        own = np.diag(personal)
        shared = np.sqrt(own * shared_variance / own.mean())
        return Prior(log_collective - (own + shared**2) / 2, shared, personal)

    def moments(self, point: Floats) -> Floats:
        """The mean, the covariance within a person and that between members, flattened."""
        prior = self.prior(point)
        between = np.outer(prior.shared, prior.shared)
        return np.r_[prior.mean, prior.covariance.ravel(), between.ravel()]

    def published(self, point: Floats) -> Floats:
        """Collective, log variance, correlation and household correlation, flattened."""
        log_collective, personal, shared_variance = self._parts(point)
        covariance = self.prior(point).covariance
        spread = np.sqrt(np.diag(covariance))
        return np.r_[
            np.exp(log_collective),
            np.diag(covariance),
            (covariance / np.outer(spread, spread)).ravel(),
            shared_variance / (shared_variance + np.diag(personal).mean()),
        ]

    def slack(self, point: Floats) -> Floats:
        """A matrix, affine in the point, that is positive definite just where that is valid."""
        _, personal, shared_variance = self._parts(point)
        headroom = 1 - (np.diag(personal) + shared_variance) / LARGEST_VARIANCE
        slack = np.diag(np.r_[np.diag(personal), headroom, [shared_variance] * self.households])
        slack[: len(personal), : len(personal)] = personal
        return slack


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Derivatives by each coordinate, on the last axis, exact to rounding by the complex step."""
    step = 1e-30
    columns = [function(point + 1j * step * axis).imag / step for axis in np.eye(len(point))]
    return np.stack(columns, axis=-1)
