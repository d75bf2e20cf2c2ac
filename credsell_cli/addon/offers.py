"""The self-selection scenarios at each wealth, and the offers that go to the customers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import get_args

import numpy as np
import polars as pl

from credsell_cli.addon.inputs import ProductPanel
from credsell_cli.addon.model.book import PricedBook
from credsell_cli.addon.model.bootstrap import Bootstrap
from credsell_cli.addon.model.scenarios import Demand, outcome
from credsell_cli.addon.options import ScenarioName
from credsell_cli.addon.result import AddonOffers, AddonScenario
from credsell_cli.core.errors import UsageError
from credsell_cli.core.parallel import thread_map

# A wealth so large that any fee is a small stake, yet finite so that 0 x wealth is 0.
UNLIMITED = 1e100


@dataclass(frozen=True)
class WealthCase:
    """The test and validation periods at one `wealth`, None where it comes from a column.

    `unknown` counts the test period's customers whose wealth is not given, and is taken as 0.
    """

    wealth: float | None
    test: Demand
    validation: Demand
    unknown: int = 0


def wealth_cases(
    data: ProductPanel,
    test: PricedBook,
    validation: PricedBook,
    wealth: Sequence[float],
    claim_cost: float,
) -> list[WealthCase]:
    """One for each amount, then one for the wealth column if it was read."""
    cases = [
        WealthCase(
            amount, Demand(test, amount / claim_cost), Demand(validation, amount / claim_cost)
        )
        for amount in wealth
    ]
    if data.has_wealth:
        now, before = (data.wealth(data.test_period - lag) / claim_cost for lag in (0, 1))
        pair = Demand(test, np.nan_to_num(now)), Demand(validation, np.nan_to_num(before))
        cases.append(WealthCase(None, *pair, unknown=int(np.isnan(now).sum())))
    return cases


def run_scenarios(case: WealthCase, bootstrap: Bootstrap) -> list[AddonScenario]:
    """Each scenario at the test period's own best level, and at the validation period's."""

    def run(name: ScenarioName) -> AddonScenario:
        hindsight = outcome(case.test, name, case.test.best_level(name), bootstrap)
        level = case.validation.best_level(name)
        chosen = hindsight if level is None else outcome(case.test, name, level, bootstrap)
        return AddonScenario(name, case.wealth, hindsight, chosen)

    return thread_map(run, get_args(ScenarioName))


def offer_case(
    cases: Sequence[WealthCase], test: PricedBook, validation: PricedBook, scenario: ScenarioName
) -> WealthCase:
    """The wealth that offers are made at: the column, else the first amount, else unlimited."""
    if cases:
        return cases[-1] if cases[-1].wealth is None else cases[0]
    if scenario != "premium_multiple":
        raise UsageError(f"--offer {scenario} needs --claim-cost, and --wealth or a wealth column.")
    return WealthCase(None, Demand(test, UNLIMITED), Demand(validation, UNLIMITED))


def make_offers(
    data: ProductPanel,
    case: WealthCase,
    scenario: ScenarioName,
    level: float | None,
    claim_cost: float,
    bootstrap: Bootstrap,
) -> AddonOffers:
    """The offers at `level`, or else the validation period's best. Test claims play no part."""
    level = case.validation.best_level(scenario) if level is None else level
    book, fee = case.test.book, case.test.fees(scenario, level)
    table = pl.DataFrame({"customer_id": data.ids.gather(book.customer).cast(data.id_type)})
    table = table.with_columns(
        product=pl.lit(data.products[0]),
        period=pl.lit(data.periods[-1]),
        premium=book.premium * claim_cost,
        claim_probability=book.probability,
        fee=fee * claim_cost,
        dividend=fee * book.contract.dividend_rate * claim_cost,
        risk_profile=book.profile,
        own_claim_probability=book.own_probability,
        best_investment_ratio=book.ratios.best_ratio,
        max_investment_ratio=book.ratios.max_ratio,
        would_buy=case.test.buyers(fee),
    )
    return AddonOffers(
        table=table,
        scenario=scenario,
        wealth=case.wealth,
        uses_wealth=case.test.wealth is not UNLIMITED,
        outcome=outcome(case.test, scenario, level, bootstrap),
    )
