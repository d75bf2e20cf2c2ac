"""The table that a tariff is fitted on or applied to: its roles and what makes a row valid."""

from collections.abc import Mapping

import polars as pl

from credsell_cli.tables.options import Kind, Role
from credsell_cli.tables.reading.layout import name_key
from credsell_cli.tables.reading.wide import is_pattern
from credsell_cli.tables.table import Check, Table, non_negative, present

KEYS = ("customer_id", "period", "product")
ROLE_KINDS: dict[str, Kind] = {
    "customer_id": "id",
    "period": "period",
    "product": "label",
    "exposure": "number",
    "held": "auto",
    "claims": "number",
    "amount": "number",
    "sold": "flag",
}
_YES, _NO = ["true", "yes", "y", "t"], ["false", "no", "n", "f"]


def rating_roles(wanted: Mapping[str, bool], covariates: Mapping[str, Kind]) -> list[Role]:
    """The keys, the `wanted` roles (True where required), and a formula's columns."""
    required = {key: key in covariates for key in KEYS} | dict(wanted)
    return [
        *(Role(name, ROLE_KINDS[name], needed) for name, needed in required.items()),
        *(Role(name, kind, patchy=True) for name, kind in covariates.items() if name not in KEYS),
    ]


def is_held(table: Table) -> pl.Expr:
    """Rows where the product is held: `exposure` and `held`, where given, are above 0."""
    exposed = pl.col("exposure") > 0 if table.has("exposure") else every_row()
    return exposed.fill_null(False) & _marked_held(table)


def every_row() -> pl.Expr:
    return pl.repeat(True, pl.len())


def _marked_held(table: Table) -> pl.Expr:
    if not table.has("held"):
        return every_row()
    marked = pl.col("held") > 0 if is_number(table.frame, "held") else _held_text().is_in(_YES)
    return marked.fill_null(False)


def _held_text() -> pl.Expr:
    return pl.col("held").cast(pl.String).str.to_lowercase()


def is_number(frame: pl.DataFrame, column: str) -> bool:
    return frame.schema[column].is_numeric()


def holding_checks(table: Table) -> list[Check]:
    """The keys are there, and it is clear whether each row is held."""
    checks = [present(key) for key in KEYS if table.has(key)]
    if table.has("held") and is_number(table.frame, "held"):
        checks.append(non_negative("held"))
    elif table.has("held"):
        unclear = ~_held_text().is_in([*_YES, *_NO])
        checks.append(Check("held", unclear, "unclear text", "Give all numbers, or yes and no."))
    if table.has("exposure"):
        empty = pl.col("exposure").is_null() & _marked_held(table)
        if table.has("claims") and not table.has("held"):
            empty &= pl.col("claims").is_not_null()
        advice = "Give the exposure, or 0 if the product is not held."
        checks += [non_negative("exposure"), Check("exposure", empty, "an empty value", advice)]
    return checks


def claims_without_cover(table: Table) -> Check:
    """No rate, however high, explains a claim on a row that is not held."""
    lacking = " or ".join(f"'{table.names[r]}'" for r in ("exposure", "held") if table.has(r))
    return Check(
        "claims",
        (pl.col("claims") > 0) & ~is_held(table),
        f"claims on a product that is not held (zero or empty {lacking})",
        "Give these rows their cover, or move the claims to the row that had it.",
    )


def count_checks(table: Table) -> list[Check]:
    """Every held row has a claim count, and no other row has claims."""
    empty = pl.col("claims").is_null() & is_held(table)
    return [
        non_negative("claims"),
        Check("claims", empty, "an empty value", "Give 0 where there was no claim."),
        claims_without_cover(table),
    ]


def has_claims(table: Table) -> pl.Expr:
    """Rows with a claim size to fit. Without a `claims` column, each held row is one claim."""
    return pl.col("claims") > 0 if table.has("claims") else is_held(table)


def amount_checks(table: Table) -> list[Check]:
    """An amount is above zero exactly where there are claims."""
    amount, claimed = pl.col("amount"), has_claims(table).fill_null(False)
    zero_advice = (
        "A gamma claim size is above zero. Leave nil claims out of the counts, for the frequency "
        "tariff too. If each row is a policy, map its count with --column claims=NAME."
    )
    return [
        non_negative("amount"),
        Check(
            "amount", claimed & amount.is_null(), "claims with no amount", "Fill in the amounts."
        ),
        Check("amount", claimed & (amount == 0), "claims of amount zero", zero_advice),
        Check("amount", ~claimed & (amount > 0), "an amount with no claim", "Count the claims."),
    ]


def with_added(table: Table, added: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The user's table as a panel with the `added` columns, and the columns this displaced.

    The user's columns stay. The panel's roles also appear under their own names, and numbers
    that were read from text are written as numbers, so that one file has one decimal mark.
    """
    output, displaced = table.kept, []
    for role, name in table.names.items():
        kept_as = role if is_pattern(name) else name
        numeric = role != "customer_id" and is_number(table.frame, role)
        if numeric and output.schema.get(kept_as) == pl.String:
            output = output.with_columns(_as_read(table, role).alias(kept_as))
    roles = [role for role in (*KEYS, "claims", "exposure") if table.has(role)]
    for column in (*(_as_read(table, role) for role in roles), *added):
        source = table.names.get(column.name) if column.name in roles else None
        source = column.name if source and is_pattern(source) else source
        if source in output.columns and output.schema[source] != pl.String:
            column = output[source].alias(column.name)
        twins = [name for name in output.columns if name_key(name) == name_key(column.name)]
        displaced += [f"'{name}'" for name in twins if name != source]
        output = output.drop(twins[1:]).rename(dict.fromkeys(twins[:1], column.name))
        output = output.with_columns(column)
    return output, displaced


def _as_read(table: Table, role: str) -> pl.Series:
    """A role's values for an output: ids as they came, and whole numbers without '.0'."""
    column = table.frame[role]
    if role == "customer_id":
        return table.as_given(role, column)
    if not is_number(table.frame, role):
        return column.cast(pl.String)
    whole = ((column == column.round()) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if whole else column


def varies_by_product(held: pl.DataFrame, columns: list[str]) -> dict[str, bool | None]:
    """Whether each column differs between the products one customer holds in one period.

    None where nobody holds two products, so that the rows cannot tell.
    """
    if not columns or not {"customer_id", "product"} <= set(held.columns):
        return dict.fromkeys(columns)
    keys = [key for key in ("customer_id", "period") if key in held.columns]
    others = [name for name in dict.fromkeys(["product", *columns]) if name not in keys]
    physical = pl.col(others).to_physical()
    differ = held.group_by(keys).agg(physical.min() != physical.max()).filter("product")
    if differ.is_empty():
        return dict.fromkeys(columns)
    return {name: name not in keys and bool(differ[name].any()) for name in columns}
