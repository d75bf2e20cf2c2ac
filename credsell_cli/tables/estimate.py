"""How many rows a source has, without reading it."""

import gzip
import zipfile
import zlib
from pathlib import Path
from typing import IO

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.formats import GZIP_START, file_format, format_by_name
from credsell_cli.tables.locate import are_files, input_files
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions, Role
from credsell_cli.tables.read import OpenTable
from credsell_cli.tables.reading.sources import open_parts
from credsell_cli.tables.reading.typed import Typed
from credsell_cli.tables.reading.wide import is_pattern
from credsell_cli.tables.table import Source

_SAMPLE_BYTES = 1 << 18
_BYTES_PER_ROW = 25
"""For formats that do not say how many rows they have. It errs towards too many."""


def estimate_rows(source: Source, options: ReadOptions = DEFAULT_READ) -> int | None:
    """The rows that reading gives: exact where the format records them, else from a file's start.

    None for what cannot be looked at without using it up: a pipe, a query or a lazy frame.
    """
    if isinstance(source, pl.DataFrame):
        records = source.height
    elif are_files(source):
        records = sum(_records(path, options) for path in input_files(source))
    else:
        return None
    patterned = [Role(role, "auto") for role, name in options.mapping.items() if is_pattern(name)]
    if not patterned:
        return records
    return records * OpenTable(source, options).plan(patterned).reshape.repeat


def _records(path: Path, options: ReadOptions) -> int:
    """A damaged file counts for nothing here; reading it says what is wrong."""
    try:
        size, kind = path.stat().st_size, file_format(path)
        if kind == "text":
            with path.open("rb") as file:
                return _lines(file, size)
        if kind == "zip":
            return _zipped_records(path)
        if kind != "workbook":
            for part in open_parts(path, options, lambda _: 0):
                if isinstance(part, Typed) and (rows := part.count_rows()) is not None:
                    return rows
        return size // _BYTES_PER_ROW
    except (DataError, zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError):
        return 0


def _zipped_records(path: Path) -> int:
    records = 0
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            kind = format_by_name(member.filename)
            with archive.open(member) as file:
                if kind in (None, "text"):
                    records += _lines(file, member.file_size)
                else:  # Parquet can pack a row into a few bytes.
                    records += member.file_size // (4 if kind == "parquet" else _BYTES_PER_ROW)
    return records


def _lines(file: IO[bytes], size: int) -> int:
    """The lines in `size` bytes of text, gzipped in any number of members or not at all."""
    text = file.read(_SAMPLE_BYTES)
    if text.startswith(GZIP_START):
        file.seek(0)
        text = gzip.GzipFile(fileobj=_InSmallSteps(file)).read(16 * _SAMPLE_BYTES)  # type: ignore[call-overload]
    return round(max(text.count(b"\n"), text.count(b"\r")) * size / max(file.tell(), 1))


class _InSmallSteps:
    """A file that cannot be read far ahead, so that its position shows how much was used."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int) -> bytes:
        return self._file.read(min(size, 512))
