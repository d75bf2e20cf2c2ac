"""Score households with a fitted model, and add their scores up across the book."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.inputs import read_losses
from credsell_cli.pseudodeductible.model.book import LossBook, PriceIndex, in_units
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.model.scoring import HouseholdScores, score_book
from credsell_cli.pseudodeductible.model_file import PseudodeductibleParameters, load_thresholds
from credsell_cli.pseudodeductible.options import amounts
from credsell_cli.pseudodeductible.prices import read_price_index
from credsell_cli.tables.documents import plain
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

# A typical deductible this many times the fitted book's, or that much less, looks like a mistake.
_UNLIKE = 8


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


@dataclass(frozen=True)
class PseudodeductibleScores:
    """`households` has a row for each; `type_shares` is their mean probability of each type."""

    households: pl.DataFrame
    outlook: YearlyTotals
    form: ThresholdForm
    type_shares: Floats
    claims: int
    claims_set_aside: int
    offered: Floats
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        return plain(
            {
                **asdict(self.form),
                "households": self.households.height,
                "claims": self.claims,
                "claims_set_aside": self.claims_set_aside,
                "type_shares": self.type_shares,
                **asdict(self.outlook),
                "offered_deductibles": self.offered,
            }
        )


def pseudoded_score(
    policies: Source,
    claims: Source,
    params: ModelSource,
    *,
    threshold: str | None = None,
    price_index: Source | None = None,
    offered: float | Sequence[float] | None = None,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> PseudodeductibleScores:
    """Score each household on its own history, without refitting.

    Parameters
    ----------
    policies, claims
        The spells of cover with their deductibles, and the claims with their dates and amounts.
        Each is a file name or a data frame.
    params
        A model file, its parsed content, or the result of `pseudoded_fit`.
    threshold
        Which of the fitted thresholds to use. By default, the best.
    price_index, offered
        A longer price index, and the deductibles on offer. By default, the model's own.
    read
        How to read the tables: column mappings, dialect, and what to do with invalid rows.
    progress
        Called with a stage's name, the work done and the total.

    Returns
    -------
    PseudodeductibleScores
        `households` has a row for each, and `facts()` holds the book's yearly totals.

    Examples
    --------
    >>> book = credsell.simulate_losses(100, seed=1)
    >>> model = "sample_data/simulated_pseudodeductibles.json"
    >>> scores = credsell.pseudoded_score(book.policies, book.claims, model, offered=750)
    >>> scores.households.height, scores.facts()["offered_deductibles"]
    (100, [750.0])
    """
    on_offer = np.array(amounts("offer", offered))
    fitted = load_thresholds(params)
    if threshold is not None and threshold not in fitted.models:
        raise UsageError(f"--threshold {threshold}: the model has only {listed(fitted.models)}.")
    name = threshold or fitted.best
    model = fitted.models[name]
    on_offer = on_offer if len(on_offer) else fitted.offered
    index, index_notes = read_price_index(price_index, read)
    unit = fitted.unit * _inflation(fitted, index)

    losses = read_losses(policies, claims, read)
    nominal = losses.book
    book = nominal.restated(index or fitted.price_index, unit)
    present = in_units(nominal.spells.latest.deductible, unit)
    scores = score_book(book, present, model, progress=progress)
    households = household_table(losses.ids, nominal, scores, unit, on_offer)

    notes = [*losses.warnings, *index_notes]
    if name in fitted.unconverged:
        notes.append(f"The {name} model's chains disagreed when it was fitted. Fit it for longer.")
    if nominal.spells.deductible.any():
        typical = nominal.typical_deductible()
        if not unit / _UNLIKE <= typical <= unit * _UNLIKE:
            notes.append(
                f"The typical deductible here is {typical:,.15g}, and the model's is "
                f"{unit:,.6g}. Check that both are in the same currency."
            )
    return PseudodeductibleScores(
        households,
        YearlyTotals.of(households, scores, unit),
        model.form,
        scores.probabilities.mean(axis=0),
        len(book.claims),
        losses.set_aside,
        on_offer,
        tuple(notes),
    )


def _inflation(fitted: PseudodeductibleParameters, index: PriceIndex | None) -> float:
    """The rise in prices from the model's to the last of a newer index."""
    if index is None:
        return 1.0
    if fitted.price_index is None:
        raise UsageError("--price-index: the model was fitted without one. Fit it again with it.")
    return float(index.to_latest(fitted.price_index.days[-1:])[0])


def household_table(
    ids: pl.Series, book: LossBook, scores: HouseholdScores, unit: float, offered: Floats
) -> pl.DataFrame:
    """One row per household. `book` is in the user's money, and `scores` in `unit`s."""
    deductible = book.spells.latest.deductible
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
