"""Fit the pseudodeductible model under one or more thresholds, and compare them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np
import polars as pl

from credsell_cli import __version__
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, UsageError, counted
from credsell_cli.core.options import DEFAULT_SEED, as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.findings import ThresholdFit, comparison_warnings, threshold_fit
from credsell_cli.pseudodeductible.inputs import read_losses
from credsell_cli.pseudodeductible.model.book import LossBook, PriceIndex
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel, assign_types
from credsell_cli.pseudodeductible.model.parameters import PRIOR_DOUBT, MixturePrior, ThresholdForm
from credsell_cli.pseudodeductible.model.sampler import PosteriorSample, sample_posterior
from credsell_cli.pseudodeductible.model.scoring import HouseholdScores, score_book
from credsell_cli.pseudodeductible.model.simulation import predictive_checks
from credsell_cli.pseudodeductible.model_file import FORMAT, KIND, SizeColumn
from credsell_cli.pseudodeductible.offers import UpgradeOffers, check_premiums_cover, upgrade_offers
from credsell_cli.pseudodeductible.options import (
    THRESHOLDS,
    PseudodeductibleOptions,
    amounts,
    premium_schedule,
)
from credsell_cli.pseudodeductible.prices import read_price_index
from credsell_cli.pseudodeductible.score import YearlyTotals, household_table
from credsell_cli.tables.documents import plain
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

# The paper's 100, 250, 500 and 1,000 dollars, against a deductible of 500.
SMALL_CLAIMS = (0.2, 0.5, 1.0, 2.0)
_MOST_OFFERED = 20
_FEW_CLAIMS = 100
_HEAP = 10


@dataclass(frozen=True)
class PseudodeductibleFit:
    """`households` and `outlook` come from the `best` of the `models`, which go by threshold."""

    models: Mapping[str, ThresholdFit]
    best: str
    households: pl.DataFrame
    outlook: YearlyTotals
    claims: int
    claims_set_aside: int
    years: float
    typical_deductible: float
    offered: Floats
    offers: UpgradeOffers | None
    price_index: PriceIndex | None
    size: SizeColumn | None
    concentration: float
    seed: int
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        models = {name: fit.facts(self.models[self.best]) for name, fit in self.models.items()}
        facts = {"best": self.best, **self._book_facts(), **asdict(self.outlook)}
        facts["offered_deductibles"] = self.offered
        facts["offers"] = self.offers and asdict(self.offers.totals)
        return plain(facts | {"size": self.size and asdict(self.size), "models": models})

    def to_document(self) -> dict[str, Any]:
        """The model file."""
        anyway = any(fit.model.form.filed_anyway for fit in self.models.values())
        document: dict[str, Any] = {
            "format": FORMAT if self.size or anyway else 1,
            "model": KIND,
            "best": self.best,
            "unit": self.typical_deductible,
            "offered_deductibles": self.offered.tolist(),
        }
        if self.size:
            document["size"] = asdict(self.size)
        if index := self.price_index:
            dates = index.days.astype("M8[D]").astype(str).tolist()
            document["price_index"] = {"date": dates, "index": index.levels.tolist()}
        best = self.models[self.best]
        return document | {
            "fit": {"version": __version__, **self._book_facts(), "warnings": list(self.warnings)},
            "models": {
                name: f.facts(best) | f.model.to_document() for name, f in self.models.items()
            },
        }

    def _book_facts(self) -> dict[str, Any]:
        return {
            "households": self.households.height,
            "years": self.years,
            "claims": self.claims,
            "claims_set_aside": self.claims_set_aside,
            "typical_deductible": self.typical_deductible,
            "concentration": self.concentration,
            "seed": self.seed,
        }


def pseudoded_fit(
    policies: Source,
    claims: Source,
    *,
    thresholds: str | Sequence[str] = PseudodeductibleOptions.thresholds,
    nonstationary: bool = False,
    filed_anyway: bool = False,
    size: str | None = None,
    as_of: date | str | None = None,
    premium_at: Mapping[float, float] | None = None,
    price_index: Source | None = None,
    offered: float | Sequence[float] | None = None,
    small_claims: float | Sequence[float] | None = None,
    max_types: int | None = None,
    concentration: float = PseudodeductibleOptions.concentration,
    chains: int | None = None,
    warmup: int | None = None,
    sweeps: int | None = None,
    draws: int = PseudodeductibleOptions.draws,
    seed: int = DEFAULT_SEED,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> PseudodeductibleFit:
    """Sample each threshold's posterior, and score the households under the one that predicts best.

    Parameters
    ----------
    policies, claims
        The spells of cover with their deductibles, and the claims with their dates and amounts.
        Each is a file name or a data frame.
    thresholds
        The forms to fit and compare: identity, additive or multiplicative.
    nonstationary
        Whether each claim moves the household's threshold.
    filed_anyway
        Whether to estimate a small share of covered losses that are filed whatever the threshold.
    size
        A policy column that multiplies each spell's yearly loss rate, such as a tariff's.
    as_of
        The last day observed. All cover ends on it, and it is required if any end is open.
    premium_at
        The yearly premium at each deductible, such as {500: 820, 1000: 770}, to value upgrades.
        With `size`, it is the premium for a size of 1.
    price_index
        A table of period (or date) and index, to restate amounts at its latest prices.
    offered
        The deductibles on offer. By default, those with a premium, or else those in the book.
    small_claims
        The payments that the predictive checks count as small.
    max_types, concentration
        The number of mixture components, and how many types the prior expects: more if larger.
        By default the components double, from 8, for as long as the claims show more types.
    chains, warmup, sweeps
        The number of Markov chains, the sweeps that each discards, and the sweeps after that.
        By default, four chains run until their diagnostics are good.
    draws
        How many posterior draws the model keeps.
    seed
        The same tables and seed give the same result.
    read
        How to read the tables: column mappings, dialect, and what to do with invalid rows.
    progress
        Called with a stage's name, the work done and the total.

    Returns
    -------
    PseudodeductibleFit
        `households` has a row for each, `to_document()` is the model file, and `facts()` holds
        the estimates and diagnostics.

    Examples
    --------
    >>> fit = credsell.pseudoded_fit(
    ...     "sample_data/simulated_spells.csv", "sample_data/simulated_claims.csv",
    ...     thresholds="additive", draws=50,
    ... )
    >>> fit.best, fit.households.height, fit.claims
    ('additive', 3267, 1539)
    """
    names: list[str] = as_list(thresholds)
    options = PseudodeductibleOptions(
        names,
        nonstationary,
        max_types,
        concentration,
        chains,
        warmup,
        sweeps,
        draws,
        seed,
        filed_anyway,
    )
    named = amounts("offer", offered)
    premiums = premium_schedule(premium_at, named)
    small = np.array(amounts("small_claim", small_claims))
    if not small.all():
        raise UsageError("--small-claim 0: give an amount above 0.")
    index, index_notes = read_price_index(price_index, read)
    losses = read_losses(policies, claims, read, size, as_of)
    nominal = losses.book
    if not len(nominal.claims):
        below = f" (all {losses.set_aside:,} are below the deductible)" if losses.set_aside else ""
        raise DataError(
            f"{losses.claims_source}: no claims to fit{below}.\n"
            "Give one row per claim, with the whole loss as loss or the net payment as paid."
        )
    unit = nominal.typical_deductible()
    check_premiums_cover(nominal.spells.latest.deductible, premiums)
    restated = losses.restated(index, unit, nominal.mean_size)
    book = restated.book
    notes = [*losses.warnings, *index_notes, *_data_warnings(nominal, options)]
    on_offer = np.array(named or list(premiums) or _deductibles_held(nominal, notes))
    small = small / unit if len(small) else np.array(SMALL_CLAIMS)

    fits: dict[str, ThresholdFit] = {}
    scores: dict[str, HouseholdScores] = {}
    for name in (name for name in THRESHOLDS if name in names):
        raised = name != "identity"
        form = ThresholdForm(name, nonstationary and raised, filed_anyway and raised)
        posterior = sample_posterior(
            book, MixturePrior.for_book(book, form, options), options, progress
        )
        model = _kept(posterior, form, draws)
        scores[name] = score_book(book, restated.present, model, loo=True, progress=progress)
        checks = predictive_checks(book, model, small, seed, progress)
        fits[name] = threshold_fit(model, posterior, scores[name], checks, unit)
        notes += fits[name].warnings()

    best = max(fits, key=lambda threshold: fits[threshold].elpd)
    offers = None
    if premiums:
        offers = upgrade_offers(restated, fits[best].model, premiums, on_offer, progress)
        notes += offers.warnings
    households = household_table(restated, scores[best], on_offer, offers)
    return PseudodeductibleFit(
        models=fits,
        best=best,
        households=households,
        outlook=YearlyTotals.of(households, scores[best], unit, fits[best].model.prior_doubt),
        claims=len(book.claims),
        claims_set_aside=losses.set_aside,
        years=float(nominal.years.sum()),
        typical_deductible=unit,
        offered=on_offer,
        offers=offers,
        price_index=index,
        size=None if size is None else SizeColumn(size, restated.mean_size),
        concentration=concentration,
        seed=seed,
        warnings=(*notes, *comparison_warnings(fits, best)),
    )


def _kept(posterior: PosteriorSample, form: ThresholdForm, count: int) -> ThresholdModel:
    """The thinned draws as the model file holds them, so that scoring from it agrees exactly."""
    draws = posterior.thinned(count)
    model = ThresholdModel(form, draws, assign_types(draws, form), PRIOR_DOUBT[form.threshold])
    return ThresholdModel.from_document(form.threshold, model.to_document())


def _deductibles_held(book: LossBook, notes: list[str]) -> Floats:
    """The book's deductibles, or the commonest of them with a note."""
    held, spells = np.unique(book.spells.deductible, return_counts=True)
    if len(held) > _MOST_OFFERED:
        notes.append(
            f"The book has {len(held):,} deductibles; upgrades are to the {_MOST_OFFERED} "
            "commonest. Name those on offer with --offer."
        )
    return np.sort(held[np.argsort(-spells, kind="stable")[:_MOST_OFFERED]])


def _data_warnings(book: LossBook, options: PseudodeductibleOptions) -> list[str]:
    """What this book cannot tell."""
    notes = []
    if len(book.claims) < _FEW_CLAIMS:
        notes.append(
            f"With only {counted(len(book.claims), 'claim')}, the priors shape the result."
        )
    if options.nonstationary and book.by_period:
        notes.append(
            "Only the year of each claim is known, so thresholds move at the end of the year."
        )
    heaped = np.unique(book.claims.household[book.claims.loss == book.claims.deductible])
    if (
        len(heaped) >= _HEAP
        and set(options.thresholds) != {"identity"}
        and not options.filed_anyway
    ):
        notes.append(
            f"{len(heaped):,} households have a loss of exactly their deductible. That forces "
            "them all into type 1, with one loss rate, and favours the identity threshold. "
            "If such amounts are placeholders, remove them; otherwise try --filed-anyway."
        )
    free = np.unique(book.spells.household[book.spells.deductible == 0])
    if len(free) and "multiplicative" in options.thresholds:
        notes.append(
            f"A multiplicative threshold stays 0 where the deductible is 0, as it is for "
            f"{counted(len(free), 'household')}. Consider --threshold additive."
        )
    return notes
