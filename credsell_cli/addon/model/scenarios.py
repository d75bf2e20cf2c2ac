"""Self-selection: customers buy the add-on only where it raises their expected utility."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.addon.model.book import PricedBook
from credsell_cli.addon.model.bootstrap import Bootstrap, SseEstimate
from credsell_cli.addon.model.methods import LevelCurve, levels_up_to, piecewise_sse
from credsell_cli.addon.options import ScenarioName
from credsell_cli.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Demand:
    """Who buys at what fee, given `wealth`: one amount for all customers, or one each."""

    book: PricedBook
    wealth: float | Floats

    @property
    def spare(self) -> Floats:
        """Wealth left after the premium."""
        return np.maximum(self.wealth - self.book.premium, 0.0)

    @property
    def reservation(self) -> Floats:
        """The fee below which each customer buys."""
        return self.book.ratios.max_ratio * self.spare

    def base(self, scenario: ScenarioName) -> Floats:
        """Each customer's fee at a level of 1, before any cap."""
        if scenario == "premium_multiple":
            return self.book.premium
        if scenario == "constant_ratio":
            return self.spare
        return self.book.ratios.best_ratio * self.spare

    def best_level(self, scenario: ScenarioName) -> float | None:
        """The ratio or multiple of least SSE on this book; None where customers choose."""
        if scenario == "individual_ratio":
            return None
        book = self.book
        base, max_fee = self.base(scenario), book.contract.max_fee
        return piecewise_sse(
            book.error, book.payment_per_fee, base, max_fee, self.reservation
        ).best()

    def fees(self, scenario: ScenarioName, level: float | None) -> Floats:
        """The fee that each customer is asked for."""
        fees = self.base(scenario) * (1.0 if level is None else level)
        return np.minimum(fees, self.book.contract.max_fee)

    def buyers(self, fees: Floats) -> Flags:
        return (fees > 0) & (fees < self.reservation)


@dataclass(frozen=True)
class CustomerGroup:
    """Buyers or non-buyers, with their claims per unit of exposure and per expected claim."""

    customers: int
    frequency: float | None
    claims_to_expected: float | None


@dataclass(frozen=True)
class ScenarioOutcome:
    """A scenario's result at one level. Gains are the insurer's, on the add-on alone.

    `expected_gain` uses the buyers' own chances of a claim, `observed_gain` their claims.
    `cannot_afford` counts the customers whose wealth is no more than premium plus fee.
    """

    level: float | None
    estimate: SseEstimate
    risk_moved: float
    buyers: CustomerGroup
    non_buyers: CustomerGroup
    cannot_afford: int
    fees: float
    expected_gain: float
    observed_gain: float


def outcome(
    demand: Demand, scenario: ScenarioName, level: float | None, bootstrap: Bootstrap
) -> ScenarioOutcome:
    """Make the offers, let the customers decide, and settle against the period's claims."""
    book = demand.book
    asked = demand.fees(scenario, level)
    buys = demand.buyers(asked)
    fees = asked * buys
    payment = fees * book.payment_per_fee
    return ScenarioOutcome(
        level=level,
        estimate=bootstrap.estimate(book.error + payment),
        risk_moved=float(np.sum(payment**2)) / book.sse,
        buyers=_group(book, buys),
        non_buyers=_group(book, ~buys),
        cannot_afford=int(np.count_nonzero(demand.spare <= asked)),
        fees=float(fees.sum()),
        expected_gain=float(np.sum(fees * book.contract.payment_per_fee(book.own_probability))),
        observed_gain=float(payment.sum()),
    )


def _group(book: PricedBook, members: Flags) -> CustomerGroup:
    claims, exposure, premium = (
        float(np.sum(values * members)) for values in (book.claims, book.exposure, book.premium)
    )
    return CustomerGroup(
        customers=int(np.count_nonzero(members)),
        frequency=claims / exposure if exposure else None,
        claims_to_expected=claims / premium if premium else None,
    )


def demand_curve(book: PricedBook) -> LevelCurve:
    """The buyers at each investment ratio, whatever their wealth. At 0: those who ever buy."""
    limits = np.sort(book.ratios.max_ratio)
    ratios = levels_up_to(float(limits[-1]))
    return LevelCurve(ratios, limits.size - np.searchsorted(limits, ratios, side="right"))


def best_ratio_counts(book: PricedBook) -> LevelCurve:
    """Customers by best ratio: value j counts those above level j - 1 and at most level j."""
    best = book.ratios.best_ratio
    edges = levels_up_to(float(best.max()))
    return LevelCurve(edges, np.bincount(np.searchsorted(edges, best), minlength=edges.size))
