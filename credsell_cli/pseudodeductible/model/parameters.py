"""The forms of the model and its parameters, with the Burr XII distribution of loss sizes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.options import DEFAULT_THRESHOLD, Threshold

# Stands for an amount or a factor of zero wherever a logarithm is taken.
NOTHING = 1e-100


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


@dataclass(frozen=True)
class ThresholdForm:
    """How a household's factor raises its deductible, and whether claims move the factor."""

    threshold: Threshold = DEFAULT_THRESHOLD
    nonstationary: bool = False

    def pseudodeductible(self, deductible: Floats, factor: Floats) -> Floats:
        """The smallest loss that is filed. Under the identity threshold every factor is zero."""
        deductible = np.maximum(deductible, NOTHING)
        return deductible + factor if self.threshold == "additive" else deductible * (1 + factor)

    def log_limit(self, loss: Floats, deductible: Floats) -> Floats:
        """The log of the largest factor at which each loss would have been filed."""
        room = loss - deductible
        if self.threshold != "additive":
            room = room / np.maximum(deductible, NOTHING)
        return np.log(np.maximum(room, NOTHING))


@dataclass(frozen=True)
class Draws:
    """Parameter values: one row per draw (or chain), one column per mixture component.

    A factor of zero has a `log_factor` of minus infinity. After a claim the log factor takes a
    normal step with mean `drift` and standard deviation `volatility` (one value per draw).
    """

    share: Floats
    log_rate: Floats
    log_factor: Floats
    drift: Floats
    volatility: Floats
    sizes: Burr

    def __len__(self) -> int:
        return len(self.share)

    def __getitem__(self, rows: Any) -> "Draws":
        return Draws(
            self.share[rows],
            self.log_rate[rows],
            self.log_factor[rows],
            self.drift[rows],
            self.volatility[rows],
            self.sizes[rows],
        )

    def components(self, chosen: tuple[Ints, Ints]) -> "Draws":
        """Some components of each draw; `chosen` indexes rows and columns."""
        return Draws(
            self.share[chosen],
            self.log_rate[chosen],
            self.log_factor[chosen],
            self.drift[chosen],
            self.volatility,
            self.sizes,
        )

    @property
    def rate(self) -> Floats:
        return np.exp(self.log_rate)

    @property
    def factor(self) -> Floats:
        return np.exp(self.log_factor)

    @property
    def filed_rate(self) -> Floats:
        """Claims a year at the typical deductible, before any claim has moved the factor."""
        return np.exp(self.log_rate + self.sizes[:, None].log_survival(1 + self.factor))


def joined(parts: Sequence[Draws]) -> Draws:
    """The draws of all the parts, one after another."""
    sizes = zip(*(vars(part.sizes).values() for part in parts), strict=True)
    fields = ("share", "log_rate", "log_factor", "drift", "volatility")
    return Draws(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in fields},
        sizes=Burr(*map(np.concatenate, sizes)),
    )
