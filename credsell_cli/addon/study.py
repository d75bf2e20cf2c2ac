"""Compare five pricing methods on a test period, and price a no-claims add-on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from credsell_cli.addon import caveats, options
from credsell_cli.addon.inputs import Ledger, read_ledger
from credsell_cli.addon.markets import make_offers, offer_markets, open_markets, run_scenarios
from credsell_cli.addon.model.book import Book
from credsell_cli.addon.model.bootstrap import Bootstrap
from credsell_cli.addon.model.experience import summarise_claims
from credsell_cli.addon.model.methods import compare_methods
from credsell_cli.addon.model.scenarios import best_ratio_counts, demand_curve
from credsell_cli.addon.model.settings import (
    CLAIM_FREE_YEARS,
    ClaimProbability,
    ScenarioName,
    Settings,
)
from credsell_cli.addon.result import AddonStudy, BookFacts, Scenario
from credsell_cli.core.errors import DataError, counted
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source


def addon_sse(
    panel: Source,
    *,
    product: str | None = None,
    test_period: str | int | None = None,
    wealth: float | Sequence[float] = (),
    claim_cost: float | None = None,
    risk_aversion: float = 2.0,
    claim_probability: ClaimProbability = "gamma",
    addon_loading: float = 0.0,
    dividend_cap: float | None = None,
    bonus: float = 0.1,
    bonus_loading: float | None = None,
    claim_free_years: int | None = None,
    offer: ScenarioName = "premium_multiple",
    offer_level: float | None = None,
    resamples: int = 2000,
    confidence: float = 0.95,
    seed: int = 0,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> AddonStudy:
    """Train on the periods before `test_period` (default: the last), and test on it.

    Every fee is chosen twice: with hindsight on the test period, and by a rehearsal of the study
    one period earlier. The self-selection scenarios need `claim_cost`, and `wealth` or a wealth
    column. The offers follow the scenario `offer`, at `offer_level` or the rehearsal's choice.
    """
    amounts = list(dict.fromkeys(np.atleast_1d(wealth).astype(float).tolist()))
    wealth_mapped = "wealth" in read.columns
    settings = Settings(
        claim_probability=claim_probability,
        addon_loading=addon_loading,
        dividend_cap=dividend_cap,
        risk_aversion=risk_aversion,
        bonus=bonus,
        bonus_loading=bonus_loading,
        claim_free_years=CLAIM_FREE_YEARS if claim_free_years is None else claim_free_years,
    )
    options.check_settings(settings)
    options.check_money(amounts, claim_cost, wealth_mapped)
    options.check_offer(offer, offer_level)
    options.check_bootstrap(resamples, confidence, seed)

    progress("Reading the panel", 0, 1)
    period = None if test_period is None else str(test_period)
    ledger = read_ledger(panel, read, product, period, with_wealth=wealth_mapped or not amounts)
    settings, shortened = _fit_bonus(settings, ledger, given=claim_free_years is not None)

    progress("Comparing the methods", 0, 1)
    book, rehearsal = (ledger.book(ledger.test_period - lag, settings) for lag in (0, 1))
    facts = _book_facts(ledger, book)
    bootstrap = Bootstrap(book.error, resamples, confidence, seed)
    comparison = compare_methods(book, rehearsal, settings, bootstrap)

    markets = open_markets(ledger, book, rehearsal, amounts, claim_cost) if claim_cost else []
    offered_at = offer_markets(markets, book, rehearsal, offer)
    scenarios: list[Scenario] = []
    for done, each in enumerate(markets):
        progress("Letting customers choose", done, len(markets))
        scenarios += run_scenarios(each, bootstrap)

    return AddonStudy(
        product=ledger.panel.products[0],
        periods=ledger.panel.periods,
        settings=settings,
        claim_cost=claim_cost,
        confidence=confidence,
        resamples=resamples,
        book=facts,
        claims=summarise_claims(ledger.experience, facts.tariff_scale),
        hindsight=comparison.hindsight,
        training_only=comparison.training_only,
        fee_curve=comparison.fee_curve,
        demand_curve=demand_curve(book),
        best_ratios=best_ratio_counts(book),
        scenarios=tuple(scenarios),
        offer=make_offers(ledger, offered_at, offer, offer_level, claim_cost or 1.0, bootstrap),
        warnings=(
            *caveats.input_warnings(ledger, book),
            *shortened,
            *caveats.book_warnings(ledger, book, rehearsal),
            *caveats.evidence_warnings(ledger, book, facts),
            *caveats.wealth_warnings(ledger, markets),
        ),
    )


def _fit_bonus(settings: Settings, ledger: Ledger, *, given: bool) -> tuple[Settings, list[str]]:
    """Shorten the default claim-free run to the training periods, and warn that it was."""
    wanted, available = settings.claim_free_years, ledger.test_period
    if wanted <= available:
        return settings, []
    problem = (
        f"The bonus asks for {counted(wanted, 'claim-free period')} before the test period, and "
        f"there are only {available}"
    )
    if given:
        raise DataError(
            f"{ledger.panel.source}: too few periods. {problem}.\n"
            "Add earlier periods, or lower --claim-free-years."
        )
    return replace(settings, claim_free_years=available), [f"{problem}, so it is given for those."]


def _book_facts(ledger: Ledger, book: Book) -> BookFacts:
    if book.sse <= 1e-24 * np.sum(book.premium**2):
        raise DataError(
            f"{ledger.panel.source}: the tariff matches every claim count in the test period, so "
            "there is no error to compare with.\nCheck that 'claims' and 'expected' are different "
            "columns."
        )
    return BookFacts(
        customers=book.customer.size,
        new_customers=book.newcomers,
        not_offered=int(np.count_nonzero(~book.contract.offered)),
        bonus_eligible=int(np.count_nonzero(book.bonus_eligible)),
        potential_buyers=int(np.count_nonzero(book.appetite.max_ratio)),
        largest_error_share=float(np.max(book.error**2)) / book.sse,
        tariff_scale=book.training.tariff_scale,
        flat_rate=book.training.flat_rate,
        collective=book.credibility.collective.item(),
        within_variance=book.credibility.within.item(),
        between_variance=book.credibility.between.item(),
    )
