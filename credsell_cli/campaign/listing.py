"""One pass down the ranked list, part by part: the rows to write, and the sums to report."""

import operator
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from itertools import accumulate, pairwise
from typing import Any, Self

import numpy as np
import polars as pl

from credsell_cli.campaign.groups import group_sums, group_table
from credsell_cli.campaign.inputs import carried
from credsell_cli.campaign.model.choice import AVERSIONS, frontier_sums
from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.pricing import REASONS, RECORDED
from credsell_cli.campaign.ranking import BY_SALE_PROBABILITY, Ranking, reason_left_out
from credsell_cli.campaign.valuation import ValuedProspects
from credsell_cli.core.arrays import Floats
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.sorting import Stretch
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.sums import add_up

DEPTHS = 200
"""The depth table has a row at every 1/200 of the list, and one at the cut-off."""
SUMMED = (
    *("contact_cost", "sale_probability", "expected_profit", "profit_variance", "profit_third"),
    *("sold", "observed_profit"),
)


@dataclass(frozen=True)
class CampaignTotals:
    """What contacting some prospects adds up to. Without outcomes the last two stay zero."""

    contacts: int = 0
    contact_cost: float = 0.0
    expected_sales: float = 0.0
    expected_profit: float = 0.0
    profit_variance: float = 0.0
    profit_third: float = 0.0
    observed_sales: int = 0
    observed_profit: float = 0.0

    @classmethod
    def of(cls, rows: pl.DataFrame) -> Self:
        def total(column: str) -> float:
            return float(rows[column].to_numpy().sum()) if column in rows.columns else 0.0

        cost, sales, profit, variance, third, sold, observed = map(total, SUMMED)
        return cls(rows.height, cost, sales, profit, variance, third, int(sold), observed)

    def __add__(self, other: Self) -> Self:
        return type(self)(*map(operator.add, vars(self).values(), vars(other).values()))

    @property
    def cumulants(self) -> Cumulants:
        return Cumulants(self.expected_profit, self.profit_variance, self.profit_third)

    def facts(self, observed: bool) -> dict[str, float]:
        """The figures that users see."""
        outcomes = {"observed_sales": self.observed_sales, "observed_profit": self.observed_profit}
        return {
            "contacts": self.contacts,
            "contact_cost": self.contact_cost,
            "expected_sales": self.expected_sales,
            "expected_profit": self.expected_profit,
            "profit_sd": self.cumulants.sd,
            **(outcomes if observed else {}),
        }


def depths_of(customers: int, selected: int) -> list[int]:
    """The depths to report, in a list whose first `customers` rows are one offer for each."""
    return sorted({selected, *(-(-customers * step // DEPTHS) for step in range(DEPTHS + 1))})


def depth_totals(
    rows: pl.DataFrame, start: int, depths: Sequence[int]
) -> tuple[CampaignTotals, ...]:
    """What `rows`, which follow `start` others, add between each depth and the one before."""
    ends = np.clip(np.array([0, *depths]) - start, 0, rows.height).tolist()
    return tuple(
        CampaignTotals.of(rows[a:b]) if a < b else CampaignTotals() for a, b in pairwise(ends)
    )


def frontier_totals(rows: pl.DataFrame, in_use: float) -> Floats:
    """What each risk aversion would select of `rows`, before the limits on numbers and cost."""
    start, stop = rows["aversion_start"].to_numpy(), rows["aversion_stop"].to_numpy()
    ever = start < stop
    amounts = [rows[name].to_numpy()[ever] for name in ("expected_profit", "profit_variance")]
    counted = np.array([np.ones(ever.sum()), *amounts])
    return frontier_sums(np.union1d(AVERSIONS, [in_use]), start[ever], stop[ever], counted)


def frontier_table(totals: Floats, in_use: float) -> pl.DataFrame:
    """A row for no aversion, for the one in use, and for the range where variance falls."""
    aversions = np.union1d(AVERSIONS, [in_use])
    selected, mean, variance = totals
    falling = (variance < 0.98 * variance[0]) & (variance > 0)
    shown = np.convolve(falling, np.ones(3), "same") > 0
    shown |= np.isin(aversions, (0.0, in_use))
    return pl.DataFrame(
        {
            "risk_aversion": aversions,
            "selected": selected.astype(np.int64),
            "expected_profit": mean,
            "profit_sd": np.sqrt(variance),
        }
    ).filter(shown)


@dataclass(frozen=True)
class ListedProspects:
    """`pieces` are the selection file. `totals` runs from the top of the list to each depth.

    `contacted` is the selection less any control group.
    """

    pieces: Sequence[Piece]
    totals: dict[int, CampaignTotals]
    contacted: CampaignTotals
    frontier: pl.DataFrame
    left_out: dict[str, int]
    discounts: dict[float, int]
    groups: pl.DataFrame | None


@dataclass(frozen=True)
class _ListingSums:
    by_depth: tuple[CampaignTotals, ...]
    contacted: tuple[CampaignTotals, ...]
    frontier: Floats
    reasons: Counter[str]
    discounts: Counter[float]
    groups: list[pl.DataFrame]


@dataclass(frozen=True)
class _ListingPlan:
    ranking: Ranking
    rules: SelectOptions
    columns: Sequence[pl.Expr]
    keep_all: bool
    depths: Sequence[int]


def list_prospects(
    ranking: Ranking,
    valued: ValuedProspects,
    rules: SelectOptions,
    keep_all: bool,
    workspace: Workspace,
) -> ListedProspects:
    depths = depths_of(valued.customers, ranking.selected)
    plan = _ListingPlan(ranking.outline, rules, _columns(valued, rules, keep_all), keep_all, depths)
    done = workspace.map("Listing", partial(_list, plan, workspace.store), ranking.stretches)
    sums = add_up([each for _, each in done])
    totals = dict(zip(depths, accumulate(sums.by_depth), strict=True))
    menu = bool(rules.discounts)
    return ListedProspects(
        pieces=[piece for piece, _ in done],
        totals=totals,
        contacted=sums.contacted[0] if sums.contacted else totals[ranking.selected],
        frontier=frontier_table(sums.frontier, rules.aversion),
        left_out={name: sums.reasons[name] for name in REASONS},
        discounts={float(each): sums.discounts[each] for each in sorted(rules.discounts)},
        groups=group_table(sums.groups, rules.group_by, menu) if rules.group_by else None,
    )


def _columns(valued: ValuedProspects, rules: SelectOptions, keep_all: bool) -> list[pl.Expr]:
    """The columns of the selection file."""
    controlled = rules.control is not None
    recorded = ["household_id"] * (rules.one_per_household or controlled) + [*RECORDED] * controlled
    known = {*valued.roles, *rules.economics, "risk_profile"}
    passed = dict.fromkeys([*rules.carry, *(name for name in recorded if name in known)])
    return [
        pl.col("customer_id").cast(valued.id_type),
        pl.col("product").cast(pl.String),
        *map(pl.col, ("expected_profit", "profit_variance", "score", "rank")),
        *[pl.col("selected"), pl.col("reason").cast(pl.String)] * keep_all,
        *[pl.col("discount")] * bool(rules.discounts),
        *[pl.col("group")] * controlled,
        *(pl.col(carried(name)).alias(name) for name in passed if carried(name) != name),
        *[pl.col("sale_probability").alias("expected_sales")] * controlled,
    ]


def _list(plan: _ListingPlan, store: Store, stretch: Stretch) -> tuple[Piece, _ListingSums]:
    ranking, rules, start = plan.ranking, plan.rules, stretch.start
    rank = pl.int_range(1, pl.len() + 1, dtype=pl.Int64) + start
    rows = stretch.load().with_columns(rank=rank, selected=rank <= ranking.selected)
    rows = rows.with_columns(reason=reason_left_out(ranking.cut, rules.allocates))
    chosen = rows.head(max(ranking.selected - start, 0))
    shown = rows if plan.keep_all else chosen
    contacted: tuple[CampaignTotals, ...] = ()
    if ranking.held_back is not None:
        summed = chosen.select(name for name in SUMMED if name in chosen)
        contacted = (CampaignTotals.of(ranking.contacted(summed, start)),)
        flags = ranking.held_back[start : start + chosen.height].astype(np.uint32)
        group = pl.Series("group", ["contact", "control"]).gather(flags)
        shown = shown.with_columns(group.extend_constant(None, shown.height - chosen.height))
    sums = _ListingSums(
        depth_totals(rows, start, plan.depths),
        contacted,
        frontier_totals(rows, rules.aversion),
        _counts(rows["reason"]),
        _counts(chosen["discount"]) if rules.discounts else Counter(),
        [group_sums(rows, rules.group_by)] if rules.group_by else [],
    )
    return store.keep(shown.select(plan.columns)), sums


def _counts(values: pl.Series) -> Counter[Any]:
    return Counter(dict(values.value_counts().iter_rows()))


def likeliest_totals(ranking: Ranking, workspace: Workspace) -> CampaignTotals:
    """The totals of as many prospects as were selected, picked by chance of a sale alone."""
    pieces = workspace.map("Comparing", partial(_kept, workspace.store), ranking.stretches)
    stretches = workspace.sort(pieces, BY_SALE_PROBABILITY)
    return add_up(workspace.map("Comparing", partial(_top_totals, ranking.selected), stretches))


def _kept(store: Store, stretch: Stretch) -> Piece:
    return store.keep(stretch.load().select(*dict.fromkeys([*BY_SALE_PROBABILITY.by, *SUMMED])))


def _top_totals(count: int, stretch: Stretch) -> CampaignTotals:
    return (
        CampaignTotals.of(stretch.load().head(count - stretch.start))
        if stretch.start < count
        else CampaignTotals()
    )
