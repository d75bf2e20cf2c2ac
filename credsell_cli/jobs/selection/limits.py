"""Cutting the ordered list at --top and --budget."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from credsell_cli.jobs.selection.orders import BY_VALUE_FOR_COST
from credsell_cli.jobs.selection.rules import Rules
from credsell_cli.models.arrays import Flags
from credsell_cli.models.profit.budget import Purse

WORTH_CONTACTING = pl.col("best_offer") & pl.col("within_risk") & (pl.col("score") > 0)


@dataclass(frozen=True)
class Cut:
    """`limit` names the option that left someone out, if any did.

    No choice among the same offers within the limits has a total score above this one's by more
    than `gap`.
    """

    limit: str | None = None
    gap: float = 0.0


def apply_limits(candidates: pl.DataFrame, rules: Rules) -> tuple[Flags, Cut]:
    """Which of the prospects worth contacting, given in order of score, are selected."""
    places = candidates.height if rules.top is None else min(rules.top, candidates.height)
    taken = np.arange(candidates.height) < places
    unbudgeted = Cut("top" if places < candidates.height else None)
    if rules.budget is None:
        return taken, unbudgeted

    costs, scores = candidates["contact_cost"].to_numpy(), candidates["score"].to_numpy()
    by_score = Purse(rules.budget, places)
    taken = by_score.take(costs, scores)
    if by_score.bound is None:
        return taken, unbudgeted
    if costs.min() == costs.max():
        return taken, Cut("budget")

    # Value for cost is the better guide unless --top binds or one prospect is much of the budget.
    rows = BY_VALUE_FOR_COST.rows(
        candidates.with_columns(score_per_cost=pl.col("score") / pl.col("contact_cost"))
    ).to_numpy()
    by_value = Purse(rules.budget, places)
    taken_by_value = by_value.take(costs[rows], scores[rows])
    if by_value.score >= by_score.score:
        taken[rows] = taken_by_value
    bound = min(float(scores[:places].sum()), by_value.bound or np.inf)
    return taken, Cut("budget", max(bound - max(by_value.score, by_score.score), 0.0))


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
