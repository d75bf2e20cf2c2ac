"""Bytes as they were saved, made into blocks of whole records with one kind of line end."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from typing import IO, Any

from credsell_cli.core.errors import DataError
from credsell_cli.tables.formats import GZIP_START, START_BYTES, why_not_text
from credsell_cli.tables.reading.part import MAX_FIELD_LENGTH, LineError

BLOCK_BYTES = 4 << 20
MAX_LINE_BYTES = 16 << 20
MAX_BLANK_LINES = 2_000_000  # about two empty sheets
MAX_BLANK_BYTES = 256 << 20

_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_BLANK = b' \t\r\n\0,;|"'
_EXTEND_ASCII = ("utf-8", "cp125", "iso8859")


class _Chained(io.RawIOBase):
    """A stream of the given byte strings, followed by what is left of the stream `rest`."""

    def __init__(self, parts: Iterable[bytes], rest: Any = None) -> None:
        self._parts, self._rest = iter(parts), rest
        self._waiting = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        self._waiting = self._waiting or memoryview(next(self._parts, b""))
        if not self._waiting and self._rest is not None:
            return self._rest.readinto(buffer)
        size = min(len(buffer), len(self._waiting))
        buffer[:size], self._waiting = self._waiting[:size], self._waiting[size:]
        return size


def _chained(parts: Iterable[bytes], rest: Any = None) -> IO[bytes]:
    return io.BufferedReader(_Chained(parts, rest))


class TextStream:
    """A text file, gzipped or not, in any encoding."""

    def __init__(self, name: str, file: IO[bytes], encoding: str | None) -> None:
        self._name, self._file = name, file
        self._encoding = codecs.lookup(encoding).name.removesuffix("-sig") if encoding else None
        self._is_utf8 = False
        self._blank_lines = self._blank_bytes = 0
        self._legacy_example: str | None = None

    def blocks(self) -> Iterator[bytes]:
        """Blocks of whole records. Pass each, in order, through `as_utf8`."""
        try:
            stream = self._opened()
            while block := stream.read(BLOCK_BYTES):
                self._count_blanks(block)
                yield self._completed(block, stream)
        except (EOFError, zlib.error, gzip.BadGzipFile, zipfile.BadZipFile) as error:
            raise DataError(
                f"{self._name}: the compressed file is truncated or damaged ({error}).\n"
                "Copy or export it again."
            ) from error
        except UnicodeError as error:
            raise DataError(
                f"{self._name}: the file is truncated, or is not {self._encoding} text.\n"
                "Export it again, or give its encoding with --encoding."
            ) from error

    def as_utf8(self, block: bytes) -> bytes:
        """A block in UTF-8. Text that is not UTF-8 is in the stated code page, or Windows-1252."""
        if block.isascii():
            return block
        try:
            block.decode()
        except UnicodeDecodeError as error:
            return self._from_code_page(block, error.start)
        if self._legacy_example is not None:
            return self._from_code_page(block, next(i for i, b in enumerate(block) if b > 127))
        self._is_utf8 = True
        return block

    @property
    def warnings(self) -> list[str]:
        """What was assumed about the blocks so far."""
        if self._legacy_example is None or self._encoding:
            return []
        return [
            f"{self._name}: not UTF-8, so read as Windows-1252, which gives "
            f"{self._legacy_example!r}. Confirm that with --encoding cp1252, or name another."
        ]

    def _count_blanks(self, block: bytes) -> None:
        """Blank lines are slow to skip, and a small compressed file can hold billions."""
        sample = block[::1009]
        if len(sample.translate(None, _BLANK)) * 4 > len(sample):
            return
        # Lines with anything in them, such as those of a sparse wide table, do not count.
        lines = max(block.count(b"\n"), block.count(b"\r"))
        blank = max(lines - len(block.translate(None, _BLANK)), 0)
        self._blank_lines += blank
        self._blank_bytes += len(block) if blank else 0
        if self._blank_lines > MAX_BLANK_LINES or self._blank_bytes > MAX_BLANK_BYTES:
            raise DataError(
                f"{self._name}: the file has more than the limit of {MAX_BLANK_LINES:,} blank "
                f"lines, or {MAX_BLANK_BYTES >> 20} MiB of them.\nRemove them, or export it again."
            )

    def _from_code_page(self, block: bytes, position: int) -> bytes:
        partly_utf8 = not self._encoding and not block.decode(errors="ignore").isascii()
        if self._is_utf8 or partly_utf8:
            raise self._undecodable(block, position)
        try:
            text = block.decode(self._encoding or "cp1252")
        except UnicodeDecodeError as error:
            raise self._undecodable(block, error.start) from error
        if self._legacy_example is None:
            before, after = text[max(position - 12, 0) : position], text[position : position + 12]
            self._legacy_example = before.rpartition("\n")[2] + after.partition("\n")[0]
        return text.encode()

    @staticmethod
    def _undecodable(block: bytes, position: int) -> LineError:
        return LineError(
            block.count(b"\n", 0, position),
            f"the byte 0x{block[position]:02x} does not fit the file's text encoding, or the file "
            "mixes two encodings.\nSave it all as UTF-8, or name its encoding with --encoding.",
        )

    def _opened(self) -> IO[bytes]:
        """The unpacked bytes, in an encoding that agrees with ASCII, with no bare CR line ends."""
        source: IO[bytes] | gzip.GzipFile = self._file
        start = source.read(START_BYTES)
        if start.startswith(GZIP_START):
            source = gzip.GzipFile(fileobj=_chained([start], source))
            start = source.read(START_BYTES)
        if what := why_not_text(start):
            raise DataError(f"{self._name}: this is not CSV text but {what}.")
        mark = next((mark for mark in _MARKS if start.startswith(mark)), b"")
        if self._encoding == "utf-16":  # its mark or its zeros show it, and the byte order too
            self._encoding = None
        self._encoding = _MARKS.get(mark) or self._encoding or _unmarked_utf16(start)
        start = start[len(mark) :]
        if self._encoding and not self._encoding.startswith(_EXTEND_ASCII):
            text = io.TextIOWrapper(_chained([start], source), self._encoding)
            return _chained(iter(lambda: text.read(BLOCK_BYTES).encode(), b""))
        start += source.read(MAX_FIELD_LENGTH)
        stream = _chained([start], source)
        if b"\r" in start and b"\n" not in start:
            return _chained(iter(lambda: stream.read(BLOCK_BYTES).replace(b"\r", b"\n"), b""))
        return stream

    def _completed(self, block: bytes, stream: IO[bytes]) -> bytes:
        """The block with the rest of its last record, which may hold quoted line breaks."""
        rest = [stream.readline(MAX_LINE_BYTES)]
        if len(rest[0]) == MAX_LINE_BYTES:
            raise DataError(
                f"{self._name}: a line is longer than the limit of {MAX_LINE_BYTES >> 20} MiB.\n"
                "Check that this is a CSV file."
            )
        quotes = (block.count(b'"') if b'"' in block else 0) + rest[0].count(b'"')
        extra = 0
        while quotes % 2 and extra <= MAX_FIELD_LENGTH and (line := stream.readline(BLOCK_BYTES)):
            rest.append(line)
            quotes += line.count(b'"')
            extra += len(line)
        return b"".join([block, *rest])


def plain_lines(block: bytes) -> bytes:
    """The block with every line, the last included, ending in a line feed."""
    if b"\r" in block:
        block = block.replace(b"\r\n", b"\n")
    if b"\r" in block:  # CR CR LF is one line end, written twice over
        block = block.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block if block.endswith(b"\n") or not block else block + b"\n"


def _unmarked_utf16(start: bytes) -> str | None:
    """UTF-16 without a mark shows as a zero beside each ASCII character."""
    for encoding, high in (("utf-16-le", start[1::2]), ("utf-16-be", start[::2])):
        if high.count(0) > len(high) / 2 and start.count(0) < 1.2 * len(high):
            return encoding
    return None
