"""Figures with their intervals, in cells and charts: what `backtest` and `monitor` both show."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import polars as pl

from credsell_cli.core.errors import listed
from credsell_cli.display.multiples import panels, shared_legend
from credsell_cli.display.summary import number, percent, span, spark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_BINS_DRAWN = 50


def share_within(share: float, low: float | None = None, high: float | None = None) -> str:
    if low is None or high is None:
        return percent(share)
    return f"{percent(share)} ({span(100 * low, 100 * high, lambda v: number(v, 1))})"


def ratio_within(value: float, low: float, high: float) -> str:
    return f"{number(value, 2)} ({span(low, high, lambda v: number(v, 2))})"


def periods_named(periods: Sequence[str]) -> str:
    if len(periods) <= 4:
        return listed(periods)
    return f"{len(periods)} from {periods[0]} to {periods[-1]}"


def bin_bars(table: pl.DataFrame, cost: bool = False) -> tuple[str, str]:
    """Predicted and observed claims, or cost, in up to ten bins and on one scale."""
    shown, of = table.gather_every(-(-table.height // 10)), "cost_" * cost
    predicted, observed = (
        shown[f"{kind}_{of}ratio"].to_list() for kind in ("predicted", "observed")
    )
    top = max(*predicted, *observed)
    return spark(predicted, top), spark(observed, top)


def draw_bins(tables: Mapping[str, pl.DataFrame], figure: "Figure", cost: bool = False) -> None:
    """A panel of predicted against observed claims, or cost, for each titled table of bins."""
    up, of = ("cost / tariff's", "cost_") if cost else ("claims / expected", "")
    grid = panels(figure, list(tables), "bin, lowest predicted risk first", up)
    for axes, whole in zip(grid, tables.values(), strict=False):
        table = whole.gather_every(-(-whole.height // MOST_BINS_DRAWN))
        bins, low, high = table["decile"], table[f"observed_{of}low"], table[f"observed_{of}high"]
        axes.vlines(bins, low, high, color="C1", linewidth=1)
        axes.plot(bins, table[f"observed_{of}ratio"], "o", color="C1", label="observed")
        axes.plot(bins, table[f"predicted_{of}ratio"], color="C0", label="predicted")
        # The interval of a nearly empty bin must not flatten all the others.
        points = table.select(pl.max_horizontal(f"^(observed|predicted)_{of}ratio$").max()).item()
        axes.set_ylim(0, min(axes.get_ylim()[1], 2.5 * (points or 1)))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
    shared_legend(figure)
