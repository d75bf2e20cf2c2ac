"""The self-selection scenarios at each wealth, and the offers that go to the customers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import polars as pl

from credsell_cli.addon.inputs import Ledger
from credsell_cli.addon.model.book import Book
from credsell_cli.addon.model.bootstrap import Bootstrap
from credsell_cli.addon.model.scenarios import Market, outcome
from credsell_cli.addon.model.settings import ScenarioName
from credsell_cli.addon.result import Offers, Scenario
from credsell_cli.core.errors import UsageError
from credsell_cli.core.parallel import thread_map

# A wealth so large that any fee is a small stake, yet finite so that 0 x wealth is 0.
UNLIMITED = 1e100


@dataclass(frozen=True)
class Markets:
    """The test period and its rehearsal at one `wealth`, None where it comes from a column.

    `unknown` counts the test period's customers whose wealth is not given, and is taken as 0.
    """

    wealth: float | None
    test: Market
    rehearsal: Market
    unknown: int = 0


def open_markets(
    ledger: Ledger, test: Book, rehearsal: Book, wealth: Sequence[float], claim_cost: float
) -> list[Markets]:
    """One for each amount, then one for the wealth column if it was read."""
    markets = [
        Markets(amount, Market(test, amount / claim_cost), Market(rehearsal, amount / claim_cost))
        for amount in wealth
    ]
    if ledger.has_wealth:
        now, before = (ledger.wealth(ledger.test_period - lag) / claim_cost for lag in (0, 1))
        pair = Market(test, np.nan_to_num(now)), Market(rehearsal, np.nan_to_num(before))
        markets.append(Markets(None, *pair, unknown=int(np.isnan(now).sum())))
    return markets


def run_scenarios(markets: Markets, bootstrap: Bootstrap) -> list[Scenario]:
    """Each scenario at the test period's own best level, and at the rehearsal's."""

    def run(name: ScenarioName) -> Scenario:
        hindsight = outcome(markets.test, name, markets.test.best_level(name), bootstrap)
        level = markets.rehearsal.best_level(name)
        chosen = hindsight if level is None else outcome(markets.test, name, level, bootstrap)
        return Scenario(name, markets.wealth, hindsight, chosen)

    return thread_map(run, get_args(ScenarioName))


def offer_markets(
    markets: Sequence[Markets], test: Book, rehearsal: Book, scenario: ScenarioName
) -> Markets:
    """The wealth that offers are made at: the column, else the first amount, else unlimited."""
    if markets:
        return markets[-1] if markets[-1].wealth is None else markets[0]
    if scenario != "premium_multiple":
        raise UsageError(f"--offer {scenario} needs --claim-cost, and --wealth or a wealth column.")
    return Markets(None, Market(test, UNLIMITED), Market(rehearsal, UNLIMITED))


def make_offers(
    ledger: Ledger,
    markets: Markets,
    scenario: ScenarioName,
    level: float | None,
    claim_cost: float,
    bootstrap: Bootstrap,
) -> Offers:
    """The offers at `level`, or else at the rehearsal's best. None depends on test claims."""
    level = markets.rehearsal.best_level(scenario) if level is None else level
    book, fee = markets.test.book, markets.test.fees(scenario, level)
    panel = ledger.panel
    table = pl.DataFrame({"customer_id": panel.ids.gather(book.customer).cast(panel.id_type)})
    table = table.with_columns(
        product=pl.lit(panel.products[0]),
        period=pl.lit(panel.periods[-1]),
        premium=book.premium * claim_cost,
        claim_probability=book.probability,
        fee=fee * claim_cost,
        dividend=fee * book.contract.dividend_rate * claim_cost,
        risk_profile=book.profile,
        own_claim_probability=book.own_probability,
        best_investment_ratio=book.appetite.best_ratio,
        max_investment_ratio=book.appetite.max_ratio,
        would_buy=markets.test.buyers(fee),
    )
    return Offers(
        table=table,
        scenario=scenario,
        wealth=markets.wealth,
        uses_wealth=markets.test.wealth is not UNLIMITED,
        outcome=outcome(markets.test, scenario, level, bootstrap),
    )
