"""The prior: stick-breaking shares, a normal base with its hyperprior, and the loss sizes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.parameters import Burr, Draws, ThresholdForm
from credsell_cli.pseudodeductible.options import (
    NONSTATIONARY_TYPES,
    STATIONARY_TYPES,
    PseudodeductibleOptions,
)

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
        return self._log_bounds(apart) - power * np.log(np.linalg.det(scatter))

    def _log_bounds(self, apart: Floats) -> Floats:
        """Zero while all traits (.., components, traits), less their centre, are in bounds."""
        highest = apart.max(axis=-2)
        allowed = highest[..., 1] <= np.log(HIGHEST_FACTOR) - _TYPICAL_LOG_FACTOR
        return np.where(allowed, -(np.maximum(highest[..., 0] - _RATE_BOUND, 0) ** 2), -np.inf)

    def log_shared(self, sizes: Burr, log_volatility: Floats) -> Floats:
        """The density of log tail, log shape, log scale and log volatility, up to a constant."""
        logs = np.array([np.log(sizes.tail), np.log(sizes.shape), sizes.log_scale, log_volatility])
        return -0.5 * (((logs.T - _SHARED_MEAN) / _SHARED_SPREAD) ** 2).sum(axis=1)

    def sample(self, count: int, rng: np.random.Generator) -> Draws:
        """Independent draws, the components in the order of their sticks."""
        breaks = rng.beta(1, self.concentration, (count, self.components)).clip(1e-12, 1 - 1e-12)
        breaks[:, -1] = 1
        share = breaks.copy()
        share[:, 1:] *= np.cumprod(1 - breaks[:, :-1], axis=1)
        traits = np.zeros((count, self.components, 3))
        traits[..., : self.traits] = [self._sample_traits(rng) for _ in range(count)]
        shared = rng.normal(_SHARED_MEAN, _SHARED_SPREAD, (count, 4)).T
        return Draws(
            share,
            traits[..., 0],
            traits[..., 1] + self.factor_switch,
            traits[..., 2],
            np.exp(shared[3]) * self.form.nonstationary,
            Burr(np.exp(shared[0]), np.exp(shared[1]), shared[2]),
        )

    def _sample_traits(self, rng: np.random.Generator) -> Floats:
        while True:
            roots = rng.normal(size=(int(_BASE_FREEDOM) + self.traits - 1, self.traits))
            roots /= np.sqrt(np.diag(self._scatter))
            spread = np.linalg.cholesky(np.linalg.inv(roots.T @ roots))
            noise = rng.normal(size=(self.components + 1, self.traits)) @ spread.T
            apart = noise[0] / np.sqrt(_BASE_WEIGHT) + noise[1:]
            if self._log_bounds(apart) > -rng.standard_exponential():
                return self.centre + apart
