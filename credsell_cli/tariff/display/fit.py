"""What `fit-tariff` says."""

from credsell_cli.core.errors import counted, listed
from credsell_cli.display.summary import MISSING, Grid, Summary, number, percent, span
from credsell_cli.tariff.display.fit_charts import charts
from credsell_cli.tariff.fitted import Z95, FittedRegression, TariffFit
from credsell_cli.tariff.model.design import INTERCEPT
from credsell_cli.tariff.model.families import FREQUENCY, SALE, SEVERITY
from credsell_cli.tariff.model.holdout import HeldOut

_SUBJECTS = {
    "frequency": "claim frequency",
    "severity": "claim size",
    "sale": "the chance of a sale",
}
_UNUSED = {"frequency": "not held", "severity": "without claims", "sale": "without an offer"}
_SCREEN_ROWS = 14
_SCREEN_PRODUCTS = 6
_REPORT_ROWS = 200
_REPORT_FITS = 24


def summarise(result: TariffFit) -> Summary:
    return Summary(
        f"Tariff for {_SUBJECTS[result.tariff.family.kind]}",
        _finding(result),
        [_fits(result), *_coefficient_grids(result)],
        _notes(result),
        charts(result),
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
    if result.tariff.formula.terms and not test.gain > Z95 * test.gain_se:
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


def _held_out_cells(test: HeldOut | None) -> list[str]:
    if test is None:
        return [MISSING] * 3
    margin = Z95 * test.gain_se
    interval = span(test.gain - margin, min(test.gain + margin, 1), lambda x: percent(x, 0))
    return [number(test.deviance, 1), percent(test.gain), interval]


def _coefficient_grids(result: TariffFit) -> list[Grid]:
    """One short table for the terminal, and each fit's whole table for the report."""
    ratio = "odds ratio" if result.tariff.family is SALE else "relativity"
    whole = [_coefficients(fit, ratio, _REPORT_ROWS, True) for fit in result.fits[:_REPORT_FITS]]
    if len(result.fits) > 1:
        return [_side_by_side(result, ratio), *whole]
    if len(result.fits[0].estimate.coefficients) <= _SCREEN_ROWS:
        return [_coefficients(result.fits[0], ratio, _SCREEN_ROWS, False)]
    return [_coefficients(result.fits[0], ratio, _SCREEN_ROWS, False), *whole]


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
    fits = result.fits[:_SCREEN_PRODUCTS]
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
