"""One period's customers, priced on the periods before it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credsell_cli.addon.model.choice import Appetite, appetite
from credsell_cli.addon.model.contract import Contract, gamma_probability, price, taylor_probability
from credsell_cli.addon.model.experience import Experience
from credsell_cli.addon.model.settings import Settings
from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.panel.history import History
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.protocol import FitOptions, single


@dataclass(frozen=True)
class Training:
    """What the earlier periods say of the whole book. `history` is on the scaled tariff."""

    tariff_scale: float
    flat_rate: float
    history: History


@dataclass(frozen=True)
class Book:
    """The customers who hold the product in a period. Only `claims` comes from its outcome.

    `probability` is the chance of a claim that the insurer prices on, `own_probability` the one
    that the customer knows. `gamma_instead` counts those for whom the expansion gave no chance.
    """

    training: Training
    credibility: Credibility
    repairs: tuple[str, ...]
    customer: Ints
    claims: Floats
    exposure: Floats
    premium: Floats
    profile: Floats
    probability: Floats
    own_probability: Floats
    bonus_eligible: Flags
    contract: Contract
    appetite: Appetite
    newcomers: int
    floored: int
    gamma_instead: int

    @cached_property
    def error(self) -> Floats:
        """The regression's errors."""
        return self.premium - self.claims

    @cached_property
    def sse(self) -> float:
        """The regression's SSE."""
        return float(np.sum(self.error**2))

    @cached_property
    def payment_per_fee(self) -> Floats:
        return self.contract.payment_per_fee(self.claims > 0)


def open_book(experience: Experience, period: int, training: Training, settings: Settings) -> Book:
    """Fit credibility to the training history, and price the add-on for `period`."""
    rows = experience.period == period
    customer = experience.customer[rows]
    premium = experience.expected[rows] * training.tariff_scale

    fit = Credibility.fit(training.history, FitOptions())
    credibility = fit.parameters
    assert isinstance(credibility, Credibility)
    history = training.history.take(customer)
    posterior = credibility.posterior(history, [single(1, 0)])
    own_probability = -np.expm1(-premium * posterior.mean[0])

    probability, gamma_instead = _probability(premium, credibility.between.item(), settings)
    contract = price(premium, probability, settings.addon_loading, settings.dividend_cap)
    return Book(
        training=training,
        credibility=credibility,
        repairs=fit.warnings,
        customer=customer,
        claims=experience.claims[rows],
        exposure=experience.exposure[rows],
        premium=premium,
        profile=posterior.mean[0],
        probability=probability,
        own_probability=own_probability,
        bonus_eligible=experience.claim_free(period, settings.claim_free_years)[customer],
        contract=contract,
        appetite=appetite(own_probability, contract.dividend_rate, settings.risk_aversion),
        newcomers=int(np.count_nonzero(history.expected == 0)),
        floored=0 if posterior.floored is None else int(posterior.floored.sum()),
        gamma_instead=gamma_instead,
    )


def _probability(premium: Floats, between: float, settings: Settings) -> tuple[Floats, int]:
    """The chance of a claim, and how often the gamma form had to stand in for the expansion."""
    exact = gamma_probability(premium, between)
    if settings.claim_probability == "gamma":
        return exact, 0
    expansion = taylor_probability(premium, between)
    return np.where(expansion > 0, expansion, exact), int(np.count_nonzero(expansion <= 0))
