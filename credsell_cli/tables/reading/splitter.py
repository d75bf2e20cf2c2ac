"""Split a block of delimited text into rows and cells.

Polars does it when the block is regular. It pads short rows, hides long ones and does not say which
line a row came from, so any other block goes through Python's strict parser.
"""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from credsell_cli.core.errors import counted
from credsell_cli.tables.reading.layout import Row
from credsell_cli.tables.reading.part import MAX_FIELD_LENGTH, Expect, LineError, RawPiece
from credsell_cli.tables.reading.stream import plain_lines
from credsell_cli.tables.table import shown

_NUMBER_TYPES: Mapping[str, type[pl.DataType]] = {"integer": pl.Int64, "float": pl.Float64}
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_QUOTED = re.compile(rb'"[^"\n]*"')

_TOO_LONG = (
    f"a field is longer than the limit of {MAX_FIELD_LENGTH:,} characters.\n"
    "Look for a quote that is never closed, or leave that column out."
)


def cells_at(place: int, name: str, rows: Sequence[Row]) -> pl.Series:
    return pl.Series(name, [row[place] or None for row in rows], pl.String)


def records(text: str, separator: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    """Each record with the offset of the line it starts on."""
    reader = csv.reader(
        io.StringIO(text, newline="\n"), delimiter=separator, skipinitialspace=True, strict=strict
    )
    offset = 0
    try:
        for row in reader:
            yield offset, row
            offset = reader.line_num
    except csv.Error as error:
        if strict:
            raise LineError(offset, _explained(error)) from error


def standard_quotes(block: bytes, separator: str) -> bytes:
    """The block with "" for the \\" that Spark and MySQL write, if only that makes it valid."""
    if b"\\" not in block or b'\\"' not in block or _is_valid(block, separator):
        return block
    field = rb'(?<![^%b\n])"(?:[^"\\]++|\\.)*+"' % re.escape(separator.encode())

    def doubled(quoted: re.Match[bytes]) -> bytes:
        return _ESCAPE.sub(lambda pair: b'""' if pair[0] == b'\\"' else pair[0], quoted[0])

    standard = re.sub(field, doubled, block, flags=re.DOTALL)
    return standard if _is_valid(standard, separator) else block


def _is_valid(block: bytes, separator: str) -> bool:
    try:
        deque(records(block.decode(), separator, strict=True), maxlen=0)
    except LineError:
        return False
    return True


def _explained(error: csv.Error) -> str:
    if "limit" in str(error):
        return _TOO_LONG
    if "end of data" in str(error):
        return "a quote is never closed.\nThe file may be truncated: copy or export it again."
    return 'a quote is out of place.\nPut such a field in quotes, and write its own quotes as "".'


@dataclass(frozen=True)
class Splitter:
    """Splits blocks of a file whose rows have `columns`, and returns those `wanted`."""

    separator: str
    columns: Sequence[str]
    wanted: Mapping[str, Expect]

    def split(self, block: bytes) -> RawPiece:
        block = standard_quotes(plain_lines(block), self.separator)
        frame = self._quickly(block)
        return self.strictly(block) if frame is None else RawPiece(frame, frame.height)

    def strictly(self, block: bytes) -> RawPiece:
        """Skip blank rows, and refuse a row with too few or too many fields."""
        width = len(self.columns)
        rows, offsets = [], []
        for offset, row in records(block.decode(), self.separator, strict=True):
            text = "".join(row)
            if not text.strip():
                continue
            if len(row) != width:
                raise LineError(offset, self._ragged(row))
            if len(text) > MAX_FIELD_LENGTH and max(map(len, row)) > MAX_FIELD_LENGTH:
                raise LineError(offset, _TOO_LONG)
            rows.append(row)
            offsets.append(offset)
        frame = pl.DataFrame(
            [
                cells_at(at, name, rows)
                for at, name in enumerate(self.columns)
                if name in self.wanted
            ]
        )
        return RawPiece(frame, block.count(b"\n"), pl.Series(offsets, dtype=pl.UInt32))

    def _ragged(self, row: Sequence[str]) -> str:
        if len(row) < len(self.columns):
            kind, advice = "short", "Complete the row. If it is the last, the file is truncated."
        else:
            kind = "long"
            advice = f"Put quotes around values that hold {self.separator!r}, or give --delimiter."
        return (
            f"a {kind} row, with {counted(len(row), 'field')} where the header has "
            f"{len(self.columns):,} ({shown(self.separator.join(row))}).\n{advice}"
        )

    def _quickly(self, block: bytes) -> pl.DataFrame | None:
        """The block's rows, if each line is one full row."""
        quoted = b'"' in block
        if block.startswith(b"\n") or _has_long_line(block):
            return None
        if quoted and self._has_indented_quote(block):
            return None
        frame = self._parsed(block)
        if frame is None or not frame.width or _may_have_blank_row(frame):
            return None
        # Polars refuses a long row if it reads every column, and a short one ends in null.
        proven = frame.width == len(self.columns) and not frame[self.columns[-1]].has_nulls()
        if (quoted or not proven) and not self._is_regular(block, frame.height):
            return None
        return frame

    def _has_indented_quote(self, block: bytes) -> bool:
        """Whether a field has spaces before its opening quote, which Polars takes as text."""
        field_start = b"[%b\n]" % re.escape(self.separator.encode())
        return b' "' in block and re.search(field_start + b' +"', b"\n" + block) is not None

    def _parsed(self, block: bytes) -> pl.DataFrame | None:
        expected = {
            name: _NUMBER_TYPES.get(self.wanted.get(name, ""), pl.String) for name in self.columns
        }
        text: dict[str, type[pl.DataType]] = dict.fromkeys(self.columns, pl.String)
        places = [place for place, name in enumerate(self.columns) if name in self.wanted]
        for schema in [text] if expected == text else [expected, text]:
            try:
                return pl.read_csv(
                    block, has_header=False, separator=self.separator, schema=schema, columns=places
                )
            except pl.exceptions.PolarsError:
                continue
        return None

    def _is_regular(self, block: bytes, rows: int) -> bool:
        """Whether the separators and line ends outside quotes are those of `rows` full rows."""
        marks = f'{self.separator}\n"'.encode()
        skeleton = block.translate(None, bytes(set(range(256)) - set(marks)))
        if b'"' in skeleton:
            skeleton = _QUOTED.sub(b"", skeleton.replace(b'""', b""))
        return skeleton == f"{self.separator * (len(self.columns) - 1)}\n".encode() * rows


def _has_long_line(block: bytes) -> bool:
    step = MAX_FIELD_LENGTH // 2
    return any(block.find(b"\n", at, at + step) < 0 for at in range(0, len(block), step))


def _may_have_blank_row(frame: pl.DataFrame) -> bool:
    """Whether some row has nothing in any column that was read."""
    numbers = [column for column in frame if column.dtype != pl.String]
    if any(not column.has_nulls() for column in numbers):
        return False
    blank = pl.repeat(True, frame.height, eager=True)
    for column in (named.alias("") for named in frame):
        if column.dtype == pl.String:
            blank &= column.is_null() | (column < "!")  # empty, or starting with white space
        else:
            blank &= column.is_null()
        if not blank.any():
            return False
    cells = pl.all().cast(pl.String).str.strip_chars().fill_null("")
    return frame.filter(blank).select(pl.all_horizontal(cells == "").any()).item()
