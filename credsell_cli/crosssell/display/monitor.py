"""The summary of `monitor`."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.core.errors import counted, listed
from credsell_cli.crosssell.display.estimates import (
    bin_bars,
    draw_bins,
    periods_named,
    ratio_within,
    share_within,
)
from credsell_cli.crosssell.monitor import MonitorResult
from credsell_cli.crosssell.monitor_verdict import Assessment, Fault
from credsell_cli.display.multiples import MOST_PANELS, panels_height, shown_of
from credsell_cli.display.summary import MISSING, Chart, Grid, Summary, number, percent

if TYPE_CHECKING:
    from matplotlib.figure import Figure

ALL_PRODUCTS = "all together"
OPENINGS = {
    "holds": "The scores hold: no difference from later claims is both real and material.",
    "recalibrate": "Recalibrate the scores.",
    "refit": "Refit the model before you use its scores again.",
    "too_few": "There are too few later claims to judge the scores.",
}
FAULTS: dict[Fault, str] = {
    "ranking": "The ranking separates risks less than half as well as it promised for {}.",
    "level": "The level of claims is not that predicted for {}.",
    "spread": "The scores are too far apart, or too close together, for {}.",
}


def summarise(result: MonitorResult) -> Summary:
    tables = {name: result.deciles.filter(product=name) for name in _judged(result)}
    return Summary(
        title="Scores against later claims",
        finding=_finding(result),
        grids=[_verdicts(result), _ranking(result, tables), *map(_bin_table, tables.items())],
        notes=[
            f"Periods: {periods_named(result.periods)}. They must all be later than the history "
            "behind the scores; choose them with --period. "
            f"Of {counted(result.scored, 'score')}, {result.overall.customers:,} were for a "
            "product that was then held. Intervals are 95%, and take the periods as they came."
        ],
        charts=_charts(result, tables) if tables else [],
    )


def _judged(result: MonitorResult) -> dict[str, Assessment]:
    return {name: each for name, each in result.products.items() if each.customers}


def _finding(result: MonitorResult) -> list[str]:
    overall, sentences = result.overall, [OPENINGS[result.verdict]]
    for fault, sentence in FAULTS.items():
        names = [name for name, each in result.products.items() if fault in each.faults]
        if names or fault in overall.faults:
            sentences.append(sentence.format(listed(names) or "the products together"))
    if overall.customers:
        sentences.append(
            f"In all, claims are {_level(overall)} times what the scores predicted, and the gain "
            f"over the tariff is {_gain(overall)}."
        )
    waiting = [name for name, each in result.products.items() if each.verdict == "too_few"]
    if waiting and result.verdict != "too_few":
        sentences.append(
            f"Claims are too few, or too concentrated, to judge {listed(waiting)} alone."
        )
    return sentences


def _level(found: Assessment) -> str:
    value, interval = found.actual_over_expected, found.actual_over_expected_interval
    return MISSING if value is None or interval is None else ratio_within(value, *interval)


def _share(value: float | None, interval: tuple[float, float] | None) -> str:
    return MISSING if value is None else share_within(value, *interval or ())


def _gain(found: Assessment) -> str:
    return _share(found.gain, found.interval)


def _verdicts(result: MonitorResult) -> Grid:
    shown = [*result.products.items()]
    shown += [(ALL_PRODUCTS, result.overall)] * (len(shown) > 1)
    rows = [
        [name, number(each.claims, 0), _level(each), _gain(each), each.verdict.replace("_", " ")]
        for name, each in shown
    ]
    headers = ["product", "claims", "actual / predicted", "gain", "verdict"]
    return Grid("By product", headers, rows)


def _ranking(result: MonitorResult, tables: dict[str, pl.DataFrame]) -> Grid:
    rows = []
    for name, table in tables.items():
        found = result.products[name]
        ginis = percent(found.predicted_gini), _share(found.gini, found.gini_interval)
        rows.append([name, f"{found.customers:,}", *bin_bars(table), *ginis])
    headers = ["product", "holders", "predicted", "observed", "promised", "observed Gini"]
    return Grid("Claims over the tariff's by bin, and the Gini index", headers, rows)


def _bin_table(named: tuple[str, pl.DataFrame]) -> Grid:
    name, table = named
    rows = [
        [
            str(row["decile"]),
            f"{row['customers']:,}",
            number(row["claims"], 0),
            number(row["predicted_ratio"]),
            number(row["observed_ratio"]),
            ratio_within(*(row[f"actual_over_expected{end}"] for end in ("", "_low", "_high"))),
            _share(row["gain"], (row["gain_low"], row["gain_high"])),
        ]
        for row in table.iter_rows(named=True)
    ]
    headers = ["bin", "holders", "claims", "predicted", "observed", "actual / predicted", "gain"]
    return Grid(f"{name}, by bin", headers, rows, report_only=True)


def _charts(result: MonitorResult, tables: dict[str, pl.DataFrame]) -> list[Chart]:
    cut = shown_of(len(tables), "products")
    return [
        Chart(
            "Level and gain",
            "With 95% intervals. An error in level within the shaded band is too small to act "
            f"on. Where the gain is below zero, the tariff alone did better.{cut}",
            partial(_draw_products, result),
            height=1.2 + 0.35 * min(len(tables), MOST_PANELS),
        ),
        Chart(
            "Predicted against observed",
            "Those who were scored and then held the product, in bins from lowest predicted risk "
            "to highest. Where the scores are right, the line passes through most of the 95% "
            f"intervals.{cut}",
            partial(draw_bins, tables),
            height=panels_height(len(tables)),
        ),
    ]


def _draw_products(result: MonitorResult, figure: "Figure") -> None:
    shown = [*_judged(result).items()][:MOST_PANELS]
    shown += [(ALL_PRODUCTS, result.overall)] * (len(shown) > 1)
    level, gain = figure.subplots(1, 2, sharey=True)
    for height, (_, each) in enumerate(shown):
        if each.actual_over_expected_interval is not None:
            level.hlines(height, *each.actual_over_expected_interval, color="C0")
            level.plot(each.actual_over_expected, height, "o", color="C0")
        if each.gain is not None:
            gain.plot(100 * each.gain, height, "o", color="C0")
        if each.interval is not None:
            gain.hlines(height, *100 * np.array(each.interval), color="C0")
    level.axvspan(1 - result.tolerance, 1 + result.tolerance, color="0.9", zorder=0)
    level.axvline(1, color="0.3", linewidth=1)
    gain.axvline(0, color="0.3", linewidth=1)
    level.set_yticks(range(len(shown)), [name for name, _ in shown])
    level.set_ylim(len(shown) - 0.4, -0.6)
    level.set_xlabel("claims over what the scores predicted")
    gain.set_xlabel("deviance gain over the tariff, %")
