"""Parquet, Arrow and Feather files, and Delta tables."""

from collections.abc import Iterator, Mapping
from datetime import datetime, timedelta
from itertools import starmap
from pathlib import Path
from typing import IO, Any

import polars as pl
import pyarrow as pa
from pyarrow import parquet

from credsell_cli.core.errors import require
from credsell_cli.tables.reading import typed
from credsell_cli.tables.reading.arrow_types import plain_frame, polars_knows
from credsell_cli.tables.reading.layout import Expect
from credsell_cli.tables.reading.typed import Frame, Typed


class Parquet(Typed):
    """Polars is the faster reader. PyArrow takes the files with a type that Polars gets wrong."""

    def __init__(self, name: str, file: IO[bytes]) -> None:
        super().__init__(name)
        self._scan: Frame | None = None
        with self.failing_clearly():
            # In nanoseconds, Spark's and Hive's INT96 cannot reach the open end 9999-12-31.
            self._file = parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")
            stored = [self._file.schema.column(n) for n in range(self._file.metadata.num_columns)]
            schema = self._file.schema_arrow
            self.set_columns(schema.names)
            if not any(map(_needs_pyarrow, stored)) and all(map(polars_knows, schema.types)):
                file.seek(0)
                self._scan = Frame(name, pl.scan_parquet(file, hive_partitioning=False))

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        if self._scan is not None:
            yield from self._scan.frames(wanted)
            return
        for batch in self._file.iter_batches(typed.PIECE_ROWS, columns=list(wanted)):
            yield plain_frame(batch.select(list(wanted)))

    def empty(self, wanted: Mapping[str, Expect]) -> pl.DataFrame:
        return super().empty(wanted) if self._scan is None else self._scan.empty(wanted)

    def count_rows(self) -> int:
        return self._file.metadata.num_rows


def _needs_pyarrow(column: Any) -> bool:
    return column.physical_type == "INT96" or str(column.logical_type) in ("Interval", "UUID")


class Arrow(Typed):
    """Arrow's file format, which Feather is, or its stream format."""

    def __init__(self, name: str, path: Path) -> None:
        super().__init__(name)
        with self.failing_clearly():
            self._content = pa.memory_map(str(path)).read_buffer()
            self._is_stream = self._content[:6].to_pybytes() != b"ARROW1"
            self.set_columns(self._open().schema.names)
            # A stream that is cut between two batches would pass for a whole one.
            if self._is_stream and self._content[-4:].to_pybytes() != bytes(4):
                raise EOFError("the stream has no end marker")

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        for batch in self._batches(wanted):
            for start in range(0, batch.num_rows, typed.PIECE_ROWS):
                yield plain_frame(batch.slice(start, typed.PIECE_ROWS))

    def count_rows(self) -> int:
        with self.failing_clearly():
            return sum(batch.num_rows for batch in self._batches({self.columns[0]: "text"}))

    def _open(self, **settings: Any) -> Any:
        opener = pa.ipc.open_stream if self._is_stream else pa.ipc.open_file
        return opener(self._content, options=pa.ipc.IpcReadOptions(**settings))

    def _batches(self, wanted: Mapping[str, Expect]) -> Iterator[Any]:
        reader = self._open(included_fields=sorted(map(self.sample.get_column_index, wanted)))
        if not self._is_stream:
            reader = map(reader.get_batch, range(reader.num_record_batches))
        for batch in reader:
            batch.validate(full=True)
            yield batch.select(list(wanted))


class Delta(Frame):
    """The rows of a Delta table's newest version."""

    advice = "Check that this Delta table is whole, or export its current rows as Parquet."

    def __init__(self, path: Path) -> None:
        self.name = str(path)
        deltalake = require("deltalake", extra="delta", purpose=f"Reading the Delta table {path}")
        with self.failing_clearly():
            scan = pl.scan_delta(deltalake.DeltaTable(path.resolve().as_uri()))
            times = [(n, t) for n, t in scan.collect_schema().items() if t == pl.Datetime]
        super().__init__(str(path), scan.with_columns(starmap(_with_open_ends, times)))


def _with_open_ends(name: str, dtype: pl.DataType) -> pl.Expr:
    """Polars gives an INT96 time that does not fit in nanoseconds as the last that does."""
    last, open_end = (2**63 - 1) // 1000, datetime(9999, 12, 31) - datetime(1970, 1, 1)
    microseconds = pl.selectors.by_name(name).as_expr().dt.epoch("us")
    return microseconds.replace(last, open_end // timedelta(microseconds=1)).cast(dtype)
