"""Turn a table into the bytes of its output format."""

from typing import IO

import polars as pl


def encode_table(table: pl.DataFrame | pl.LazyFrame, name: str, file: IO[bytes]) -> None:
    """Write `table` to `file` in the format that `name` asks for; `-` is CSV."""
    name = name.lower()
    frame = table.lazy().with_columns(pl.col(pl.Enum, pl.Categorical).cast(pl.String))
    if name.endswith(".parquet"):
        frame.sink_parquet(file)
        return
    frame.sink_csv(
        file,
        separator="\t" if name.removesuffix(".gz").endswith(".tsv") else ",",
        compression="gzip" if name.endswith(".gz") else "uncompressed",
    )
