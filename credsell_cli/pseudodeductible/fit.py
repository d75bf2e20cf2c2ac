"""Fit the pseudodeductible model under one or more thresholds, and compare them."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli import __version__
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, UsageError, counted
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.findings import ThresholdFit, comparison_warnings, threshold_fit
from credsell_cli.pseudodeductible.households import BookOutlook, household_table
from credsell_cli.pseudodeductible.inputs import amounts, book_of, index_from, restated
from credsell_cli.pseudodeductible.losses import Losses, read_losses
from credsell_cli.pseudodeductible.model.book import Book, in_units
from credsell_cli.pseudodeductible.model.checks import predictive_checks
from credsell_cli.pseudodeductible.model.model import Model
from credsell_cli.pseudodeductible.model.parameters import Form
from credsell_cli.pseudodeductible.model.prices import PriceIndex
from credsell_cli.pseudodeductible.model.prior import CONCENTRATION
from credsell_cli.pseudodeductible.model.sampler import Effort, Posterior, sample_posterior
from credsell_cli.pseudodeductible.model.scoring import Scores, score_book
from credsell_cli.pseudodeductible.model.types import assign_types
from credsell_cli.pseudodeductible.model_file import header
from credsell_cli.pseudodeductible.options import Settings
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
    outlook: BookOutlook
    claims: int
    claims_set_aside: int
    years: float
    typical_deductible: float
    offered: Floats
    price_index: PriceIndex | None
    concentration: float
    seed: int
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        return {
            "best": self.best,
            **self._book_facts(),
            **asdict(self.outlook),
            "offered_deductibles": self.offered,
            "models": {
                name: fit.facts(self.models[self.best]) for name, fit in self.models.items()
            },
        }

    def to_document(self) -> dict[str, Any]:
        """The model file."""
        provenance = {"version": __version__, **self._book_facts(), "warnings": list(self.warnings)}
        return {
            **header(self.best, self.typical_deductible, self.offered, self.price_index),
            "fit": provenance,
            "models": {
                name: fit.facts(self.models[self.best]) | fit.model.to_document()
                for name, fit in self.models.items()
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
    thresholds: Sequence[str] = ("multiplicative",),
    nonstationary: bool = False,
    price_index: Source | None = None,
    offered: Sequence[float] | None = None,
    small_claims: Sequence[float] | None = None,
    max_types: int | None = None,
    concentration: float = CONCENTRATION,
    chains: int | None = None,
    warmup: int | None = None,
    sweeps: int | None = None,
    draws: int = 512,
    seed: int = 0,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> PseudodeductibleFit:
    """Sample each threshold's posterior, and score the households under the one that predicts best.

    `offered` are the deductibles on offer (default: those in the book), and `small_claims` the
    payments that the checks count as small. `draws` is how many the model keeps. By default the
    chains run until their diagnostics are good; `sweeps` fixes their length.
    """
    effort = Effort(chains, warmup, sweeps)
    settings = Settings(thresholds, nonstationary, max_types, concentration, effort, draws, seed)
    on_offer, small = amounts("offer", offered or ()), amounts("small_claim", small_claims or ())
    if not small.all():
        raise UsageError("--small-claim 0: give an amount above 0.")
    index, notes = index_from(price_index, read)
    losses = read_losses(policies, claims, read)
    nominal = _with_claims(losses)
    unit = nominal.typical_deductible()
    book = restated(nominal, index, unit)
    notes = [*losses.warnings, *notes, *_doubts(nominal, settings)]
    if not len(on_offer):
        on_offer = _deductibles_held(nominal, notes)
    small = small / unit if len(small) else np.array(SMALL_CLAIMS)
    present = in_units(nominal.spells.latest_deductible, unit)

    fits: dict[str, ThresholdFit] = {}
    scores: dict[str, Scores] = {}
    for form in settings.forms:
        posterior = sample_posterior(book, settings.prior(book, form), effort, seed, progress)
        model, name = _kept(posterior, form, draws), form.threshold
        scores[name] = score_book(book, present, model, loo=True, progress=progress)
        checks = predictive_checks(book, model, small, seed, progress)
        fits[name] = threshold_fit(model, posterior, scores[name], checks, unit)
        notes += fits[name].warnings()

    best = max(fits, key=lambda name: fits[name].elpd)
    households = household_table(losses.ids, nominal, scores[best], unit, on_offer)
    return PseudodeductibleFit(
        models=fits,
        best=best,
        households=households,
        outlook=BookOutlook.of(households, scores[best], unit),
        claims=len(book.claims),
        claims_set_aside=losses.set_aside,
        years=float(nominal.years.sum()),
        typical_deductible=unit,
        offered=on_offer,
        price_index=index,
        concentration=concentration,
        seed=seed,
        warnings=(*notes, *comparison_warnings(fits, best)),
    )


def _kept(posterior: Posterior, form: Form, count: int) -> Model:
    """The thinned draws as the model file holds them, so that scoring from it agrees exactly."""
    draws = posterior.thinned(count)
    model = Model(form, draws, assign_types(draws, form))
    return Model.from_document(form.threshold, model.to_document())


def _with_claims(losses: Losses) -> Book:
    if losses.claims.is_empty():
        below = f" (all {losses.set_aside:,} are below the deductible)" if losses.set_aside else ""
        raise DataError(
            f"{losses.claims_source}: no claims to fit{below}.\n"
            "Give one row per claim, with the whole loss as loss or the net payment as paid."
        )
    return book_of(losses)


def _deductibles_held(book: Book, notes: list[str]) -> Floats:
    """The book's deductibles, or the commonest of them with a note."""
    held, spells = np.unique(book.spells.deductible, return_counts=True)
    if len(held) > _MOST_OFFERED:
        notes.append(
            f"The book has {len(held):,} deductibles; upgrades are to the {_MOST_OFFERED} "
            "commonest. Name those on offer with --offer."
        )
    return np.sort(held[np.argsort(-spells, kind="stable")[:_MOST_OFFERED]])


def _doubts(book: Book, settings: Settings) -> list[str]:
    """What this book cannot tell."""
    notes = []
    if len(book.claims) < _FEW_CLAIMS:
        notes.append(
            f"With only {counted(len(book.claims), 'claim')}, the priors shape the result."
        )
    if settings.nonstationary and book.by_period:
        notes.append(
            "Only the year of each claim is known, so thresholds move at the end of the year."
        )
    heaped = np.unique(book.claims.household[book.claims.loss == book.claims.deductible])
    if len(heaped) >= _HEAP and any(form.threshold != "identity" for form in settings.forms):
        notes.append(
            f"{len(heaped):,} households have a loss of exactly their deductible. That forces "
            "them all into type 1, with one loss rate, and favours the identity threshold. "
            "If such amounts are placeholders, remove them."
        )
    free = np.unique(book.spells.household[book.spells.deductible == 0])
    if len(free) and any(form.threshold == "multiplicative" for form in settings.forms):
        notes.append(
            f"A multiplicative threshold stays 0 where the deductible is 0, as it is for "
            f"{counted(len(free), 'household')}. Consider --threshold additive."
        )
    return notes
