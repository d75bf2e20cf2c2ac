"""Open what a user names as parts, one after another."""

import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote

import polars as pl

from credsell_cli.core.errors import CredsellError, DataError, UsageError
from credsell_cli.tables import formats
from credsell_cli.tables.formats import Format
from credsell_cli.tables.locate import FileListing, choose_tables, list_input
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.reading.delimited import Delimited
from credsell_cli.tables.reading.delta import Delta
from credsell_cli.tables.reading.layout import Recognise, name_key
from credsell_cli.tables.reading.parquet import open_parquet
from credsell_cli.tables.reading.part import SourcePart
from credsell_cli.tables.reading.typed import Frame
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
    """The source's parts, or those of `only` one file. Each is open until the next is asked for."""
    name = source_name(source)
    if isinstance(source, pl.DataFrame | pl.LazyFrame):
        yield Frame(name, source)
    elif source == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise UsageError("- reads a table from standard input, and nothing is piped in.")
        yield Delimited(name, sys.stdin.buffer, options, recognise)
    else:
        listing, opener = list_input(source), _Opener(options, recognise)
        for path in listing.files if only is None else [listing.files[only]]:
            for part in opener.parts(path):
                if path != Path(source):
                    _place(part, path, listing)
                yield part


@dataclass(frozen=True)
class _Opener:
    """Opens files by their format. Modules that are slow to load are imported on use."""

    options: ReadOptions
    recognise: Recognise

    def parts(self, path: Path, name: str | None = None) -> Iterator[SourcePart]:
        """A file's parts. One that was unpacked from an archive has its `name` there."""
        with ExitStack() as closing:
            try:
                yield from self._open(path, name or str(path), closing)
            except OSError as error:
                raise DataError(f"{name or path}: could not be read ({error.strerror}).") from error

    def _open(self, path: Path, name: str, closing: ExitStack) -> Iterable[SourcePart]:
        kind = formats.file_format(path)
        if kind == "query":
            from credsell_cli.tables.reading.database import open_query

            return [open_query(path, self.options, closing)]
        if kind == "text":
            file = closing.enter_context(path.open("rb"))
            return [Delimited(name, file, self.options, self.recognise)]
        if kind != "delta" and not path.is_file():
            raise DataError(f"{name}: only CSV can be read from a pipe.\nSave it as a file first.")
        if kind != "delta" and not path.stat().st_size:
            raise DataError(f"{name}: the file is empty.\nExport it again.")
        if kind == "zip":
            return self._members(path, name, closing)
        if kind == "workbook":
            from credsell_cli.tables.reading.workbook import sheets

            return sheets(path, self.options, self.recognise)
        if kind == "parquet":
            return [open_parquet(name, closing.enter_context(path.open("rb")))]
        if kind == "delta":
            return [Delta(path, closing)]
        if kind == "arrow":
            from credsell_cli.tables.reading.arrow import Arrow

            return [Arrow(name, path)]
        from credsell_cli.tables.reading.statistical import DataSet

        return [DataSet(name, path, kind, self.options.encoding)]

    def _members(self, path: Path, name: str, closing: ExitStack) -> Iterator[SourcePart]:
        """The tables of a zip archive, chosen as in a folder. Text is read without unpacking."""
        with _unzipping(name):
            archive = closing.enter_context(zipfile.ZipFile(path))
            files = [member for member in archive.infolist() if not member.is_dir()]
            members = {Path(f"{name}/{member.filename}"): member for member in files}
            if len(members) < len(files):
                raise zipfile.BadZipFile("two of its files have one name")
            if any({"_delta_log", ".hoodie"} & set(inside.parts) for inside in members):
                raise DataError(f"{name}: holds a Delta or Hudi table.\nUnpack it first.")

            def kind(inside: Path) -> Format:
                if named := formats.format_by_name(inside.name):
                    return named
                with archive.open(members[inside]) as file:
                    start = file.read(formats.START_BYTES)
                return formats.format_by_start(inside.name, start) or "text"

            listing = FileListing(name)
            choose_tables(listing, [(at, Path(members[at].filename)) for at in members], kind)
            for inside in sorted(listing.files):
                if kind(inside) == "zip":
                    raise DataError(f"{inside}: an archive in an archive.\nUnpack the outer one.")
                with archive.open(members[inside]) as file, ExitStack() as unpacked:
                    if kind(inside) == "text":
                        parts: Iterable[SourcePart] = [
                            Delimited(str(inside), file, self.options, self.recognise)
                        ]
                    else:
                        folder = tempfile.TemporaryDirectory(prefix="credsell-")
                        copy = Path(unpacked.enter_context(folder), inside.name)
                        with copy.open("wb") as target:
                            shutil.copyfileobj(file, target)
                        parts = _renamed(self.parts(copy, str(inside)), str(copy), str(inside))
                    for part in parts:
                        _place(part, Path(members[inside].filename), listing)
                        yield part


@contextmanager
def _unzipping(name: str) -> Iterator[None]:
    try:
        yield
    except (zipfile.BadZipFile, zlib.error, EOFError) as error:
        raise DataError(
            f"{name}: the zip archive is truncated or damaged ({error}).\nCopy or export it again."
        ) from error
    except RuntimeError as error:  # also NotImplementedError, for Deflate64
        why = "has a password" if "password" in str(error) else "is packed in a rare way"
        raise DataError(f"{name}: the zip archive {why}.\nUnpack it first.") from error


def _renamed(parts: Iterator[SourcePart], copy: str, name: str) -> Iterator[SourcePart]:
    """The parts of a temporary copy, with the original's name in all that is said of them."""
    try:
        for part in parts:
            part.name = part.name.replace(copy, name)
            part.warnings[:] = [line.replace(copy, name) for line in part.warnings]
            yield part
    except CredsellError as error:
        raise type(error)(str(error).replace(copy, name)) from error


def _place(part: SourcePart, path: Path, listing: FileListing) -> None:
    """Tell of the files beside it. Folders named like period=2020 give it a column."""
    part.warnings += listing.warnings
    present = {name_key(name) for name in part.sample.columns}
    for folder in path.parent.parts:
        name, equals, value = (unquote(text) for text in folder.partition("="))
        if name and equals and name_key(name) not in present:
            part.constants[name] = None if value == "__HIVE_DEFAULT_PARTITION__" else value
