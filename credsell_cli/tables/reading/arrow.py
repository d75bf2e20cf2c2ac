"""Arrow and Feather files."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa

from credsell_cli.tables.reading import typed
from credsell_cli.tables.reading.arrow_types import plain_frame
from credsell_cli.tables.reading.part import Expect
from credsell_cli.tables.reading.typed import Typed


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
