"""Inputs whose columns have types: Parquet files and Polars frames."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.reading.layout import MAX_COLUMNS, Expect, RawPiece, SourcePart, Task

PIECE_ROWS = 250_000


class Typed(SourcePart):
    """A frame, or a lazy scan that is streamed. `sample` has the columns and no rows."""

    def __init__(self, name: str, frame: pl.DataFrame | pl.LazyFrame) -> None:
        super().__init__(name)
        self._frame = frame
        with self._failing_clearly():
            self.sample = pl.DataFrame(schema=frame.collect_schema())
        if self.sample.width > MAX_COLUMNS:
            raise DataError(
                f"{name}: {self.sample.width:,} columns are more than the limit of "
                f"{MAX_COLUMNS:,}.\nExport fewer columns."
            )

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        chosen = self._frame.select(self._column(name, expect) for name, expect in wanted.items())
        with self._failing_clearly():
            if isinstance(chosen, pl.DataFrame):
                frames = chosen.iter_slices(PIECE_ROWS)
            else:
                frames = chosen.collect_batches(chunk_size=PIECE_ROWS)
            empty = True
            for frame in frames:
                empty = False
                yield partial(RawPiece, frame, frame.height)
            if empty:
                yield partial(RawPiece, pl.DataFrame(schema=chosen.collect_schema()), 0)

    def _column(self, name: str, expect: Expect) -> pl.Expr:
        column = pl.nth(self.sample.get_column_index(name))
        if expect == "label" and self.sample.get_column(name).dtype == pl.String:
            # Inside a Parquet scan this reuses the file's dictionary, and is all but free.
            return column.cast(pl.Categorical(pl.Categories.random()))
        return column

    @contextmanager
    def _failing_clearly(self) -> Iterator[None]:
        try:
            yield
        except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
            reason = str(error).partition("\n")[0]
            raise DataError(
                f"{self.name}: could not be read ({reason}).\n"
                "If it is a file, it may be truncated or damaged: copy or export it again."
            ) from error
