"""Sorting a table that comes in pieces, without ever holding all of it.

A sample of the keys gives splitters. Each piece is sorted and cut at them, and the cuts between
two splitters make one stretch of the result, small enough to sort in memory.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise, takewhile
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.engine.pieces import Loadable, Piece, Store, load_all

SAMPLES_PER_STRETCH = 200


@dataclass(frozen=True)
class Order:
    """Columns to sort by, which together tell all rows apart and hold no NaN.

    With `ties_in_order`, each piece is already sorted by all but the first of them.
    """

    by: tuple[str, ...]
    descending: tuple[str, ...] = ()
    ties_in_order: bool = False

    def sort(self, frame: pl.DataFrame) -> pl.DataFrame:
        frame = frame.rechunk()
        # Splitting on the leading flags afterwards is five times as fast as sorting on them.
        flags = list(takewhile(lambda name: frame.schema[name] == pl.Boolean, self.by))
        keys = self.by[len(flags) :]
        falling = [name in self.descending for name in keys]
        rows = frame.select(pl.arg_sort_by(keys, descending=falling)).to_series()
        for flag in reversed(flags):
            first = frame[flag].gather(rows) == (flag in self.descending)
            rows = pl.concat([rows.filter(first), rows.filter(~first)])
        return frame[rows]

    def sort_piece(self, frame: pl.DataFrame) -> pl.DataFrame:
        frame = frame.rechunk()
        first = frame[self.by[0]]
        if not self.ties_in_order or first.dtype != pl.Float64:
            return self.sort(frame)
        values = first.to_numpy()
        return frame[stable_order(-values if first.name in self.descending else values)]


def stable_order(values: np.ndarray) -> np.ndarray:
    """A stable argsort of floats, about twice as fast as NumPy's or Polars' own.

    The floats' leading bits are sorted as integers with the row number in their trailing bits.
    That leaves only near-equal values out of order, which a merge sort mends almost for free.
    """
    trailing = (1 << len(values).bit_length()) - 1
    key = (values + 0.0).view(np.int64)
    key ^= (key >> 63) & np.int64(2**63 - 1)
    key &= ~trailing
    key |= np.arange(len(key))
    key = pl.Series(key).sort().to_numpy() & trailing
    return key[np.argsort(values[key], kind="stable")]


@dataclass(frozen=True)
class Stretch:
    """Consecutive rows of a sorted table, which has `start` rows before them."""

    cuts: Sequence[Piece]
    order: Order
    start: int = 0

    @property
    def rows(self) -> int:
        return sum(cut.rows for cut in self.cuts)

    def load(self) -> pl.DataFrame:
        return self.cuts[0].load() if len(self.cuts) == 1 else self.order.sort(load_all(self.cuts))


def sample_keys(order: Order, share: float, piece: Piece) -> pl.DataFrame:
    keys = piece.scan().select(order.by).collect()
    return keys.filter(np.random.default_rng(piece.rows).random(piece.rows) < share)


def choose_splitters(samples: Sequence[pl.DataFrame], order: Order) -> pl.DataFrame:
    return order.sort(pl.concat(samples)).gather_every(SAMPLES_PER_STRETCH, SAMPLES_PER_STRETCH)


def sort_and_cut(
    order: Order, splitters: pl.DataFrame, store: Store, piece: Loadable
) -> list[Piece]:
    """One piece sorted, as a cut for each stretch."""
    frame = order.sort_piece(piece.load())
    kept = store.keep(frame)
    edges = [0, *(_rows_before(frame, key, order) for key in splitters.iter_rows()), frame.height]
    return [kept.cut(start, stop) for start, stop in pairwise(edges)]


def _rows_before(frame: pl.DataFrame, key: Sequence[Any], order: Order) -> int:
    """Binary search, a column at a time within the rows that tie so far."""
    start, stop = 0, frame.height
    for name, value in zip(order.by, key, strict=True):
        column, descending = frame[name].slice(start, stop - start), name in order.descending
        wanted = pl.Series([value], dtype=column.dtype)
        start, stop = (
            start + column.search_sorted(wanted, side, descending=descending)[0]
            for side in ("left", "right")
        )
        if start == stop:
            break
    return start


def stretches(cuts_by_piece: Sequence[Sequence[Piece]], order: Order) -> list[Stretch]:
    """The sorted table: at least one stretch, and none empty unless the table is."""
    found, start = [], 0
    for cuts in zip(*cuts_by_piece, strict=True):
        if filled := [cut for cut in cuts if cut.rows]:
            found.append(Stretch(filled, order, start))
            start += found[-1].rows
    return found or [Stretch(cuts_by_piece[0][:1], order)]
