"""Where a job's tasks run, and where the tables between them are kept."""

import os
import re
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self, TypeVar

import polars as pl

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.core.parallel import thread_stream, threads
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine import sorting
from credsell_cli.engine.pieces import Piece, Store, load_all
from credsell_cli.engine.sorting import Order, Stretch
from credsell_cli.tables.locate import are_files, input_files
from credsell_cli.tables.table import Source
from credsell_cli.tables.write import system_errors

if TYPE_CHECKING:
    from credsell_cli.engine.cluster import Cluster

Item = TypeVar("Item")
Value = TypeVar("Value")

MIB = 2**20
BASE = 360 * MIB
"""The interpreter, the libraries and the reader's buffers, whatever the input."""
LEAST = 500 * MIB
"""The lowest limit that a job can be relied on to keep."""
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
MOST_ROWS_AT_ONCE = 1_500_000
"""Larger batches and shards are no faster, however much memory there is."""
SHARD_HEADROOM = 2.0
"""Freed memory is not returned at once, so a shard gets only this part of what would fit."""


class Workspace:
    """Lets a job split an input that would not fit in `memory_limit` into shards.

    Use it in a `with` block: tables that a sharded job returns are lazy, and last until the block
    ends.

    Parameters
    ----------
    memory_limit
        Bytes, or text such as "2GiB". By default, half of the machine's or container's memory.
    scratch
        The folder in which a private folder of shards is made. By default, the temporary folder.
    scheduler
        A Dask address, or "local". The input is then always split, and tasks run on the cluster.
    progress
        A function that is called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    Workspace
        To pass as `workspace` to `fit_params`, `score_crosssell` or `select_prospects`.

    Examples
    --------
    >>> with credsell.Workspace(memory_limit="2GiB") as workspace:
    ...     fitted = credsell.fit_params("sample_data/simulated_panel.csv", workspace=workspace)
    >>> fitted.parameters.model.products
    ('building', 'content', 'motor')
    """

    def __init__(
        self,
        memory_limit: int | str | None = None,
        scratch: str | Path | None = None,
        scheduler: str | None = None,
        progress: Progress = no_progress,
    ) -> None:
        self._limit_given = memory_limit is not None
        self.limit = default_limit() if memory_limit is None else parse_size(memory_limit)
        if scratch is not None and not Path(scratch).is_dir():
            raise DataError(f"--scratch {scratch}: no such folder. Make it first.")
        self._scratch, self._scheduler, self.progress = scratch, scheduler, progress
        self._open = False
        self._cluster: Cluster | None = None
        self.store = Store()

    def __enter__(self) -> Self:
        self._open = True
        return self

    def __exit__(self, *_: object) -> None:
        folder, self.store, self._open = self.store.folder, Store(), False
        try:
            if self._cluster is not None:
                self._cluster.close()
        finally:
            self._cluster = None
            if folder is not None:
                _remove(folder)

    @property
    def remote(self) -> bool:
        """Whether tasks run in other processes, which cannot report progress."""
        return self._scheduler is not None

    @property
    def sharded(self) -> bool:
        return self.store.folder is not None

    @property
    def warnings(self) -> tuple[str, ...]:
        if not self.sharded or self.limit >= LEAST:
            return ()
        least = LEAST / MIB
        return (f"A --memory-limit below {least:.0f}MiB gives small shards, but may be exceeded.",)

    def needs_shards(
        self, sources: Sequence[Source], sizes: Sequence[int | None], row_bytes: int
    ) -> bool:
        """Decide on shards, and if so get ready for them. A pipe's size is None, and it is
        split only when the user has set a limit.
        """
        if not self._open:
            return False
        if not self.sharded and not self.remote:
            fits = sum(size or 0 for size in sizes) <= rows_within(self.limit, row_bytes)
            if fits and (None not in sizes or not self._limit_given):
                return False
        if not self.sharded:
            with self.failing_clearly():
                self._make_scratch()
        if self._scheduler is not None:
            self._connect(self._scheduler, sources)
        return True

    def _make_scratch(self) -> None:
        """The folder is recorded before it is made, so that a signal cannot leave it behind."""
        parent = Path(tempfile.gettempdir() if self._scratch is None else self._scratch)
        folder = parent.resolve() / f"credsell-{uuid.uuid4().hex[:12]}"
        self.store = Store(folder)
        try:
            folder.mkdir(0o700)
        except OSError:
            self.store = Store()
            raise

    def _connect(self, address: str, sources: Sequence[Source]) -> None:
        from credsell_cli.engine.cluster import Cluster

        names = list(filter(are_files, sources))
        if len(names) < len(sources):
            raise UsageError("--scheduler needs inputs that workers can open: files, not pipes.")
        files = [path.absolute() for name in names for path in input_files(name)]
        assert self.store.folder is not None
        self._cluster = self._cluster or Cluster(address, self.store.folder)
        self._cluster.check_workers([self.store.folder, *files])

    def reachable(self, source: Source) -> Source:
        """A source as a task must name it, whatever folder the task runs in."""
        return Path(source).absolute() if self.remote and are_files(source) else source

    def shard_rows(self, row_bytes: float, total: int | None = None) -> int:
        """The rows for one of the tasks that share the memory.

        On a cluster, `total` rows are spread over all its threads.
        """
        limit = self.limit // (self._cluster.sharing if self._cluster else threads())
        rows = min(rows_within(limit, SHARD_HEADROOM * row_bytes), MOST_ROWS_AT_ONCE)
        if self._cluster is not None and total is not None:
            return min(rows, max(-(-total // (2 * self._cluster.threads)), 500))
        return rows

    def map(self, stage: str, task: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        """Run a task on each item, and return the values in the items' order."""
        report = partial(self.progress if self.sharded else no_progress, stage)
        with self.failing_clearly():
            if self._cluster is not None:
                return self._cluster.map(stage, task, items, report)
            report(0, len(items))
            if len(items) == 1:
                return [task(items[0])]
            values = []
            for value in thread_stream(task, items, ahead=len(items)):
                values.append(value)
                report(len(values), len(items))
            return values

    def sort(self, pieces: Sequence[Piece], order: Order) -> list[Stretch]:
        """The pieces' rows in order, in stretches no larger than the pieces. Discards those."""
        splitters = pl.DataFrame()
        if len(pieces) > 1:
            rows = max(*(piece.rows for piece in pieces), 1)
            sample = partial(sorting.sample_keys, order, sorting.SAMPLES_PER_STRETCH / rows)
            splitters = sorting.choose_splitters(self.map("Sampling", sample, pieces), order)
        cuts = self.map(
            "Sorting", partial(sorting.sort_and_cut, order, splitters, self.store), pieces
        )
        for piece in pieces:
            piece.discard()
        return sorting.stretches(cuts, order)

    def table(self, pieces: Sequence[Piece]) -> Any:
        """The pieces as a DataFrame, or as a LazyFrame over their files if the job is sharded."""
        if not self.sharded:
            return load_all(pieces)
        files = [piece.content for piece in pieces if isinstance(piece.content, Path)]
        return (
            pl.scan_ipc(files, glob=False, hive_partitioning=False) if files else pieces[0].scan()
        )

    @contextmanager
    def failing_clearly(self) -> Iterator[None]:
        """Blame the scratch folder for a failure of the system; inputs give their own errors."""
        try:
            with system_errors():
                yield
        except OSError as error:
            raise DataError(
                f"The scratch folder in {self._scratch or tempfile.gettempdir()} could not be used "
                f"({error.strerror or error}).\nFree some space there, or name another with "
                "--scratch."
            ) from error


def parse_size(size: int | str) -> int:
    """Bytes from text such as 2GiB, 2G (both powers of 1024) or 500MB (a power of 1000)."""
    found = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?([kmgt]?)(ib|b|)", str(size).strip().lower())
    number = found and float(found[1]) * (1000 if found[3] == "b" else 1024) ** _UNITS[found[2]]
    if not number or number < 1024:
        raise UsageError(f"--memory-limit {size}: give a size with its unit, such as 2GiB.")
    return int(number)


def default_limit() -> int:
    """Half of the machine's memory, or of the container's if that is less."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(name).read_text()))
    return min(sizes, default=8192 * MIB) // 2


def rows_within(limit: int, bytes_per_row: float) -> int:
    """How many rows can be worked on at once. A limit too low to keep gives few, never none."""
    return max(int(max(limit - BASE, limit / 8) / bytes_per_row), 500)


def _remove(folder: Path) -> None:
    """Remove a scratch folder, even if interrupted or if a worker is still adding to it."""
    try:
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        shutil.rmtree(folder, ignore_errors=True)
