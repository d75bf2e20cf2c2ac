"""The free parameters of a fit as one vector, in which the valid values form a convex set."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.risk.lognormal.prior import LogPrior

LARGEST_VARIANCE = 9.0
"""The cap on a fitted log variance. It binds only with very few claims."""


@dataclass(frozen=True)
class _Matrix:
    """A symmetric matrix whose free cells are the coordinates at `places`; the rest are zero.

    It is valid where it is positive definite, with its diagonal below `cap`.
    """

    places: slice
    rows: Ints
    columns: Ints
    size: int
    cap: float

    def at(self, point: Floats) -> Floats:
        matrix = np.zeros((self.size, self.size), dtype=point.dtype)
        matrix[self.rows, self.columns] = matrix[self.columns, self.rows] = point[self.places]
        return matrix


@dataclass(frozen=True)
class FreeParameters:
    """A point lists log collective, two matrices' free cells, and the household correlation.

    The first matrix is the personal covariance over (1 - household correlation), so its diagonal
    is the log variance; the second is the shocks' covariance. `free` and `shocks` are symmetric
    masks of their free cells. Parts are absent if `unit_collective`, if `shocks` is None, and
    unless `households`.
    """

    free: Flags
    unit_collective: bool
    households: bool
    shocks: Flags | None = None

    @cached_property
    def _matrices(self) -> dict[str, _Matrix]:
        masks = {
            "lasting": self.free,
            "shock": self.shocks,
            "household": np.ones((1, 1), dtype=bool) if self.households else None,
        }
        matrices, start = {}, 0 if self.unit_collective else len(self.free)
        for name, mask in masks.items():
            if mask is not None:
                rows, columns = np.nonzero(np.triu(mask))
                places, start = slice(start, start + len(rows)), start + len(rows)
                cap = 1.0 if name == "household" else LARGEST_VARIANCE
                matrices[name] = _Matrix(places, rows, columns, len(mask), cap)
        return matrices

    def point(
        self, collective: Floats, lasting: Floats, household: float, shock: Floats | None = None
    ) -> Floats:
        given = {"lasting": lasting, "shock": shock, "household": [[household]]}
        cells = [np.asarray(given[name])[m.rows, m.columns] for name, m in self._matrices.items()]
        return np.concatenate([np.zeros(0) if self.unit_collective else np.log(collective), *cells])

    @cached_property
    def interior(self) -> Floats:
        """A point far from every boundary."""
        identity = np.eye(len(self.free))
        return self.point(np.ones(len(self.free)), identity, 0.5, identity)

    def prior(self, point: Floats) -> LogPrior:
        products, lasting = len(self.free), self._matrices["lasting"].at(point)
        household, variance = point[-1] if self.households else 0.0, np.diag(lasting)
        return LogPrior(
            (0.0 if self.unit_collective else point[:products]) - variance / 2,
            np.sqrt(household * variance),
            (1 - household) * lasting,
            None if self.shocks is None else self._matrices["shock"].at(point),
        )

    def published(self, point: Floats) -> Floats:
        """Collective, log variance, shock variance, correlation and household correlation."""
        prior = self.prior(point)
        variance = np.diag(prior.covariance)
        return np.r_[
            np.ones(len(variance)) if self.unit_collective else prior.collective,
            variance,
            0 * variance if prior.shock is None else np.diag(prior.shock),
            (prior.covariance / np.sqrt(np.outer(variance, variance))).ravel(),
            point[-1] if self.households else 0.0,
        ]

    def barrier(self, point: Floats) -> tuple[Floats, Floats]:
        """The slope and the negative curvature of log det(matrix) + sum log(cap - diagonal)."""
        slope, curvature = np.zeros(len(point)), np.zeros((len(point), len(point)))
        for matrix in self._matrices.values():
            inverse, places = np.linalg.inv(matrix.at(point)), matrix.places
            i, j = matrix.rows, matrix.columns
            diagonal = i == j
            pull = diagonal / (matrix.cap - point[places] * diagonal)
            by_row, by_column, twice = inverse[i], inverse[j], 2.0 - diagonal
            slope[places] = twice * inverse[i, j] - pull
            pairs = by_row[:, i] * by_column[:, j] + by_row[:, j] * by_column[:, i]
            curvature[places, places] = pairs * np.outer(twice, twice / 2) + np.diag(pull**2)
        return slope, curvature

    def reach(self, point: Floats, move: Floats) -> Floats:
        """The relative change that a move makes in each distance to the boundary.

        The move ends at a valid point just where all are above -1.
        """
        changes = []
        for matrix in self._matrices.values():
            here, change = matrix.at(point), matrix.at(move)
            whiten = np.linalg.inv(np.linalg.cholesky(here))
            changes.append(np.linalg.eigvalsh(whiten @ change @ whiten.T))
            changes.append(-np.diag(change) / (matrix.cap - np.diag(here)))
        return np.concatenate(changes)


def jacobian(function: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Derivatives by each coordinate, on the last axis, exact to rounding by the complex step."""
    step = 1e-30
    columns = [function(point + 1j * step * axis).imag / step for axis in np.eye(len(point))]
    return np.stack(columns, axis=-1)
