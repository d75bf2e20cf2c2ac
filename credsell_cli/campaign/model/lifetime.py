"""How long a sold policy stays, and what its later years are worth today."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats


@dataclass(frozen=True)
class Lifetime:
    """A policy is renewed with probability `retention`, whatever its claims, for up to `years`.

    Each year's premium and claims are discounted from the start of that year.
    """

    years: int = 1
    retention: float = 1.0
    discount_rate: float = 0.0

    @property
    def factors(self) -> Floats:
        """The present value of one unit in each year."""
        return (1.0 + self.discount_rate) ** -np.arange(self.years, dtype=float)

    @property
    def probabilities(self) -> Floats:
        """The chance that the policy lasts exactly 1, 2, ... years."""
        staying = self.retention ** np.arange(self.years, dtype=float)
        return staying - np.append(staying[1:], 0.0)

    def annuities(self, power: int = 1) -> Floats:
        """The sum of the factors, each to `power`, for a life of 1, 2, ... years."""
        return np.cumsum(self.factors**power)

    def by_year(self) -> Iterator[tuple[float, float, float]]:
        """Each year's factor, with the annuity and the chance of a life that ends with it."""
        return zip(self.factors, self.annuities(), self.probabilities, strict=True)

    def mean(self, by_length: Floats) -> float:
        """The mean of a figure that depends on the length of life."""
        return float((self.probabilities * by_length).sum())

    @property
    def annuity(self) -> float:
        """The expected present value of one unit a year."""
        return self.mean(self.annuities())


ONE_YEAR = Lifetime()
