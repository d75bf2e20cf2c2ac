"""CSV files and their relatives, from disk or from a pipe.

Polars splits a block into rows and cells when the block is regular. It pads short rows, hides long
ones and does not say which line a row came from, so any other block goes through Python's strict
parser.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import IO

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.reading import layout
from credsell_cli.tables.reading.layout import (
    MAX_FIELD_LENGTH,
    SAMPLE_ROWS,
    Expect,
    LineError,
    RawPiece,
    Recognise,
    Row,
    SourcePart,
    Task,
)
from credsell_cli.tables.reading.stream import TextStream, plain_lines
from credsell_cli.tables.table import shown

SEPARATORS = "\t;|,"
_HEAD_BYTES = 1 << 17
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t ]*\n', re.IGNORECASE | re.ASCII)
_RULE = re.compile(r"(?=.*(?:--|==))[-=+: ]+")
"""The line that sqlcmd, SQL*Plus and psql draw under a header."""

_NUMBER_TYPES: Mapping[str, type[pl.DataType]] = {"integer": pl.Int64, "float": pl.Float64}
_ESCAPE = re.compile(rb"\\.", re.DOTALL)
_QUOTED = re.compile(rb'"[^"\n]*"')


class Delimited(SourcePart):
    """Delimited text, read once from start to end in blocks."""

    unit = "line"
    textual = True
    separator: str

    def __init__(
        self, name: str, file: IO[bytes], options: ReadOptions, recognise: Recognise
    ) -> None:
        super().__init__(name)
        self._stream = TextStream(name, file, options.encoding)
        self._blocks = self._stream.blocks()
        try:
            self._start = self._stream.as_utf8(plain_lines(next(self._blocks, b"")))
            self._find_table(options.separator, recognise)
        except LineError as error:
            raise DataError(f"{name}, line {self.first + error.offset}: {error}") from error

    def pieces(self, wanted: Mapping[str, Expect]) -> Iterator[Task]:
        splitter = Splitter(self.separator, self._fields, wanted)
        held, self._start = self._start, b""
        for raw in self._blocks:
            try:
                block = self._stream.as_utf8(raw)
            except LineError as error:
                yield partial(splitter.split, held)
                yield partial(_fail, error)  # in its turn, when its line number is known
                return
            if len(block) < _HEAD_BYTES:  # the end of the file, to be judged with the rows above
                held += block
            else:
                yield partial(splitter.split, held)
                held = block
        yield partial(splitter.split, self._without_footer(plain_lines(held)))
        self.warnings += self._stream.warnings

    def _find_table(self, separator: str | None, recognise: Recognise) -> None:
        """Settle the separator and the header, and drop the lines down to the first row."""
        if stated := _SEPARATOR_LINE.match(self._start[:100].decode(errors="replace")):
            separator = stated[1]
            self._skip(1)
        self._skip(self._start.count(b"\n", 0, len(self._start) - len(self._start.lstrip())))
        head = self._head()
        if head.count("\0") > len(head) / 10:
            raise DataError(
                f"{self.name}: this is not CSV text.\nExport the table as CSV or Parquet; "
                "if it is text, give its encoding with --encoding."
            )
        if separator is None or separator not in head:
            separator = max(SEPARATORS, key=lambda mark: _fit(head, mark, recognise))
        self.separator = separator
        head = _standard_quotes(head.encode(), separator).decode()
        found = list(islice(records(head, self.separator, strict=False), SAMPLE_ROWS))
        rows = [row for _, row in found]
        if not any(map(layout.filled, rows)):
            list(records(head, self.separator, strict=True))
            raise DataError(f"{self.name}: the file is empty.\nExport it again, with a header.")
        place = layout.header_place(rows, recognise)
        self.warnings += layout.title_warnings(self.name, rows[:place])
        self.tall_header = layout.is_tall(rows, place, recognise)
        self._skip(found[place][0] + 1 + "".join(rows[place]).count("\n"))
        header, body = rows[place], rows[place + 1 :]
        if body and _RULE.fullmatch(" ".join(body[0])) and "\n" not in "".join(body[0]):
            self._skip(1)
            del body[0]
        body = [row for row in body if layout.filled(row)]
        if self._has_row_names(header, body):
            header = ["", *header]
            self.warnings.append(
                f"{self.name}: the header is one name short, so the first column was taken as the "
                "row names that R writes."
            )
        self._set_columns(header, body)

    def _has_row_names(self, header: Row, body: Sequence[Row]) -> bool:
        """Whether each row starts with a number of its own, for which the header has no name.

        An unquoted decimal comma also makes each row one too long, and must not pass for this.
        """
        if _usual_width(body) != len(header) + 1 or not any(row[-1].strip() for row in body):
            return False
        names = [row[0] for row in body]
        if len(set(names)) < len(names) or not all(map(str.isdigit, names)):
            return False
        if self.separator == "," and all(row[-1].isdigit() for row in body):
            return self._start.startswith(b'"') and self._count_up(names)
        return self._start.startswith(b'"') or self._count_up(names)

    @staticmethod
    def _count_up(names: Sequence[str]) -> bool:
        return len(names) > 1 and list(names) == [str(n) for n in range(1, len(names) + 1)]

    def _set_columns(self, header: Row, body: Sequence[Row]) -> None:
        """Separators that trail the header, or every row, make no columns."""
        named = max(place for place, cell in enumerate(header, 1) if cell.strip())
        width = _usual_width(body) or len(header)
        overflows = any(layout.filled(row[len(header) :]) for row in body)
        if width < named or overflows:
            width = len(header)
        self._fields = layout.column_names(self.name, [*header, *[""] * width][:width])
        body = [row for row in body if len(row) == width]
        used = max([named, *(width for row in body if layout.filled(row[named:]))])
        self.sample = pl.DataFrame(
            [_cells_at(place, name, body) for place, name in enumerate(self._fields[:used])]
        )

    def _head(self) -> str:
        """The first lines: at least a few, however long they are."""
        end = 0
        for _ in range(5):
            end = self._start.find(b"\n", end) + 1 or len(self._start)
        end = max(end, self._start.rfind(b"\n", 0, _HEAD_BYTES) + 1)
        return self._start[:end].decode()

    def _skip(self, lines: int) -> None:
        end = 0
        for _ in range(lines):
            end = self._start.find(b"\n", end) + 1 or len(self._start)
        self._start = self._start[end:]
        self.first += lines

    def _without_footer(self, block: bytes) -> bytes:
        """The last block, less blank lines, the end-of-file mark of DOS and a totals row."""
        above, last, start = self._last_rows(block := self._trimmed(block))
        if (warning := layout.footer_warning(self.name, last, above)) is None:
            return block
        self.warnings.append(warning)
        return self._trimmed(block[:start])

    def _trimmed(self, block: bytes) -> bytes:
        content = len(block.rstrip(b" \t\n\x1a" + self.separator.encode()))
        return block[: block.find(b"\n", content) + 1] if content else b""

    def _last_rows(self, block: bytes) -> tuple[Row, Row, int]:
        """The last two rows, and where the last one starts."""
        start = block.rfind(b"\n", 0, -1) + 1
        before = self._trimmed(block[max(start - _HEAD_BYTES, 0) : start])
        lines = (before[before.rfind(b"\n", 0, -1) + 1 :], block[start:])
        if lines[1].count(b'"') % 2:  # the end of a quoted field, not a row
            return [], [], start
        return self._cells(lines[0]), self._cells(lines[1]), start

    def _cells(self, line: bytes) -> Row:
        found = records(line.decode(errors="replace"), self.separator, strict=False)
        return next(found, (0, []))[1]


def _fail(error: LineError) -> RawPiece:
    raise error


def _cells_at(place: int, name: str, rows: Sequence[Row]) -> pl.Series:
    return pl.Series(name, [row[place] or None for row in rows], pl.String)


def _usual_width(rows: Sequence[Row]) -> int:
    return Counter(map(len, rows)).most_common(1)[0][0] if rows else 0


def _fit(head: str, separator: str, recognise: Recognise) -> tuple[int, float, int]:
    """How well a separator explains the first lines; greater is better.

    First by the columns it brings to light, then by the share of rows with one width.
    """
    if separator not in head:
        return 0, 0.0, int(separator == ",")
    found = islice(records(head, separator, strict=False), layout.HEADER_SEARCH_ROWS)
    rows = [row for _, row in found if layout.filled(row)]
    if not rows:
        return 0, 0.0, 0
    known = recognise(rows[layout.header_place(rows, recognise)])
    width = _usual_width(rows)
    return known, (width > 1) * sum(len(row) == width for row in rows) / len(rows), width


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


def _standard_quotes(block: bytes, separator: str) -> bytes:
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


_TOO_LONG = (
    f"a field is longer than the limit of {MAX_FIELD_LENGTH:,} characters.\n"
    "Look for a quote that is never closed, or leave that column out."
)


@dataclass(frozen=True)
class Splitter:
    """Splits blocks of a file whose rows have `columns`, and returns those `wanted`."""

    separator: str
    columns: Sequence[str]
    wanted: Mapping[str, Expect]

    def split(self, block: bytes) -> RawPiece:
        block = _standard_quotes(plain_lines(block), self.separator)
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
                _cells_at(at, name, rows)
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
