"""The one reader: every command's input comes through here."""

from collections.abc import Sequence

import polars as pl

from credsell_cli.errors import DataError
from credsell_cli.tables.locate import input_files
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions, Role
from credsell_cli.tables.table import Source, Table


def read_table(source: Source, roles: Sequence[Role], options: ReadOptions = DEFAULT_READ) -> Table:
    """Read the columns that play `roles`, typed as `Role` describes."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        raw, label = source.lazy(), "the table"
    else:
        label = str(source)
        raw = pl.concat(
            pl.scan_parquet(path)
            if path.suffix == ".parquet"
            else pl.scan_csv(path, infer_schema=False)
            for path in input_files(source)
        )
    found = raw.collect_schema()
    names = {role.name: options.columns.get(role.name, role.name) for role in roles}
    for role in roles:
        if role.required and names[role.name] not in found:
            raise DataError(f"{label}: no column '{names[role.name]}'. Map one with --column.")
    names = {role: name for role, name in names.items() if name in found}
    frame = raw.select(pl.col(name).alias(role) for role, name in names.items()).collect()
    typed = [_typed(frame[role.name], role) for role in roles if role.name in names]
    return Table(pl.DataFrame(typed), label, names, options.drop_invalid)


def _typed(column: pl.Series, role: Role) -> pl.Series:
    if role.kind == "number":
        return column.cast(pl.Float64)
    if role.kind == "date":
        return column.str.to_date() if column.dtype == pl.String else column.cast(pl.Date)
    text = column.cast(pl.String)
    if role.kind == "flag":
        return text.str.to_lowercase().is_in(["1", "1.0", "true"])
    if role.kind == "id":
        whole = text.cast(pl.Int64, strict=False)
        return whole if whole.cast(pl.String).equals(text) else text
    values = text.drop_nulls().unique().to_list()
    by_number = role.kind == "period" and all(value.isdigit() for value in values)
    return text.cast(pl.Enum(sorted(values, key=int if by_number else str)))
