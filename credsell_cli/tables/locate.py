"""Find the files that an input name stands for."""

import glob
import hashlib
from pathlib import Path
from typing import TypeGuard

from credsell_cli.core.errors import DataError, UsageError

READABLE_ENDINGS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz", ".xlsx")
_HIDDEN = (".", "_", "~$")  # such as Spark's _SUCCESS and Excel's lock files


def input_files(name: str | Path) -> list[Path]:
    """The file itself, the tables under a folder, or the matches of a glob, sorted."""
    if not str(name):
        raise UsageError("An input's name is empty. Give a file, folder or glob.")
    path = Path(name)
    if path.is_dir():
        found = [
            file
            for file in path.rglob("*")
            if file.name.lower().endswith(READABLE_ENDINGS)
            and file.is_file()
            and not any(part.startswith(_HIDDEN) for part in file.relative_to(path).parts)
        ]
        if not found:
            raise DataError(f"{name}: the folder holds no {', '.join(READABLE_ENDINGS)} file.")
        return sorted(found)
    if path.exists():
        return [path]
    matches = [Path(match) for match in glob.glob(str(name), recursive=True)]  # noqa: PTH207
    if not path.name.startswith(_HIDDEN):
        matches = [match for match in matches if not match.name.startswith(_HIDDEN)]
    if not any(match.is_file() for match in matches):
        raise DataError(f"{name}: no such file, folder or matching files.")
    return sorted(match for match in matches if match.is_file())


def are_files(source: object) -> TypeGuard[str | Path]:
    """Whether a source is files, which can be opened again and elsewhere: not a frame or a pipe."""
    named = isinstance(source, str | Path) and source != "-"
    return named and all(path.is_file() for path in input_files(str(source)))


def fingerprint(path: Path) -> str:
    """A file's SHA-256. A pipe cannot be read twice, so it has none."""
    if not path.is_file():
        return "not kept"
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
