"""Compare five pricing methods on a test period, and price a no-claims add-on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from credsell_cli.addon import options
from credsell_cli.addon.comparison import compare_designs
from credsell_cli.addon.inputs import ProductPanel, read_product_panel
from credsell_cli.addon.model.book import PricedBook, summarise_claims
from credsell_cli.addon.model.bootstrap import Bootstrap
from credsell_cli.addon.model.contract import MAX_CLAIM_PROBABILITY
from credsell_cli.addon.model.methods import compare_methods
from credsell_cli.addon.model.retention import retention
from credsell_cli.addon.model.scenarios import best_ratio_counts, demand_curve
from credsell_cli.addon.offers import (
    WealthCase,
    make_offers,
    offer_case,
    run_scenarios,
    wealth_cases,
)
from credsell_cli.addon.options import AddonSettings, ClaimProbability, Lapses, ScenarioName
from credsell_cli.addon.result import AddonScenario, AddonStudy, BookFacts
from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.core.options import DEFAULT_SEED, as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.panel.layout import flat_frequency_warning
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

# Beyond these, the bootstrap's intervals cover less often than they claim.
FEW_CLAIMANTS = 30
DOMINANT_SHARE = 0.2
DECISIVE_SHARE = 0.5


def addon_sse(
    panel: Source,
    *,
    product: str | None = None,
    test_period: str | int | None = None,
    wealth: float | Sequence[float] = (),
    claim_cost: float | None = None,
    risk_aversion: float = AddonSettings.risk_aversion,
    claim_probability: ClaimProbability = AddonSettings.claim_probability,
    addon_loading: float = AddonSettings.addon_loading,
    dividend_cap: float | None = None,
    bonus: float = AddonSettings.bonus,
    bonus_loading: float | None = None,
    claim_free_years: int | None = None,
    offer: ScenarioName = options.DEFAULT_OFFER,
    offer_level: float | None = None,
    max_claims: int | Sequence[int] = (),
    terms: int | Sequence[int] = (),
    lapse_rate: float | None = None,
    addon_lapse_rate: float | None = None,
    premium_margin: float = Lapses.premium_margin,
    margin_periods: int = Lapses.margin_periods,
    resamples: int = options.DEFAULT_RESAMPLES,
    confidence: float = options.DEFAULT_CONFIDENCE,
    seed: int = DEFAULT_SEED,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> AddonStudy:
    """Compare five pricing methods on a test period, and price a no-claims add-on.

    Every fee is chosen twice: with hindsight on the test period, and on the period before it.

    Parameters
    ----------
    panel
        A file or frame of claim counts by customer and period, over at least three periods.
    product
        The product to study, if the panel has several.
    test_period
        The period to test on; by default the last. Earlier periods train the methods.
    wealth
        An amount that every customer has, or several to try. By default, the wealth column.
    claim_cost
        The mean cost of a claim, in the currency of `wealth`. The scenarios need both.
    risk_aversion
        The customers' relative risk aversion: 0 is neutral, and 1 is log utility.
    claim_probability
        The chance of a claim: "gamma" for gamma risk profiles, or the "taylor" expansion.
    addon_loading, dividend_cap
        The fee's margin over the expected payout, and the largest dividend in premiums.
    bonus, bonus_loading
        The no-claims bonus and the loading on every premium, as shares of the premium.
        By default the loading pays for the bonuses.
    claim_free_years
        The claim-free periods that the bonus needs. By default three, or all training periods
        if there are fewer.
    offer, offer_level
        How the offers' fees are set ("premium_multiple", "constant_ratio" or "individual_ratio"),
        and the multiple or ratio. By default, the one that was best before the test period.
    max_claims, terms
        Also compare contracts that pay the dividend for at most so many claims, and that run for
        so many periods.
    lapse_rate, addon_lapse_rate
        The share of buyers who would leave at renewal without the add-on, and with it.
    premium_margin, margin_periods
        The share charged on top of expected claims, and the periods of margin that count.
    resamples, confidence, seed
        The bootstrap's number of resamples, the level of its intervals, and its seed.
    read, progress
        How to read the panel, and a function that is told of each step.

    Returns
    -------
    AddonStudy
        `offers` has a row per customer of the test period, and `facts()` the study's figures.

    Examples
    --------
    >>> study = credsell.addon_sse(
    ...     "sample_data/simulated_panel.csv", product="motor", claim_cost=2000, wealth=20_000
    ... )
    >>> round(study.facts()["training_only"]["scaled_sse"]["addon"], 3)
    0.327
    >>> study.offers["would_buy"].sum()
    337
    """
    amounts = list(dict.fromkeys(map(float, as_list(wealth))))
    wealth_mapped = "wealth" in read.columns
    settings = AddonSettings(
        claim_probability=claim_probability,
        addon_loading=addon_loading,
        dividend_cap=dividend_cap,
        risk_aversion=risk_aversion,
        bonus=bonus,
        bonus_loading=bonus_loading,
        claim_free_years=AddonSettings.claim_free_years
        if claim_free_years is None
        else claim_free_years,
    )
    options.check_money(amounts, claim_cost, wealth_mapped)
    options.check_offer(offer, offer_level)
    options.check_bootstrap(resamples, confidence, seed)
    designs = options.contract_designs(as_list(max_claims), as_list(terms))
    lapses = options.lapses(lapse_rate, addon_lapse_rate, premium_margin, margin_periods)

    progress("Reading the panel", 0, 1)
    period = None if test_period is None else str(test_period)
    data = read_product_panel(
        panel, read, product, period, with_wealth=wealth_mapped or not amounts
    )
    settings, shortened = _fit_bonus(settings, data, given=claim_free_years is not None)

    progress("Comparing the methods", 0, 1)
    book, validation = (data.book(data.test_period - lag, settings) for lag in (0, 1))
    facts = _book_facts(data, book)
    resample = partial(Bootstrap, resamples=resamples, confidence=confidence, seed=seed)
    bootstrap = resample(book.error)
    hindsight, training_only, fee_curve = compare_methods(book, validation, settings, bootstrap)

    cases = wealth_cases(data, book, validation, amounts, claim_cost) if claim_cost else []
    offered_at = offer_case(cases, book, validation, offer)
    scenarios: list[AddonScenario] = []
    for done, case in enumerate(cases):
        progress("Letting customers choose", done, len(cases))
        scenarios += run_scenarios(case, bootstrap)

    cost = claim_cost or 1.0
    offers = make_offers(data, offered_at, offer, offer_level, cost, bootstrap)
    multiple = offer_level if offer == "premium_multiple" else None
    contracts, columns = compare_designs(
        data, offered_at.test, designs, settings, multiple, cost, resample
    )
    buyers = offers.table["would_buy"].to_numpy()

    return AddonStudy(
        product=data.products[0],
        periods=data.periods,
        settings=settings,
        claim_cost=claim_cost,
        confidence=confidence,
        resamples=resamples,
        book=facts,
        claims=summarise_claims(data.experience, facts.tariff_scale),
        hindsight=hindsight,
        training_only=training_only,
        fee_curve=fee_curve,
        demand_curve=demand_curve(book),
        best_ratios=best_ratio_counts(book),
        scenarios=tuple(scenarios),
        offer=replace(offers, table=offers.table.with_columns(columns)),
        contracts=tuple(contracts),
        lapses=lapses,
        retention=retention(book, buyers, -offers.outcome.expected_gain, lapses)
        if lapses
        else None,
        no_verdict=_no_verdict(book, facts),
        warnings=(
            *_input_warnings(data, book),
            *shortened,
            *_book_warnings(data, book, validation),
            *_evidence_warnings(data, book, facts),
            *_wealth_warnings(data, cases),
        ),
    )


def _fit_bonus(
    settings: AddonSettings, data: ProductPanel, *, given: bool
) -> tuple[AddonSettings, list[str]]:
    """Shorten the default claim-free run to the training periods, and warn that it was."""
    wanted, available = settings.claim_free_years, data.test_period
    if wanted <= available:
        return settings, []
    problem = (
        f"The bonus asks for {counted(wanted, 'claim-free period')} before the test period, and "
        f"there are only {available}"
    )
    if given:
        raise DataError(
            f"{data.source}: too few periods. {problem}.\n"
            "Add earlier periods, or lower --claim-free-years."
        )
    return replace(settings, claim_free_years=available), [f"{problem}, so it is given for those."]


def _book_facts(data: ProductPanel, book: PricedBook) -> BookFacts:
    if book.sse <= 1e-24 * np.sum(book.premium**2):
        raise DataError(
            f"{data.source}: the tariff matches every claim count in the test period, so "
            "there is no error to compare with.\nCheck that 'claims' and 'expected' are different "
            "columns."
        )
    return BookFacts(
        customers=book.customer.size,
        new_customers=book.newcomers,
        not_offered=int(np.count_nonzero(~book.contract.offered)),
        bonus_eligible=int(np.count_nonzero(book.bonus_eligible)),
        potential_buyers=int(np.count_nonzero(book.ratios.max_ratio)),
        largest_error_share=float(np.max(book.error**2)) / book.sse,
        tariff_scale=book.training.tariff_scale,
        flat_rate=book.training.flat_rate,
        collective=book.credibility.collective.item(),
        within_variance=book.credibility.within.item(),
        between_variance=book.credibility.between.item(),
    )


def _input_warnings(data: ProductPanel, book: PricedBook) -> Iterator[str]:
    yield from data.warnings
    if not data.has_tariff:
        frequency = flat_frequency_warning(data.products, np.array([book.training.tariff_scale]))
        yield f"{frequency} Until then the regression is the flat rate."
    if fractions := int(np.count_nonzero(data.rows.claims % 1)):
        yield (
            f"Claims are not whole numbers in {counted(fractions, 'row')}. The chance of a claim "
            "treats them as counts, and is meaningless for amounts."
        )


def _book_warnings(data: ProductPanel, book: PricedBook, validation: PricedBook) -> Iterator[str]:
    yield from book.repairs
    for repair in validation.repairs:
        if repair not in book.repairs:
            yield f"In the validation period {data.periods[-2]}, {repair}"
    if book.floored:
        yield f"The risk profile of {counted(book.floored, 'customer')} is raised to its floor."
    if book.gamma_instead:
        yield (
            f"The Taylor expansion gives {counted(book.gamma_instead, 'customer')} a chance of a "
            "claim of 0 or less; the gamma form is used for them."
        )
    certain = book.probability > MAX_CLAIM_PROBABILITY
    if certain.any():
        yield (
            f"No add-on is offered to {counted(int(certain.sum()), 'customer')} whose chance of a "
            f"claim is above {MAX_CLAIM_PROBABILITY:.1%}. They pay the plain premium."
        )
    if unpaid := int(np.count_nonzero(~book.contract.offered & ~certain)):
        yield (
            f"No add-on is offered to {counted(unpaid, 'customer')} for whom the loading leaves "
            "no dividend. They pay the plain premium."
        )


def _no_verdict(book: PricedBook, facts: BookFacts) -> str | None:
    if (claimants := int(np.count_nonzero(book.claims))) < FEW_CLAIMANTS:
        return f"only {counted(claimants, 'customer')} claimed in the test period"
    if facts.largest_error_share > DECISIVE_SHARE:
        return f"one customer makes {facts.largest_error_share:.0%} of the tariff's SSE"
    return None


def _evidence_warnings(data: ProductPanel, book: PricedBook, facts: BookFacts) -> Iterator[str]:
    claimants = int(np.count_nonzero(book.claims))
    if claimants < FEW_CLAIMANTS:
        yield (
            f"Only {counted(claimants, 'customer')} claimed in the test period, too few for the "
            "SSEs and their intervals to be trusted."
        )
    elif facts.largest_error_share > DOMINANT_SHARE:
        largest = data.ids[int(book.customer[np.abs(book.error).argmax()])]
        yield (
            f"Customer {largest} alone makes {facts.largest_error_share:.0%} of the regression's "
            "SSE. The comparison rests on a few large risks, and its intervals are rough."
        )


def _wealth_warnings(data: ProductPanel, cases: Sequence[WealthCase]) -> Iterator[str]:
    if data.has_wealth and not cases:
        yield "The wealth column is not used: the scenarios need --claim-cost."
    short = []
    for each in cases:
        if each.unknown:
            yield f"No wealth is given for {counted(each.unknown, 'customer')}; they do not buy."
        if poor := int(np.count_nonzero(each.test.spare == 0)) - each.unknown:
            at = "in the column" if each.wealth is None else f"at {each.wealth:,.10g}"
            short.append(f"{poor:,} {at}")
    if short:
        yield f"Customers whose wealth does not exceed their premium do not buy: {listed(short)}."
