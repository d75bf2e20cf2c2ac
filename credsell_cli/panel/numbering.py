"""Give each row the place of its id among the distinct ids, in their order."""

from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from credsell_cli.core.parallel import blocks, thread_map

Codes = NDArray[np.integer[Any]]
_BLOCK = 1 << 18


def number_customers(column: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct ids in order, and each row's place among them."""
    starts = _run_starts(column)
    grouped = len(starts) < 0.7 * len(column)
    heads = column.gather(starts) if grouped else column
    codes: Codes
    if grouped and heads.is_sorted():
        ids, codes = heads, np.arange(len(heads), dtype=np.uint32)
    else:
        ids, codes = _dense_ranks(heads)
    if grouped:
        codes = np.repeat(codes, np.diff(starts, append=len(column)))
    return ids, codes


def _run_starts(column: pl.Series) -> Codes:
    """Where each run of equal ids begins."""
    if column.dtype != pl.Int64:
        return column.ne_missing(column.shift()).arg_true().to_numpy()
    values, changes = column.to_numpy(), np.ones(len(column), dtype=bool)
    np.not_equal(values[1:], values[:-1], out=changes[1:])
    return np.flatnonzero(changes)


def _dense_ranks(column: pl.Series) -> tuple[pl.Series, Codes]:
    if column.dtype == pl.Int64 and len(column):
        values = column.to_numpy()
        low, high = int(values.min()), int(values.max())
        if high - low < 4 * len(values):  # Near-consecutive ids: a table beats hashing.
            offsets = values - low
            used = np.zeros(high - low + 1, dtype=bool)
            used[offsets] = True
            places = np.cumsum(used, dtype=np.uint32) - np.uint32(1)
            return pl.Series(column.name, np.flatnonzero(used) + low), places[offsets]
    column = column.rechunk()
    twin = _twins(column)
    chosen = np.flatnonzero(twin == np.arange(len(twin), dtype=np.uint32))
    chosen = chosen[column.gather(chosen).arg_sort().to_numpy()]
    places = np.empty(len(twin), dtype=np.uint32)
    places[chosen] = np.arange(len(chosen), dtype=np.uint32)
    return column.gather(chosen), places[twin]


def _twins(column: pl.Series, seed: int = 1) -> NDArray[np.uint32]:
    """For each row, one row with the same id, which is the same row for all of them.

    Rows are dropped in slots by hash, and each slot keeps one. The few whose id is not that row's
    go round again with another hash. On shuffled text this takes a quarter of the time of a join.
    """
    slots = 1 << max(len(column).bit_length() - 1, 4)
    parts = blocks(len(column), _BLOCK) or [slice(0, 0)]

    def slot_of(part: slice) -> NDArray[np.uint32]:
        return (column[part].hash(seed).to_numpy() & np.uint64(slots - 1)).astype(np.uint32)

    twin = np.concatenate(thread_map(slot_of, parts))
    kept = np.zeros(slots, dtype=np.uint32)
    kept[twin] = np.arange(len(column), dtype=np.uint32)

    def strangers(part: slice) -> Codes:
        twin[part] = kept[twin[part]]
        return (column.gather(twin[part]) != column[part]).arg_true().to_numpy() + part.start

    if len(again := np.concatenate(thread_map(strangers, parts))):
        twin[again] = again[_twins(column.gather(again), seed + 1)]
    return twin
