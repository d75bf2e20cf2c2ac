"""A selection that was sent, read back and joined to what followed."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import polars as pl

from credsell_cli.campaign.inputs import (
    KEYS,
    OUTCOMES,
    gathered,
    linked,
    optional,
    rows_by_prospect,
    unique_prospects,
    value_checks,
)
from credsell_cli.campaign.options import ECONOMICS
from credsell_cli.campaign.pricing import relative_claim_size, unit_hashes
from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.ids import near_ids
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.table import Check, Source, Table, present

_FIGURES = ("risk_profile", "cost_profile", "expected_sales", "discount", *ECONOMICS)
SELECTION_ROLES = (
    *KEYS,
    Role("household_id", "id", required=False),
    Role("group", "label", required=False),
    *map(optional, ("selected", "rank", "expected_profit", *_FIGURES)),
)
_OUTCOME_ROLES = (*KEYS, Role("sold", "flag"), *map(optional, (*OUTCOMES[1:], "premium")))


def sent_selection(table: Table, economics: Mapping[str, float]) -> Table:
    """The selected rows, checked, with `contact` for `group`, and with these where they are known.

    | columns | |
    | --- | --- |
    | sale_probability | at the price offered |
    | offered, price | the premium less any discount, which only those contacted get |
    | claims, severity | the expected number of claims, and their size by `cost_profile` |
    """
    if table.has("selected"):
        table = table.validated(present("selected")).where(pl.col("selected"))
    table = _without_empty_product(table)
    figures = [role for role in _FIGURES if table.has(role) and role not in economics]
    checks = value_checks(figures, pl.lit(True))
    checks += [present(role) for role in ("rank", "expected_profit") if table.has(role)]
    group = pl.col("group").cast(pl.String).str.to_lowercase()
    if table.has("group"):
        odd = ~group.is_in(["contact", "control"]).fill_null(False)
        checks.append(Check("group", odd, "neither contact nor control", "Write one of the two."))
    table = unique_prospects(table, checks)

    frame = table.frame.with_columns(contact=group == "contact" if table.has("group") else True)
    if "expected_sales" in frame:
        frame = frame.with_columns(sale_probability="expected_sales")
    frame = frame.with_columns(pl.lit(float(v)).alias(role) for role, v in economics.items())
    derived: dict[str, pl.Expr | pl.Series] = {"unit": unit_hashes(frame)}
    if "premium" in frame:
        off = pl.col("discount") * pl.col("contact") if "discount" in frame else 0.0
        derived["offered"] = derived["price"] = pl.col("premium") * (1 - off)
    if "expected" in frame:
        profile = pl.col("risk_profile") if "risk_profile" in frame else 1.0
        derived["claims"] = pl.col("expected") * profile
    if "severity" in frame and "risk_profile" in frame:
        derived["severity"] = pl.Series(frame["severity"].to_numpy() * relative_claim_size(frame))
    return replace(table, frame=frame.with_columns(**derived))


def _without_empty_product(table: Table) -> Table:
    """A selection from scores without products has that column, with nothing in it."""
    if not table.has("product") or table.frame["product"].count():
        return table
    names = {role: name for role, name in table.names.items() if role != "product"}
    return replace(table, frame=table.frame.drop("product"), names=names)


def in_list_order(frame: pl.DataFrame) -> pl.DataFrame:
    """Best first, whatever the order of the file."""
    keys = [name for name in ("rank", "expected_profit", "customer_id", "product") if name in frame]
    return frame.sort(keys, descending=[name == "expected_profit" for name in keys])


@dataclass(frozen=True)
class JoinedOutcomes:
    """The rows of `sent_selection` in list order, with outcomes and the `price` paid.

    `missing` prospects had no row among the outcomes, and `unused` rows were for no prospect.
    """

    frame: pl.DataFrame
    missing: int
    unused: int
    warnings: tuple[str, ...]


def read_outcomes(
    selection: Source, outcomes: Source, economics: Mapping[str, float], read: ReadOptions
) -> JoinedOutcomes:
    sent, later = read_tables([(selection, SELECTION_ROLES), (outcomes, _OUTCOME_ROLES)], read)
    sent = sent_selection(sent, economics)
    if sent.frame.is_empty():
        raise DataError(f"{sent.source}: nobody was selected, so there is no result.")
    later = _without_empty_product(later)
    roles = [role for role in OUTCOMES if later.has(role)]
    later, links = linked(later, sent, roles)
    rows = rows_by_prospect(sent.frame.height, links)
    found = gathered(later, roles, rows).with_columns(pl.col("sold").fill_null(False))
    frame = sent.frame.with_columns(*found.get_columns(), reported=rows.is_not_null())
    if later.has("premium") and "premium" not in economics:
        frame = frame.with_columns(price=_paid(frame, later, rows))
    warnings = [*sent.warnings, *later.warnings, *_unreported(frame, sent, later)]
    if "observed_claims" in frame and (~frame["sold"] & (frame["observed_claims"] > 0)).any():
        warnings.append("Claims on rows with no sale are not counted.")
    unused = later.frame.height - links["offer"].n_unique()
    return JoinedOutcomes(in_list_order(frame), rows.null_count(), unused, tuple(warnings))


def _paid(frame: pl.DataFrame, later: Table, rows: pl.Series) -> pl.Series:
    """The premium that each buyer paid, where the outcomes have it; else the one offered."""
    needed = pl.col("_used") & pl.col("sold") & ("price" not in frame)
    for check in value_checks(["premium"], needed):
        later.reject(check)
    paid = later.frame["premium"].gather(rows)
    return paid.fill_null(frame["price"]) if "price" in frame else paid.fill_null(0.0)


def _unreported(frame: pl.DataFrame, sent: Table, later: Table) -> list[str]:
    """Prospects without a row did not buy, unless the join itself has failed."""
    missing = frame.filter(~pl.col("reported"))
    if missing.is_empty():
        return []
    if near := near_ids(missing["customer_id"], later.frame["customer_id"]):
        raise DataError(f"{near.describe(sent.source, later.source)}\nSales would be missed.")
    if missing.height == frame.height:
        raise DataError(
            f"{later.source}: no row is for a prospect in {sent.source}.\n"
            "Check that the two have the same ids and the same names of products."
        )
    warning = f"{later.source}: no row for {counted(missing.height, 'prospect')}, taken as no sale."
    control = frame.filter(~pl.col("contact"))
    if control.height and not control["reported"].any():
        warning += (
            "\nThe control group has no row at all. If its own purchases were not looked up, the "
            "effect is overstated."
        )
    return [warning]
