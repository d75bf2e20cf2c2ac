"""A price index: one value for each year, or from each date on."""

from dataclasses import replace

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.panel.spells import years_as_days
from credsell_cli.pseudodeductible.model.book import PriceIndex
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import Check, Source, present

INDEX_ROLES = (
    Role("date", "date", required=False),
    Role("period", "period", required=False),
    Role("index", "number"),
)


def read_price_index(
    source: Source | None, options: ReadOptions
) -> tuple[PriceIndex | None, tuple[str, ...]]:
    """The price index, if there is one, and the warnings from reading it."""
    if source is None:
        return None, ()
    own = replace(options, columns={}, shared_columns={}, sheet=None, drop_invalid=False)
    table = read_table(source, INDEX_ROLES, own)
    role = "date" if table.has("date") else "period"
    if not table.has(role) or table.frame.is_empty():
        raise DataError(
            f"{table.source}: a price index needs rows with the columns period (or date) and index."
        )
    unusable = ~pl.col("index").is_between(1e-9, 1e15)
    for check in (
        present(role),
        present("index"),
        Check("index", unusable, "a value that is no price level", "Give numbers above 0."),
        Check(role, pl.col(role).is_duplicated(), "a repeated value", "Give each one row."),
    ):
        table.reject(check)
    if role == "period":
        table = years_as_days(table)
    else:
        table = replace(table, frame=table.frame.with_columns(start=pl.col("date").cast(pl.Int64)))
    rows = table.frame.sort("start")
    return PriceIndex(rows["start"].to_numpy(), rows["index"].to_numpy()), table.warnings
