"""The summary and the report of `build-panel`."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.core.errors import counted
from credsell_cli.display.multiples import panels, panels_height, shared_legend, shown_of
from credsell_cli.display.summary import MISSING, Chart, Grid, Summary, number
from credsell_cli.prepare.build_panel import BuiltPanel
from credsell_cli.prepare.dated.reconciliation import REASONS, Account, Quantity
from credsell_cli.prepare.options import BuildOptions

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_PERIODS_ON_SCREEN, _PRODUCTS_ON_SCREEN = 12, 5
_ALL = "all"


def summarise(result: BuiltPanel) -> Summary:
    years, claims = result.policy_account.kept.years, result.claim_account.kept.claims
    periods = result.by_period["period"]
    when = (
        f"in {periods[0]}" if periods[0] == periods[-1] else f"from {periods[0]} to {periods[-1]}"
    )
    finding = [
        f"The panel has {counted(result.rows, 'row')} {when}, with {number(years, 1)} years of "
        f"cover and {counted(claims, 'claim')}: {number(claims / years)} a year."
    ]
    if result.options.reporting_lag:
        finding.append(f"It ends on {result.options.last_day}.")
    notes = []
    if result.nil_claims:
        notes.append(
            f"Counted {counted(result.nil_claims, 'claim')} on which nothing was paid. "
            "--drop-nil leaves them out, as a severity tariff needs."
        )
    grids = [_policies(result), _claims(result), _frequencies(result), _totals(result)]
    return Summary("Panel", finding, grids, notes, _charts(result))


def _lines(account: Account, cells: Callable[[Quantity], list[str]]) -> list[list[str]]:
    aside = [[f"less {REASONS[why]}", *cells(each)] for why, each in account.set_aside.items()]
    return [["read", *cells(account.given)], *aside, ["in the panel", *cells(account.kept)]]


def _policies(result: BuiltPanel) -> Grid:
    rows = _lines(result.policy_account, lambda each: [f"{each.rows:,}", f"{each.years:z,.1f}"])
    note = "A row that is only shortened loses years, and stays." if len(rows) > 2 else ""
    return Grid("Policies", ["", "rows", "years of cover"], rows, note)


def _claims(result: BuiltPanel) -> Grid:
    def cells(each: Quantity) -> list[str]:
        return [
            f"{each.rows:,}",
            f"{each.claims:,}",
            *[f"{each.amount:z,.2f}"] * result.has_amounts,
        ]

    headers = ["", "rows", "claims", *["amount"] * result.has_amounts]
    return Grid("Claims", headers, _lines(result.claim_account, cells))


def _named(totals: pl.DataFrame) -> pl.DataFrame:
    return totals.with_columns(pl.col("product").fill_null(_ALL), pl.col("period").cast(pl.String))


def _frequencies(result: BuiltPanel) -> Grid:
    totals = _named(result.by_period)
    periods = totals["period"].unique(maintain_order=True).to_list()
    products = totals["product"].unique().sort().to_list()
    rate = {(p, q): f for p, q, f in totals.select("period", "product", "frequency").iter_rows()}
    shown = products[:_PRODUCTS_ON_SCREEN]
    rows = [
        [period, *(number(rate.get((period, product))) for product in shown)]
        for period in periods[-_PERIODS_ON_SCREEN:]
    ]
    is_cut = len(rows) < len(periods) or len(shown) < len(products)
    note = "--report and --json have every period and product." if is_cut else ""
    return Grid("Claims per year of cover", ["period", *shown], rows, note)


def _totals(result: BuiltPanel) -> Grid:
    rows = [
        [
            row["period"],
            row["product"],
            f"{row['exposure']:,.1f}",
            f"{row['claims']:,}",
            number(row["frequency"]),
            f"{row['amount']:z,.2f}" if result.has_amounts else MISSING,
        ]
        for row in _named(result.by_period).iter_rows(named=True)
    ]
    headers = ["period", "product", "years of cover", "claims", "frequency", "amount"]
    return Grid("By period and product", headers, rows, report_only=True)


def _charts(result: BuiltPanel) -> list[Chart]:
    if result.by_month is None:
        return []
    months = _whole_months(_named(result.by_month), result.options)
    if months.is_empty():
        return []
    count = months["product"].n_unique()
    caption = (
        "The band holds about 95% of months if claims come at the product's average rate. Seasons "
        "and storms take months out of it. A month at zero may be missing from the list, and a "
        "fall at the end may be claims not yet reported." + shown_of(count, "products")
    )
    height = panels_height(count) + 0.6
    return [
        Chart("Claim frequency by month", caption, partial(_draw_frequency, months), height),
        Chart(
            "Cover by month",
            "A step may be a block of policies that is missing or repeated.",
            partial(_draw_cover, months),
            height,
        ),
    ]


def _whole_months(months: pl.DataFrame, options: BuildOptions) -> pl.DataFrame:
    """A month that the options cut short would look like a fall in cover."""
    first = (pl.col("period") + "-01").str.to_date()
    return months.with_columns(first=first).filter(
        first >= (options.since or date.min), first.dt.month_end() <= (options.last_day or date.max)
    )


def _by_product(
    months: pl.DataFrame, figure: "Figure", up: str
) -> list[tuple["Axes", pl.DataFrame]]:
    """Each product's axes, and its rows with the `month` in years."""
    month = pl.col("first").dt
    year_days = 365 + month.is_leap_year().cast(pl.Int32)
    months = months.with_columns(
        month=month.year() + (month.month() - 0.5) / 12,
        in_force=pl.col("exposure") * year_days / month.days_in_month(),
    )
    products = months["product"].unique().sort().to_list()
    drawn = list(zip(panels(figure, products, "year", up), products, strict=False))
    for axes, _ in drawn:
        axes.locator_params("x", nbins=4, integer=True, min_n_ticks=1)
        axes.ticklabel_format(axis="x", useOffset=False)
    return [(axes, months.filter(pl.col("product") == name)) for axes, name in drawn]


def _draw_frequency(months: pl.DataFrame, figure: "Figure") -> None:
    for axes, own in _by_product(months, figure, "claims per year of cover"):
        month, exposure, rates = (
            own[name].to_numpy() for name in ("month", "exposure", "frequency")
        )
        usual = own["claims"].sum() / exposure.sum()
        # The square root of a Poisson count has a standard deviation of about a half.
        low, high = (np.maximum(usual**0.5 + z / exposure**0.5, 0) ** 2 for z in (-1, 1))
        axes.fill_between(month, low, high, color="0.88", linewidth=0, label="range of chance")
        axes.plot(month, rates, "C0.-", linewidth=1, markersize=3, label="observed")
        axes.set_ylim(0, 1.1 * max(np.quantile(rates, 0.98), np.median(high)))
    shared_legend(figure)


def _draw_cover(months: pl.DataFrame, figure: "Figure") -> None:
    for axes, own in _by_product(months, figure, "average rows in force"):
        axes.plot(own["month"], own["in_force"], "C0.-", linewidth=1, markersize=3)
        axes.set_ylim(bottom=0)
