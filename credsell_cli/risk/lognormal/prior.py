"""The normal distribution of log profiles, in the form that integration needs."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Floats


@dataclass(frozen=True)
class LogPrior:
    """A member's log profiles are `mean` + `shared` x U + N(0, `personal`).

    U is the household's standard normal factor. `mean` and `shared` are (products,).
    """

    mean: Floats
    shared: Floats
    personal: Floats

    @property
    def covariance(self) -> Floats:
        return self.personal + np.outer(self.shared, self.shared)

    def alone(self) -> Self:
        """The same distribution for a household of one, which needs no factor."""
        return type(self)(self.mean, np.zeros_like(self.shared), self.covariance)
