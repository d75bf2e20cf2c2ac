"""Parts of a table, held in memory or in scratch files behind the same few methods."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol, Self

import polars as pl

GROUP_ROWS = 1 << 15
"""Rows per group in a scratch file: the least that reading a slice of it costs."""


class Loadable(Protocol):
    """Rows that can be fetched where they are needed."""

    @property
    def rows(self) -> int: ...

    def load(self) -> pl.DataFrame: ...


@dataclass(frozen=True)
class Piece:
    """`rows` rows of a frame or a scratch file, from `offset` on."""

    content: pl.DataFrame | Path
    rows: int
    offset: int = 0

    def scan(self) -> pl.LazyFrame:
        if isinstance(self.content, pl.DataFrame):
            return self.content.slice(self.offset, self.rows).lazy()
        scan = pl.scan_parquet if self.content.suffix == ".parquet" else pl.scan_ipc
        whole = scan(self.content, glob=False, hive_partitioning=False)
        return whole.slice(self.offset, self.rows)

    def load(self) -> pl.DataFrame:
        if isinstance(self.content, pl.DataFrame):
            return self.content.slice(self.offset, self.rows)
        return self.scan().collect()

    def cut(self, start: int, stop: int) -> Self:
        return replace(self, rows=int(stop - start), offset=self.offset + int(start))

    def discard(self) -> None:
        """Free the disk space of a file that is no longer needed."""
        if isinstance(self.content, Path):
            self.content.unlink(missing_ok=True)


@dataclass(frozen=True)
class Store:
    """Where pieces are kept: a scratch folder, or memory if there is none."""

    folder: Path | None = None

    def keep(self, frame: pl.DataFrame, *, compact: bool = False) -> Piece:
        """Input rows repeat themselves, and are kept `compact`, as Parquet. Computed figures do
        not, and Arrow files of them are several times quicker to write and read.
        """
        if self.folder is None or frame.is_empty():
            return Piece(frame, frame.height)
        path = self.new_path(".parquet" if compact else ".arrow")
        with path.open("xb") as file:
            if compact:
                frame.write_parquet(
                    file, compression="uncompressed", statistics=False, row_group_size=GROUP_ROWS
                )
            else:
                frame.write_ipc(file, record_batch_size=GROUP_ROWS)
        return Piece(path, frame.height)

    def new_path(self, suffix: str) -> Path:
        """A fresh name, so that a retried task never meets its earlier, partial file."""
        assert self.folder is not None
        return self.folder / f"{uuid.uuid4().hex}{suffix}"


@dataclass(frozen=True)
class Together:
    """Pieces to be loaded as one."""

    pieces: Sequence[Loadable]

    @property
    def rows(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    def load(self) -> pl.DataFrame:
        return load_all(self.pieces)


def load_all(pieces: Sequence[Loadable]) -> pl.DataFrame:
    """The pieces as one frame."""
    return pl.concat([piece.load() for piece in pieces])


def lazy_chunks(chunks: Callable[[], Iterator[pl.DataFrame]], schema: pl.Schema) -> pl.LazyFrame:
    """A lazy frame whose rows come from `chunks()`, one chunk at a time."""
    from polars.io.plugins import register_io_source

    def source(
        columns: list[str] | None, predicate: pl.Expr | None, limit: int | None, _size: int | None
    ) -> Iterator[pl.DataFrame]:
        for chunk in chunks():
            if limit is not None:
                if limit <= 0:
                    return
                chunk, limit = chunk.head(limit), limit - chunk.height
            chosen = chunk if predicate is None else chunk.filter(predicate)
            yield chosen if columns is None else chosen.select(columns)

    return register_io_source(source, schema=schema)
