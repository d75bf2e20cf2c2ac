"""Cutting the ordered list at --top and --budget."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import polars as pl

from credsell_cli.campaign.model.budget import Purse
from credsell_cli.campaign.options import Rules
from credsell_cli.campaign.orders import BY_SCORE, BY_VALUE_FOR_COST, SELECTED_FIRST
from credsell_cli.campaign.valued import WORTH_CONTACTING, Valued
from credsell_cli.core.arrays import Flags
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.sorting import Stretch
from credsell_cli.engine.workspace import Workspace


@dataclass(frozen=True)
class Cut:
    """`limit` names the option that left someone out, if any did.

    No choice among the same offers within the limits has a total score above this one's by more
    than `gap`.
    """

    limit: str | None = None
    gap: float = 0.0


@dataclass(frozen=True)
class Ranking:
    """The list, whose first `selected` rows are the selection. Each part is in order of score."""

    stretches: Sequence[Stretch]
    selected: int
    cut: Cut


@dataclass(frozen=True)
class _Walk:
    """A purse's way down a list: as it was before each stretch, and at the end."""

    stretches: Sequence[Stretch]
    before: Sequence[Purse]
    end: Purse


def apply_limits(valued: Valued, rules: Rules, workspace: Workspace) -> Ranking:
    """Put the valued prospects in order, and select among those worth contacting."""
    listed = workspace.sort(valued.pieces, BY_SCORE)
    places = valued.candidates if rules.top is None else min(rules.top, valued.candidates)
    unbudgeted = Ranking(listed, places, Cut("top" if places < valued.candidates else None))
    if rules.budget is None:
        return unbudgeted

    by_score = _walk(listed, Purse(rules.budget, places), workspace)
    if by_score.end.bound is None:
        return unbudgeted
    if valued.cheapest == valued.dearest:
        return Ranking(listed, places - by_score.end.places, Cut("budget"))

    # Value for cost is the better guide unless --top binds or one prospect is much of the budget.
    priced = workspace.map("Pricing contacts", partial(_with_value, workspace.store), listed)
    by_value = _walk(workspace.sort(priced, BY_VALUE_FOR_COST), by_score.before[0], workspace)
    best = by_value if by_value.end.score >= by_score.end.score else by_score
    unlimited = _walk(listed, Purse(np.inf, places), workspace).end.score
    gap = min(unlimited, by_value.end.bound or np.inf) - best.end.score
    steps = list(zip(best.stretches, best.before, strict=True))
    marked = workspace.map("Selecting", partial(_marked, workspace.store), steps)
    selected = places - best.end.places
    return Ranking(workspace.sort(marked, SELECTED_FIRST), selected, Cut("budget", max(gap, 0.0)))


def _walk(stretches: Sequence[Stretch], purse: Purse, workspace: Workspace) -> _Walk:
    before = []
    for stretch in stretches:
        before.append(purse)
        if purse.places:
            (purse,) = workspace.map("Filling the budget", partial(_after, purse), [stretch])
    return _Walk(stretches, before, purse)


def _take(purse: Purse, rows: pl.DataFrame) -> tuple[Flags, Purse]:
    """Which rows a purse takes, and the purse after them. Those worth contacting come first."""
    worth = rows.head(rows.select(WORTH_CONTACTING.sum()).item())
    purse = replace(purse)
    taken = purse.take(worth["contact_cost"].to_numpy(), worth["score"].to_numpy())
    return np.pad(taken, (0, rows.height - worth.height)), purse


def _after(purse: Purse, stretch: Stretch) -> Purse:
    return _take(purse, stretch.load())[1]


def _with_value(store: Store, stretch: Stretch) -> Piece:
    value = pl.when(WORTH_CONTACTING).then(pl.col("score") / pl.col("contact_cost")).otherwise(-1)
    return store.keep(stretch.load().with_columns(score_per_cost=value))


def _marked(store: Store, step: tuple[Stretch, Purse]) -> Piece:
    rows = step[0].load()
    return store.keep(rows.with_columns(selected=_take(step[1], rows)[0]))


def reason_left_out(cut: Cut) -> pl.Expr:
    """Why a row is not selected; null if it is."""
    return (
        pl.when("selected")
        .then(None)
        .when(~pl.col("within_risk"))
        .then(pl.lit("max_risk"))
        .when(~pl.col("best_offer"))
        .then(pl.lit("other_offer"))
        .when(pl.col("score") <= 0)
        .then(pl.lit("score"))
        .otherwise(pl.lit(cut.limit, pl.String))
    )
