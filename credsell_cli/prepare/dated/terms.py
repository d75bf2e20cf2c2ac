"""Cut each policy row down to the days that count, and account for the rest."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Ints
from credsell_cli.panel.spells import OPEN_DAY, covered_until, day_number
from credsell_cli.prepare.dated.inputs import ProductNames
from credsell_cli.prepare.dated.periods import Calendar
from credsell_cli.prepare.dated.reconciliation import Account, Quantity, Sighting
from credsell_cli.prepare.options import BuildOptions

_LONG_AGO = -(1 << 20)


@dataclass(frozen=True)
class Terms:
    """A shard's policy rows in the panel's order, with `line`, the place of the product.

    `start` and `stop` now bound the days that count, which may be none. `written` marks the rows
    that had cover as they were given.
    """

    frame: pl.DataFrame
    written: pl.Series
    account: Account
    seen: dict[str, Sighting]


def term_order(columns: pl.Schema) -> list[str]:
    return [name for name in ("customer_id", "line", "policy_id", "start") if name in columns]


def window(options: BuildOptions) -> dict[str, tuple[int, int]]:
    """The days that each option leaves in the panel, as a start and a stop."""
    limits = {}
    if options.since is not None:
        limits["before_since"] = day_number(options.since), OPEN_DAY
    for reason, day in (("after_as_of", options.as_of), ("reporting_lag", options.last_day)):
        if day is not None:
            limits[reason] = _LONG_AGO, day_number(day) + 1
    return limits


def earned_terms(
    rows: pl.DataFrame, key: str, products: ProductNames, options: BuildOptions, calendar: Calendar
) -> Terms:
    rows = _sorted(rows.with_columns(products.line(rows)).drop("product", strict=False))
    seen = _renewals(rows, key) if "start_date" in rows else {}
    cover = _Cover(rows, options, calendar)
    cover.set_aside("other_product", ~rows["line"].is_in(products.chosen).to_numpy())
    cover.set_aside("not_held", cover.start >= cover.stop)
    cover.cut("cancelled", cover.start, rows["stop"].to_numpy())
    void = (pl.col("stop") == pl.col("start")) & (pl.col("end") > pl.col("start"))
    seen |= _sighted("void", rows, rows.select(void).to_series().to_numpy())
    # Rows with a year and an exposure are parts of that year, so they cannot be seen to overlap.
    if "policy_id" in rows and "exposure" not in rows and not options.keep_overlaps:
        stop = _until_replaced(rows, cover.start, cover.stop)
        seen |= _sighted("overlap", rows, stop < cover.stop)
        cover.cut("overlap", cover.start, stop)
    elif not options.keep_overlaps:
        seen |= _sighted("repeat", rows, _repeated(rows) & (cover.start < cover.stop))
    for reason, limits in window(options).items():
        cover.cut(reason, *limits)
    if "exposure" in rows:
        shortened = cover.stop - cover.start < (rows["end"] - rows["start"]).to_numpy()
        seen |= _sighted("part_year", rows, shortened & cover.counts)
    written = rows["start"] < rows["end"]
    rows = rows.with_columns(start=cover.start, stop=cover.stop).drop("end")
    return Terms(rows, written, cover.account(), seen)


class _Cover:
    """The days that still count in each row, and what each cut took.

    An open term is counted as given up to the as-of day, or up to its cancellation.
    """

    def __init__(self, rows: pl.DataFrame, options: BuildOptions, calendar: Calendar) -> None:
        self.start, self.stop = rows["start"].to_numpy(), rows["end"].to_numpy()
        observed = OPEN_DAY if options.as_of is None else day_number(options.as_of) + 1
        closing = np.minimum(rows["stop"].to_numpy(), observed)
        self._horizon = np.where(self.stop < OPEN_DAY, self.stop, closing)
        self._weights = rows["exposure"].fill_null(0).to_numpy() if "exposure" in rows else None
        self._calendar = calendar
        self.counts = np.ones(rows.height, dtype=bool)
        self._given = Quantity(rows.height, self._years(slice(None), self.start, self.stop))
        self._set_aside: dict[str, Quantity] = {}

    def set_aside(self, reason: str, rows: Flags) -> None:
        self._note(reason, np.flatnonzero(rows & self.counts), self.start, self.start)

    def cut(self, reason: str, start: Ints | int, stop: Ints | int) -> None:
        starts, stops = np.maximum(self.start, start), np.minimum(self.stop, stop)
        changed = ((starts > self.start) | (stops < self.stop)) & self.counts
        self._note(reason, np.flatnonzero(changed), starts, stops)

    def account(self) -> Account:
        kept = Quantity(int(self.counts.sum()), self._years(slice(None), self.start, self.stop))
        return Account(self._given, self._set_aside, kept)

    def _note(self, reason: str, rows: Ints, start: Ints, stop: Ints) -> None:
        if not len(rows):
            return
        start, stop = start[rows], np.maximum(start[rows], stop[rows])
        lost = self._years(rows, self.start[rows], self.stop[rows]) - self._years(rows, start, stop)
        self._set_aside[reason] = Quantity(int((start == stop).sum()), lost)
        self.counts[rows] = start < stop
        self.start, self.stop = self.start.copy(), self.stop.copy()
        self.start[rows], self.stop[rows] = start, stop

    def _years(self, rows: Ints | slice, start: Ints, stop: Ints) -> float:
        stop = np.maximum(start, np.minimum(stop, self._horizon[rows]))
        years = self._calendar.years_until(stop)
        years -= self._calendar.years_until(start)
        return float((years if self._weights is None else years * self._weights[rows]).sum())


def _sorted(rows: pl.DataFrame) -> pl.DataFrame:
    """Every column has a say, so that the order does not depend on the file's."""
    keys = [*term_order(rows.schema), "stop"]
    rest = [n for n, dtype in rows.schema.items() if n not in keys and not _unsortable(dtype)]
    order = rows.select(pl.arg_sort_by(keys)).to_series()
    same = pl.all_horizontal(pl.col(keys).eq_missing(pl.col(keys).shift()))
    tied = rows.select(keys)[order].select(same | same.shift(-1, fill_value=False)).to_series()
    if tied.any():
        places = order.filter(tied)
        within = rows[places].select(pl.arg_sort_by(*keys, *rest)).to_series()
        order = order.scatter(tied.arg_true(), places.gather(within))
    return pl.DataFrame([column.rechunk().gather(order) for column in rows])


def _unsortable(dtype: pl.DataType) -> bool:
    return dtype.is_nested() or dtype in (pl.Object, pl.Null)


def _same_as_last(*names: str) -> pl.Expr:
    return pl.all_horizontal(pl.col(name) == pl.col(name).shift() for name in names).fill_null(
        False
    )


def _until_replaced(rows: pl.DataFrame, start: Ints, stop: Ints) -> Ints:
    """The stops at which each day of a policy counts once.

    A term written inside an earlier one gets no days. Any other ends when the next one starts,
    even if that one is then cancelled.
    """
    policy = (~_same_as_last("customer_id", "line", "policy_id")).cum_sum()
    spells = (
        rows.select("end", policy=policy, start=start, stop=stop)
        .with_row_index("row")
        .filter(pl.col("start") < pl.col("stop"))
        .with_columns(covered=covered_until("policy"))
    )
    if not (spells["start"] < spells["covered"]).any():
        return stop
    following = pl.when(_same_as_last("policy").shift(-1)).then(pl.col("start").shift(-1))
    # A term that was replaced no longer hides the later ones, so look again from each that counts.
    takes_over = (pl.col("end") >= covered_until("run")).fill_null(True)
    spells, found = spells.with_columns(run="policy"), 0
    while (counts := spells.select(takes_over).to_series()).sum() > found:
        spells, found = spells.with_columns(run=counts.cum_sum()), int(counts.sum())
    outer = spells.filter(counts).select("row", pl.min_horizontal("stop", following))
    stops = start.copy()
    stops[outer["row"].to_numpy()] = outer["stop"].to_numpy()
    return stops


def _repeated(rows: pl.DataFrame) -> Flags:
    """The rows that are the same as the one before in every column."""
    columns = pl.col([name for name, dtype in rows.schema.items() if not _unsortable(dtype)])
    return (
        rows.select(pl.all_horizontal(columns.eq_missing(columns.shift()))).to_series().to_numpy()
    )


def _renewals(rows: pl.DataFrame, key: str) -> dict[str, Sighting]:
    """How terms follow one another, which shows whether an end date is a day of cover."""
    if "end_date" not in rows:
        return {}
    start, end = pl.col("start_date"), pl.col("end_date")
    gap = start.cast(pl.Int32) - end.cast(pl.Int32).shift()
    follows = _same_as_last("customer_id", key, "line") & (start > start.shift())
    closed = (pl.col("end") < OPEN_DAY) & (pl.col("end") > pl.col("start"))
    signs = rows.select(
        same_day=follows & (gap == 0),
        next_day=follows & (gap == 1),
        closed=closed,
        anniversary=closed & (end > start) & (end.dt.day() == start.dt.day()),
    )
    seen: dict[str, Sighting] = {}
    for sign in signs.fill_null(False):
        seen |= _sighted(sign.name, rows, sign.to_numpy())
    return seen


def _sighted(name: str, rows: pl.DataFrame, which: Flags) -> dict[str, Sighting]:
    if not which.any():
        return {}
    row = rows.slice(int(which.argmax()), 1)
    role = "policy_id" if "policy_id" in row and row["policy_id"][0] is not None else "customer_id"
    example = f"{role.removesuffix('_id')} {row[role][0]} from {row['start'].cast(pl.Date)[0]}"
    return {name: Sighting(int(which.sum()), example)}
