"""The figures of the `backtest` report."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.crosssell.backtest_result import BacktestResult
from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import Chart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_TARGETS_BY_SOURCE = 8
MOST_SOURCES = 6


def charts(result: BacktestResult) -> list[Chart]:
    model, targets = result.best_model, result.targets
    from_all = {target: (target, result.all_sources) for target in targets}
    found = [
        Chart(
            "Gain over the tariff, by model",
            "From all sources, with 95% intervals. Left of zero, the tariff alone does better."
            + shown_of(len(targets), "targets"),
            partial(_gains, result),
            height=1.3 + 0.35 * min(len(targets), MOST_PANELS),
        ),
        Chart(
            "Predicted against observed, from all sources",
            f"The {model} model's held-out customers, in bins from lowest predicted risk to "
            "highest. Where the scores are right, the line passes through most of the 95% "
            "intervals." + shown_of(len(targets), "targets"),
            partial(_calibration, result, from_all),
            height=panels_height(len(targets)),
        ),
    ]
    for target in targets[:MOST_TARGETS_BY_SOURCE]:
        rows = [r for r in result.sources(model, target).values() if r.source != result.all_sources]
        shown = {f"from {r.source}: {r.gain:.1%}": (target, r.source) for r in rows[:MOST_SOURCES]}
        if len(rows) > 1:
            found.append(
                Chart(
                    f"{target}, from each source alone",
                    f"The {len(shown)} best of {len(rows)} sources, each with its gain."
                    if len(shown) < len(rows)
                    else "The best source first, each with its gain.",
                    partial(_calibration, result, shown),
                    height=panels_height(len(shown)),
                )
            )
    return found


def _gains(result: BacktestResult, figure: "Figure") -> None:
    axes = figure.subplots()
    targets = result.targets[:MOST_PANELS]
    for place, (model, mean) in enumerate(result.mean_gains.items()):
        rows = [*(result.sources(model, target)[result.all_sources] for target in targets), mean]
        gains, lows = 100 * np.array([(row.gain, row.low) for row in rows]).T  # type: ignore[attr-defined]
        heights = np.arange(len(rows)) + 0.25 * (place - (len(result.mean_gains) - 1) / 2)
        axes.errorbar(gains, heights, xerr=gains - lows, fmt="o", label=model)
    axes.axvline(0, color="0.3", linewidth=1)
    axes.set_yticks(range(len(targets) + 1), [*targets, "mean"])
    axes.set_ylim(len(targets) + 0.6, -0.6)
    axes.set_xlabel("deviance gain, %")
    figure.legend(loc="outside upper center", ncols=len(result.mean_gains))


def _calibration(
    result: BacktestResult, pairs: dict[str, tuple[str, str]], figure: "Figure"
) -> None:
    grid = panels(figure, list(pairs), "bin, lowest predicted risk first", "claims / expected")
    for axes, (target, source) in zip(grid, pairs.values(), strict=False):
        table = result.deciles.filter(model=result.best_model, product=target, source=source)
        table = table.gather_every(-(-table.height // 50))
        bins, observed = table["decile"], table["observed_ratio"]
        axes.vlines(bins, table["observed_low"], table["observed_high"], color="C1", linewidth=1)
        axes.plot(bins, observed, "o", color="C1", label="observed")
        axes.plot(bins, table["predicted_ratio"], color="C0", label="predicted")
        axes.set_ylim(0, None)
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    shared_legend(figure)
