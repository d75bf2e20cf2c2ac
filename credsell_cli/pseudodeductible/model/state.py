"""The coordinates in which the chains move, chosen so that the claims pin each down separately.

A component carries its rate of filed claims in place of its loss rate, and the loss sizes are
described by their hazard around a typical claim. A step in the Burr parameters then rescales
every loss rate to match, along the ridge that the unseen small losses leave in the posterior.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.pseudodeductible.model.burr import Burr, softplus
from credsell_cli.pseudodeductible.model.parameters import Draws
from credsell_cli.pseudodeductible.model.prior import LOSSES_A_CLAIM, Prior

# The columns of `State.components`; all but the drift are logarithms.
SHARE, FILED, FACTOR, DRIFT = range(4)


@dataclass(frozen=True)
class State:
    """`components` is (chains, components, 4) and `shared` (chains, 4).

    With z = shape x log(typical claim / scale), `shared` holds the log hazard of log loss at the
    typical claim, the log of that log hazard's slope, z, and the log volatility.
    """

    components: Floats
    shared: Floats


@dataclass(frozen=True)
class Shared:
    """The parameters common to all components, and their log prior in the chains' coordinates."""

    sizes: Burr
    volatility: Floats
    log_prior: Floats


@dataclass(frozen=True)
class Coordinates:
    """Translates states into parameters and prior densities."""

    prior: Prior
    log_typical_claim: float

    def shared(self, shared: Floats) -> Shared:
        log_hazard, log_slope, z, log_volatility = shared.T
        log_shape = log_slope + softplus(z)
        shape = np.exp(log_shape)
        tail = np.exp(log_hazard - log_slope - z)
        sizes = Burr(tail, shape, self.log_typical_claim - z / shape)
        log_prior = self.prior.log_shared(sizes, log_volatility) - log_shape
        return Shared(sizes, np.exp(log_volatility) * self.prior.form.nonstationary, log_prior)

    def draws(self, components: Floats, shared: Shared) -> Draws:
        log_factor = components[..., FACTOR] + self.prior.factor_switch
        log_filed_share = shared.sizes[:, None].log_survival(1 + np.exp(log_factor))
        return Draws(
            np.exp(components[..., SHARE]),
            components[..., FILED] - log_filed_share,
            log_factor,
            components[..., DRIFT],
            shared.volatility,
            shared.sizes,
        )

    def log_prior(self, components: Floats, draws: Draws, tickets: Floats) -> Floats:
        """The components' log prior. `tickets` order the sticks, as in `Prior.log_shares`."""
        traits = components[..., FILED : FILED + self.prior.traits].copy()
        traits[..., 0] = draws.log_rate
        return self.prior.log_traits(traits) + self.prior.log_shares(
            components[..., SHARE], tickets
        )

    def dispersed(self, chains: int, rng: np.random.Generator) -> State:
        """Starting points spread far more widely than a posterior."""
        size = (chains, self.prior.components)
        components = np.zeros((*size, 4))
        components[..., SHARE] = np.log(rng.dirichlet(np.ones(size[1]), chains))
        usual_filed = self.prior.typical_rate / LOSSES_A_CLAIM
        components[..., FILED] = rng.normal(np.log(usual_filed), 1.0, size)
        components[..., FACTOR] = rng.uniform(-2.0, 3.0, size)
        if self.prior.form.nonstationary:
            components[..., DRIFT] = rng.normal(0.0, 0.3, size)
        return State(components, rng.normal([0, -1.5, 1, -1], [0.3, 0.5, 1, 0.5], (chains, 4)))
