"""The role `held`, which says whether a row's product is held: a number above 0, or a yes."""

import polars as pl

from credsell_cli.tables.table import Check, Table, non_negative

_YES, _NO = ["true", "yes", "y", "t"], ["false", "no", "n", "f"]
_TEXT = pl.col("held").cast(pl.String).str.to_lowercase()


def marked_held(table: Table) -> pl.Expr:
    """The rows that are marked as held: all of them, if the table has no such column."""
    if not table.has("held"):
        return pl.repeat(True, pl.len())
    marked = pl.col("held") > 0 if _is_number(table) else _TEXT.is_in(_YES)
    return marked.fill_null(False)


def held_checks(table: Table) -> list[Check]:
    if not table.has("held"):
        return []
    if _is_number(table):
        return [non_negative("held")]
    unclear = ~_TEXT.is_in([*_YES, *_NO])
    return [Check("held", unclear, "unclear text", "Give all numbers, or yes and no.")]


def _is_number(table: Table) -> bool:
    return table.frame.schema["held"].is_numeric()
