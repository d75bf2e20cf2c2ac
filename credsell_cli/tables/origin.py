"""Where each row of a table stands in the user's files."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl


@dataclass(frozen=True)
class Span:
    """A run of `rows` rows from one file, whose first line (or row) has the number `first`.

    `offsets` gives each record's distance from there, if lines were skipped. A wide file's
    record makes `repeat` rows, and `columns` gives each role's column for each of them.
    """

    file: str
    unit: str
    first: int
    rows: int
    offsets: pl.Series | None = None
    repeat: int = 1
    columns: Mapping[str, Sequence[str | None]] = field(default_factory=dict)


@dataclass(frozen=True)
class Place:
    """A cell: its file, its position such as 'line 12', and its column."""

    file: str | None
    position: str
    column: str | None = None


@dataclass(frozen=True)
class Origin:
    """The spans a table was made of and, once rows are dropped, which of their rows remain."""

    spans: tuple[Span, ...] = ()
    remaining: pl.Series | None = None

    def filtered(self, keep: pl.Series) -> Self:
        rows = keep.arg_true() if self.remaining is None else self.remaining.filter(keep)
        return replace(self, remaining=rows)

    def place(self, row: int, role: str) -> Place:
        """Where the table's `row` (from 0) has its value of `role`."""
        row = row if self.remaining is None else self.remaining[row]
        for span in self.spans:
            if row < span.rows:
                record, cell = divmod(row, span.repeat)
                number = span.first + (record if span.offsets is None else span.offsets[record])
                column = span.columns[role][cell] if role in span.columns else None
                return Place(span.file, f"{span.unit} {number}", column)
            row -= span.rows
        return Place(None, f"row {row + 1}")
