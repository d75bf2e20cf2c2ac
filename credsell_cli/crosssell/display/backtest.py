"""The summary of `backtest`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.core.errors import counted, listed
from credsell_cli.crosssell.backtest_result import BacktestResult, SourceGain
from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import Chart, Grid, Summary, number, percent, span, spark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SOURCES_ACROSS = 8


def summarise(result: BacktestResult) -> Summary:
    split = f"{result.folds} folds" if result.folds else f"{percent(result.holdout, 0)} held out"
    return Summary(
        title="Backtest of cross-sell scores",
        finding=_finding(result),
        grids=[_gains(result), *_by_source(result), _calibration(result), *_bin_tables(result)],
        notes=[
            f"{counted(result.customers, 'customer')}, {split}. The gain is the share of the "
            "tariff's Poisson deviance that the scores remove. Intervals are 95%, and allow for "
            "the choice of test customers, not for refitting."
        ],
        charts=charts(result),
    )


def _finding(result: BacktestResult) -> list[str]:
    model, mean = result.best_model, result.mean_gains[result.best_model]
    size = f"a mean gain of {percent(mean.gain)} ({span(mean.low, mean.high, percent)})"
    if mean.low > 0:
        verdict = "beats the tariff"
    else:
        verdict = "is worse than the tariff" if mean.gain < 0 else "is not shown to beat the tariff"
    sentences = [f"Scoring from all other products {verdict}, with {size}."]
    if result.lead is not None:
        lead = f"{100 * result.lead.gain:.2g} points"
        sentences.append(
            f"Use the {model} model: it leads by {lead}"
            + ("." if result.lead.low > 0 else ", though that could be chance.")
            if mean.gain > 0
            else f"Use neither model; {model} is the less bad."
        )
    unproven = [target for target in result.targets if not result.trusted_source(model, target)]
    if unproven and mean.low > 0:
        sentences.append(f"No source is shown to help for {listed(unproven)}.")
    return sentences


def _gain(row: SourceGain) -> str:
    return f"{percent(row.gain)} ({span(100 * row.low, 100 * row.high, lambda v: number(v, 1))})"


def _gains(result: BacktestResult) -> Grid:
    rows = []
    for target in result.targets:
        found = [result.sources(model, target)[result.all_sources] for model in result.mean_gains]
        trusted = result.trusted_source(result.best_model, target) or "the tariff"
        rows.append([target, f"{found[0].customers:,}", *map(_gain, found), trusted])
    rows.append(["mean", "", *(percent(mean.gain) for mean in result.mean_gains.values()), ""])
    return Grid("Gain from all sources", ["target", "tested", *result.mean_gains, "trust"], rows)


def _by_source(result: BacktestResult) -> list[Grid]:
    sources = sorted({row.source for row in result.gains} - {result.all_sources})
    detail = Grid(
        "Every gain",
        ["model", "target", "source", "tested", "with history", "gain"],
        [
            [r.model, r.product, r.source, f"{r.customers:,}", f"{r.with_history:,}", _gain(r)]
            for r in result.gains
        ],
        report_only=True,
    )
    if len(sources) > MOST_SOURCES_ACROSS:
        return [detail]
    rows = []
    for target in result.targets:
        found = result.sources(result.best_model, target)
        rows.append([target, *(percent(found[s].gain) if s in found else "" for s in sources)])
    title = f"Gain from each source alone ({result.best_model})"
    return [Grid(title, ["target", *sources], rows), detail]


def _from_all(result: BacktestResult, target: str) -> pl.DataFrame:
    return result.deciles.filter(model=result.best_model, source=result.all_sources, product=target)


def _calibration(result: BacktestResult) -> Grid:
    rows = []
    for target in result.targets:
        table = _from_all(result, target)
        shown = table.gather_every(-(-table.height // 10))
        predicted, observed = shown["predicted_ratio"].to_list(), shown["observed_ratio"].to_list()
        top, best = max(*predicted, *observed), table.row(0, named=True)
        reach = span(best["observed_low"], best["observed_high"], lambda v: number(v, 2))
        rows.append(
            [
                target,
                spark(predicted, top),
                spark(observed, top),
                number(best["predicted_ratio"], 2),
                f"{number(best['observed_ratio'], 2)} ({reach})",
            ]
        )
    headers = ["target", "predicted", "observed", "best bin", "observed there"]
    return Grid("Claims over expected by bin, from all sources", headers, rows)


def _bin_tables(result: BacktestResult) -> list[Grid]:
    headers = ["bin", "customers", "mean profile", "predicted", "observed", "interval", "weighted"]
    return [
        Grid(
            f"{target} from all sources ({result.best_model})",
            headers,
            [
                [
                    str(row["decile"]),
                    f"{row['customers']:,}",
                    number(row["mean_risk_profile"]),
                    number(row["predicted_ratio"]),
                    number(row["observed_ratio"]),
                    span(row["observed_low"], row["observed_high"]),
                    number(row["observed_weighted"]),
                ]
                for row in _from_all(result, target).iter_rows(named=True)
            ],
            report_only=True,
        )
        for target in result.targets
    ]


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
            partial(_draw_gains, result),
            height=1.3 + 0.35 * min(len(targets), MOST_PANELS),
        ),
        Chart(
            "Predicted against observed, from all sources",
            f"The {model} model's held-out customers, in bins from lowest predicted risk to "
            "highest. Where the scores are right, the line passes through most of the 95% "
            "intervals." + shown_of(len(targets), "targets"),
            partial(_draw_calibration, result, from_all),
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
                    partial(_draw_calibration, result, shown),
                    height=panels_height(len(shown)),
                )
            )
    return found


def _draw_gains(result: BacktestResult, figure: "Figure") -> None:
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


def _draw_calibration(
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
