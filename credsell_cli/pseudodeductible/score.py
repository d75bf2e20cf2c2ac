"""Score households with a fitted model, and add their scores up across the book."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any, Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.inputs import RestatedLosses, read_losses
from credsell_cli.pseudodeductible.model.book import ROUNDING, PriceIndex
from credsell_cli.pseudodeductible.model.diagnostics import Quantiles
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.model.scoring import HouseholdScores, score_book
from credsell_cli.pseudodeductible.model_file import PseudodeductibleParameters, load_thresholds
from credsell_cli.pseudodeductible.offers import UpgradeOffers, check_premiums_cover, upgrade_offers
from credsell_cli.pseudodeductible.options import amounts, premium_schedule
from credsell_cli.pseudodeductible.prices import read_price_index
from credsell_cli.tables.documents import plain
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

# A typical deductible or size this many times above or below the fitted book's may be a mistake.
_UNLIKE = 8


@dataclass(frozen=True)
class Upgrade:
    """How many `households` could move from one deductible to a higher one."""

    deductible: float
    upgrade_deductible: float
    households: int


@dataclass(frozen=True)
class YearlyTotals:
    """A year of the whole book, with every household at its latest deductible.

    The ranges reflect doubt about the parameters and, for what goes unclaimed, about their prior.
    `unclaimed_amount_range` adds the doubt about each household's type, which matters if they are
    far fewer than those that were fitted.
    """

    expected_claims: Quantiles
    unclaimed_losses: Quantiles
    unclaimed_amount: Quantiles
    unclaimed_amount_range: Quantiles
    upgrade_share: float
    upgrade_share_with_claims: float | None
    upgrades: tuple[Upgrade, ...]

    @classmethod
    def of(
        cls, households: pl.DataFrame, scores: HouseholdScores, unit: float, doubt: float
    ) -> Self:
        can_move = households["upgrade_deductible"].is_not_null()
        with_claims = can_move.filter(households["claims"] > 0)
        keys = ["deductible", "upgrade_deductible"]
        moves = households.filter(can_move).group_by(keys).len().sort(keys)
        money = scores.totals.unclaimed_amount * unit
        return cls(
            Quantiles.of(scores.totals.claims),
            Quantiles.of(scores.totals.unclaimed_losses, doubt),
            Quantiles.of(money, doubt),
            Quantiles.of_sum(money, scores.variance * unit**2, doubt),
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
    offers: UpgradeOffers | None
    warnings: tuple[str, ...]
    prior_doubt: float

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        return plain(
            {
                **asdict(self.form),
                "households": self.households.height,
                "claims": self.claims,
                "claims_set_aside": self.claims_set_aside,
                "prior_doubt": self.prior_doubt,
                "type_shares": self.type_shares,
                **asdict(self.outlook),
                "offered_deductibles": self.offered,
                "offers": self.offers and asdict(self.offers.totals),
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
    size: str | None = None,
    as_of: date | str | None = None,
    premium_at: Mapping[float, float] | None = None,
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
    size
        The policy column that multiplies the loss rate. By default, the one that the fit had.
    as_of
        The last day observed. All cover ends on it, and it is required if any end is open.
    premium_at
        The yearly premium at each deductible, such as {500: 820, 1000: 770}, to value upgrades.
        With `size`, it is the premium for a size of 1.
    read
        How to read the tables: column mappings, dialect, and what to do with invalid rows.
    progress
        Called with a stage's name, the work done and the total.

    Returns
    -------
    PseudodeductibleScores
        `households` has a row for each, and `facts()` holds the book's yearly totals. With
        `premium_at`, `offers.table` has a row for each household and higher deductible.

    Examples
    --------
    >>> book = credsell.simulate_losses(100, seed=1)
    >>> model = "sample_data/simulated_pseudodeductibles.json"
    >>> scores = credsell.pseudoded_score(book.policies, book.claims, model, offered=750)
    >>> scores.households.height, scores.facts()["offered_deductibles"]
    (100, [750.0])
    >>> premiums = {250: 900, 500: 875, 1000: 835, 2000: 790}
    >>> scores = credsell.pseudoded_score(book.policies, book.claims, model, premium_at=premiums)
    >>> scores.offers.table.columns[2:6]
    ['upgrade_deductible', 'premium_given_up', 'payments_saved', 'insurer_gain']
    """
    named = amounts("offer", offered)
    premiums = premium_schedule(premium_at, named)
    fitted = load_thresholds(params)
    if threshold is not None and threshold not in fitted.models:
        raise UsageError(f"--threshold {threshold}: the model has only {listed(fitted.models)}.")
    name = threshold or fitted.best
    model = fitted.models[name]
    on_offer = np.array(named or list(premiums) or fitted.offered)
    index, index_notes = read_price_index(price_index, read)
    unit = fitted.unit * _inflation(fitted, index)

    if size is None and fitted.size:
        size = fitted.size.column
    losses = read_losses(policies, claims, read, size, as_of)
    check_premiums_cover(losses.book.spells.latest.deductible, premiums)
    mean_size = fitted.size.mean if fitted.size else 1.0
    restated = losses.restated(index or fitted.price_index, unit, mean_size)
    scores = score_book(restated.book, restated.present, model, progress=progress)
    offers = upgrade_offers(restated, model, premiums, on_offer, progress) if premiums else None
    households = household_table(restated, scores, on_offer, offers)

    notes = [*losses.warnings, *index_notes, *_unlike_the_fit(restated)]
    if name in fitted.unconverged:
        notes.append(f"The {name} model's chains disagreed when it was fitted. Fit it for longer.")
    if size is not None and not fitted.size:
        notes.append(
            f"The model was fitted without --size, so its loss rates are taken as those at a "
            f"'{size}' of 1. If its book had sizes, fit it again with them."
        )
    return PseudodeductibleScores(
        households,
        YearlyTotals.of(households, scores, unit, model.prior_doubt),
        model.form,
        scores.probabilities.mean(axis=0),
        len(losses.book.claims),
        losses.set_aside,
        on_offer,
        offers,
        (*notes, *(offers.warnings if offers else ())),
        model.prior_doubt,
    )


def _unlike_the_fit(losses: RestatedLosses) -> list[str]:
    """Warnings that the book seems to be in other units than the model."""
    book, notes = losses.nominal, []
    if book.spells.deductible.any():
        typical = book.typical_deductible()
        if not 1 / _UNLIKE <= typical / losses.unit <= _UNLIKE:
            notes.append(
                f"The typical deductible here is {typical:,.15g}, and the model's is "
                f"{losses.unit:,.6g}. Check that both are in the same currency."
            )
    if not 1 / _UNLIKE <= book.mean_size / losses.mean_size <= _UNLIKE:
        notes.append(
            f"The mean size here is {book.mean_size:,.6g}, and the model's is "
            f"{losses.mean_size:,.6g}. Check that both are on the same scale."
        )
    return notes


def _inflation(fitted: PseudodeductibleParameters, index: PriceIndex | None) -> float:
    """The rise in prices from the model's to the last of a newer index."""
    if index is None:
        return 1.0
    if fitted.price_index is None:
        raise UsageError("--price-index: the model was fitted without one. Fit it again with it.")
    return float(index.to_latest(fitted.price_index.days[-1:])[0])


def household_table(
    losses: RestatedLosses, scores: HouseholdScores, offered: Floats, offers: UpgradeOffers | None
) -> pl.DataFrame:
    """One row per household, in the user's money."""
    book, unit = losses.nominal, losses.unit
    deductible = book.spells.latest.deductible
    threshold = scores.outlook.pseudodeductible * unit
    # Undo the rounding of the model's units, so that no threshold is below its deductible.
    threshold = np.where(
        threshold > deductible * (1 + ROUNDING) + unit * 1e-50, threshold, deductible
    )
    highest = np.append(np.nan, offered)[np.searchsorted(offered, threshold)]
    upgrade = np.where(highest > deductible, highest, np.nan)
    columns: dict[str, Any] = {
        "household_id": losses.ids,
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
    return pl.DataFrame(columns).hstack(offers.best.get_columns() if offers else [])
