"""The figures of a `fit-tariff` report."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import Chart
from credsell_cli.tariff.fitted import Z95, FittedRegression, TariffFit
from credsell_cli.tariff.model.design import INTERCEPT, natural_spline
from credsell_cli.tariff.model.families import SALE

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_MOST_TERMS = 30
_MOST_PRODUCTS = 6
_MOST_SPLINES = 4
_UNITS = {"frequency": "claim frequency", "severity": "mean claim", "sale": "share sold"}


def charts(result: TariffFit) -> list[Chart]:
    ratio = "odds ratio" if result.tariff.family is SALE else "relativity"
    return [*_lift(result), *_relativities(result, ratio), *_splines(result, ratio)]


def _titles(fits: list[FittedRegression]) -> list[str]:
    return [fit.product or "" for fit in fits]


def _lift(result: TariffFit) -> list[Chart]:
    fits = [fit for fit in result.fits if fit.lift]
    if not fits:
        return []

    def draw(figure: "Figure") -> None:
        across = "held-out rows in tenths, lowest prediction first"
        grid = panels(figure, _titles(fits), across, _UNITS[result.tariff.family.kind])
        for axes, fit in zip(grid, fits, strict=False):
            places = np.arange(len(fit.lift)) + 1
            observed = [row.observed for row in fit.lift]
            margins = [Z95 * row.observed_se for row in fit.lift]
            axes.plot(places, [row.predicted for row in fit.lift], "C0.-", label="tariff")
            axes.errorbar(places, observed, margins, fmt="C1o", markersize=3, label="observed")
            axes.set(xticks=places, ylim=(0, None))
        shared_legend(figure)

    caption = (
        "The tariff was fitted again without these customers. Its line should pass through "
        "most of the 95% intervals, and a steeper line tells risks apart better."
    )
    height = panels_height(len(fits))
    return [
        Chart("Predicted and observed", caption + shown_of(len(fits), "products"), draw, height)
    ]


def _relativities(result: TariffFit, ratio: str) -> list[Chart]:
    fits = list(result.fits[:_MOST_PRODUCTS])
    splines = [f"{name}[" for name in fits[0].regression.design.knots]
    shown = (pl.col("term") != INTERCEPT) & ~pl.col("term").str.contains_any(splines or ["\0"])
    tables = [fit.coefficients.filter(shown, pl.col("se").is_not_null()) for fit in fits]
    every = sorted({term for table in tables for term in table["term"]})
    terms = every[:_MOST_TERMS]
    if not terms:
        return []

    def draw(figure: "Figure") -> None:
        axes = figure.add_subplot(xscale="log", xlabel=ratio)
        axes.axvline(1, color="0.5", linewidth=0.8)
        handles = []
        for place, whole in enumerate(tables):
            table = whole.filter(pl.col("term").is_in(terms))
            shift = 0.75 * ((place + 0.5) / len(tables) - 0.5)
            heights = [terms.index(term) + shift for term in table["term"]]
            low, middle, high = (table[c].clip(1e-3, 1e3) for c in ("low", "relativity", "high"))
            axes.hlines(heights, low, high, color=f"C{place}", linewidth=1)
            handles += axes.plot(middle, heights, f"C{place}o", markersize=3)
        axes.set_yticks(range(len(terms)), [term[:45] for term in terms])
        axes.set_ylim(len(terms) - 0.5, -0.5)
        _plain_log_ticks(axes.xaxis)
        if len(fits) > 1:
            figure.legend(handles, _titles(fits), loc="outside right upper")

    cut = len(terms) < len(every) or len(fits) < len(result.fits)
    caption = (
        f"Each term's {ratio} with its 95% interval: against the base level for a category, and "
        "per unit for a number." + " The tables have the terms and products not shown." * cut
    )
    height = 1.1 + len(terms) * (0.14 + 0.05 * len(fits))
    return [Chart("Effect of each term", caption, draw, height)]


def _splines(result: TariffFit, ratio: str) -> list[Chart]:
    """The splines that stand alone; one in an interaction has no single curve."""
    terms = result.tariff.formula.terms
    crossed = {factor for term in terms if len(term) > 1 for factor in term}
    alone = [f for f in result.tariff.formula.factors if f.shape == "spline" and f not in crossed]
    fits = list(result.fits[:MOST_PANELS])
    return [
        Chart(
            f"Effect of {factor.variable}",
            f"The {ratio} against the first knot, with a 95% interval at each knot."
            + shown_of(len(result.fits), "products"),
            partial(_draw_spline, fits, factor.name, str(factor.variable), ratio),
            panels_height(len(fits)),
        )
        for factor in alone[:_MOST_SPLINES]
    ]


def _draw_spline(
    fits: list[FittedRegression], name: str, across: str, up: str, figure: "Figure"
) -> None:
    for axes, fit in zip(panels(figure, _titles(fits), across, up), fits, strict=True):
        knots = fit.regression.design.knots[name]
        table = fit.coefficients.filter(pl.col("term").str.starts_with(f"{name}["))
        values = np.linspace(knots[0], knots[-1], 100)
        curve = table["estimate"].to_numpy() @ natural_spline(values, knots)[1:]
        axes.plot(values, np.exp(np.clip(curve, -7, 7)), "C0")
        low, high = (table[end].clip(1e-3, 1e3).to_numpy() for end in ("low", "high"))
        axes.vlines(knots[1:], low, high, color="C0", linewidth=1)
        axes.axhline(1, color="0.5", linewidth=0.8)
        axes.set_yscale("log")
        _plain_log_ticks(axes.yaxis)


def _plain_log_ticks(axis: "Axis") -> None:
    """0.5, 1, 2 in place of powers of ten."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    if high < 5 * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 300 * low else (1,)))
    axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    axis.set_minor_locator(ticker.NullLocator())
