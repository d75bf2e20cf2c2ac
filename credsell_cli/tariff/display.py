"""What the tariff commands say, and the charts of a fit."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.core.errors import counted, listed
from credsell_cli.core.validation import Z95
from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import MISSING, Chart, Grid, Summary, number, percent, span
from credsell_cli.tariff.apply import AppliedTariff
from credsell_cli.tariff.fit import FittedRegression, TariffFit
from credsell_cli.tariff.model.design import INTERCEPT, natural_spline
from credsell_cli.tariff.model.glm import FREQUENCY, SALE, SEVERITY
from credsell_cli.tariff.model.holdout import HeldOutDeviance
from credsell_cli.tariff.simulate import SimulatedPolicies

if TYPE_CHECKING:
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_SUBJECTS = {
    "frequency": "claim frequency",
    "severity": "claim size",
    "sale": "the chance of a sale",
}
_UNUSED = {"frequency": "not held", "severity": "without claims", "sale": "without an offer"}
_SCREEN_ROWS = 14
_SIDE_BY_SIDE = 6
_REPORT_ROWS = 200
_REPORT_FITS = 24
_SCREEN_PRODUCTS = 10
_MOST_TERMS = 30
_MOST_SPLINES = 4
_UNITS = {"frequency": "claim frequency", "severity": "mean claim", "sale": "share sold"}


def summarise_fit(result: TariffFit) -> Summary:
    ratio = "odds ratio" if result.tariff.family is SALE else "relativity"
    return Summary(
        f"Tariff for {_SUBJECTS[result.tariff.family.kind]}",
        _finding(result),
        [_fits(result), *_coefficient_grids(result, ratio)],
        _notes(result),
        [*_lift_chart(result), *_relativity_chart(result, ratio), *_spline_charts(result, ratio)],
    )


def _finding(result: TariffFit) -> list[str]:
    kind = result.tariff.family.kind
    apart = f" for {len(result.fits)} products" if len(result.fits) > 1 else ""
    whose = "" if result.customers is None else f" of {counted(result.customers, 'customer')}"
    left = f", leaving out {result.unused_rows:,} {_UNUSED[kind]}" if result.unused_rows else ""
    fitted = f"Fitted {_SUBJECTS[kind]}{apart} on {counted(result.rows, 'row')}{whose}{left}."
    test = result.held_out
    if test is None:
        return [fitted, "It was not tested on held-out data."]
    tested = counted(
        test.customers, "held-out row" if result.customers is None else "held-out customer"
    )
    direction = "below" if test.gain >= 0 else "above"
    finding = [
        fitted,
        f"On {tested}, its deviance is {percent(abs(test.gain))} {direction} a flat rate's.",
    ]
    if result.tariff.formula.terms and not test.interval[0] > 0:
        finding.append("That does not show that the rating factors help.")
    return finding


def _fits(result: TariffFit) -> Grid:
    family = result.tariff.family
    together = result.tariff.products[0] if len(result.tariff.products) == 1 else "all"
    events = "sales" if family is SALE else "claims"
    extra = {"frequency": ["dispersion"], "severity": ["size cv"], "sale": []}[family.kind]
    rows = [
        [
            fit.product or together,
            f"{fit.rows:,}",
            number(fit.weight if family is SEVERITY else fit.observed, 0),
            *([] if family is SALE else [number(fit.severity_cv or fit.estimate.dispersion, 2)]),
            *_held_out_cells(fit.held_out),
        ]
        for fit in result.fits
    ]
    return Grid(
        "Fit, and deviance on held-out data",
        ["product", "rows", events, *extra, "deviance", "gain", "95% interval"],
        rows,
        "Gain is the share of a flat rate's deviance that the tariff removes.",
    )


def _held_out_cells(test: HeldOutDeviance | None) -> list[str]:
    if test is None:
        return [MISSING] * 3
    low, high = test.interval
    interval = span(low, min(high, 1), lambda x: percent(x, 0))
    return [number(test.deviance, 1), percent(test.gain), interval]


def _coefficient_grids(result: TariffFit, ratio: str) -> list[Grid]:
    """One short table for the terminal, and each fit's whole table for the report."""
    whole = [_coefficients(fit, ratio, _REPORT_ROWS, True) for fit in result.fits[:_REPORT_FITS]]
    if len(result.fits) > 1:
        return [_side_by_side(result, ratio), *whole]
    short = _coefficients(result.fits[0], ratio, _SCREEN_ROWS, False)
    return [short] if len(result.fits[0].estimate.coefficients) <= _SCREEN_ROWS else [short, *whole]


def _coefficients(fit: FittedRegression, ratio: str, most: int, report_only: bool) -> Grid:
    table = fit.coefficients
    rows = [
        [
            row["term"],
            _figure(row["estimate"]),
            _figure(row["se"]),
            _figure(row["relativity"]),
            span(row["low"], row["high"], _figure)
            if row["status"] == "estimated"
            else row["status"],
        ]
        for row in table.head(most).iter_rows(named=True)
    ]
    levels = fit.regression.design.levels
    bases = listed(f"{name} = {found[0]}" for name, found in levels.items())
    return Grid(
        "Coefficients" + (f": {fit.product}" if fit.product else ""),
        ["term", "estimate", "se", ratio, "95% interval"],
        rows,
        ((f"Base levels: {bases}." if bases else "") + _cut_short(table.height > most)).strip(),
        report_only,
    )


def _side_by_side(result: TariffFit, ratio: str) -> Grid:
    """Relativities by product. Splines are left to the report: their knots differ."""
    fits = result.fits[:_SIDE_BY_SIDE]
    columns = [_relativities(fit) for fit in fits]
    every = list(dict.fromkeys(term for column in columns for term in column))
    splines = [f"{name}[" for name in fits[0].regression.design.knots]
    terms = [term for term in every if not any(name in term for name in splines)][:_SCREEN_ROWS]
    return Grid(
        f"The {ratio} of each term",
        ["term", *(fit.product or "" for fit in fits)],
        [[term, *(column.get(term, "") for column in columns)] for term in terms],
        "* differs from 1 at the 5% level; a bare 1 is a base level."
        + _cut_short(len(terms) < len(every) or len(fits) < len(result.fits)),
    )


def _relativities(fit: FittedRegression) -> dict[str, str]:
    """Each term's cell, with a category's base level ahead of its others."""
    levels = fit.regression.design.levels
    bases = {
        f"{name}[{found[1]}]": f"{name}[{found[0]}]" for name, found in levels.items() if found[1:]
    }
    cells = {}
    for row in fit.coefficients.iter_rows(named=True):
        if row["term"] in bases:
            cells[bases[row["term"]]] = "1"
        tested = row["status"] == "estimated" and row["term"] != INTERCEPT
        mark = "*" if tested and row["p_value"] is not None and row["p_value"] < 0.05 else ""
        shown = MISSING if row["status"] == "collinear" else _figure(row["relativity"])
        cells[row["term"]] = shown + mark
    return cells


def _cut_short(cut: bool) -> str:
    return " --coefficients writes the whole table." if cut else ""


def _figure(value: float | None) -> str:
    """Three decimals, unless that would hide a small number or pad a large one."""
    if value and not 0.001 <= abs(value) < 1e7:
        return f"{value:.1e}"
    return number(value, 0 if value and abs(value) >= 100 else 3)


def _notes(result: TariffFit) -> list[str]:
    tariff = result.tariff
    notes = []
    if tariff.family is FREQUENCY and not tariff.per_exposure:
        notes.append("With no exposure column, the tariff gives expected claims per row.")
    if tariff.family is SEVERITY:
        notes.append("Size cv is one claim's variation; give it to select as --severity-cv.")
    if result.customers is None:
        notes.append(
            "With no customer_id, rows count as independent. If customers repeat, the intervals "
            "are too narrow and the gain too high."
        )
    return notes


def _titles(fits: list[FittedRegression]) -> list[str]:
    return [fit.product or "" for fit in fits]


def _lift_chart(result: TariffFit) -> list[Chart]:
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


def _relativity_chart(result: TariffFit, ratio: str) -> list[Chart]:
    fits = list(result.fits[:_SIDE_BY_SIDE])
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


def _spline_charts(result: TariffFit, ratio: str) -> list[Chart]:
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


def _money(value: float | None) -> str:
    return number(value, 0 if (value or 0) >= 100 else 2)


_MEANS: dict[str, tuple[str, Callable[[float | None], str]]] = {
    "mean_claims": ("claims", number),
    "mean_expected": ("expected", number),
    "mean_severity": ("severity", _money),
    "mean_sale_probability": ("sale", percent),
    "mean_premium": ("premium", _money),
}
_RULES = {
    "given": "is as given on the row",
    "typical": "is the holders' typical value",
    "value": "is assumed",
}


def summarise_apply(result: AppliedTariff) -> Summary:
    finding, grids = [], []
    added = listed(result.added)
    if (totals := result.table_totals) is not None:
        rows, held = int(totals["rows"].sum()), int(totals["held"].sum())
        finding.append(f"Added {added} to {counted(held, 'held row')}.")
        if held < rows:
            how = "expect 0 claims" if "expected" in result.added else "are left empty"
            finding.append(f"The other {rows - held:,} are not held and {how}.")
        grids.append(_totals("Means of the held rows", totals, "held"))
    if (totals := result.offer_totals) is not None:
        finding.append(
            f"Priced {counted(int(totals['rows'].sum()), 'offer')}, "
            f"{totals['not_held'].sum():,} of them for a product the customer does not hold."
        )
        grids.append(_totals("Means of the offers for products not held", totals, "not_held"))
    return Summary("Applied tariff", finding, grids, [*_assumed(result), *_outside(result)])


def _totals(title: str, totals: pl.DataFrame, count: str) -> Grid:
    means = {name: form for name, form in _MEANS.items() if name in totals.columns}
    rows = [
        [row["product"] or "all", f"{row[count]:,}"]
        + [form(row[name]) for name, (_, form) in means.items()]
        for row in totals.head(_SCREEN_PRODUCTS).iter_rows(named=True)
    ]
    note = "--json lists every product." if totals.height > len(rows) else ""
    return Grid(title, ["product", "rows", *(header for header, _ in means.values())], rows, note)


def _assumed(result: AppliedTariff) -> list[str]:
    """Where each column's value came from in offers of a product that is not held."""
    values: dict[tuple[str, str], list[str]] = {}
    for made in result.assumptions:
        shown = f"{made.value:,.6g}" if isinstance(made.value, float) else made.value
        entry = [f"{made.product or ''} {shown}".strip()] if shown is not None else []
        values.setdefault((made.column, made.rule), []).extend(entry)
    own = [column for column, rule in values if rule == "customer"]
    notes = [f"Carried over from the customer's other rows: {listed(own)}."] if own else []
    return notes + [
        f"Where not held, {column} {_RULES[rule]}{f' ({listed(found)})' if found else ''}."
        for (column, rule), found in values.items()
        if rule != "customer"
    ]


def _outside(result: AppliedTariff) -> list[str]:
    counts = {"row": result.extrapolated_rows, "offer": result.extrapolated_offers}
    found = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    return [f"Extrapolated past the values that were fitted: {found}."] if found else []


def summarise_simulate(result: SimulatedPolicies) -> Summary:
    facts = result.facts()
    return Summary(
        "Simulated policies",
        [
            f"Simulated {counted(facts['rows'], 'policy year')} and "
            f"{counted(facts['claims'], 'claim')} for {counted(result.customers, 'customer')}, "
            f"with seed {result.seed}."
        ],
    )
