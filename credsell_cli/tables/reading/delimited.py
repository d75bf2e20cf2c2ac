"""CSV files and their relatives, from disk or a pipe: their separator, header and last row."""

import re
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice
from typing import IO

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.reading import layout
from credsell_cli.tables.reading.layout import SAMPLE_ROWS, Recognise, Row
from credsell_cli.tables.reading.part import Expect, LineError, RawPiece, SourcePart, Task
from credsell_cli.tables.reading.splitter import Splitter, cells_at, records, standard_quotes
from credsell_cli.tables.reading.stream import TextStream, plain_lines

SEPARATORS = "\t;|,"
_HEAD_BYTES = 1 << 17
_SEPARATOR_LINE = re.compile(r'"?sep=([^\w"])"?[,;\t ]*\n', re.IGNORECASE | re.ASCII)
_RULE = re.compile(r"(?=.*(?:--|==))[-=+: ]+")
"""The line that sqlcmd, SQL*Plus and psql draw under a header."""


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
        head = standard_quotes(head.encode(), separator).decode()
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
            [cells_at(place, name, body) for place, name in enumerate(self._fields[:used])]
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
