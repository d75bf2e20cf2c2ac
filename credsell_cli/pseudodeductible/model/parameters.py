"""The forms of the model, and its parameters."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.burr import Burr

Threshold = Literal["identity", "additive", "multiplicative"]
THRESHOLDS: tuple[Threshold, ...] = ("identity", "additive", "multiplicative")

# Stands for an amount or a factor of zero wherever a logarithm is taken.
NOTHING = 1e-100


@dataclass(frozen=True)
class Form:
    """How a household's factor raises its deductible, and whether claims move the factor."""

    threshold: Threshold = "multiplicative"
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
