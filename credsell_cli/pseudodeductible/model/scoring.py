"""What the draws say of each household: its type, its threshold and the year ahead."""

from dataclasses import dataclass
from itertools import count
from typing import NamedTuple

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import blocks, thread_map
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import LossBook, spread_out
from credsell_cli.pseudodeductible.model.diagnostics import leave_one_out
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.model.histories import FactorPaths, Histories, log_size_densities
from credsell_cli.pseudodeductible.model.parameters import (
    HIGHEST_FACTOR,
    NOTHING,
    Draws,
    ThresholdForm,
)

# Households times draws times components in one piece of work.
_CELLS = 2**19
_PATHS = 12
_IMPOSSIBLE = -1e300


class YearlyMeans(NamedTuple):
    """A year at the present deductible: the threshold, claims filed, and losses and money not."""

    pseudodeductible: Floats
    claims: Floats
    unclaimed_losses: Floats
    unclaimed_amount: Floats


@dataclass(frozen=True)
class HouseholdScores:
    """Posterior means by household, and the book's `totals` by draw.

    `probabilities` is (households, types). `elpd` and `pareto_k` are empty unless asked for.
    """

    loss_rate: Floats
    outlook: YearlyMeans
    probabilities: Floats
    totals: YearlyMeans
    elpd: Floats
    pareto_k: Floats


def score_book(
    book: LossBook,
    present: Floats,
    model: ThresholdModel,
    *,
    loo: bool = False,
    progress: Progress = no_progress,
) -> HouseholdScores:
    """Score every household at its `present` deductible. None affects another's score."""
    pieces = blocks(book.households, max(_CELLS // model.draws.share.size, 16))
    finished = count(1)

    def score(piece: slice) -> HouseholdScores:
        part = _score(book.part(piece), present[piece], model, loo)
        progress(f"Scoring ({model.form.threshold})", next(finished), len(pieces))
        return part

    parts = thread_map(score, pieces)
    return HouseholdScores(
        np.concatenate([part.loss_rate for part in parts]),
        YearlyMeans(*np.concatenate([part.outlook for part in parts], axis=1)),
        np.concatenate([part.probabilities for part in parts]),
        YearlyMeans(*sum((np.stack(part.totals) for part in parts), np.zeros(1))),
        np.concatenate([part.elpd for part in parts]),
        np.concatenate([part.pareto_k for part in parts]),
    )


def component_posteriors(
    book: LossBook, present: Floats, form: ThresholdForm, draws: Draws
) -> tuple[Floats, Floats]:
    """Log terms (draws, components, households), and the outlook's four fields stacked likewise."""
    terms = Histories.of(book, form).log_terms(draws)
    deductibles, level = np.unique(present, return_inverse=True)
    outlook = _outlook(form, draws, deductibles, draws.factor[:, :, None], 16).take(level, axis=3)
    moved = (book.claim_counts > 0) & form.nonstationary
    if moved.any():
        paths = FactorPaths.of(book.only(moved), form)
        rows = np.flatnonzero(moved)[paths.household]
        terms[..., rows], outlook[..., rows] = _over_paths(paths, present[rows], draws)
    return terms, outlook


def _score(book: LossBook, present: Floats, model: ThresholdModel, loo: bool) -> HouseholdScores:
    draws = model.draws
    chances, outlook = component_posteriors(book, present, model.form, draws)
    chances += np.log(np.maximum(draws.share, NOTHING))[:, :, None]
    top = chances.max(axis=1)
    np.exp(chances - top[:, None], out=chances)
    total = chances.sum(axis=1)
    chances /= total[:, None]

    by_draw = np.einsum("dch,xdch->xdh", chances, outlook)
    types = range(model.type_count)
    fit = np.empty(0), np.empty(0)
    if loo:
        fit = leave_one_out(top + np.log(total) + log_size_densities(book, draws))
    return HouseholdScores(
        np.einsum("dch,dc->h", chances, draws.rate) / len(draws),
        YearlyMeans(*by_draw.mean(axis=1)),
        np.stack([chances[model.types == t].sum(axis=0) for t in types], axis=1) / len(draws),
        YearlyMeans(*by_draw.sum(axis=2)),
        *fit,
    )


def _over_paths(paths: FactorPaths, present: Floats, draws: Draws) -> tuple[Floats, Floats]:
    """Integrate over the steps of the factor, with a Latin hypercube for each draw."""
    from scipy.special import ndtri

    # Seeded by the step's number alone, so that a household's score depends on no other.
    quantiles = np.empty((_PATHS, len(draws), len(paths.widths)))
    for step in range(len(paths.widths)):
        rng = np.random.default_rng(step)
        strata = rng.random(quantiles.shape[:2]).argsort(axis=0)
        quantiles[..., step] = (strata + rng.random(len(draws))) / _PATHS

    last, step_of_move = paths.last_move, spread_out(paths.widths)[0]
    total, mean = np.full(1, -np.inf), np.zeros(1)
    for normals in ndtri(quantiles):
        terms, factors = paths.follow(draws, normals[:, step_of_move])
        terms = np.maximum(terms, _IMPOSSIBLE)
        total = np.logaddexp(total, terms)
        factor = np.minimum(factors[..., last], HIGHEST_FACTOR)
        outlook = _outlook(paths.opening.form, draws, present, factor, 5)
        mean = mean + np.exp(terms - total) * (outlook - mean)
    return total - np.log(_PATHS), mean


def _outlook(
    form: ThresholdForm, draws: Draws, deductible: Floats, factor: Floats, nodes: int
) -> Floats:
    """The fields of `YearlyMeans`, stacked: (4, draws, components, deductibles)."""
    sizes, rate = draws.sizes[:, None, None], draws.rate[:, :, None]
    deductible = np.maximum(deductible, NOTHING)
    threshold = form.pseudodeductible(deductible, factor)
    filed = np.exp(sizes.log_survival(threshold))
    covered = np.exp(sizes.log_survival(deductible))
    forgone = sizes.forgone(deductible, threshold, nodes)
    return np.stack([threshold, rate * filed, rate * (covered - filed), rate * forgone])
