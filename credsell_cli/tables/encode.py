"""The bytes of an output table, with its text guarded against running as a formula.

In CSV, text that starts with = + - or @ and is not a number gets an apostrophe in front. So does
such text behind apostrophes of its own, so that the reader can restore every string.
"""

import json
from typing import IO, Any

import polars as pl
import polars.selectors as cs

_FORMULA = r"'*\s*[=+\-@]"
_NUMBER = r"^[+-][0-9.,]*[0-9][.,]?([eE][+-]?[0-9]+)?%?$"


def encode_table(table: pl.DataFrame | pl.LazyFrame, name: str, file: IO[bytes]) -> None:
    """Write `table` to `file` in the format that `name` asks for; `-` is CSV."""
    name = name.lower()
    frame = table.lazy()
    if name.endswith(".parquet"):
        frame.with_columns((cs.enum() | cs.categorical()).cast(pl.String)).sink_parquet(
            file,
            compression="snappy",  # Zstandard takes three times as long, for a quarter less.
        )
        return
    _spreadsheet_safe(frame).sink_csv(
        file,
        separator="\t" if name.removesuffix(".gz").endswith(".tsv") else ",",
        compression="gzip" if name.endswith(".gz") else "uncompressed",
    )


def _spreadsheet_safe(frame: pl.LazyFrame) -> pl.LazyFrame:
    """The frame with its text and its header guarded against running as formulas."""
    schema = frame.collect_schema()
    header = _guarded_texts(pl.Series(schema.names(), dtype=pl.String))
    columns = []
    for place, dtype in enumerate(schema.dtypes()):
        column = pl.nth(place)
        if isinstance(dtype, pl.Enum) and _guarded_texts(dtype.categories).equals(dtype.categories):
            column = column.cast(pl.String)
        elif dtype.is_nested() or isinstance(dtype, pl.Duration | pl.Binary | pl.Map):
            column = guarded(_as_text(column, dtype))
        elif isinstance(dtype, pl.String | pl.Enum | pl.Categorical):
            column = guarded(column.cast(pl.String))
        columns.append(column.alias(header[place]))
    return frame.select(columns)


def _as_text(column: pl.Expr, dtype: pl.DataType) -> pl.Expr:
    """What CSV has no form for: durations as in ISO 8601, bytes in hexadecimal, the rest JSON."""
    if dtype == pl.Duration:
        return column.dt.to_string("iso")
    if dtype == pl.Binary:
        return column.bin.encode("hex")
    if "Binary" in str(dtype):  # Polars' JSON writer panics on bytes.
        return column.map_batches(python_text, pl.String, is_elementwise=True)
    document = pl.struct(column.alias("v")).struct.json_encode()
    return pl.when(column.is_not_null()).then(document.str.slice(5).str.strip_suffix("}"))


def python_text(values: Any) -> pl.Series:
    """The last resort for a Polars or Arrow column of a rare type: a loop over its values."""

    def text(value: object) -> str:
        if isinstance(value, list | dict):
            return json.dumps(value, default=text, ensure_ascii=False, separators=(",", ":"))
        return value.hex() if isinstance(value, bytes) else str(value)

    items = values.to_list() if isinstance(values, pl.Series) else values.to_pylist()
    return pl.Series([None if item is None else text(item) for item in items], dtype=pl.String)


def _guarded_texts(texts: pl.Series) -> pl.Series:
    return texts.to_frame().select(guarded(pl.first())).to_series()


def guarded(text: pl.Expr) -> pl.Expr:
    """Text as it is safe to write."""
    runs = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_NUMBER)
    return pl.when(~runs).then(text).otherwise("'" + text)


def restored(text: pl.Series) -> pl.Series:
    """Text as it was before `guarded`."""
    cells = text.alias("")
    if not cells.str.starts_with("'").any():
        return text
    return cells.str.replace(f"^'({_FORMULA})", "${1}").alias(text.name)
