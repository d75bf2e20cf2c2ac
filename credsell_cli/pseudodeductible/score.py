"""Score households with a fitted pseudodeductible model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.households import YearlyTotals, household_table
from credsell_cli.pseudodeductible.inputs import read_losses
from credsell_cli.pseudodeductible.model.book import PriceIndex, in_units
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.model.scoring import score_book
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
    model = fitted.models[threshold or fitted.best]
    on_offer = on_offer if len(on_offer) else fitted.offered
    index, index_notes = read_price_index(price_index, read)
    unit = fitted.unit * _inflation(fitted, index)

    losses = read_losses(policies, claims, read)
    nominal = losses.book
    book = nominal.restated(index or fitted.price_index, unit)
    present = in_units(nominal.spells.latest_deductible, unit)
    scores = score_book(book, present, model, progress=progress)
    households = household_table(losses.ids, nominal, scores, unit, on_offer)

    notes = [*losses.warnings, *index_notes, *fitted.warnings(model.form.threshold)]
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
