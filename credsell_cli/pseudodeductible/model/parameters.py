"""The forms of the model, its parameters (with the Burr XII law of loss sizes), and their prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.options import (
    DEFAULT_THRESHOLD,
    NONSTATIONARY_TYPES,
    STATIONARY_TYPES,
    PseudodeductibleOptions,
    Threshold,
)

# Stands for an amount or a factor of zero wherever a logarithm is taken.
NOTHING = 1e-100
LOSSES_A_CLAIM = 3
# A household beyond this factor files next to nothing, so claims could not bound it.
HIGHEST_FACTOR = 100.0

# A component's traits are its log loss rate, log factor and drift.
_TRAIT_SPREAD = np.array([1.0, 1.25, 0.4])
_TYPICAL_LOG_FACTOR = 0.5
# The base's tails are heavy, so a log loss rate this far above the centre is steeply penalised.
# Otherwise a component that files nothing could take a rate too large for a float.
_RATE_BOUND = 12.0
_BASE_FREEDOM = 6.0
_BASE_WEIGHT = 0.5
# Normal priors on log tail, log shape, log scale and log volatility.
_SHARED_MEAN = np.array([0.0, 0.0, 0.0, np.log(0.4)])
_SHARED_SPREAD = np.array([1.0, 0.6, 2.0, 0.6])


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


@dataclass(frozen=True)
class MixturePrior:
    """Traits are normal; their mean and covariance are normal-inverse-Wishart and integrated out.

    The first component's factor is zero (under the identity threshold, every component's). It
    still has a log factor among its traits, which the likelihood does not read.
    """

    form: ThresholdForm
    components: int
    typical_rate: float
    concentration: float = PseudodeductibleOptions.concentration

    @classmethod
    def for_book(
        cls, book: LossBook, form: ThresholdForm, options: PseudodeductibleOptions
    ) -> Self:
        """Centred on `LOSSES_A_CLAIM` losses for each claim filed."""
        rate = LOSSES_A_CLAIM * len(book.claims) / book.years.sum()
        usual = NONSTATIONARY_TYPES if form.nonstationary else STATIONARY_TYPES
        return cls(form, options.max_types or usual, rate, options.concentration)

    @property
    def traits(self) -> int:
        return 3 if self.form.nonstationary else 2

    @cached_property
    def centre(self) -> Floats:
        return np.array([np.log(self.typical_rate), _TYPICAL_LOG_FACTOR, 0.0])[: self.traits]

    @cached_property
    def factor_switch(self) -> Floats:
        """Added to the log factors: minus infinity where the factor is fixed at zero."""
        fixed = (np.arange(self.components) == 0) | (self.form.threshold == "identity")
        return np.where(fixed, -np.inf, 0.0)

    @cached_property
    def _scatter(self) -> Floats:
        return np.diag((_BASE_FREEDOM - 2) * _TRAIT_SPREAD[: self.traits] ** 2)

    @cached_property
    def _centring(self) -> Floats:
        return np.eye(self.components) - 1 / (self.components + _BASE_WEIGHT)

    def log_shares(self, log_shares: Floats, gumbels: Floats) -> Floats:
        """The stick-breaking density of log shares (chains, components), up to a constant.

        The order of all sticks but the first is unknown. Let it be the size-biased order that
        standard Gumbel `gumbels` (chains, components - 1) give: the density then reduces to
        first share x last share^concentration, and a component can grow past the others freely.
        """
        last = 1 + (log_shares[:, 1:] + gumbels).argmin(axis=1)
        return log_shares[:, 0] + self.concentration * log_shares[np.arange(len(last)), last]

    def log_traits(self, traits: Floats) -> Floats:
        """The matrix-t density of traits (chains, components, traits), up to a constant."""
        apart = traits - self.centre
        scatter = self._scatter + apart.transpose(0, 2, 1) @ (self._centring @ apart)
        power = (_BASE_FREEDOM + self.traits - 1 + self.components) / 2
        highest = apart.max(axis=-2)
        allowed = highest[..., 1] <= np.log(HIGHEST_FACTOR) - _TYPICAL_LOG_FACTOR
        bounds = np.where(allowed, -(np.maximum(highest[..., 0] - _RATE_BOUND, 0) ** 2), -np.inf)
        return bounds - power * np.log(np.linalg.det(scatter))

    def log_shared(self, sizes: Burr, log_volatility: Floats) -> Floats:
        """The density of log tail, log shape, log scale and log volatility, up to a constant."""
        logs = np.array([np.log(sizes.tail), np.log(sizes.shape), sizes.log_scale, log_volatility])
        return -0.5 * (((logs.T - _SHARED_MEAN) / _SHARED_SPREAD) ** 2).sum(axis=1)
