"""The Burr XII distribution of loss sizes."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats


def softplus(x: Floats) -> Floats:
    """log(1 + e^x) without overflow; several times faster than `np.logaddexp`."""
    return np.maximum(np.log1p(np.exp(np.minimum(x, 40.0))), x)


@dataclass(frozen=True)
class Burr:
    """S(y) = (1 + (y / scale)^shape)^-tail. The paper's r, c, a are tail, shape, scale^shape.

    The fields hold one value per draw, and broadcast against the amounts.
    """

    tail: Floats
    shape: Floats
    log_scale: Floats

    @classmethod
    def with_median(cls, median: float, tail: float, shape: float) -> Self:
        """One draw with the given median."""
        unscaled = cls(np.array([tail]), np.array([shape]), np.zeros(1))
        return cls(unscaled.tail, unscaled.shape, np.log(median / unscaled.median))

    def __getitem__(self, index: Any) -> "Burr":
        return Burr(self.tail[index], self.shape[index], self.log_scale[index])

    @property
    def median(self) -> Floats:
        return self.exceeded(np.log(np.array(0.5)))

    def log_survival(self, amount: Floats) -> Floats:
        """log S(amount), for amounts above zero."""
        return -self.tail * softplus(self.shape * (np.log(amount) - self.log_scale))

    def log_density(self, log_amount: Floats) -> Floats:
        """log f(y) at y = exp(log_amount)."""
        power = self.shape * (log_amount - self.log_scale)
        level = np.log(self.tail * self.shape)
        return level - log_amount + power - (self.tail + 1) * softplus(power)

    def exceeded(self, log_chance: Floats) -> Floats:
        """The amount y with log S(y) = log_chance."""
        depth = np.maximum(-log_chance / self.tail, 1e-300)
        log_power = depth + np.log(-np.expm1(-depth))
        return np.exp(np.minimum(self.log_scale + log_power / self.shape, 300.0))

    def forgone(self, deductible: Floats, threshold: Floats, nodes: int = 16) -> Floats:
        """E[(Y - deductible) 1(deductible <= Y < threshold)]: the money not claimed per loss.

        This is the integral of S(y) - S(threshold) between the two, by Gauss-Legendre in log y.
        """
        low = np.maximum(deductible, threshold * 1e-5)
        width = np.log(threshold / low)
        filed = np.exp(self.log_survival(threshold))
        total = np.zeros_like(filed)
        for node, weight in zip(*np.polynomial.legendre.leggauss(nodes), strict=True):
            amount = low * np.exp(width * (node + 1) / 2)
            total += weight * amount * (np.exp(self.log_survival(amount)) - filed)
        return total * width / 2
