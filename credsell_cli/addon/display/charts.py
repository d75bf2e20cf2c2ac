"""The add-on study's figures, and the names that they share with its tables."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.addon.model.bootstrap import SseEstimate
from credsell_cli.addon.result import AddonStudy
from credsell_cli.display.summary import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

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


def wealth_label(wealth: float | None) -> str:
    return "column" if wealth is None else f"{wealth:,.10g}"


def charts(study: AddonStudy) -> list[Chart]:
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
    wealths = [wealth_label(each.wealth) for each in study.scenarios[:: len(SCENARIO_NAMES)]]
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
