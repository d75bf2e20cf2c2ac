"""What `apply-tariff` says."""

from collections.abc import Callable

import polars as pl

from credsell_cli.core.errors import counted, listed
from credsell_cli.display.summary import Grid, Summary, number, percent
from credsell_cli.tariff.apply import AppliedTariff


def _money(value: float | None) -> str:
    return number(value, 0 if (value or 0) >= 100 else 2)


_SCREEN_PRODUCTS = 10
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


def summarise(result: AppliedTariff) -> Summary:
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
