"""The table of households, and what it adds up to across the book."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.scoring import HouseholdScores


@dataclass(frozen=True)
class Quantiles:
    """The 10%, 50% and 90% points of a posterior."""

    q10: float
    q50: float
    q90: float

    @classmethod
    def of(cls, draws: Floats) -> Self:
        """The quantiles of the draws that are not NaN."""
        return cls(*np.nanquantile(draws, [0.1, 0.5, 0.9]).tolist())


@dataclass(frozen=True)
class Upgrade:
    """How many `households` could move from one deductible to a higher one."""

    deductible: float
    upgrade_deductible: float
    households: int


@dataclass(frozen=True)
class YearlyTotals:
    """A year of the whole book, with every household at its latest deductible."""

    expected_claims: Quantiles
    unclaimed_losses: Quantiles
    unclaimed_amount: Quantiles
    upgrade_share: float
    upgrade_share_with_claims: float | None
    upgrades: tuple[Upgrade, ...]

    @classmethod
    def of(cls, households: pl.DataFrame, scores: HouseholdScores, unit: float) -> Self:
        can_move = households["upgrade_deductible"].is_not_null()
        with_claims = can_move.filter(households["claims"] > 0)
        keys = ["deductible", "upgrade_deductible"]
        moves = households.filter(can_move).group_by(keys).len().sort(keys)
        return cls(
            Quantiles.of(scores.totals.claims),
            Quantiles.of(scores.totals.unclaimed_losses),
            Quantiles.of(scores.totals.unclaimed_amount * unit),
            int(can_move.sum()) / len(can_move),
            int(with_claims.sum()) / len(with_claims) if len(with_claims) else None,
            tuple(Upgrade(*row) for row in moves.iter_rows()),
        )


def household_table(
    ids: pl.Series, book: LossBook, scores: HouseholdScores, unit: float, offered: Floats
) -> pl.DataFrame:
    """One row per household. `book` is in the user's money, and `scores` in `unit`s."""
    deductible = book.spells.latest_deductible
    threshold = scores.outlook.pseudodeductible * unit
    # Undo the rounding of the model's units, so that no threshold is below its deductible.
    threshold = np.where(threshold > deductible * (1 + 1e-7) + unit * 1e-50, threshold, deductible)
    highest = np.append(np.nan, offered)[np.searchsorted(offered, threshold)]
    upgrade = np.where(highest > deductible, highest, np.nan)
    columns: dict[str, Any] = {
        "household_id": ids,
        "loss_rate": scores.loss_rate,
        "pseudodeductible": threshold,
        "expected_claims": scores.outlook.claims,
        "type": scores.probabilities.argmax(axis=1) + 1,
        "upgrade_deductible": pl.Series(upgrade, nan_to_null=True),
        "deductible": deductible,
        "unclaimed_amount": scores.outlook.unclaimed_amount * unit,
        "claims": book.claim_counts,
        "years": book.years,
    }
    for number, chances in enumerate(scores.probabilities.T, start=1):
        columns[f"probability_type_{number}"] = chances
    return pl.DataFrame(columns)
