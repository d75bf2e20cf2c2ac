"""The figures in the report of `backtest`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.crosssell.backtest_result import BacktestResult, Comparison
from credsell_cli.crosssell.display.estimates import draw_bins
from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import Chart, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TARGETS_BY_SOURCE = 8
MOST_SOURCES = 6


def charts(result: BacktestResult) -> list[Chart]:
    test = result.headline
    model, targets = test.best_model, test.targets
    when = ", on later periods" if result.forward else ""
    cut, height = shown_of(len(targets), "targets"), panels_height(len(targets))
    bins = test.deciles.filter(model=model)
    from_all = {name: bins.filter(product=name, source=test.all_sources) for name in targets}
    found = [
        Chart(
            "Gain over the tariff, by model",
            "From all sources, with 95% intervals. Left of zero, the tariff alone does better."
            + cut,
            partial(_draw_gains, result),
            height=1.3 + 0.35 * min(len(targets), MOST_PANELS),
        ),
        Chart(
            f"Predicted against observed, from all sources{when}",
            f"The {model} model's held-out customers, in bins from lowest predicted risk to "
            "highest. Where the scores are right, the line passes through most of the 95% "
            f"intervals.{cut}",
            partial(draw_bins, from_all),
            height=height,
        ),
        Chart(
            f"Ordered Lorenz curves{when}",
            "Customers are taken from lowest predicted risk to highest. The further the curve "
            "lies below the diagonal, the better the scores find those whom the tariff "
            f"overcharges. The Gini index, the {model} model's, is twice the area between.{cut}",
            partial(_draw_lorenz, test),
            height=height,
        ),
    ]
    if test.has_cost:
        found.append(
            Chart(
                f"Predicted against observed cost{when}",
                "The same bins, in money. A few large losses can move a bin far, and its interval "
                f"is too narrow where it has none.{cut}",
                partial(draw_bins, from_all, cost=True),
                height=height,
            )
        )
    for target in targets[:MOST_TARGETS_BY_SOURCE]:
        rows = [r for r in test.sources(model, target).values() if r.source != test.all_sources]
        shown = {
            f"from {r.source}: {percent(r.gain)}": bins.filter(product=target, source=r.source)
            for r in rows[:MOST_SOURCES]
        }
        if len(rows) > 1:
            found.append(
                Chart(
                    f"{target}, from each source alone{when}",
                    f"The {len(shown)} best of {len(rows)} sources, each with its gain."
                    if len(shown) < len(rows)
                    else "The best source first, each with its gain.",
                    partial(draw_bins, shown),
                    height=panels_height(len(shown)),
                )
            )
    return found


def _draw_gains(result: BacktestResult, figure: "Figure") -> None:
    axes, test = figure.subplots(), result.headline
    targets, models = test.targets[:MOST_PANELS], list(test.mean_gains)
    for place, model in enumerate(models):
        heights = np.arange(len(targets) + 1) + 0.25 * (place - (len(models) - 1) / 2)
        gains, lows = _gains_and_lows(test, model, targets)
        label = f"{model}, later periods" if result.forward else model
        axes.errorbar(gains, heights, xerr=gains - lows, fmt="o", color=f"C{place}", label=label)
        if result.forward and result.gains:
            same, _ = _gains_and_lows(result, model, targets)
            axes.plot(same, heights, "x", color=f"C{place}", label=f"{model}, same periods")
    axes.axvline(0, color="0.3", linewidth=1)
    axes.set_yticks(range(len(targets) + 1), [*targets, "mean"])
    axes.set_ylim(len(targets) + 0.6, -0.6)
    axes.set_xlabel("deviance gain, %")
    figure.legend(loc="outside upper center", ncols=2)


def _gains_and_lows(test: Comparison, model: str, targets: list[str]) -> np.ndarray:
    """In percent, for each target and then for their mean."""
    rows = [test.sources(model, target).get(test.all_sources) for target in targets]
    mean = test.mean_gains[model]
    pairs = [(row.gain, row.low) if row else (np.nan, np.nan) for row in rows]
    return 100 * np.array([*pairs, (mean.gain, mean.low)]).T


def _draw_lorenz(test: Comparison, figure: "Figure") -> None:
    ginis = {t: test.sources(test.best_model, t)[test.all_sources].gini for t in test.targets}
    titles = [f"{target}: Gini {percent(gini, 0)}" for target, gini in ginis.items()]
    grid = panels(figure, titles, "share of the tariff's expected claims", "share of claims")
    for axes, target in zip(grid, test.targets, strict=False):
        for model in test.mean_gains:
            curve = test.lorenz.filter(model=model, product=target)
            axes.plot(curve["expected_share"], curve["claims_share"], label=model)
        axes.plot([0, 1], [0, 1], color="0.5", linewidth=1, linestyle=":", label="the tariff")
    shared_legend(figure)
