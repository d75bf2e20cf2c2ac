"""The orders in which valued prospects are listed."""

from dataclasses import dataclass
from itertools import takewhile

import polars as pl


@dataclass(frozen=True)
class Order:
    """Sort `columns`, which hold a unique key. Those in `falling` run from high to low."""

    columns: tuple[str, ...]
    falling: tuple[str, ...]

    def rows(self, frame: pl.DataFrame) -> pl.Series:
        """The row numbers of `frame` in this order."""
        # Splitting on the leading flags afterwards is five times as fast as sorting on them.
        flags = list(takewhile(lambda name: frame.schema[name] == pl.Boolean, self.columns))
        keys = self.columns[len(flags) :]
        falling = [name in self.falling for name in keys]
        rows = frame.select(pl.arg_sort_by(keys, descending=falling)).to_series()
        for flag in reversed(flags):
            first = frame[flag].gather(rows) == (flag in self.falling)
            rows = pl.concat([rows.filter(first), rows.filter(~first)])
        return rows


def _highest(*columns: str) -> Order:
    return Order((*columns, "customer_id", "product"), columns)


BY_SCORE = _highest("best_offer", "within_risk", "score")
"""The list: customers who may be contacted, those over the risk limit, then second offers."""
BY_VALUE_FOR_COST = _highest("score_per_cost", "score")
BY_SALE_PROBABILITY = _highest("likeliest_offer", "sale_probability")
