"""What the draws say of each household: its type, its threshold and the year ahead."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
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

Outcome = Callable[[Draws, Floats, Floats, int], Floats]
"""Maps draws, deductibles (n), factors (draws, components, n or 1) and a number of quadrature nodes
to some quantities (quantities, draws, components, n) for a household of size 1."""


class YearlyMeans(NamedTuple):
    """A year at the present deductible: the threshold, claims filed, and losses and money not."""

    pseudodeductible: Floats
    claims: Floats
    unclaimed_losses: Floats
    unclaimed_amount: Floats


@dataclass(frozen=True)
class HouseholdScores:
    """Posterior means by household, and the book's `totals` by draw.

    `probabilities` is (households, types). `variance` is that of the total money unclaimed in each
    draw, over the households' unknown types. `elpd` and `pareto_k` are empty unless asked for.
    """

    loss_rate: Floats
    outlook: YearlyMeans
    probabilities: Floats
    totals: YearlyMeans
    variance: Floats
    elpd: Floats
    pareto_k: Floats


@dataclass(frozen=True)
class HouseholdPosterior:
    """By draw and household. `log_likelihood` leaves out what all components share."""

    log_likelihood: Floats
    chances: Floats  # (draws, components, households)
    means: Floats  # (quantities, draws, households)


def score_book(
    book: LossBook,
    present: Floats,
    model: ThresholdModel,
    *,
    loo: bool = False,
    progress: Progress = no_progress,
) -> HouseholdScores:
    """Score every household at its `present` deductible. None affects another's score."""
    pieces = pieces_of(book, model)
    finished, scorer = count(1), HouseholdScorer(model, partial(_outlook, model.form))

    def score(piece: slice) -> HouseholdScores:
        part = _score(book.part(piece), present[piece], scorer, loo)
        progress(f"Scoring ({model.form.threshold})", next(finished), len(pieces))
        return part

    parts = thread_map(score, pieces)
    return HouseholdScores(
        np.concatenate([part.loss_rate for part in parts]),
        YearlyMeans(*np.concatenate([part.outlook for part in parts], axis=1)),
        np.concatenate([part.probabilities for part in parts]),
        YearlyMeans(*sum((np.stack(part.totals) for part in parts), np.zeros(1))),
        np.sum([part.variance for part in parts], axis=0),
        np.concatenate([part.elpd for part in parts]),
        np.concatenate([part.pareto_k for part in parts]),
    )


def pieces_of(book: LossBook, model: ThresholdModel) -> list[slice]:
    """Ranges of households that are small enough to score at once."""
    return blocks(book.households, max(_CELLS // model.draws.share.size, 16))


class HouseholdScorer:
    """Bayes' rule for each household's component, and the mean of `outcome` over the components."""

    def __init__(self, model: ThresholdModel, outcome: Outcome) -> None:
        self.model, self._outcome = model, outcome
        # Most pieces of a book have the same few deductibles.
        self._unmoved = lru_cache(16)(self._before_any_step)

    def __call__(self, book: LossBook, present: Floats) -> HouseholdPosterior:
        form, draws = self.model.form, self.model.draws
        chances = Histories.of(book, form).log_terms(draws)
        moved = np.flatnonzero((book.claim_counts > 0) & form.nonstationary)
        if len(moved):
            paths = FactorPaths.of(book.only(book.claim_counts > 0), form)
            moved = moved[paths.household]
            chances[..., moved], stepped = _over_paths(paths, present[moved], draws, self._outcome)
        chances += np.log(np.maximum(draws.share, NOTHING))[:, :, None]
        top = chances.max(axis=1)
        chances -= top[:, None]
        total = np.exp(chances, out=chances).sum(axis=1)
        chances /= total[:, None]

        deductibles, level = np.unique(present, return_inverse=True)
        values = self._unmoved(tuple(deductibles))
        means = np.empty((*values.shape[1:3], len(present)))
        for number, at_level in enumerate(values):
            rows = np.flatnonzero(level == number)
            means[..., rows] = at_level @ chances.take(rows, axis=2)
        if len(moved):
            means[..., moved] = np.einsum("dch,xdch->dxh", chances[..., moved], stepped)
        return HouseholdPosterior(top + np.log(total), chances, means.swapaxes(0, 1))

    def _before_any_step(self, deductibles: tuple[float, ...]) -> Floats:
        """(deductibles, draws, quantities, components)."""
        draws = self.model.draws
        values = self._outcome(draws, np.array(deductibles), draws.factor[:, :, None], 16)
        return np.ascontiguousarray(values.transpose(3, 1, 0, 2))


def _score(book: LossBook, present: Floats, scorer: HouseholdScorer, loo: bool) -> HouseholdScores:
    model, draws, size = scorer.model, scorer.model.draws, book.spells.latest.size
    found = scorer(book, present)
    chances, by_draw, squared = found.chances, found.means[:-1], found.means[-1]
    by_draw[1:] *= size
    variance = np.maximum(squared * size**2 - by_draw[-1] ** 2, 0)
    of_type = model.types[:, None] == np.arange(model.type_count)[:, None]
    weights = np.concatenate([draws.rate[:, None], of_type], axis=1)
    summed = (weights @ chances).mean(axis=0)
    fit = np.empty(0), np.empty(0)
    if loo:
        fit = leave_one_out(found.log_likelihood + log_size_densities(book, draws))
    return HouseholdScores(
        size * summed[0],
        YearlyMeans(*by_draw.mean(axis=1)),
        summed[1:].T,
        YearlyMeans(*by_draw.sum(axis=2)),
        variance.sum(axis=1),
        *fit,
    )


def _over_paths(
    paths: FactorPaths, present: Floats, draws: Draws, outcome: Outcome
) -> tuple[Floats, Floats]:
    """Integrate over the steps of the factor, with a Latin hypercube for each draw."""
    from scipy.special import ndtri

    # Seeded by the step's number alone, so that a household's score depends on no other.
    quantiles = np.empty((_PATHS, len(draws), len(paths.widths)))
    for step in range(len(paths.widths)):
        rng = np.random.default_rng(step)
        strata = rng.random(quantiles.shape[:2]).argsort(axis=0)
        quantiles[..., step] = (strata + rng.random(len(draws))) / _PATHS

    last, step_of_move = paths.last_move, spread_out(paths.widths)[0]
    # The outcome is dear, so it is worked out only for components that allow the first claim.
    possible = draw, component, row = np.nonzero(np.isfinite(paths.opening.log_terms(draws)))
    cells, deductible = draws.components(draw, component), present[row, None, None]
    total, mean = np.full(1, -np.inf), np.zeros(1)
    for normals in ndtri(quantiles):
        terms, factors = paths.follow(draws, normals[:, step_of_move])
        logs = np.maximum(terms[possible], _IMPOSSIBLE)
        total = np.logaddexp(total, logs)
        factor = np.minimum(factors[draw, component, last[row]], HIGHEST_FACTOR)
        outlook = outcome(cells, deductible, factor[:, None, None], 5)[..., 0, 0]
        outlook -= mean
        outlook *= np.exp(logs - total)
        mean = np.add(outlook, mean, out=outlook)
    terms, means = np.full_like(terms, _IMPOSSIBLE), np.zeros((len(mean), *terms.shape))
    terms[possible], means[:, draw, component, row] = total - np.log(_PATHS), mean
    return terms, means


def _outlook(
    form: ThresholdForm, draws: Draws, deductible: Floats, factor: Floats, nodes: int
) -> Floats:
    """The fields of `YearlyMeans` and the square of the last, as an `Outcome`."""
    sizes, rate = draws.sizes[:, None, None], draws.rate[:, :, None]
    deductible = np.maximum(deductible, NOTHING)
    threshold = form.pseudodeductible(deductible, factor)
    filed = np.exp(sizes.log_survival(threshold))
    covered = np.exp(sizes.log_survival(deductible))
    choosing = rate * (1 - draws.filed_anyway[:, None, None])
    unclaimed = choosing * (covered - filed)
    money = choosing * sizes.forgone(deductible, threshold, nodes)
    claims = rate * filed + (rate - choosing) * (covered - filed)
    return np.stack([threshold, claims, unclaimed, money, money**2])
