"""What every format gives the reader: a part with a header, and pieces of its rows."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.options import Role

MAX_COLUMNS = 20_000
MAX_FIELD_LENGTH = 100_000

Expect = Literal["text", "label", "integer", "float"]
"""What a column's values probably are. A part may use this to read faster, or ignore it."""


@dataclass(frozen=True)
class RawPiece:
    """Rows that take up `lines` lines; `offsets` places each row, unless it is one a line."""

    frame: pl.DataFrame
    lines: int
    offsets: pl.Series | None = None


Task = Callable[[], RawPiece]
"""Makes a piece, on any thread."""


class LineError(Exception):
    """A fault `offset` lines into a piece, which does not know where in its file it starts."""

    def __init__(self, offset: int, problem: str) -> None:
        super().__init__(problem)
        self.offset = offset


@dataclass(frozen=True)
class ColumnFault:
    """A `problem` that a column's values do not show, and the roles for which it `matters`."""

    column: str
    problem: str
    matters: Callable[[Role], bool]


class SourcePart:
    """One file, sheet or frame, opened far enough to know its columns.

    In a `textual` part every column is text as a person sees it, where NA may mean empty.
    `sample` is the first rows, and `first` the number of the first line or row of data.
    `constants` are columns that the file's place gives it, with their one value.
    `faults` make a column unfit for some roles. A `tall_header` seems to span several rows.
    """

    unit = "row"
    textual = False
    separator: str | None = None

    def __init__(self, name: str) -> None:
        self.name = name
        self.first = 1
        self.sample = pl.DataFrame()
        self.constants: dict[str, str | None] = {}
        self.warnings: list[str] = []
        self.faults: list[ColumnFault] = []
        self.tall_header = False

    @property
    def columns(self) -> list[str]:
        return [*self.sample.columns, *self.constants]

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        """The tasks that make the part's pieces, in order; at least one. Call it once."""
        raise NotImplementedError


def check_width(file: str, names: Sequence[str], advice: str) -> None:
    """Refuse a part with too many columns."""
    if len(names) > MAX_COLUMNS:
        raise DataError(
            f"{file}: {len(names):,} columns are more than the limit of {MAX_COLUMNS:,}.\n{advice}"
        )
