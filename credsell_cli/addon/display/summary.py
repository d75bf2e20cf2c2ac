"""The add-on study in words and tables."""

from credsell_cli.addon.display.charts import METHOD_NAMES, SCENARIO_NAMES, charts, wealth_label
from credsell_cli.addon.model.bootstrap import SseEstimate
from credsell_cli.addon.model.methods import MethodResults
from credsell_cli.addon.model.scenarios import ScenarioOutcome
from credsell_cli.addon.result import (
    RISK_NOTE,
    SELECTION_NOTE,
    AddonScenario,
    AddonStudy,
    DesignOutcome,
)
from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Grid, Summary, number, percent, span

# More scenarios than this would not fit one screen; the report and --json have them all.
TERMINAL_SCENARIOS = 15


def summarise(study: AddonStudy) -> Summary:
    return Summary(
        title=f"No-claims add-on: {study.product}, tested on {study.periods[-1]}",
        finding=[_addon_finding(study), _rivals_finding(study), RISK_NOTE],
        grids=[
            _methods(study),
            _differences(study),
            _scenarios(study),
            _contracts(study),
            _contract_tests(study),
            _scenario_details(study, hindsight=False),
            _scenario_details(study, hindsight=True),
            _buyers(study),
            _claims(study),
            _counts(study),
        ],
        notes=[_book_note(study), _offer_note(study), *_retention_notes(study)],
        charts=charts(study),
    )


def _addon_finding(study: AddonStudy) -> str:
    chosen = study.training_only
    if chosen.fee_multiple == 0:
        return "On the training periods, no fee made the add-on lower the sum of squared errors."
    return (
        f"If everyone took the add-on at a fee of {_premiums(study, chosen.fee_multiple)}, the "
        f"sum of squared errors (SSE) in {study.periods[-1]} would be "
        f"{percent(chosen.estimates['addon'].scaled_sse)} of the tariff's."
    )


def _rivals_finding(study: AddonStudy) -> str:
    if study.no_verdict:
        return f"There is no verdict against credibility or the bonus: {study.no_verdict}."
    differences = study.training_only.differences
    credibility, bonus = (
        _verdict(differences["addon", rival]) for rival in ("credibility", "bonus_malus")
    )
    if credibility == bonus:
        return f"That is {bonus} both credibility and the bonus."
    return f"That is {credibility} credibility, and {bonus} the bonus."


def _verdict(difference: SseEstimate) -> str:
    low, high = difference.interval
    if high < -1e-9:
        return "clearly below"
    return "clearly above" if low > 1e-9 else "within chance of"


def _four(value: float | None) -> str:
    return number(value, 4)


def _level(level: float | None) -> str:
    return "" if level is None else f"{level:.3g}"


def _premiums(study: AddonStudy, multiple: float | None) -> str:
    capped = "" if study.settings.dividend_cap is None else " (less where the dividend is capped)"
    return f"{_level(multiple)} premiums{capped}"


def _interval_header(study: AddonStudy) -> str:
    return f"{100 * study.confidence:g}% interval"


def _methods(study: AddonStudy) -> Grid:
    chosen, hindsight = study.training_only, study.hindsight

    def row(label: str, methods: MethodResults, name: str) -> list[str]:
        estimate = methods.estimates[name]
        improvement = "" if name == "flat" else number(chosen.improvement(estimate.scaled_sse), 2)
        interval = "" if name == "regression" else span(*estimate.interval, _four)
        return [label, number(estimate.sse, 1), _four(estimate.scaled_sse), interval, improvement]

    rows = [row(METHOD_NAMES[name], chosen, name) for name in ("flat", "regression", "credibility")]
    rows += [
        row(f"Bonus, loading {percent(chosen.bonus_loading)}", chosen, "bonus_malus"),
        row(f"  with hindsight, {percent(hindsight.bonus_loading)}", hindsight, "bonus_malus"),
        row(f"Add-on, fee {_level(chosen.fee_multiple)}", chosen, "addon"),
        row(f"  with hindsight, {_level(hindsight.fee_multiple)}", hindsight, "addon"),
    ]
    return Grid(
        f"Five methods on {counted(study.book.customers, 'customer')}, chosen on training periods",
        ["method", "SSE", "scaled", _interval_header(study), "improvement"],
        rows,
        "Improvement: the fall in SSE, in multiples of the tariff's over the flat rate.",
    )


def _differences(study: AddonStudy) -> Grid:
    return Grid(
        "Paired differences in scaled SSE, without hindsight",
        ["method", "verdict", "against", "difference", _interval_header(study)],
        [
            [
                METHOD_NAMES[name],
                "no verdict" if study.no_verdict else _verdict(difference),
                METHOD_NAMES[other],
                _four(difference.scaled_sse),
                span(*difference.interval, _four),
            ]
            for (name, other), difference in study.training_only.differences.items()
        ],
        "Judge two methods by their paired difference, not by whether their intervals overlap.",
        report_only=True,
    )


def _named(scenario: AddonScenario) -> list[str]:
    return [wealth_label(scenario.wealth), SCENARIO_NAMES[scenario.name]]


def _scenarios(study: AddonStudy) -> Grid:
    shown = study.scenarios[:TERMINAL_SCENARIOS]
    more = len(shown) < len(study.scenarios)
    return Grid(
        "If customers choose: scaled SSE, and the insurer's expected gain",
        ["wealth", "fee by", "buyers", "scaled", _interval_header(study), "hindsight", "gain"],
        [
            [
                *_named(scenario),
                f"{scenario.training_only.buyers.customers:,}",
                number(scenario.training_only.estimate.scaled_sse),
                span(*scenario.training_only.estimate.interval),
                number(scenario.hindsight.estimate.scaled_sse),
                _amount(study.money(scenario.training_only.expected_gain)),
            ]
            for scenario in shown
        ],
        SELECTION_NOTE + (" --json and --report have the other wealths." if more else ""),
    )


def _design(outcome: DesignOutcome) -> list[str]:
    return [str(outcome.design.term), str(outcome.design.max_claims)]


def _contracts(study: AddonStudy) -> Grid:
    return Grid(
        "Contracts compared",
        ["term", "claims", "paid out", "fee", "dividend", "SSE", "tested", "buyers", "gain"],
        [
            [
                *_design(each),
                percent(each.payout_probability),
                _level(each.fee_multiple),
                number(each.dividend_per_fee),
                number(each.expected_scaled_sse),
                number(each.test.estimate.scaled_sse if each.test else None),
                f"{each.buyers:,}",
                _amount(study.money(each.expected_gain)),
            ]
            for each in study.contracts
        ],
        "Claims: the most that still earn the dividend. The fee is in premiums of the term and "
        "the dividend in fees. SSE is scaled, with everyone buying: as the model expects, and as "
        "tested on the latest term. Gain is the insurer's, for a period.",
    )


def _contract_tests(study: AddonStudy) -> Grid:
    return Grid(
        "The contracts over the latest term",
        [
            *("term", "claims", "customers", "paid out, as priced", "paid out, observed"),
            *("scaled SSE", _interval_header(study)),
        ],
        [
            [
                *_design(each),
                f"{test.customers:,}",
                percent(test.priced_payout),
                percent(test.observed_payout),
                number(test.estimate.scaled_sse),
                span(*test.estimate.interval),
            ]
            for each in study.contracts
            if (test := each.test)
        ],
        "Each is priced on the periods before its term, for those who held the product throughout.",
        report_only=True,
    )


def _retention_notes(study: AddonStudy) -> list[str]:
    lapses, kept = study.lapses, study.retention
    if lapses is None or kept is None:
        return []
    if not study.offer.outcome.buyers.customers:
        return ["Lapses: nobody would buy, so the add-on keeps nobody."]

    def money(claims: float) -> str:
        return number(study.money(claims), 0) if study.claim_cost else f"{claims:,.1f} mean claims"

    note = (
        f"Lapses: the buyers' policies should earn a margin of {money(kept.margin)} a period, and "
        f"earned {money(kept.observed_margin)} in {study.periods[-1]}. Counting "
        f"{counted(lapses.margin_periods, 'later period')}, the add-on "
    )
    if kept.break_even_fall is None:
        note += "costs more than stopping every lapse would earn."
    else:
        note += (
            f"breaks even if their lapses fall from {percent(lapses.lapse_rate)} to "
            f"{percent(lapses.lapse_rate - kept.break_even_fall)}."
        )
    if kept.margin_kept is not None and kept.net_gain is not None:
        note += (
            f" At your {percent(lapses.addon_lapse_rate)} it keeps "
            f"{number(kept.customers_kept, 0)} customers and {money(kept.margin_kept)} of margin, "
            "for a net "
            f"{'gain' if kept.net_gain >= 0 else 'loss'} of {money(abs(kept.net_gain))}."
        )
    return [note]


def _amount(money: float) -> str:
    """Money, short enough for a narrow column."""
    return f"{money / 1e6:,.1f}M" if abs(money) >= 1e6 else number(money, 0)


def _scenario_details(study: AddonStudy, *, hindsight: bool) -> Grid:
    def row(outcome: ScenarioOutcome) -> list[str]:
        return [
            _level(outcome.level),
            f"{outcome.buyers.customers:,}",
            _four(outcome.estimate.scaled_sse),
            number(study.hindsight.improvement(outcome.estimate.scaled_sse), 2),
            number(outcome.buyers.frequency),
            number(outcome.non_buyers.frequency),
        ]

    return Grid(
        "Scenarios with hindsight" if hindsight else "Scenarios chosen on the training periods",
        [
            *("wealth", "fee by", "level", "buyers", "scaled SSE"),
            *("improvement", "buyers' frequency", "others' frequency"),
        ],
        [
            [*_named(each), *row(each.hindsight if hindsight else each.training_only)]
            for each in study.scenarios
        ],
        "These levels are the best for the test period's claims, which no insurer knows ahead."
        if hindsight
        else "The level is the investment ratio or the fee multiple that was best in "
        f"{study.periods[-2]}. Frequency is claims per unit of exposure.",
        report_only=True,
    )


def _buyers(study: AddonStudy) -> Grid:
    def row(outcome: ScenarioOutcome) -> list[str]:
        amounts = (outcome.fees, outcome.expected_gain, outcome.observed_gain)
        return [
            number(outcome.buyers.claims_to_expected, 2),
            number(outcome.non_buyers.claims_to_expected, 2),
            f"{outcome.cannot_afford:,}",
            *(number(study.money(amount), 0) for amount in amounts),
        ]

    return Grid(
        "What self-selection costs the insurer, without hindsight",
        [
            *("wealth", "fee by", "buyers' claims / expected", "others' claims / expected"),
            *("cannot afford", "fees", "expected gain", "observed gain"),
        ],
        [[*_named(each), *row(each.training_only)] for each in study.scenarios],
        "Gains are on the add-on alone; a negative gain is a loss.",
        report_only=True,
    )


def _claims(study: AddonStudy) -> Grid:
    return Grid(
        "Claims summary, cumulative from the first period",
        ["up to", "customers", "claims", "expected", "claim-free", "below expected"],
        [
            [
                period,
                f"{totals.customers:,}",
                number(totals.claims, 0),
                number(totals.expected, 0),
                f"{totals.claim_free:,}",
                f"{totals.below_expected:,}",
            ]
            for period, totals in zip(study.periods, study.claims.by_period, strict=True)
        ],
        report_only=bool(study.scenarios) or len(study.periods) > 12,
    )


def _counts(study: AddonStudy) -> Grid:
    fit, rows = study.claims.counts, []
    if fit is not None:
        columns = zip(fit.observed, fit.poisson, fit.negative_binomial, strict=True)
        rows = [[str(k), *(number(x, 0) for x in row)] for k, row in enumerate(columns)]
        rows[-1][0] += " or more"
    return Grid(
        "Customer-periods by number of claims",
        ["claims", "observed", "Poisson", "negative binomial"],
        rows,
        "The gamma chance of a claim suits a book that the negative binomial fits.",
        report_only=True,
    )


def _book_note(study: AddonStudy) -> str:
    return (
        f"Dispersion index {number(study.claims.dispersion_index, 2)}, between variance "
        f"{number(study.book.between_variance)}, tariff scale {number(study.book.tariff_scale)}."
    )


def _offer_note(study: AddonStudy) -> str:
    offer, outcome = study.offer, study.offer.outcome
    fee = {
        "premium_multiple": _premiums(study, outcome.level),
        "constant_ratio": f"{_level(outcome.level)} of wealth less premium",
        "individual_ratio": "each customer's best ratio",
    }[offer.scenario]
    wealth = "their own wealth" if offer.wealth is None else f"wealth {wealth_label(offer.wealth)}"
    note = (
        f"Offers: at a fee of {fee} and {wealth if offer.uses_wealth else 'unlimited wealth'}, "
        f"{outcome.buyers.customers:,} would buy."
    )
    if outcome.buyers.customers:
        loss = -study.money(outcome.expected_gain)
        note += (
            f" Their claim frequency was {number(outcome.buyers.frequency)}, the others' "
            f"{number(outcome.non_buyers.frequency)}. The insurer expects to lose "
            + (f"{number(loss, 0)}." if study.claim_cost else f"{number(loss, 1)} mean claims.")
        )
    return note if offer.uses_wealth else f"{note} Give --claim-cost and --wealth for scenarios."
