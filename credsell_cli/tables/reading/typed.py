"""Inputs whose columns have types, and the plainest of them: Polars frames."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import date, datetime, time
from functools import partial

import polars as pl

from credsell_cli.core.errors import CredsellError, DataError, first_line
from credsell_cli.tables.reading.part import Expect, RawPiece, SourcePart, Task, check_width

PIECE_ROWS = 250_000
_EPOCH = date(1970, 1, 1)


class Typed(SourcePart):
    """A part that gives frames, one after another. `sample` has the columns and no rows."""

    advice = "If it is a file, it may be truncated or damaged: copy or export it again."

    def set_columns(self, names: list[str]) -> None:
        check_width(self.name, names, "Export fewer columns.")
        if not names:
            raise DataError(f"{self.name}: there are no columns.\nExport it again.")
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise DataError(
                f"{self.name}: several columns are named '{twice}'.\n"
                "Give each column a name of its own."
            )
        self.sample = pl.DataFrame(schema=dict.fromkeys(names, pl.Null))

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        """The wanted columns, about `PIECE_ROWS` rows at a time."""
        raise NotImplementedError

    def empty(self, wanted: Mapping[str, Expect]) -> pl.DataFrame:
        """What stands for the frames of a part that has none."""
        return pl.DataFrame(schema=dict.fromkeys(wanted, pl.String))

    def count_rows(self) -> int | None:
        """How many rows there are, if that is known without reading them."""
        return None

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        with self.failing_clearly():
            empty = True
            for frame in self.frames(wanted):
                empty = False
                yield partial(_piece, frame)
            if empty:
                yield partial(_piece, self.empty(wanted))

    @contextmanager
    def failing_clearly(self) -> Iterator[None]:
        """Libraries meet a damaged file with errors of every kind."""
        try:
            yield
        except (CredsellError, MemoryError):
            raise
        except BaseException as error:
            # Each library written in Rust has a class of its own for a panic.
            if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
                raise
            raise DataError(
                f"{self.name}: could not be read ({first_line(error)}).\n{self.advice}"
            ) from error


class Frame(Typed):
    """A frame, or a lazy scan that is streamed."""

    def __init__(self, name: str, frame: pl.DataFrame | pl.LazyFrame) -> None:
        super().__init__(name)
        self._frame = frame
        with self.failing_clearly():
            self.schema = frame.collect_schema()
        self.set_columns(self.schema.names())

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        chosen = self._chosen(wanted)
        if isinstance(chosen, pl.DataFrame):
            return chosen.iter_slices(PIECE_ROWS)
        return chosen.collect_batches(chunk_size=PIECE_ROWS)

    def empty(self, wanted: Mapping[str, Expect]) -> pl.DataFrame:
        return pl.DataFrame(schema=self._chosen(wanted).collect_schema())

    def count_rows(self) -> int:
        with self.failing_clearly():
            return self._frame.lazy().select(pl.len()).collect().item()

    def _chosen(self, wanted: Mapping[str, Expect]) -> pl.DataFrame | pl.LazyFrame:
        return self._frame.select(self._column(name, expect) for name, expect in wanted.items())

    def _column(self, name: str, expect: Expect) -> pl.Expr:
        column = pl.nth(self.sample.get_column_index(name))
        if expect == "label" and self.schema[name] == pl.String:
            # Inside a Parquet scan this reuses the file's dictionary, and is all but free.
            return column.cast(pl.Categorical(pl.Categories.random()))
        return column


def whole_if_possible(numbers: pl.Series) -> pl.Series:
    """Floats as integers if they all are, for formats that store ids and counts as floats."""
    values = numbers.alias("")
    if ((values == values.round()) & (values.abs() <= 2**53)).all():
        return numbers.cast(pl.Int64)
    return numbers


def _piece(frame: pl.DataFrame) -> RawPiece:
    if any(isinstance(t, pl.BaseExtension | pl.Date | pl.Datetime) for t in frame.dtypes):
        frame = pl.DataFrame([_usable(column.alias("")).alias(column.name) for column in frame])
    return RawPiece(frame, frame.height)


def _usable(column: pl.Series) -> pl.Series:
    """A column without an extension type, and with infinite dates as the calendar's ends."""
    dtype = column.dtype
    if isinstance(dtype, pl.BaseExtension):
        from credsell_cli.tables.reading.arrow_types import plain_extension

        column = plain_extension(dtype.ext_name(), dtype.ext_metadata(), column.ext.storage())
    elif dtype == pl.Date:
        low, high = ((day - _EPOCH).days for day in (date.min, date.max))
        column = column.to_physical().clip(low, high).cast(pl.Date)
    elif isinstance(dtype, pl.Datetime) and dtype.time_unit != "ns":
        ends = pl.Series([datetime.min, datetime.combine(date.max, time.max)])
        low, high = ends.dt.epoch(dtype.time_unit)
        column = column.to_physical().clip(low, high).cast(dtype)
    return column
