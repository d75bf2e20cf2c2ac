"""The forms of the model, its parameters (with the Burr XII law of loss sizes), and their prior."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple, Self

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
# No one prior suits both a book with a type that seldom files and a book without. A fit's ranges
# of money therefore span every prior whose odds are within this factor of those of `MixturePrior`.
# An additive type starts to file at much the same loss under every deductible, so it hides best.
PRIOR_DOUBT: dict[Threshold, float] = {"identity": 1.0, "additive": 5.0, "multiplicative": 3.0}

# A component's traits are its log loss rate, log factor and drift.
_TRAIT_SPREAD = np.array([1.0, 1.6, 0.4])
_TYPICAL_LOG_FACTOR = 1.2
# The base's tails are heavy, so a log loss rate this far above the centre is steeply penalised.
# Otherwise a component that files nothing could take a rate too large for a float.
_RATE_BOUND = 12.0
_BASE_FREEDOM = 6.0
_BASE_WEIGHT = 0.5
# Shares this many of the prior's standard deviations more even than it expects call for more types.
_CROWDED = 0.7
# Normal priors on log tail, log shape, log scale, log volatility and the log odds of filing anyway.
_SHARED_MEAN = np.array([0.0, 0.0, 0.0, np.log(0.4), -3.5])
_SHARED_SPREAD = np.array([1.0, 0.6, 2.0, 0.6, 1.2])

_legendre = cache(np.polynomial.legendre.leggauss)


def softplus(x: Floats) -> Floats:
    """log(1 + e^x) without overflow; several times faster than `np.logaddexp`."""
    result = np.minimum(x, 40.0)
    return np.maximum(np.log1p(np.exp(result, out=result), out=result), x, out=result)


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
        return self._log_survival_of_log(np.log(amount))

    def _log_survival_of_log(self, log_amount: Floats) -> Floats:
        return -self.tail * softplus(self.shape * (log_amount - self.log_scale))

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
        total, log_low = np.zeros_like(filed), np.log(low)
        for node, weight in zip(*_legendre(nodes), strict=True):
            log_amount = log_low + width * ((node + 1) / 2)
            between = np.exp(self._log_survival_of_log(log_amount)) - filed
            between *= np.exp(log_amount + np.log(weight))
            total += between
        return total * width / 2


@dataclass(frozen=True)
class ThresholdForm:
    """How a household's factor raises its deductible, and whether claims move the factor.

    With `filed_anyway`, a share of the covered losses below the threshold is filed all the same.
    """

    threshold: Threshold = DEFAULT_THRESHOLD
    nonstationary: bool = False
    filed_anyway: bool = False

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
    normal step with mean `drift` and standard deviation `volatility`. That and the share
    `filed_anyway` have one value per draw, and are 0 in a form without them.
    """

    share: Floats
    log_rate: Floats
    log_factor: Floats
    drift: Floats
    volatility: Floats
    filed_anyway: Floats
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
            self.filed_anyway[rows],
            self.sizes[rows],
        )

    def components(self, draw: Ints, component: Ints) -> "Draws":
        """A row for each pair of a draw and a component, with that component alone."""
        traits = self.share, self.log_rate, self.log_factor, self.drift
        share, log_rate, log_factor, drift = (trait[draw, component, None] for trait in traits)
        shared = self.volatility[draw], self.filed_anyway[draw], self.sizes[draw]
        return Draws(share, log_rate, log_factor, drift, *shared)

    @property
    def rate(self) -> Floats:
        return np.exp(self.log_rate)

    @property
    def factor(self) -> Floats:
        return np.exp(self.log_factor)

    @property
    def filed_rate(self) -> Floats:
        """Claims a year at the typical deductible, before any claim has moved the factor."""
        return self.claim_rates(np.ones(1), 1 + self.factor[:, :, None])[..., 0]

    def claim_rates(self, deductible: Floats, threshold: Floats) -> Floats:
        """Claims a year, for thresholds (draws, components, n) at deductibles (n)."""
        sizes, log_rate = self.sizes[:, None, None], self.log_rate[:, :, None]
        filed = np.exp(log_rate + sizes.log_survival(threshold))
        if not self.filed_anyway.any():
            return filed
        covered = np.exp(log_rate + sizes.log_survival(np.maximum(deductible, NOTHING)))
        return filed + self.filed_anyway[:, None, None] * (covered - filed)


def joined(parts: Sequence[Draws]) -> Draws:
    """The draws of all the parts, one after another."""
    sizes = zip(*(vars(part.sizes).values() for part in parts), strict=True)
    fields = ("share", "log_rate", "log_factor", "drift", "volatility", "filed_anyway")
    return Draws(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in fields},
        sizes=Burr(*map(np.concatenate, sizes)),
    )


class PriorConstants(NamedTuple):
    """A `MixturePrior`, and where the book's claims lie, as compiled code reads them."""

    nonstationary: bool
    filed_anyway: bool
    zero_factors: int
    concentration: float
    centre: Floats
    centre_weight: float
    scatter: Floats
    freedom: float
    highest_log_rate: float
    highest_log_factor: float
    shared_mean: Floats
    shared_spread: Floats
    log_claim_rate: float
    log_typical_claim: float


@dataclass(frozen=True)
class MixturePrior:
    """Shares are Dirichlet. Traits are normal, their mean and covariance integrated out.

    A type with a high threshold files little, so the claims can neither show it nor rule it out,
    yet it leaves the most money unclaimed. The prior must leave room for such a type, or the ranges
    of that money are too low. Stick-breaking with the same concentration does not.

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
        rate = LOSSES_A_CLAIM * len(book.claims) / book.exposure.sum()
        usual = NONSTATIONARY_TYPES if form.nonstationary else STATIONARY_TYPES
        return cls(form, options.max_types or usual, rate, options.concentration)

    def is_crowded(self, draws: Draws) -> bool:
        """Whether posterior draws leave clearly fewer components near empty than the prior does.

        The gap in the mean log share is the slope of the marginal likelihood in the concentration.
        """
        from scipy.special import digamma, polygamma

        each, total = self.concentration, self.concentration * self.components
        gap = np.log(np.maximum(draws.share, NOTHING)).mean() - digamma(each) + digamma(total)
        spread = np.sqrt(polygamma(1, each) / self.components - polygamma(1, total))
        return bool(gap > _CROWDED * spread)

    def constants(self, log_typical_claim: float) -> PriorConstants:
        log_rate = float(np.log(self.typical_rate))
        return PriorConstants(
            bool(self.form.nonstationary),
            bool(self.form.filed_anyway),
            zero_factors=int(self.components) if self.form.threshold == "identity" else 1,
            concentration=float(self.concentration),
            centre=np.array([log_rate, _TYPICAL_LOG_FACTOR, 0.0]),
            centre_weight=_BASE_WEIGHT,
            scatter=(_BASE_FREEDOM - 2) * _TRAIT_SPREAD**2,
            freedom=_BASE_FREEDOM + (2 if self.form.nonstationary else 1),
            highest_log_rate=log_rate + _RATE_BOUND,
            highest_log_factor=float(np.log(HIGHEST_FACTOR)),
            shared_mean=_SHARED_MEAN,
            shared_spread=_SHARED_SPREAD,
            log_claim_rate=log_rate - float(np.log(LOSSES_A_CLAIM)),
            log_typical_claim=log_typical_claim,
        )
