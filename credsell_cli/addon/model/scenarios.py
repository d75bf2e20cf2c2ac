"""Self-selection: customers buy the add-on only where it raises their expected utility."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.addon.model.book import Book
from credsell_cli.addon.model.bootstrap import Bootstrap, Estimate
from credsell_cli.addon.model.methods import Curve, levels_up_to
from credsell_cli.addon.model.settings import ScenarioName
from credsell_cli.addon.model.sweep import sweep
from credsell_cli.core.arrays import Flags, Floats


@dataclass(frozen=True)
class Market:
    """A book whose customers have `wealth`: one amount for all, or one each."""

    book: Book
    wealth: float | Floats

    @property
    def spare(self) -> Floats:
        """Wealth left after the premium."""
        return np.maximum(self.wealth - self.book.premium, 0.0)

    @property
    def reservation(self) -> Floats:
        """The fee below which each customer buys."""
        return self.book.appetite.max_ratio * self.spare

    def base(self, scenario: ScenarioName) -> Floats:
        """Each customer's fee at a level of 1, before any cap."""
        if scenario == "premium_multiple":
            return self.book.premium
        if scenario == "constant_ratio":
            return self.spare
        return self.book.appetite.best_ratio * self.spare

    def best_level(self, scenario: ScenarioName) -> float | None:
        """The ratio or multiple of least SSE on this book; None where customers choose."""
        if scenario == "individual_ratio":
            return None
        book = self.book
        base, max_fee = self.base(scenario), book.contract.max_fee
        return sweep(book.error, book.payment_per_fee, base, max_fee, self.reservation).best()

    def fees(self, scenario: ScenarioName, level: float | None) -> Floats:
        """The fee that each customer is asked for."""
        fees = self.base(scenario) * (1.0 if level is None else level)
        return np.minimum(fees, self.book.contract.max_fee)

    def buyers(self, fees: Floats) -> Flags:
        return (fees > 0) & (fees < self.reservation)


@dataclass(frozen=True)
class Group:
    """Buyers or non-buyers, with their claims per unit of exposure and per expected claim."""

    customers: int
    frequency: float | None
    claims_to_expected: float | None


@dataclass(frozen=True)
class Outcome:
    """A scenario's result at one level. Gains are the insurer's, on the add-on alone.

    `expected_gain` uses the buyers' own chances of a claim, `observed_gain` their claims.
    `cannot_afford` counts the customers whose wealth is no more than premium plus fee.
    """

    level: float | None
    estimate: Estimate
    risk_moved: float
    buyers: Group
    non_buyers: Group
    cannot_afford: int
    fees: float
    expected_gain: float
    observed_gain: float


def outcome(
    market: Market, scenario: ScenarioName, level: float | None, bootstrap: Bootstrap
) -> Outcome:
    """Make the offers, let the customers decide, and settle against the period's claims."""
    book = market.book
    asked = market.fees(scenario, level)
    buys = market.buyers(asked)
    fees = asked * buys
    payment = fees * book.payment_per_fee
    return Outcome(
        level=level,
        estimate=bootstrap.estimate(book.error + payment),
        risk_moved=float(np.sum(payment**2)) / book.sse,
        buyers=_group(book, buys),
        non_buyers=_group(book, ~buys),
        cannot_afford=int(np.count_nonzero(market.spare <= asked)),
        fees=float(fees.sum()),
        expected_gain=float(np.sum(fees * book.contract.payment_per_fee(book.own_probability))),
        observed_gain=float(payment.sum()),
    )


def _group(book: Book, members: Flags) -> Group:
    claims, exposure, premium = (
        float(np.sum(values * members)) for values in (book.claims, book.exposure, book.premium)
    )
    return Group(
        customers=int(np.count_nonzero(members)),
        frequency=claims / exposure if exposure else None,
        claims_to_expected=claims / premium if premium else None,
    )


def demand_curve(book: Book) -> Curve:
    """The buyers at each investment ratio, whatever their wealth. At 0: those who ever buy."""
    limits = np.sort(book.appetite.max_ratio)
    ratios = levels_up_to(float(limits[-1]))
    return Curve(ratios, limits.size - np.searchsorted(limits, ratios, side="right"))


def best_ratio_counts(book: Book) -> Curve:
    """Customers by best ratio: value j counts those above level j - 1 and at most level j."""
    best = book.appetite.best_ratio
    edges = levels_up_to(float(best.max()))
    return Curve(edges, np.bincount(np.searchsorted(edges, best), minlength=edges.size))
