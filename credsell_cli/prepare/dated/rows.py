"""Spread terms over the periods they touch: the panel's rows."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Ints
from credsell_cli.core.parallel import thread_stream
from credsell_cli.engine.pieces import Loadable
from credsell_cli.prepare.dated.inputs import AMOUNT_SCALE, DATES, OTHER
from credsell_cli.prepare.dated.periods import Calendar
from credsell_cli.prepare.dated.terms import term_order
from credsell_cli.tables.reading.layout import name_key

_BLOCK_ROWS = 200_000
_COPIED = ("household_id", "policy_id", *DATES)
_CLAIM_IDS = ("policy_id", "claim_id", "event_id")
_RESERVED = ("customer_id", "period", "product", "exposure", "claims", "amount", "expected")
"""Later commands would take a column of such a name for the period's, and it is the term's."""


def in_money(amounts: pl.Series) -> pl.Series:
    """Whole millionths as floats. NumPy divides; Polars would multiply, and miss the nearest."""
    return pl.Series("amount", amounts.cast(pl.Float64).to_numpy() / AMOUNT_SCALE)


def with_claims(terms: pl.DataFrame, claims: pl.DataFrame) -> pl.DataFrame:
    """The terms that have cover, each with a list of the periods in which it had `claims`."""
    cells = claims.group_by("term", "period").agg(pl.col("amount").sum(), claims=pl.len())
    cells = cells.with_columns(in_money(cells["amount"]))
    lists = cells.group_by("term").agg(claimed=pl.struct("period", "claims", "amount"))
    place = pl.repeat(None, terms.height, dtype=pl.UInt32, eager=True)
    place = place.scatter(lists["term"], pl.int_range(lists.height, dtype=pl.UInt32, eager=True))
    terms = terms.with_columns(lists["claimed"].gather(place))
    return terms.filter(pl.col("start") < pl.col("stop"))


def claim_rows(terms: pl.DataFrame, claims: pl.DataFrame) -> pl.DataFrame:
    """The claims with their terms' ids, in the panel's order."""
    ties = [name for name in ("day", "claim_id", "event_id", "amount") if name in claims]
    claims = claims.select("term", "period", *ties).sort("term", *ties)
    keys = terms.select(term_order(terms.schema))[claims["term"]]
    return keys.with_columns(*claims.drop("term"))


def period_spans(terms: pl.DataFrame, calendar: Calendar) -> tuple[Ints, Ints]:
    """The first period of each term, and how many it touches."""
    first = calendar.period_of(terms["start"].to_numpy())
    return first, calendar.period_of(terms["stop"].to_numpy() - 1) - first + 1


def output_names(terms: pl.Schema) -> dict[str, str]:
    """The name in the panel of each of the policies' other columns, by its own."""
    own = [name.removeprefix(OTHER) for name in terms if name.startswith(OTHER)]
    ours = {name_key(name) for name in (*_RESERVED, *(n for n in _COPIED if n in terms))}
    taken = {*ours, *map(name_key, own)}
    names = {}
    for name in own:
        names[name] = name
        while name_key(names[name]) in (ours if names[name] == name else taken):
            names[name] = f"policy_{names[name]}"
    return names


@dataclass(frozen=True)
class PanelRows:
    """Makes the rows of both outputs. `products` is empty if the policies name none.

    `id_types` are the types in which the ids were given.
    """

    calendar: Calendar
    products: Sequence[str]
    id_types: Mapping[str, pl.DataType]
    has_amounts: bool
    has_claim_dates: bool

    def panel(self, parts: Sequence[Loadable]) -> Iterator[pl.DataFrame]:
        return thread_stream(self.of_terms, self._blocks(parts))

    def claims(self, parts: Sequence[Loadable]) -> Iterator[pl.DataFrame]:
        return (self.of_claims(part.load()) for part in parts)

    def of_claims(self, claims: pl.DataFrame) -> pl.DataFrame:
        return pl.DataFrame(
            [
                *self._keys(claims, claims["period"].to_numpy()),
                *(self._as_given(claims[name]) for name in _CLAIM_IDS if name in claims),
                *[claims["day"].cast(pl.Date).alias("claim_date")] * self.has_claim_dates,
                *[in_money(claims["amount"])] * self.has_amounts,
            ]
        )

    def of_terms(self, terms: pl.DataFrame) -> pl.DataFrame:
        calendar = self.calendar
        first, count = period_spans(terms, calendar)
        shift = np.cumsum(count) - count - first
        term = np.repeat(np.arange(terms.height, dtype=np.uint32), count)
        period = np.arange(len(term)) - shift[term]
        rows = terms.drop("claimed")[term]
        days = np.minimum(rows["stop"].to_numpy(), calendar.edges[period + 1])
        days -= np.maximum(rows["start"].to_numpy(), calendar.edges[period])
        share = days / calendar.year_days[period]
        exposure = share * rows["exposure"].to_numpy() if "exposure" in rows else share

        cells = terms.select("claimed").with_row_index("term").drop_nulls().explode("claimed")
        cells = cells.unnest("claimed")
        row = shift[cells["term"].to_numpy()] + cells["period"].to_numpy()
        claims, amount = np.zeros(len(term), np.int64), np.zeros(len(term))
        claims[row], amount[row] = cells["claims"].to_numpy(), cells["amount"].to_numpy()
        return pl.DataFrame(
            [
                *self._keys(rows, period),
                pl.Series("exposure", exposure),
                pl.Series("claims", claims),
                *[pl.Series("amount", amount)] * self.has_amounts,
                *([rows["expected"] * pl.Series(share)] if "expected" in rows else []),
                *(self._as_given(rows[name]) for name in _COPIED if name in rows),
                *(rows[OTHER + own].alias(new) for own, new in output_names(terms.schema).items()),
            ]
        )

    def _keys(self, rows: pl.DataFrame, period: Ints) -> list[pl.Series]:
        """The customer, the period and the product."""
        names = pl.Series("product", self.products, pl.Enum(self.products))
        return [
            self._as_given(rows["customer_id"]),
            self.calendar.labels.gather(period),
            *([names.gather(rows["line"])] if self.products else []),
        ]

    def _as_given(self, ids: pl.Series) -> pl.Series:
        return ids.cast(self.id_types.get(ids.name, ids.dtype))

    def _blocks(self, parts: Sequence[Loadable]) -> Iterator[pl.DataFrame]:
        """The terms, so many at a time that their rows take little memory."""
        for part in parts:
            terms = part.load()
            ends = np.cumsum(period_spans(terms, self.calendar)[1])
            cuts = np.searchsorted(ends, np.arange(0, ends.max(initial=0), _BLOCK_ROWS), "right")
            for start, stop in pairwise([*cuts.tolist(), terms.height]):
                yield terms.slice(start, stop - start)
