"""Find the files that an input name stands for, and say which were left out."""

import glob
import hashlib
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatch
from pathlib import Path
from typing import TypeGuard

from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.tables.formats import Format, file_format, format_by_name, is_delta_table

_HIDDEN = (".", "_", "~$")
_LEFT_BY_TOOLS = re.compile(
    r"~\$.*|\._.*|\..*\.(crc|part|old)|\.~lock.*|\.DS_Store|\.git.*|\.ipynb_checkpoints|__MACOSX"
    r"|_SUCCESS|_(common_|spark_)?metadata|_(started|committed)_.*|_temporary|.*_\$folder\$"
    r"|Thumbs\.db|desktop\.ini"
)
_NUMBERED_PART = re.compile(r"[^.]*[0-9][^.]*(\.gz)?")  # Hive's 000000_0, Hadoop's part-00000.gz


@dataclass
class FileListing:
    """The `files` to read, and the names of the others by the reason for leaving them out."""

    name: str
    files: list[Path] = field(default_factory=list)
    others: dict[str, list[str]] = field(default_factory=dict)

    def leave_out(self, path: Path, reason: str) -> None:
        self.others.setdefault(reason, []).append(str(path))

    @property
    def warnings(self) -> list[str]:
        return [
            f"{self.name}: did not read {counted(len(names), 'entry', 'entries')} {reason}: "
            f"{listed(sorted(names), 5)}."
            for reason, names in self.others.items()
        ]


def list_input(name: str | Path) -> FileListing:
    """The file or Delta table itself, the tables under a folder, or the matches of a glob."""
    if not str(name):
        raise UsageError("An input's name is empty. Give a file, folder or glob.")
    if re.match(r"[A-Za-z][\w+.:-]+://", str(name)) and not Path(name).exists():
        raise DataError(
            f"{name}: an input cannot be an address.\n"
            "Download the file. For a database, give a .sql file, and the address as --database."
        )
    path, listing = Path(name), FileListing(str(name))
    if path.is_dir() and not is_delta_table(path):
        _add_folders(listing, [path])
    elif path.exists():
        listing.files.append(path)
    else:
        _add_matches(listing)
    listing.files.sort()
    return listing


def input_files(name: str | Path) -> list[Path]:
    """What is read for an input's name, sorted. A Delta table is one entry."""
    return list_input(name).files


def choose_tables(
    listing: FileListing, entries: Sequence[tuple[Path, Path]], kind: Callable[[Path], Format]
) -> None:
    """Add the tables among the files of a folder or an archive, each with its path inside that."""
    archives = []
    for path, inside in entries:
        if not _is_wanted(listing, path, inside.parts):
            continue
        found = kind(path)
        named = format_by_name(path.name) or _NUMBERED_PART.fullmatch(path.name)
        if found == "zip" and named:
            archives.append(path)
        elif found not in ("query", "zip") and (named or found != "text"):
            listing.files.append(path)
        else:
            listing.leave_out(path, "whose name is not that of a table")
    if not listing.files:
        listing.files, archives = archives, []
    for path in archives:
        listing.leave_out(path, "that may be a zipped copy of the tables beside it")
    if not listing.files:
        raise DataError(
            "\n".join([f"{listing.name}: holds no table.", *listing.warnings])
            + "\nEnd the tables' names with .csv or .parquet, or choose files with a glob."
        )


def _is_wanted(listing: FileListing, path: Path, parts: Sequence[str]) -> bool:
    """The one rule for hidden names, which applies to the `parts` that the user did not type."""
    if any(map(_LEFT_BY_TOOLS.fullmatch, parts)):
        return False
    if any(part.startswith(_HIDDEN) and "=" not in part for part in parts):
        listing.leave_out(path, "whose name or folder starts with . or _")
        return False
    return True


def _add_folders(listing: FileListing, folders: Sequence[Path]) -> None:
    seen: set[str] = set()
    entries = [
        (path, path.relative_to(folder))
        for folder in folders
        for path in _walk(listing, folder, seen)
    ]
    choose_tables(listing, entries, file_format)


def _walk(listing: FileListing, folder: Path, seen: set[str]) -> Iterator[Path]:
    """The files and Delta tables under a folder, through links, each once."""
    seen.add(os.path.realpath(folder))
    if is_delta_table(folder):
        yield folder
        return
    _refuse_other_logs(folder)
    for path in sorted(folder.iterdir(), key=lambda path: (path.is_symlink(), path)):
        if not _is_wanted(listing, path, [path.name]) or not _is_new(listing, path, seen):
            continue
        if path.is_dir():
            yield from _walk(listing, path, seen)
        elif not path.is_file():
            _leave_out_non_file(listing, path)
        elif path.suffix or path.stat().st_size:  # Hive writes empty files for empty buckets.
            yield path


def _is_new(listing: FileListing, path: Path, seen: set[str]) -> bool:
    if (real := os.path.realpath(path)) in seen:
        listing.leave_out(path, "linked to something that is read already")
        return False
    seen.add(real)
    return True


def _leave_out_non_file(listing: FileListing, path: Path) -> None:
    listing.leave_out(path, "that is a broken link, a pipe or a device")


def _add_matches(listing: FileListing) -> None:
    """Every file that a glob matches is read, whatever its ending. So are folders, if none does."""
    typed = [part for part in Path(listing.name).parts if part.startswith(_HIDDEN)]
    matches = map(Path, glob.glob(listing.name, recursive=True, include_hidden=True))  # noqa: PTH207
    folders: list[Path] = []
    seen: set[str] = set()
    for path in sorted(matches, key=lambda path: (len(path.parts), path)):
        # The fixed start of the pattern is typed too, and is found among its parts.
        parts = [p for p in path.parts if not any(p == t or fnmatch(p, t) for t in typed)]
        if path.is_dir():
            folders += [path] if _is_wanted(listing, path, parts) else []
        elif _is_wanted(listing, path, parts) and _is_new(listing, path, seen):
            if path.is_file():
                listing.files.append(path)
            else:
                _leave_out_non_file(listing, path)
    if not listing.files and not folders:
        problem = f"{listing.name}: no such file, folder or matching files."
        raise DataError("\n".join([problem, *listing.warnings]))
    above = {folder for path in listing.files or folders for folder in path.absolute().parents}
    for folder in sorted(above):
        if is_delta_table(folder):
            raise DataError(
                f"{listing.name}: these files belong to a Delta table, whose log says which of "
                f"them count.\nGive its folder, {folder}."
            )
    if not listing.files:
        _add_folders(listing, folders)
        return
    for folder in folders:
        if folder.absolute() not in above:
            listing.leave_out(folder, "that is a folder with no matching file")


def _refuse_other_logs(folder: Path) -> None:
    """Such tables keep the files of their earlier versions, so reading all would repeat rows."""
    for name, mark in (("Hudi", ".hoodie"), ("Iceberg", "metadata/*.metadata.json")):
        if any(folder.glob(mark)):
            raise DataError(
                f"{folder}: this is an Apache {name} table, which credsell does not read.\n"
                "Export its current rows as Parquet."
            )


def are_files(source: object) -> TypeGuard[str | Path]:
    """Whether a source can be opened again and elsewhere: not a frame, a pipe or a query."""
    return (
        isinstance(source, str | Path)
        and source != "-"
        and all(
            (path.is_file() or path.is_dir()) and format_by_name(path.name) != "query"
            for path in input_files(source)
        )
    )


def fingerprint(path: Path) -> str:
    """A file's SHA-256; a Delta table's is that of its newest commit. A pipe has none."""
    if is_delta_table(path):
        path = max(path.glob("_delta_log/[0-9]*.json"), default=path)
    if not path.is_file():
        return "not kept"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
