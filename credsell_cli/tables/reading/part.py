"""What every kind of input looks like to the rest of the reader."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Literal

import polars as pl

MAX_COLUMNS = 20_000
MAX_FIELD_LENGTH = 100_000
SAMPLE_ROWS = 1_000

Expect = Literal["text", "label", "integer", "float"]
"""What a column's values probably are. A part may use this to read faster, or ignore it."""


@dataclass(frozen=True)
class Piece:
    """Rows that take up `lines` lines; `offsets` places each row, unless it is one a line."""

    frame: pl.DataFrame
    lines: int
    offsets: pl.Series | None = None


Task = Callable[[], Piece]
"""Makes a piece, on any thread."""


class LineError(Exception):
    """A fault `offset` lines into a piece, which does not know where in its file it starts."""

    def __init__(self, offset: int, problem: str) -> None:
        super().__init__(problem)
        self.offset = offset


class Part:
    """One file, sheet or frame, opened far enough to know its columns.

    In a `textual` part every column is text as a person sees it, where NA may mean empty.
    `sample` is the first rows, and `first` the number of the first line or row of data.
    `constants` are columns that the file's place gives it, with their one value.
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

    @property
    def columns(self) -> list[str]:
        return [*self.sample.columns, *self.constants]

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        """The tasks that make the part's pieces, in order; at least one. Call it once."""
        raise NotImplementedError
