"""Parts of a table, held in memory or in scratch files behind the same few methods."""

import uuid
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import polars as pl


@dataclass(frozen=True)
class Piece:
    """Some rows of a table. `start` counts the rows before them, where pieces are in order."""

    content: pl.DataFrame | Path
    rows: int
    start: int = 0

    def load(self) -> pl.DataFrame:
        if isinstance(self.content, Path):
            return pl.read_parquet(self.content, glob=False, hive_partitioning=False)
        return self.content

    def discard(self) -> None:
        """Free the disk space of a piece that is no longer needed."""
        if isinstance(self.content, Path):
            self.content.unlink(missing_ok=True)


@dataclass(frozen=True)
class Store:
    """Where pieces are kept: a scratch folder, or memory if there is none."""

    folder: Path | None = None

    def keep(self, frame: pl.DataFrame) -> Piece:
        if self.folder is None or frame.is_empty():
            return Piece(frame, frame.height)
        # A fresh name each time, so that a retried task never meets its earlier, partial file.
        path = self.folder / f"{uuid.uuid4().hex}.parquet"
        with path.open("xb") as file:
            frame.write_parquet(file, compression="lz4", statistics=False)
        return Piece(path, frame.height)


def load_all(pieces: Sequence[Piece]) -> pl.DataFrame:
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
