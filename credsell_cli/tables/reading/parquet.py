"""Parquet files. Polars reads them, except those with a type that it gets wrong or panics on.

PyArrow reads those. It is loaded only when in doubt, as that takes as long as two million rows.
"""

import os
import re
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.reading import typed
from credsell_cli.tables.reading.part import Expect
from credsell_cli.tables.reading.typed import Frame, Typed

_STDERR = threading.Lock()


def open_parquet(name: str, file: IO[bytes]) -> Typed:
    scan = pl.scan_parquet(file, hive_partitioning=False)
    try:
        with _without_stderr():
            plain = Frame(name, scan)
    except DataError:
        return ParquetByArrow(name, file)
    if any(re.search(r"precision=(39|[4-9][0-9])", str(dtype)) for dtype in plain.schema.dtypes()):
        return ParquetByArrow(name, file)  # decimals of 256 bits, as from BigQuery, at any depth
    # These may be UUIDs, or Spark's INT96 times, which reach 9999-12-31 as nanoseconds cannot.
    if any(dtype in (pl.Binary, pl.Datetime("ns")) for dtype in plain.schema.dtypes()):
        careful = ParquetByArrow(name, file)
        if careful.has_int96_or_uuid:
            return careful
    return plain


@contextmanager
def _without_stderr() -> Iterator[None]:
    """A panic is printed before it is raised, and there is no other way to silence it."""
    with _STDERR, ExitStack() as restore:
        with suppress(OSError), Path(os.devnull).open("wb") as nowhere:
            saved = os.dup(2)
            restore.callback(os.close, saved)
            restore.callback(os.dup2, saved, 2)
            os.dup2(nowhere.fileno(), 2)
        yield


class ParquetByArrow(Typed):
    def __init__(self, name: str, file: IO[bytes]) -> None:
        from pyarrow import parquet

        super().__init__(name)
        with self.failing_clearly():
            self._file = parquet.ParquetFile(file, coerce_int96_timestamp_unit="us")
            self.set_columns(self._file.schema_arrow.names)
            self.has_int96_or_uuid = any(
                column.physical_type == "INT96" or column.logical_type.type == "UUID"
                for column in self._file.schema
            )

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        from credsell_cli.tables.reading.arrow_types import plain_frame

        for batch in self._file.iter_batches(typed.PIECE_ROWS, columns=list(wanted)):
            yield plain_frame(batch.select(list(wanted)))

    def count_rows(self) -> int:
        return self._file.metadata.num_rows
