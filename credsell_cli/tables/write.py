"""Write outputs so that each appears whole or not at all."""

import os
import re
import stat
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

from credsell_cli.core.errors import CredsellError, DataError, UsageError

if TYPE_CHECKING:
    import polars as pl

STDIO = "-"
TABLE_ENDINGS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")

Writer = Callable[[IO[bytes]], object]
Delegate = Callable[[Callable[[Path], None], Path], object]
"""Has a task run on a path by another process, and waits for it."""


def check_table_name(name: str) -> None:
    """Refuse an output name that does not say which format to write."""
    if name != STDIO and not name.lower().endswith(TABLE_ENDINGS):
        raise UsageError(
            f"{name}: cannot tell which format to write.\n"
            f"End the name with {', '.join(TABLE_ENDINGS)}, or give - for CSV on standard output."
        )


def check_outputs(outputs: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that clash or have nowhere to go."""
    sources = [path for path in inputs if path.exists()]
    seen: set[Path | str] = set()
    for name in outputs:
        place = name if name == STDIO else Path(name).resolve()
        if place in seen:
            raise UsageError(f"{name}: two outputs go to the same place. Give each its own.")
        seen.add(place)
        if isinstance(place, str):
            continue
        if place.is_dir():
            raise DataError(f"{name} is a folder. Give the name of a file to write.")
        if not place.parent.is_dir():
            raise DataError(
                f"{name}: the folder {Path(name).parent} does not exist. Make it first."
            )
        if place.exists() and any(place.samefile(source) for source in sources):
            raise UsageError(f"{name} is also an input. Write the output under another name.")


class Outputs:
    """Files written beside their destinations, then moved into place together by `commit`.

    Leaving the `with` block removes whatever was not committed.
    """

    def __init__(self) -> None:
        self.cut_short = False
        self._staged: list[tuple[Path, Path]] = []
        self._streamed: list[tuple[str, Writer]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft, _destination in self._staged:
            with suppress(OSError):
                draft.unlink()

    def table(
        self, name: str, table: "pl.DataFrame | pl.LazyFrame", elsewhere: Delegate | None = None
    ) -> None:
        """Stage a table in the format its name asks for. A file can be filled `elsewhere`."""
        from credsell_cli.tables.encode import encode_table

        check_table_name(name)
        self._stage(name, partial(encode_table, table, name), elsewhere)

    def text(self, name: str, text: str) -> None:
        """Stage a UTF-8 text file."""
        self._stage(name, lambda file: file.write(text.encode("utf-8", "replace")))

    def commit(self) -> None:
        """Send the streams, then move every staged file into place.

        A reader that closes its pipe early has what it wants: that only sets `cut_short`.
        """
        for name, write in self._streamed:
            try:
                _send(name, write)
            except BrokenPipeError:
                self.cut_short = True
        for draft, destination in self._staged:
            draft.replace(destination)
        self._staged.clear()
        self._streamed.clear()

    def _stage(self, name: str, write: Writer, elsewhere: Delegate | None = None) -> None:
        # A pipe or a device such as /dev/null must be written to, never replaced.
        if name == STDIO or (Path(name).exists() and not Path(name).is_file()):
            self._streamed.append((name, write))
            return
        destination = Path(name).resolve()
        draft = destination.with_name(f".{destination.name[:50]}.{uuid.uuid4().hex[:12]}.part")
        with _writing(name):
            self._staged.append((draft, destination))
            draft.touch(0o600, exist_ok=False)
            if elsewhere is None:
                _fill(name, write, draft)
            else:
                elsewhere(partial(_fill, name, write), draft)
            draft.chmod(_mode_for(destination))


def _send(name: str, write: Writer) -> None:
    if name == STDIO:
        with _writing("standard output"):
            write(sys.stdout.buffer)
            sys.stdout.buffer.flush()
    else:
        with _writing(name), Path(name).open("wb") as device:
            write(device)


def _fill(name: str, write: Writer, draft: Path) -> None:
    """Write a draft from its start. One that was removed meanwhile is not made again."""
    with _writing(name), draft.open("r+b") as file:
        file.truncate()
        write(file)
        file.flush()
        os.fsync(file.fileno())


@contextmanager
def system_errors() -> Iterator[None]:
    """Raise a full disk or a closed pipe as OSError; Polars wraps them in errors of its own."""
    try:
        yield
    except Exception as error:
        code = re.search(r"\(os error (\d+)\)|\[Errno (\d+)\]", str(error))
        if code is None or isinstance(error, CredsellError) or getattr(error, "errno", None):
            raise
        number = int(code[1] or code[2])
        raise OSError(number, os.strerror(number)) from error


@contextmanager
def _writing(name: str) -> Iterator[None]:
    try:
        with system_errors():
            yield
    except BrokenPipeError:
        raise
    except OSError as error:
        raise DataError(
            f"{name}: could not be written ({error.strerror or error}).\n"
            "Any earlier file is unchanged. Check the free space and the folder's permissions."
        ) from error


def _mode_for(destination: Path) -> int:
    """The permissions of the file being replaced, or those of a new file."""
    if destination.exists():
        return stat.S_IMODE(destination.stat().st_mode)
    mask = os.umask(0o077)
    os.umask(mask)
    return 0o666 & ~mask
