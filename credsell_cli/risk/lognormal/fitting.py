"""Maximum likelihood: each product by itself first, then all together."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.progress import Progress
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal.book import PooledHouseholds, pool
from credsell_cli.risk.lognormal.coordinates import FreeParameters, jacobian
from credsell_cli.risk.lognormal.levels import UNKNOWN
from credsell_cli.risk.lognormal.likelihood import (
    LogLikelihood,
    constant,
    likelihood,
    log_likelihood,
    needed_levels,
)
from credsell_cli.risk.lognormal.maximise import Optimum, maximise
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.options import FitOptions

# The log-likelihood left to gain: 0.001 is a twentieth of a standard error from the top.
_TOLERANCE = 0.001
_ROUGH_TOLERANCE = 0.5
_SAMPLE_HOUSEHOLDS = 50_000
MOST_STEPS = 60


@dataclass(frozen=True)
class LikelihoodFit:
    """The maximum of one model's likelihood.

    `unsettled` counts the households whose integral had not settled at the finest rule. `gain`
    is the rise in log-likelihood from the simpler model that it was compared with, if any.
    """

    coordinates: FreeParameters
    point: Floats
    log_likelihood: float
    information: Floats
    iterations: int
    converged: bool
    unsettled: int
    gain: float


def fit_apart(history: History, options: FitOptions) -> list[LikelihoodFit]:
    """Each product by itself and each customer alone, which is the model of independence."""
    coordinates = FreeParameters(np.ones((1, 1), dtype=bool), options.unit_collective, False)
    estimates = []
    for k, product in enumerate(history.products):
        book = _observed(History((product,), history.claims[[k]], history.expected[[k]]))
        weights = book.copies
        ratio = (book.claims * weights).sum(axis=1) / (book.expected * weights).sum(axis=1)
        start = coordinates.point(ratio, np.array([[0.5]]), 0.0)
        estimates.append(_estimate(book, coordinates, start, options.progress, product))
    return estimates


def fit_together(
    history: History, apart: list[LikelihoodFit], free: Flags, households: bool, options: FitOptions
) -> LikelihoodFit:
    """The full model, started from the products' own fits and a mild correlation."""
    if len(apart) == 1 and not households:
        return apart[0]
    coordinates = FreeParameters(free, options.unit_collective, households)
    collective, variance = np.array([e.coordinates.published(e.point)[:2] for e in apart]).T
    independent = LogPrior(np.log(collective) - variance / 2, 0 * variance, np.diag(variance))
    variance = np.clip(variance, 0.05, 4.0)
    correlation = np.where(np.eye(len(free)), 1.0, 0.25 if free.all() else 0.0)
    start = coordinates.point(collective, correlation * np.sqrt(np.outer(variance, variance)), 0.25)
    book = _observed(history if households else replace(history, households=None))
    return _estimate(book, coordinates, start, options.progress, "all products", independent)


def _observed(history: History) -> PooledHouseholds:
    """The book without those who have no history, since they do not affect the likelihood."""
    counts = History(history.products, history.claims, history.expected, history.households)
    return pool(counts.take(np.flatnonzero(history.expected.any(axis=0))))[0]


def _estimate(
    book: PooledHouseholds,
    coordinates: FreeParameters,
    start: Floats,
    progress: Progress,
    subject: str,
    simpler: LogPrior | None = None,
) -> LikelihoodFit:
    """Get near with the coarsest rule on a sample, then finish with each household's own rule.

    Rules are held fixed during a search, which keeps the likelihood smooth. They are chosen
    again if the search ends far from where they were chosen.
    """
    passes = count(1)

    def search(part: PooledHouseholds, levels: Ints, point: Floats, **settings: Any) -> Optimum:
        def evaluate(trial: Floats) -> LogLikelihood:
            stage = f"Fitting {subject}, pass {next(passes)}"
            slopes = jacobian(coordinates.moments, trial)
            return likelihood(coordinates.prior(trial), slopes, part, levels, progress, stage)

        return maximise(evaluate, coordinates, point, **settings)

    sample = _sample(book)
    coarsest = np.zeros(sample.households, dtype=np.int64)
    optimum = search(
        sample, coarsest, start, tolerance=_ROUGH_TOLERANCE, most_steps=20, barrier=1.0
    )
    iterations = optimum.steps
    for _ in range(3):
        chosen_at = optimum.point
        levels = needed_levels(coordinates.prior(chosen_at), book, progress)
        optimum = search(book, levels, chosen_at, tolerance=_TOLERANCE, most_steps=MOST_STEPS)
        iterations += optimum.steps
        if np.abs(optimum.point - chosen_at).max() < 0.25:
            break
    gain = 0.0
    if simpler is not None:
        # Under the same rules, integration errors cancel where the two models are close.
        stage = "Testing independence"
        gain = optimum.likelihood.value - log_likelihood(simpler, book, levels, progress, stage)
    return LikelihoodFit(
        coordinates,
        optimum.point,
        optimum.likelihood.value + constant(book),
        optimum.likelihood.information,
        iterations,
        optimum.converged,
        int(book.copies[levels == UNKNOWN].sum()),
        gain,
    )


def _sample(book: PooledHouseholds) -> PooledHouseholds:
    """Evenly spaced households of a large book, whose order is as good as random."""
    if book.households < 2 * _SAMPLE_HOUSEHOLDS:
        return book
    stride = int(book.copies.sum()) // _SAMPLE_HOUSEHOLDS
    copies = np.diff(np.cumsum(book.copies) // stride, prepend=0)
    return replace(book, copies=copies).take(np.flatnonzero(copies))
