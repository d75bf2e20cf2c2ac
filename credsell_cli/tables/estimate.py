"""How many rows a source has, without reading it."""

import zlib
from pathlib import Path

import polars as pl

from credsell_cli.tables.locate import are_files, input_files
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions, Role
from credsell_cli.tables.read import OpenTable
from credsell_cli.tables.reading.sources import file_format
from credsell_cli.tables.reading.wide import is_pattern
from credsell_cli.tables.table import Source

_SAMPLE_BYTES = 1 << 18
_WORKBOOK_BYTES_PER_ROW = 25


def estimate_rows(source: Source, options: ReadOptions = DEFAULT_READ) -> int | None:
    """The rows that reading gives: exact for frames and Parquet, else from a file's start.

    None for what cannot be looked at without using it up: a pipe or a lazy frame.
    """
    if isinstance(source, pl.DataFrame):
        records = source.height
    elif are_files(source):
        records = sum(map(_records, input_files(source)))
    else:
        return None
    patterned = [Role(role, "auto") for role, name in options.mapping.items() if is_pattern(name)]
    if not patterned:
        return records
    return records * OpenTable(source, options).plan(patterned).reshape.repeat


def _records(path: Path) -> int:
    """A damaged file counts for nothing here; reading it says what is wrong."""
    size, kind = path.stat().st_size, file_format(path)
    if kind == "workbook":
        return size // _WORKBOOK_BYTES_PER_ROW
    with path.open("rb") as file:
        try:
            if kind == "parquet":
                return pl.scan_parquet(file).select(pl.len()).collect().item()
            start = file.read(_SAMPLE_BYTES)
            text, used = _unpacked(start) if start.startswith(b"\x1f\x8b") else (start, len(start))
        except (pl.exceptions.PolarsError, zlib.error, OSError):
            return 0
    return round(max(text.count(b"\n"), text.count(b"\r")) * size / max(used, 1))


def _unpacked(start: bytes) -> tuple[bytes, int]:
    """The text at the start of a gzip file, and how many bytes it came from."""
    unpacker = zlib.decompressobj(wbits=31)
    text = unpacker.decompress(start, 16 * _SAMPLE_BYTES)
    return text, len(start) - len(unpacker.unused_data or unpacker.unconsumed_tail)
