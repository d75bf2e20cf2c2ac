"""Write outputs so that each appears whole or not at all."""

import os
import re
import stat
import sys
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, TYPE_CHECKING, Self

from credsell_cli.core.errors import CredsellError, DataError, UsageError
from credsell_cli.core.parallel import interruptible
from credsell_cli.tables.formats import SQLITE_START

if TYPE_CHECKING:
    import polars as pl

STDIO = "-"
TABLE_ENDINGS = (".parquet", ".csv", ".tsv", ".csv.gz", ".tsv.gz")
_MOST_LINKS = 40
_ACCESS_LIST = "system.posix_acl_access"

Writer = Callable[[IO[bytes]], object]
Delegate = Callable[[Callable[[Path], None], Path], object]
"""Has a task run on a path by another process, and waits for it."""


def descriptor(name: str) -> int | None:
    """The open stream that a name stands for: 1 for - and /dev/stdout, 3 for /dev/fd/3."""
    if name == STDIO:
        return 1
    path = Path(name)
    for _ in range(_MOST_LINKS):
        folder = os.path.realpath(path.parent)
        if folder in ("/dev/fd", f"/proc/{os.getpid()}/fd") and path.name.isdecimal():
            return int(path.name)
        if not path.is_symlink():
            return None
        path = Path(folder, path.readlink())
    raise DataError(f"{name}: its symbolic links form a loop. Give another name.")


def check_table_name(name: str) -> None:
    """Refuse an output name that does not say which format to write."""
    if descriptor(name) is None and not name.lower().endswith(TABLE_ENDINGS):
        raise UsageError(
            f"{name}: cannot tell which format to write.\n"
            f"End the name with {', '.join(TABLE_ENDINGS)}, or give - for CSV on standard output."
        )


def check_outputs(outputs: Iterable[str], inputs: Iterable[Path]) -> None:
    """Refuse, before any work, outputs that clash, have nowhere to go or must not be replaced."""
    sources = [path for path in inputs if path.exists()]
    seen: set[Path | int] = set()
    for name in outputs:
        path, stream = Path(os.path.realpath(name)), descriptor(name)
        if (place := path if stream is None else stream) in seen:
            raise UsageError(f"{name}: two outputs go to the same place. Give each its own.")
        seen.add(place)
        if name != STDIO and path.is_file() and any(map(path.samefile, sources)):
            raise UsageError(f"{name} is also an input. Write the output under another name.")
        if stream is None:
            _check_destination(name, path)
        elif stream > 2 and not _was_handed_over(stream):
            raise DataError(f"{name}: this stream is not open. Open it in the shell first.")


def _was_handed_over(stream: int) -> bool:
    """Whether the caller opened a stream. Those of our libraries are not inheritable."""
    try:
        return os.get_inheritable(stream)
    except (OSError, OverflowError):
        return False


def _check_destination(name: str, path: Path) -> None:
    if path.is_dir():
        raise DataError(f"{name} is a folder. Give the name of a file to write.")
    if not path.parent.is_dir():
        raise DataError(f"{name}: the folder {Path(name).parent} does not exist. Make it first.")
    if not path.is_file():
        return
    # A rename would ignore the file's permissions, and root may write to anything.
    if not os.access(path, os.W_OK) or not path.stat().st_mode & 0o222:
        raise DataError(f"{name} is read-only. Make it writable, or give another name.")
    with suppress(PermissionError), path.open("rb") as file:
        if file.read(len(SQLITE_START)) == SQLITE_START:
            raise UsageError(f"{name} is a database. Write the output under another name.")


@dataclass
class _Draft:
    """A file on its way to `destination`. The earlier file is kept until all are in place."""

    name: str
    path: Path
    destination: Path
    placed: os.stat_result | None = None

    @property
    def earlier(self) -> Path:
        return self.path.with_suffix(".old")

    def place(self) -> None:
        with _writing(self.name):
            self.placed = self.path.stat()
            if self.destination.is_file():
                try:
                    self.earlier.hardlink_to(self.destination)
                except OSError:  # Some file systems have no links.
                    self.destination.rename(self.earlier)
            self.path.replace(self.destination)

    def take_back(self) -> None:
        """Undo as much of `place` as was done, unless another run has written the file since."""
        present = self.destination.exists()
        ours = present and self.placed and os.path.samestat(self.placed, self.destination.stat())
        if self.earlier.exists() and (ours or not present):
            self.earlier.replace(self.destination)
        elif ours:
            self.destination.unlink()
        self.earlier.unlink(missing_ok=True)


class Outputs:
    """Files written beside their destinations, then moved into place together by `commit`.

    Leaving the `with` block removes whatever was not committed. `names` are the outputs so far.
    """

    def __init__(self) -> None:
        self.cut_short = False
        self.names: list[str] = []
        self._drafts: list[_Draft] = []
        self._streamed: list[tuple[str, Writer]] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for draft in self._drafts:
            with suppress(OSError):
                draft.path.unlink()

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

    def commit(self, then: Callable[[], object] = lambda: None) -> None:
        """Send the streams, move every staged file into place, and call `then`.

        If any of that fails, every file is as it was before. A reader that closes its pipe early
        has what it wants: that only sets `cut_short`.
        """
        for name, write in self._streamed:
            try:
                interruptible(partial(_send, name, write))
            except BrokenPipeError:
                self.cut_short = True
        try:
            for draft in self._drafts:
                draft.place()
            then()
        except BaseException:
            self._roll_back()
            raise
        placed, self._drafts, self._streamed = self._drafts, [], []
        for draft in placed:
            with suppress(OSError):
                draft.earlier.unlink()

    def _roll_back(self) -> None:
        stuck = []
        for draft in self._drafts:
            try:
                draft.take_back()
            except OSError as error:
                kept = f"; the earlier file is {draft.earlier}" if draft.earlier.exists() else ""
                stuck.append(f"{draft.name} could not be put back ({error.strerror}){kept}.")
        if stuck:
            raise DataError("\n".join(["The run failed while placing its outputs.", *stuck]))

    def _stage(self, name: str, write: Writer, elsewhere: Delegate | None = None) -> None:
        self.names.append(name)
        # A pipe or a device such as /dev/null must be written to, never replaced.
        if descriptor(name) is not None or (Path(name).exists() and not Path(name).is_file()):
            self._streamed.append((name, write))
            return
        destination = Path(name).resolve()
        draft = destination.with_name(f".{destination.name[:50]}.{uuid.uuid4().hex[:12]}.part")
        with _writing(name):
            self._drafts.append(_Draft(name, draft, destination))
            draft.touch(0o600, exist_ok=False)
            if elsewhere is None:
                interruptible(partial(_fill, name, write, draft))
            else:
                elsewhere(partial(_fill, name, write), draft)
            _give_access(draft, destination)


def _send(name: str, write: Writer) -> None:
    stream = descriptor(name)
    if stream == 1:
        with _writing("standard output"):
            write(sys.stdout.buffer)
            sys.stdout.buffer.flush()
    else:
        # Opening /dev/fd/3 by its name would empty a file that the shell opened for appending.
        with (
            _writing(name),
            Path(name).open("wb") if stream is None else os.fdopen(os.dup(stream), "wb") as device,
        ):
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


def _give_access(draft: Path, destination: Path) -> None:
    """Give a draft the owner, group and permissions of the file it replaces, or a new file's."""
    if not destination.exists():
        mask = os.umask(0o077)
        os.umask(mask)
        draft.chmod(0o666 & ~mask)
        return
    earlier = destination.stat()
    mode = stat.S_IMODE(earlier.st_mode)
    for owner in ((-1, earlier.st_gid), (earlier.st_uid, -1)):  # Only root can do the second.
        with suppress(OSError, AttributeError):
            os.chown(draft, *owner)
    with suppress(OSError, AttributeError):
        os.setxattr(draft, _ACCESS_LIST, os.getxattr(destination, _ACCESS_LIST))
    if draft.stat().st_gid != earlier.st_gid:  # Another group gets only what everybody had.
        mode = mode & ~0o070 | (mode & 0o007) << 3
    draft.chmod(mode)
