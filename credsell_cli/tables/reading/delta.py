"""Delta tables, whose log says which of their Parquet files count."""

import tempfile
from contextlib import ExitStack
from datetime import datetime, timedelta
from itertools import starmap
from pathlib import Path

import polars as pl

from credsell_cli.core.errors import require
from credsell_cli.tables.reading.typed import Frame


class Delta(Frame):
    """The rows of a Delta table's newest version."""

    advice = "Check that this Delta table is whole, or export its current rows as Parquet."

    def __init__(self, path: Path, closing: ExitStack) -> None:
        self.name = str(path)
        deltalake = require("deltalake", extra="delta", purpose=f"Reading the Delta table {path}")
        with self.failing_clearly():
            scan = pl.scan_delta(deltalake.DeltaTable(_without_percent(path.resolve(), closing)))
            times = [(n, t) for n, t in scan.collect_schema().items() if t == pl.Datetime]
        super().__init__(str(path), scan.with_columns(starmap(_with_open_ends, times)))


def _without_percent(folder: Path, closing: ExitStack) -> Path:
    """The folder, or one of links to its entries if its path has a percent sign.

    The library would look for the log of a%20b in 'a b'. It resolves a link to the folder itself.
    """
    if "%" not in str(folder):
        return folder
    links = Path(closing.enter_context(tempfile.TemporaryDirectory(prefix="credsell-")))
    for entry in folder.iterdir():
        (links / entry.name).symlink_to(entry, entry.is_dir())
    return links


def _with_open_ends(name: str, dtype: pl.DataType) -> pl.Expr:
    """Polars gives an INT96 time that does not fit in nanoseconds as the last that does."""
    last, open_end = (2**63 - 1) // 1000, datetime(9999, 12, 31) - datetime(1970, 1, 1)
    microseconds = pl.selectors.by_name(name).as_expr().dt.epoch("us")
    return microseconds.replace(last, open_end // timedelta(microseconds=1)).cast(dtype)
