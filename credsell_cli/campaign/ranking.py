"""Put the valued prospects in order, and cut the list at its limits."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import polars as pl

from credsell_cli.campaign.allocation import mark_allocation
from credsell_cli.campaign.model.choice import Knapsack
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.pricing import BARS, REASON, WORTH_CONTACTING
from credsell_cli.campaign.valuation import ValuedProspects
from credsell_cli.core.arrays import Flags
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.sorting import Order, Stretch
from credsell_cli.engine.workspace import Workspace


def _highest(*columns: str) -> Order:
    return Order((*columns, "customer_id", "product"), columns)


BY_SCORE = _highest("best_offer", "eligible", "score")
"""The list: customers who may be contacted, those over the risk limit, then other offers."""
SELECTED_FIRST = _highest("selected", *BY_SCORE.descending)
BY_VALUE_FOR_COST = _highest("score_per_cost", "score")
BY_SALE_PROBABILITY = _highest("likeliest_offer", "sale_probability")


@dataclass(frozen=True)
class CutOff:
    """`limit` names the option that left someone out, if any did.

    No choice within the limits has a total score above this one's by more than `gap`: among all
    offers if there are quotas or households, else among each customer's best.
    """

    limit: str | None = None
    gap: float = 0.0


@dataclass(frozen=True)
class Ranking:
    """The list, whose first `selected` rows are the selection. Each part is in order of score.

    With a control group, `held_back` has a flag for each of the selected.
    """

    stretches: Sequence[Stretch]
    selected: int
    cut: CutOff
    held_back: Flags | None = None
    warnings: tuple[str, ...] = ()

    @property
    def top(self) -> list[Stretch]:
        """The stretches with any of the selection; at least one."""
        return [each for each in self.stretches if each.start < max(self.selected, 1)]

    @property
    def outline(self) -> Self:
        """What a task on one stretch needs of it."""
        return replace(self, stretches=())

    def contacted(self, rows: pl.DataFrame, start: int) -> pl.DataFrame:
        """Those of `rows`, which follow `start` others, that are selected and not held back."""
        rows = rows.head(max(self.selected - start, 0))
        if self.held_back is None:
            return rows
        return rows.filter(~self.held_back[start : start + rows.height])


@dataclass(frozen=True)
class _GreedyPass:
    """The knapsack as it was before each stretch of a list, and at the end."""

    stretches: Sequence[Stretch]
    before: Sequence[Knapsack]
    end: Knapsack


def apply_limits(valued: ValuedProspects, rules: SelectOptions, workspace: Workspace) -> Ranking:
    """Put the valued prospects in order, and select among those worth contacting."""
    if rules.allocates:
        marked, selected, gap, told = mark_allocation(valued, rules, workspace)
        return Ranking(
            workspace.sort(marked, SELECTED_FIRST), selected, CutOff(gap=gap), None, told
        )

    listed = workspace.sort(valued.pieces, BY_SCORE)
    places = valued.candidates if rules.top is None else min(rules.top, valued.candidates)
    unbudgeted = Ranking(listed, places, CutOff("top" if places < valued.candidates else None))
    if rules.budget is None:
        return unbudgeted

    by_score = _greedy_pass(listed, Knapsack(rules.budget, places), workspace)
    if by_score.end.bound is None:
        return unbudgeted
    if valued.cheapest == valued.dearest:
        return Ranking(listed, places - by_score.end.places, CutOff("budget"))

    # Value for cost is the better guide unless --top binds or one prospect is much of the budget.
    priced = workspace.map("Pricing contacts", partial(_with_value, workspace.store), listed)
    by_value = _greedy_pass(
        workspace.sort(priced, BY_VALUE_FOR_COST), by_score.before[0], workspace
    )
    best = by_value if by_value.end.score >= by_score.end.score else by_score
    unlimited = _greedy_pass(listed, Knapsack(np.inf, places), workspace).end.score
    gap = min(unlimited, by_value.end.bound or np.inf) - best.end.score
    steps = list(zip(best.stretches, best.before, strict=True))
    marked = workspace.map("Selecting", partial(_marked, workspace.store), steps)
    selected = places - best.end.places
    return Ranking(
        workspace.sort(marked, SELECTED_FIRST), selected, CutOff("budget", max(gap, 0.0))
    )


def _greedy_pass(
    stretches: Sequence[Stretch], knapsack: Knapsack, workspace: Workspace
) -> _GreedyPass:
    before = []
    for stretch in stretches:
        before.append(knapsack)
        if knapsack.places:
            (knapsack,) = workspace.map("Filling the budget", partial(_after, knapsack), [stretch])
    return _GreedyPass(stretches, before, knapsack)


def _take(knapsack: Knapsack, rows: pl.DataFrame) -> tuple[Flags, Knapsack]:
    """Which rows are taken, and the knapsack after them. Those worth contacting come first."""
    worth = rows.head(rows.select(WORTH_CONTACTING.sum()).item())
    knapsack = replace(knapsack)
    taken = knapsack.take(worth["contact_cost"].to_numpy(), worth["score"].to_numpy())
    return np.pad(taken, (0, rows.height - worth.height)), knapsack


def _after(knapsack: Knapsack, stretch: Stretch) -> Knapsack:
    return _take(knapsack, stretch.load())[1]


def _with_value(store: Store, stretch: Stretch) -> Piece:
    value = pl.when(WORTH_CONTACTING).then(pl.col("score") / pl.col("contact_cost")).otherwise(-1)
    return store.keep(stretch.load().with_columns(score_per_cost=value))


def _marked(store: Store, step: tuple[Stretch, Knapsack]) -> Piece:
    rows = step[0].load()
    return store.keep(rows.with_columns(selected=_take(step[1], rows)[0]))


def reason_left_out(cut: CutOff, allocated: bool) -> pl.Expr:
    """Why a row is not selected; null if it is."""
    shut_out = pl.col("shut_out") if allocated else pl.lit(None, REASON)
    return (
        pl.when("selected")
        .then(None)
        .when(~pl.col("eligible"))
        .then(pl.lit(pl.Series([None, *BARS], dtype=REASON)).gather("bar"))
        .when(shut_out.is_not_null())
        .then(shut_out)
        .when(~pl.col("best_offer"))
        .then(pl.lit("other_offer", REASON))
        .when(pl.col("score") <= 0)
        .then(pl.lit("score", REASON))
        .otherwise(pl.lit(cut.limit, REASON))
    )
