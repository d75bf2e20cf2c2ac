"""Maximum likelihood: each product by itself first, then all together."""

from dataclasses import dataclass, replace
from itertools import count
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.progress import Progress
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal.book import Book, pool
from credsell_cli.risk.lognormal.coordinates import Coordinates, jacobian
from credsell_cli.risk.lognormal.levels import UNKNOWN
from credsell_cli.risk.lognormal.likelihood import (
    Likelihood,
    constant,
    likelihood,
    log_likelihood,
    needed_levels,
)
from credsell_cli.risk.lognormal.maximise import Summit, maximise
from credsell_cli.risk.lognormal.prior import Prior
from credsell_cli.risk.protocol import FitOptions

# The log-likelihood left to gain: 0.001 is a twentieth of a standard error from the top.
_TOLERANCE = 0.001
_ROUGH_TOLERANCE = 0.5
_SAMPLE_HOUSEHOLDS = 50_000
MOST_STEPS = 60


@dataclass(frozen=True)
class Estimate:
    """The maximum of one model's likelihood.

    `unsettled` counts the households whose integral had not settled at the finest rule. `gain`
    is the rise in log-likelihood from the simpler model that it was compared with, if any.
    """

    coordinates: Coordinates
    point: Floats
    log_likelihood: float
    information: Floats
    iterations: int
    converged: bool
    unsettled: int
    gain: float


def fit_apart(history: History, options: FitOptions) -> list[Estimate]:
    """Each product by itself and each customer alone, which is the model of independence."""
    coordinates = Coordinates(np.ones((1, 1), dtype=bool), options.unit_collective, False)
    estimates = []
    for k, product in enumerate(history.products):
        book = _observed(History((product,), history.claims[[k]], history.expected[[k]]))
        weights = book.copies
        ratio = (book.claims * weights).sum(axis=1) / (book.expected * weights).sum(axis=1)
        start = coordinates.point(ratio, np.array([[0.5]]), 0.0)
        estimates.append(_estimate(book, coordinates, start, options.progress, product))
    return estimates


def fit_together(
    history: History, apart: list[Estimate], free: Flags, households: bool, options: FitOptions
) -> Estimate:
    """The full model, started from the products' own fits and a mild correlation."""
    if len(apart) == 1 and not households:
        return apart[0]
    coordinates = Coordinates(free, options.unit_collective, households)
    collective, variance = np.array([e.coordinates.published(e.point)[:2] for e in apart]).T
    independent = Prior(np.log(collective) - variance / 2, 0 * variance, np.diag(variance))
    variance = np.clip(variance, 0.05, 4.0)
    correlation = np.where(np.eye(len(free)), 1.0, 0.25 if free.all() else 0.0)
    start = coordinates.point(collective, correlation * np.sqrt(np.outer(variance, variance)), 0.25)
    book = _observed(history if households else replace(history, households=None))
    return _estimate(book, coordinates, start, options.progress, "all products", independent)


def _observed(history: History) -> Book:
    """The book without those who have no history, since they do not affect the likelihood."""
    counts = History(history.products, history.claims, history.expected, history.households)
    return pool(counts.take(np.flatnonzero(history.expected.any(axis=0))))[0]


def _estimate(
    book: Book,
    coordinates: Coordinates,
    start: Floats,
    progress: Progress,
    subject: str,
    simpler: Prior | None = None,
) -> Estimate:
    """Get near with the coarsest rule on a sample, then finish with each household's own rule.

    Rules are held fixed during a climb, which keeps the likelihood smooth. They are chosen
    again if the climb ends far from where they were chosen.
    """
    passes = count(1)

    def climb(part: Book, levels: Ints, point: Floats, **settings: Any) -> Summit:
        def evaluate(trial: Floats) -> Likelihood:
            stage = f"Fitting {subject}, pass {next(passes)}"
            slopes = jacobian(coordinates.moments, trial)
            return likelihood(coordinates.prior(trial), slopes, part, levels, progress, stage)

        return maximise(evaluate, coordinates, point, **settings)

    sample = _sample(book)
    coarsest = np.zeros(sample.households, dtype=np.int64)
    summit = climb(sample, coarsest, start, tolerance=_ROUGH_TOLERANCE, most_steps=20, barrier=1.0)
    iterations = summit.steps
    for _ in range(3):
        chosen_at = summit.point
        levels = needed_levels(coordinates.prior(chosen_at), book, progress)
        summit = climb(book, levels, chosen_at, tolerance=_TOLERANCE, most_steps=MOST_STEPS)
        iterations += summit.steps
        if np.abs(summit.point - chosen_at).max() < 0.25:
            break
    gain = 0.0
    if simpler is not None:
        # Under the same rules, integration errors cancel where the two models are close.
        stage = "Testing independence"
        gain = summit.likelihood.value - log_likelihood(simpler, book, levels, progress, stage)
    return Estimate(
        coordinates,
        summit.point,
        summit.likelihood.value + constant(book),
        summit.likelihood.information,
        iterations,
        summit.converged,
        int(book.copies[levels == UNKNOWN].sum()),
        gain,
    )


def _sample(book: Book) -> Book:
    """Evenly spaced households of a large book, whose order is as good as random."""
    if book.households < 2 * _SAMPLE_HOUSEHOLDS:
        return book
    stride = int(book.copies.sum()) // _SAMPLE_HOUSEHOLDS
    copies = np.diff(np.cumsum(book.copies) // stride, prepend=0)
    return replace(book, copies=copies).take(np.flatnonzero(copies))
