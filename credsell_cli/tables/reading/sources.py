"""Open what a user names as parts, one after another."""

import sys
from collections.abc import Generator, Iterable
from contextlib import ExitStack
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.locate import input_files
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.reading.delimited import Delimited
from credsell_cli.tables.reading.layout import Recognise, SourcePart, name_key
from credsell_cli.tables.reading.typed import Typed
from credsell_cli.tables.table import Source


def source_name(source: Source) -> str:
    """What messages call a source."""
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        return "the table"
    if not isinstance(source, str | Path):
        raise UsageError(
            f"A table must be a Polars frame or a path, not {type(source).__name__}. "
            "Convert a pandas frame with polars.from_pandas."
        )
    return "standard input" if source == "-" else str(source)


def open_parts(
    source: Source, options: ReadOptions, recognise: Recognise, only: int | None = None
) -> Generator[SourcePart, None, None]:
    """The source's parts, or `only` one. A file stays open until the next part is asked for."""
    name = source_name(source)
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        yield Typed(name, source)
    elif source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("- reads a table from standard input, and nothing is piped in.")
        yield Delimited(name, sys.stdin.buffer, options, recognise)
    else:
        paths = input_files(source)
        for path in paths if only is None else [paths[only]]:
            with ExitStack() as files:
                for part in _open_file(path, options, recognise, files):
                    if path != Path(source):
                        _add_partitions(part, path)
                    yield part


def file_format(path: Path) -> str:
    """'parquet', 'workbook' or 'text': by the name, and for other names by the first bytes."""
    suffix = path.suffix.lower()
    if suffix in (".xlsx", ".xlsm", ".xlsb", ".ods"):
        return "workbook"
    if suffix == ".parquet":
        return "parquet"
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(5)
        if start == b"PAR1\x15":
            return "parquet"
        if suffix == ".xls" and start.startswith(b"\xd0\xcf"):
            return "workbook"
    return "text"


def _open_file(
    path: Path, options: ReadOptions, recognise: Recognise, files: ExitStack
) -> Iterable[SourcePart]:
    try:
        kind = file_format(path)
        file = files.enter_context(path.open("rb"))
    except OSError as error:
        raise DataError(f"{path}: could not be read ({error.strerror}).") from error
    if kind == "text":
        return [Delimited(str(path), file, options, recognise)]
    if not path.is_file():
        raise DataError(f"{path}: only CSV can be read from a pipe.\nSave it as a file first.")
    if not path.stat().st_size:
        raise DataError(f"{path}: the file is empty.\nExport it again.")
    if kind == "workbook":
        from credsell_cli.tables.reading.workbook import sheets

        return sheets(path, options, recognise)
    return [Typed(str(path), pl.scan_parquet(file, hive_partitioning=False))]


def _add_partitions(part: SourcePart, path: Path) -> None:
    """Folders named like period=2020 give a column to the files under them."""
    present = {name_key(name) for name in part.sample.columns}
    for folder in path.parent.parts:
        name, equals, value = (unquote(text) for text in folder.partition("="))
        if name and equals and name_key(name) not in present:
            part.constants[name] = None if value == "__HIVE_DEFAULT_PARTITION__" else value
