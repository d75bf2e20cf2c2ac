"""One pass down the ranked list: the rows to write, and the sums to report."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate

import polars as pl

from credsell_cli.campaign.limits import Ranking, reason_left_out
from credsell_cli.campaign.options import Rules
from credsell_cli.campaign.orders import BY_SALE_PROBABILITY
from credsell_cli.campaign.tallies import (
    SUMMED,
    Totals,
    depth_totals,
    depths_of,
    frontier_table,
    frontier_totals,
)
from credsell_cli.campaign.valued import Valued
from credsell_cli.core.arrays import Floats
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.sorting import Stretch
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.sums import add_up

REASONS = ("score", "max_risk", "other_offer", "top", "budget")


@dataclass(frozen=True)
class Listing:
    """`pieces` are the selection file. `totals` runs from the top of the list to each depth."""

    pieces: Sequence[Piece]
    totals: dict[int, Totals]
    frontier: pl.DataFrame
    left_out: dict[str, int]


@dataclass(frozen=True)
class _Sums:
    by_depth: tuple[Totals, ...]
    frontier: Floats
    reasons: Counter[str]


def list_prospects(
    ranking: Ranking, valued: Valued, rules: Rules, keep_all: bool, workspace: Workspace
) -> Listing:
    depths = depths_of(valued.customers, ranking.selected)
    reason = reason_left_out(ranking.cut).cast(pl.Enum(REASONS))
    columns = [
        pl.col("customer_id").cast(valued.id_type),
        pl.col("product").cast(pl.String),
        *map(pl.col, ("expected_profit", "profit_variance", "score", "rank")),
        *([pl.col("selected"), pl.col("reason").cast(pl.String)] if keep_all else []),
    ]
    plan = _Plan(ranking.selected, reason, columns, keep_all, depths, rules.aversion)
    done = workspace.map("Listing", partial(_list, plan, workspace.store), ranking.stretches)
    sums = add_up([each for _, each in done])
    return Listing(
        pieces=[piece for piece, _ in done],
        totals=dict(zip(depths, accumulate(sums.by_depth), strict=True)),
        frontier=frontier_table(sums.frontier, rules.aversion),
        left_out={name: sums.reasons[name] for name in REASONS},
    )


@dataclass(frozen=True)
class _Plan:
    selected: int
    reason: pl.Expr
    columns: Sequence[pl.Expr]
    keep_all: bool
    depths: Sequence[int]
    aversion: float


def _list(plan: _Plan, store: Store, stretch: Stretch) -> tuple[Piece, _Sums]:
    rank = pl.int_range(1, pl.len() + 1, dtype=pl.Int64) + stretch.start
    rows = stretch.load().with_columns(rank=rank, selected=rank <= plan.selected)
    rows = rows.with_columns(reason=plan.reason)
    sums = _Sums(
        depth_totals(rows, stretch.start, plan.depths),
        frontier_totals(rows, plan.aversion),
        Counter(dict(rows["reason"].value_counts().iter_rows())),
    )
    shown = rows if plan.keep_all else rows.head(max(plan.selected - stretch.start, 0))
    return store.keep(shown.select(plan.columns)), sums


def likeliest_totals(ranking: Ranking, workspace: Workspace) -> Totals:
    """The totals of as many prospects as were selected, picked by chance of a sale alone."""
    pieces = workspace.map("Comparing", partial(_kept, workspace.store), ranking.stretches)
    stretches = workspace.sort(pieces, BY_SALE_PROBABILITY)
    return add_up(workspace.map("Comparing", partial(_top_totals, ranking.selected), stretches))


def _kept(store: Store, stretch: Stretch) -> Piece:
    return store.keep(stretch.load().select(*dict.fromkeys([*BY_SALE_PROBABILITY.by, *SUMMED])))


def _top_totals(count: int, stretch: Stretch) -> Totals:
    return (
        Totals.of(stretch.load().head(count - stretch.start)) if stretch.start < count else Totals()
    )
