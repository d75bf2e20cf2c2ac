"""Other contracts beside the one-period, no-claims one: priced for the offers, and backtested."""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial

import numpy as np
import polars as pl

from credsell_cli.addon.inputs import ProductPanel
from credsell_cli.addon.model.book import PricedBook
from credsell_cli.addon.model.bootstrap import Bootstrap
from credsell_cli.addon.model.designs import price_design, take_up
from credsell_cli.addon.model.scenarios import Demand
from credsell_cli.addon.options import AddonSettings, ContractDesign
from credsell_cli.addon.result import ContractTest, DesignOutcome
from credsell_cli.core.arrays import Floats

TRAINING_PERIODS = 2


def compare_designs(
    data: ProductPanel,
    demand: Demand,
    designs: Sequence[ContractDesign],
    settings: AddonSettings,
    fee_multiple: float | None,
    claim_cost: float,
    bootstrap: Callable[[Floats], Bootstrap],
) -> tuple[list[DesignOutcome], list[pl.Series]]:
    """Each design for a term that starts in the test period, and its columns of the offers."""
    book, outcomes, columns = demand.book, [], []
    between = book.credibility.between.item()
    # Designs come in order of term, and those of one term are tested on the same fit.
    book_at = lru_cache(1)(partial(data.book, settings=settings))
    for design in designs:
        priced = price_design(design, design.term * book.premium, between, settings, fee_multiple)
        buys, gain = take_up(priced, book, demand.wealth, settings.risk_aversion)
        dividend = priced.fee * priced.contract.dividend_rate
        fees = float(priced.fee.sum())
        outcomes.append(
            DesignOutcome(
                design=design,
                payout_probability=float(np.mean(1 - priced.probability)),
                fee_multiple=priced.fee_multiple,
                dividend_per_fee=float(dividend.sum()) / fees if fees else None,
                expected_scaled_sse=priced.scaled_sse,
                buyers=int(np.count_nonzero(buys)),
                expected_gain=float(gain.sum()) / design.term,
                test=_backtest(data, book_at, design, settings, fee_multiple, bootstrap),
            )
        )
        columns += [
            pl.Series(f"fee_{design.suffix}", priced.fee * claim_cost),
            pl.Series(f"dividend_{design.suffix}", dividend * claim_cost),
            pl.Series(f"would_buy_{design.suffix}", buys),
        ]
    return outcomes, columns


def _backtest(
    data: ProductPanel,
    book_at: Callable[[int], PricedBook],
    design: ContractDesign,
    settings: AddonSettings,
    fee_multiple: float | None,
    bootstrap: Callable[[Floats], Bootstrap],
) -> ContractTest | None:
    """The term that ends with the test period, for those who held throughout, priced before it."""
    rows, start = data.experience, data.test_period + 1 - design.term
    if start < TRAINING_PERIODS or not rows.claims[rows.period < start].any():
        return None
    during = rows.period >= start

    def total(values: Floats) -> Floats:
        return np.bincount(rows.customer, values * during, rows.customers).astype(float)

    book = book_at(start)
    stayed = total(np.ones(len(during))) == design.term
    premium, claims = total(rows.expected)[stayed], total(rows.claims)[stayed]
    premium *= book.training.tariff_scale
    if not np.any(premium != claims):
        return None
    priced = price_design(design, premium, book.credibility.between.item(), settings, fee_multiple)
    return ContractTest(
        customers=len(premium),
        priced_payout=float(np.mean(1 - priced.probability)),
        observed_payout=float(np.mean(claims <= design.max_claims)),
        estimate=bootstrap(premium - claims).estimate(priced.errors(claims)),
    )
