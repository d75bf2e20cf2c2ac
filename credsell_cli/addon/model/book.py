"""A product's claims experience, its summary, and one period's customers priced on it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from credsell_cli.addon.model.contract import (
    Contract,
    InvestmentRatios,
    gamma_probability,
    investment_ratios,
    price,
    taylor_probability,
)
from credsell_cli.addon.options import AddonSettings
from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.panel.history import History
from credsell_cli.risk.counts import CountFit, fit_counts, tally_counts
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import single


@dataclass(frozen=True)
class ProductExperience:
    """One entry per customer and period held, by customer and then period.

    Customers and periods are numbered from 0, and the last period is the test period.
    """

    customers: int
    periods: int
    customer: Ints
    period: Ints
    claims: Floats
    expected: Floats
    exposure: Floats

    def claim_free(self, period: int, years: int) -> Flags:
        """For every customer: held without a claim in each of the `years` before `period`."""
        clean = (self.period >= period - years) & (self.period < period) & (self.claims == 0)
        return np.bincount(self.customer[clean], minlength=self.customers) == years


@dataclass(frozen=True)
class PeriodTotals:
    """Totals from the first period to this one, over the customers seen so far."""

    customers: int
    claims: float
    expected: float
    claim_free: int
    below_expected: int


@dataclass(frozen=True)
class ClaimsSummary:
    """Both dispersions are 1 for Poisson counts, with one mean and with the tariff's means.

    `dispersion_index` is variance / mean of the rows' claims, and `pearson_dispersion` the mean
    of (claims - expected)^2 / expected. `counts` is None unless claims are whole numbers.
    """

    by_period: tuple[PeriodTotals, ...]
    dispersion_index: float
    pearson_dispersion: float
    counts: CountFit | None


def summarise_claims(experience: ProductExperience, tariff_scale: float) -> ClaimsSummary:
    """Summarise every period, with expected claims on the scaled tariff."""
    claims, expected = experience.claims, experience.expected * tariff_scale
    claims_so_far, expected_so_far = np.zeros((2, experience.customers))
    by_period = []
    for period in range(experience.periods):
        rows = np.flatnonzero(experience.period == period)
        claims_so_far[experience.customer[rows]] += claims[rows]
        expected_so_far[experience.customer[rows]] += expected[rows]
        by_period.append(_totals(claims_so_far, expected_so_far))
    return ClaimsSummary(
        by_period=tuple(by_period),
        dispersion_index=float(claims.var(ddof=1) / claims.mean()),
        pearson_dispersion=float(np.mean((claims - expected) ** 2 / expected)),
        counts=fit_counts(tally_counts(claims, expected)),
    )


def _totals(claims: Floats, expected: Floats) -> PeriodTotals:
    seen = expected > 0
    return PeriodTotals(
        customers=int(np.count_nonzero(seen)),
        claims=float(claims.sum()),
        expected=float(expected.sum()),
        claim_free=int(np.count_nonzero(seen & (claims == 0))),
        below_expected=int(np.count_nonzero(claims < expected)),
    )


@dataclass(frozen=True)
class Training:
    """What the earlier periods say of the whole book. `history` is on the scaled tariff."""

    tariff_scale: float
    flat_rate: float
    history: History


@dataclass(frozen=True)
class PricedBook:
    """The customers who hold the product in a period. Only `claims` comes from its outcome.

    `probability` is the chance of a claim that the insurer prices on, `own_probability` the one
    that the customer knows. `gamma_instead` counts those for whom the expansion gave no chance.
    `profile_error` is the mean squared error of `profile`.
    """

    training: Training
    credibility: Credibility
    repairs: tuple[str, ...]
    customer: Ints
    claims: Floats
    exposure: Floats
    premium: Floats
    profile: Floats
    profile_error: Floats
    probability: Floats
    own_probability: Floats
    bonus_eligible: Flags
    contract: Contract
    ratios: InvestmentRatios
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


def price_book(
    experience: ProductExperience, period: int, training: Training, settings: AddonSettings
) -> PricedBook:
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
    return PricedBook(
        training=training,
        credibility=credibility,
        repairs=fit.warnings,
        customer=customer,
        claims=experience.claims[rows],
        exposure=experience.exposure[rows],
        premium=premium,
        profile=posterior.mean[0],
        profile_error=posterior.variance[0],
        probability=probability,
        own_probability=own_probability,
        bonus_eligible=experience.claim_free(period, settings.claim_free_years)[customer],
        contract=contract,
        ratios=investment_ratios(own_probability, contract.dividend_rate, settings.risk_aversion),
        newcomers=int(np.count_nonzero(history.expected == 0)),
        floored=0 if posterior.floored is None else int(posterior.floored.sum()),
        gamma_instead=gamma_instead,
    )


def _probability(premium: Floats, between: float, settings: AddonSettings) -> tuple[Floats, int]:
    """The chance of a claim, and how often the gamma form had to stand in for the expansion."""
    exact = gamma_probability(premium, between)
    if settings.claim_probability == "gamma":
        return exact, 0
    expansion = taylor_probability(premium, between)
    return np.where(expansion > 0, expansion, exact), int(np.count_nonzero(expansion <= 0))
