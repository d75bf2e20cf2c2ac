"""Split rows by id into shards, so that each id's rows are all in one.

Each batch of rows is written once, ordered by a hash bucket of its ids. A shard is a range of
buckets, chosen when the number of rows is known, and reads its slice of every batch.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.tables.ids import loose_ids
from credsell_cli.tables.options import DateOrder
from credsell_cli.tables.periods import time_order

BUCKETS = 4096


@dataclass(frozen=True)
class Spill:
    """A batch on disk. Bucket b is its rows from `edges[b]` to `edges[b + 1]`."""

    piece: Piece
    edges: np.ndarray
    schema: pl.Schema

    def discard(self) -> None:
        self.piece.discard()


@dataclass(frozen=True)
class Shard:
    """All the rows of some ids. Batches may differ in type, so they are cast to `schema`."""

    cuts: Sequence[Piece]
    schema: pl.Schema

    @property
    def rows(self) -> int:
        return sum(cut.rows for cut in self.cuts)

    def load(self) -> pl.DataFrame:
        if all(isinstance(cut.content, pl.DataFrame) for cut in self.cuts):
            loaded = (cut.load() for cut in self.cuts)
            frames = [f if f.schema == self.schema else f.cast(self.schema) for f in loaded]
        else:
            frames = pl.collect_all(cut.scan().cast(self.schema) for cut in self.cuts)
        return pl.concat(frames) if frames else pl.DataFrame(schema=self.schema)


def id_hash(ids: pl.Series) -> pl.Series:
    """A hash that is the same for the integer 7 and the text "7", and another for "007"."""
    if ids.dtype == pl.Int64:
        return ids.hash()
    whole = ids.cast(pl.Int64, strict=False)
    if not whole.count():
        return ids.hash()
    return whole.hash().zip_with(whole.cast(pl.String).eq_missing(ids.cast(pl.String)), ids.hash())


def spill(frame: pl.DataFrame, ids: pl.Series, store: Store, *, compact: bool = True) -> Spill:
    """Write a batch, whose rows belong to `ids`. Ids that nearly match share a bucket."""
    keys = loose_ids(ids) if ids.dtype == pl.String else ids
    bucket = (id_hash(keys) % BUCKETS).cast(pl.UInt16).to_numpy()
    edges = np.append(0, np.cumsum(np.bincount(bucket, minlength=BUCKETS)))
    ordered = frame.rechunk()[np.argsort(bucket, kind="stable")]  # Chunks slow a gather sixfold.
    return Spill(store.keep(ordered, compact=compact), edges, frame.schema)


def bucket_ranges(spills: Sequence[Spill], rows: int) -> list[tuple[int, int]]:
    """Ranges that cover every bucket, with about `rows` rows in each."""
    before = np.sum([each.edges for each in spills], axis=0)
    total = int(before[-1])
    count = max(-(-total // rows), 1)
    inner = np.unique(np.searchsorted(before, np.arange(1, count) * total / count))
    bounds = [0, *(int(bound) for bound in inner if before[bound] < total), BUCKETS]
    return list(pairwise(bounds))


def shard(spills: Sequence[Spill], buckets: tuple[int, int], schema: pl.Schema) -> Shard:
    cuts = (each.piece.cut(*each.edges[list(buckets)]) for each in spills)
    return Shard([cut for cut in cuts if cut.rows], schema)


def common_schema(schemas: Sequence[pl.Schema], date_order: DateOrder | None = None) -> pl.Schema:
    """The types that one read of all the batches would give: ids are text if any batch's are, and
    an Enum has every batch's labels, periods in time order.
    """
    common: dict[str, pl.DataType] = {}
    for name in schemas[0]:
        types = [schema[name] for schema in schemas]
        if enums := [each for each in types if isinstance(each, pl.Enum)]:
            labels = sorted({label for each in enums for label in each.categories})
            common[name] = pl.Enum(time_order(labels, date_order) if name == "period" else labels)
        else:
            common[name] = pl.String() if pl.String() in types else types[0]
    return pl.Schema(common)
