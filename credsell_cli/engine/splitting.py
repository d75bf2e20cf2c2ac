"""Read an input once, in batches, and regroup its rows so that each customer's are together.

Batches that follow one another in order of customer only need cutting between two customers.
Any others are regrouped by a hash of the id, from the rows as they were kept. So are those of a
sharded book whose ids may nearly match, as such pairs are sought within each shard.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import TypeVar, cast

import numpy as np
import polars as pl

from credsell_cli.core.parallel import thread_stream, threads
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.shards import Shard, Spill, bucket_ranges, shard, spill
from credsell_cli.engine.workspace import Workspace
from credsell_cli.tables.batches import BatchedInput, Survey, joined_surveys
from credsell_cli.tables.ids import id_forms

_CUTS_PER_BATCH = 64


@dataclass(frozen=True)
class SortedBatch:
    """A batch in order of id, from `first` to `last`. A new id starts at each of the `cuts`."""

    piece: Piece
    cuts: np.ndarray
    first: int | str
    last: int | str
    forms: set[tuple[str, int | None]] | None  # of text ids


Kept = TypeVar("Kept", bound=Spill | SortedBatch)


def split_by_id(
    batched: BatchedInput, size: int | None, workspace: Workspace, key: str = "customer_id"
) -> tuple[Survey, list[Spill]]:
    """Split about `size` rows by a hash of the id in `key`, as two inputs need to be joined."""
    return _read(batched, size, workspace, partial(_spill, key=key))


def group_by_id(
    batched: BatchedInput, size: int | None, workspace: Workspace
) -> tuple[Survey, Sequence[Spill] | Sequence[SortedBatch]]:
    """Read about `size` rows, ready for `whole_customers`. They are hashed only if out of order."""
    survey, kept = _read(batched, size, workspace, _keep)
    ordered = [each for each in kept if isinstance(each, SortedBatch)]
    spills = [each for each in kept if isinstance(each, Spill) and each.piece.rows]
    forms = [each.forms for each in ordered if each.forms is not None]
    may_nearly_match = workspace.sharded and bool(forms) and not set.intersection(*forms)
    if not spills and not may_nearly_match and all(_follows(*pair) for pair in pairwise(ordered)):
        return survey, ordered
    pieces = [each.piece for each in ordered]
    spills += workspace.map("Regrouping", partial(_spill_piece, workspace.store), pieces)
    for piece in pieces:
        piece.discard()
    return survey, spills


def whole_customers(
    batches: Sequence[Spill] | Sequence[SortedBatch], rows: int, schema: pl.Schema
) -> list[Shard]:
    """The batches as shards of about `rows` rows, with each customer's rows in one of them."""
    if spills := [each for each in batches if isinstance(each, Spill)]:
        return [shard(spills, buckets, schema) for buckets in bucket_ranges(spills, rows)]
    ordered = [each for each in batches if isinstance(each, SortedBatch)]
    starts = np.cumsum([0, *(each.piece.rows for each in ordered)])
    placed = list(zip(ordered, starts, strict=False))
    cuts = np.concatenate([[0], *(start + each.cuts for each, start in placed)])
    bounds = sorted(set(cuts[np.searchsorted(cuts, np.arange(0, starts[-1], rows), "right") - 1]))
    return [
        Shard(
            [
                each.piece.cut(max(low - start, 0), min(high - start, each.piece.rows))
                for each, start in placed
                if low - each.piece.rows < start < high
            ],
            schema,
        )
        for low, high in pairwise([*bounds, starts[-1]])
    ]


def _read(
    batched: BatchedInput,
    size: int | None,
    workspace: Workspace,
    keep: Callable[[Store, pl.DataFrame], Kept],
) -> tuple[Survey, list[Kept]]:
    """Keep every batch, or raise for the invalid rows of all. On a cluster, each file is a task."""
    progress = workspace.progress if workspace.sharded and not workspace.remote else no_progress
    task = partial(_read_batches, partial(keep, workspace.store), progress, size or 0)
    survey, kept = None, []
    if workspace.remote and len(files := batched.by_file()) > 1:
        surveys, by_file = zip(*workspace.map("Splitting", task, files), strict=True)
        survey, kept = joined_surveys(surveys), [each for of_file in by_file for each in of_file]
    if survey is None:
        for each in kept:  # Only one reader of all the files can reconcile them, or say why not.
            each.piece.discard()
        ((survey, kept),) = workspace.map("Splitting", task, [batched])
    survey.check()
    return survey, kept


def _read_batches(
    keep: Callable[[pl.DataFrame], Kept], progress: Progress, size: int, batched: BatchedInput
) -> tuple[Survey, list[Kept]]:
    survey, kept = Survey(), []
    for each in thread_stream(keep, batched.frames(survey), ahead=threads()):
        progress("Splitting", survey.rows, max(size, survey.rows + 1))
        kept.append(each)
    return survey, kept


def _keep(store: Store, frame: pl.DataFrame) -> Spill | SortedBatch:
    ids = frame["customer_id"]
    if frame.is_empty() or not ids.is_sorted():
        return _spill(store, frame)
    cuts = ids.search_sorted(ids.gather_every(len(ids) // _CUTS_PER_BATCH + 1), "left").to_numpy()
    piece = store.keep(pl.DataFrame([_narrowed(column) for column in frame.iter_columns()]))
    forms = None
    if ids.dtype == pl.String and store.folder is not None:  # In memory, all ids are compared.
        forms = id_forms(ids.filter(ids.ne_missing(ids.shift())))
    return SortedBatch(piece, cuts[cuts > 0].astype(np.int64), ids[0], ids[-1], forms)


def _narrowed(column: pl.Series) -> pl.Series:
    """Counts and small ids in fewer bytes, if nothing is lost. A shard restores their types."""
    if column.dtype == pl.Int64 and column.count():
        low, high = cast(int, column.min()), cast(int, column.max())
        return column.cast(pl.Int32, wrap_numerical=True) if max(-low, high) < 2**31 else column
    if column.dtype != pl.Float64 or column.has_nulls() or column[0] % 1:
        return column
    chunks = [chunk.to_numpy() for chunk in column.get_chunks()]
    with np.errstate(invalid="ignore"):
        counts = [chunk.astype(np.uint8) for chunk in chunks]
    exact = all(map(np.array_equal, counts, chunks))
    return pl.Series(column.name, np.concatenate(counts)) if exact else column


def _follows(earlier: SortedBatch, later: SortedBatch) -> bool:
    """Integers sort another way once they are text, so the ids must be of one type."""
    return type(earlier.last) is type(later.first) and earlier.last <= later.first  # type: ignore[operator]


def _spill(store: Store, frame: pl.DataFrame, key: str = "customer_id") -> Spill:
    return spill(frame, frame[key], store)


def _spill_piece(store: Store, piece: Piece) -> Spill:
    return _spill(store, piece.load())
