"""The add-on study in words, tables and figures."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.addon.model.bootstrap import SseEstimate
from credsell_cli.addon.model.methods import MethodResults
from credsell_cli.addon.model.scenarios import ScenarioOutcome
from credsell_cli.addon.result import RISK_NOTE, SELECTION_NOTE, AddonScenario, AddonStudy
from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Chart, Grid, Summary, number, percent, span

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# More scenarios than this would not fit one screen; the report and --json have them all.
TERMINAL_SCENARIOS = 15


METHOD_NAMES = {
    "flat": "Flat rate",
    "regression": "Regression (tariff)",
    "credibility": "Credibility",
    "bonus_malus": "No-claims bonus",
    "addon": "Add-on",
}
SCENARIO_NAMES = {
    "constant_ratio": "one ratio",
    "individual_ratio": "own ratio",
    "premium_multiple": "premium",
}
SSE_CEILING = 1.25


def summarise(study: AddonStudy) -> Summary:
    return Summary(
        title=f"No-claims add-on: {study.product}, tested on {study.periods[-1]}",
        finding=[_addon_finding(study), _rivals_finding(study), RISK_NOTE],
        grids=[
            _methods(study),
            _differences(study),
            _scenarios(study),
            _scenario_details(study, hindsight=False),
            _scenario_details(study, hindsight=True),
            _buyers(study),
            _claims(study),
            _counts(study),
        ],
        notes=[_book_note(study), _offer_note(study)],
        charts=_charts(study),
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
                _verdict(difference),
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
    return [_wealth_label(scenario.wealth), SCENARIO_NAMES[scenario.name]]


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
    wealth = "their own wealth" if offer.wealth is None else f"wealth {_wealth_label(offer.wealth)}"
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


def _wealth_label(wealth: float | None) -> str:
    return "column" if wealth is None else f"{wealth:,.10g}"


def _charts(study: AddonStudy) -> list[Chart]:
    figures = [
        Chart(
            "The five methods",
            f"Scaled SSE with its {100 * study.confidence:g}% interval; lower is closer to each "
            "customer's claims. A line that crosses 1 is within chance of the tariff. The bonus "
            "and the add-on settle after the claims are known; the other three do not.",
            partial(_draw_methods, study),
            height=2.8,
        ),
        Chart(
            "SSE against the fee multiple",
            "Everyone takes the add-on, at a fee that is the same multiple of their premium.",
            partial(_draw_fee_curve, study),
        ),
    ]
    if study.scenarios:
        caption = (
            "Left: scaled SSE with its interval, at the level chosen on the training periods; "
            "a triangle is off the scale. "
            "Right: what the insurer expects to gain on the add-on, since only better risks buy."
        )
        figures.append(Chart("If customers choose", caption, partial(_draw_scenarios, study)))
    if study.book.potential_buyers:
        figures += [
            Chart(
                "Demand curve",
                "Customers who would buy if the fee were this share of their wealth less premium, "
                f"at a risk aversion of {study.settings.risk_aversion:g}.",
                partial(_draw_demand, study),
                height=2.8,
            ),
            Chart(
                "Best investment ratios",
                "The share of wealth less premium that each customer would most like to stake. "
                f"Not shown: {study.best_ratios.values[0]:,} who would not buy at any fee.",
                partial(_draw_best_ratios, study),
                height=2.8,
            ),
        ]
    return figures


def _draw_methods(study: AddonStudy, figure: "Figure") -> None:
    axes = figure.subplots()
    for place, name in enumerate(METHOD_NAMES):
        estimate = study.training_only.estimates[name]
        axes.plot(estimate.interval, [place, place], color="C0")
        (chosen,) = axes.plot(estimate.scaled_sse, place, "o", color="C0")
        axes.annotate(
            f"{estimate.scaled_sse:.3f}",
            (estimate.scaled_sse, place),
            xytext=(0, 6),
            textcoords="offset points",
            ha="center",
        )
    late = [study.hindsight.estimates[name].scaled_sse for name in ("bonus_malus", "addon")]
    (hindsight,) = axes.plot(late, [3.25, 4.25], "^", color="C1")
    axes.axvline(1, color="grey", linewidth=0.8, zorder=0)
    axes.set_yticks(range(len(METHOD_NAMES)), METHOD_NAMES.values())
    axes.set(xlabel="Scaled SSE", ylim=(4.6, -0.7))
    labels = ["Chosen on training periods", "With hindsight"]
    figure.legend([chosen, hindsight], labels, loc="outside upper center", ncols=2)


def _draw_fee_curve(study: AddonStudy, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.plot(study.fee_curve.levels, study.fee_curve.values, color="C0", label="Add-on")
    for name, colour in (("credibility", "C2"), ("bonus_malus", "C4")):
        scaled = study.training_only.estimates[name].scaled_sse
        axes.axhline(scaled, color=colour, linestyle="--", linewidth=1, label=METHOD_NAMES[name])
    for methods, mark, colour, label in (
        (study.training_only, "o", "C0", "Chosen on training periods"),
        (study.hindsight, "^", "C1", "With hindsight"),
    ):
        point = methods.fee_multiple, methods.estimates["addon"].scaled_sse
        axes.plot(*point, mark, color=colour, label=f"{label}: {methods.fee_multiple:.3g}")
    axes.set(xlabel="Fee as a multiple of the premium", ylabel="Scaled SSE")
    figure.legend(loc="outside upper center", ncols=3)


def _draw_scenarios(study: AddonStudy, figure: "Figure") -> None:
    precision, gain = figure.subplots(1, 2)
    wealths = [_wealth_label(each.wealth) for each in study.scenarios[:: len(SCENARIO_NAMES)]]
    for k, (name, label) in enumerate(SCENARIO_NAMES.items()):
        outcomes = [each.training_only for each in study.scenarios if each.name == name]
        places = np.arange(len(outcomes)) + 0.25 * (k - 1)
        _draw_intervals(precision, places.tolist(), [each.estimate for each in outcomes], f"C{k}")
        gains = [study.money(each.expected_gain) for each in outcomes]
        gain.bar(places, gains, 0.25, color=f"C{k}", label=f"Fee by {label}")
    precision.axhline(1, color="grey", linewidth=0.8, zorder=0)
    gain.yaxis.set_major_formatter("{x:,.10g}")
    for axes, label in ((precision, "Scaled SSE"), (gain, "Insurer's expected gain")):
        axes.set_xticks(range(len(wealths)), wealths, rotation=30 if len(wealths) > 3 else 0)
        axes.set(xlabel="Wealth", ylabel=label, xlim=(-0.6, len(wealths) - 0.4))
    figure.legend(loc="outside upper center", ncols=3)


def _draw_intervals(
    axes: "Axes", places: list[float], estimates: list[SseEstimate], colour: str
) -> None:
    """Points with their intervals. One far above 1 is written at the top, to keep the scale."""
    for place, estimate in zip(places, estimates, strict=True):
        if estimate.scaled_sse <= SSE_CEILING:
            axes.plot([place, place], np.minimum(estimate.interval, SSE_CEILING), color=colour)
            axes.plot(place, estimate.scaled_sse, "o", color=colour, markersize=4)
        else:
            axes.plot(place, SSE_CEILING, "^", color=colour)
            axes.annotate(
                f"{estimate.scaled_sse:.3g}",
                (place, SSE_CEILING),
                xytext=(0, -14),
                textcoords="offset points",
                ha="center",
                color=colour,
            )


def _draw_demand(study: AddonStudy, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.plot(study.demand_curve.levels, study.demand_curve.values, color="C0")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.set(xlabel="Investment ratio", ylabel="Buyers", xlim=(0, None), ylim=(0, None))


def _draw_best_ratios(study: AddonStudy, figure: "Figure") -> None:
    axes = figure.subplots()
    axes.stairs(study.best_ratios.values[1:], study.best_ratios.levels, fill=True, color="C0")
    axes.yaxis.set_major_formatter("{x:,.10g}")
    axes.set(xlabel="Best investment ratio", ylabel="Customers", xlim=(0, None))
