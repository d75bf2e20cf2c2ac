"""The normal distribution of log profiles, in the form that expectation propagation needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats


@dataclass(frozen=True)
class LogPrior:
    """A member's lasting log profiles are `mean` + `shared` x U + N(0, `personal`).

    U is the household's standard normal factor. `mean` and `shared` are (products,). Each period
    adds a normal shock with covariance `shock`, if there is one, whose exponential has mean 1.
    """

    mean: Floats
    shared: Floats
    personal: Floats
    shock: Floats | None = None

    @property
    def covariance(self) -> Floats:
        return self.personal + np.outer(self.shared, self.shared)

    @property
    def collective(self) -> Floats:
        """The mean of each profile."""
        return np.exp(self.mean + np.diag(self.covariance) / 2)

    def of(self, products: Flags) -> Self:
        """The distribution of some of the products."""
        cells = np.ix_(products, products)
        shock = None if self.shock is None else self.shock[cells]
        return type(self)(self.mean[products], self.shared[products], self.personal[cells], shock)

    def flattened(self) -> Floats:
        """All the fields in one vector, with the lower triangle of each matrix."""
        lower = np.tri(len(self.mean), dtype=bool)
        matrices = [matrix[lower] for matrix in (self.personal, self.shock) if matrix is not None]
        return np.concatenate([self.mean, self.shared, *matrices])
