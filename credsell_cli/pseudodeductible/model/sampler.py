"""Sample the posterior: choose the effort, run the chains until they agree, and diagnose them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import Book
from credsell_cli.pseudodeductible.model.chains import THINNING, Batch
from credsell_cli.pseudodeductible.model.diagnostics import Diagnosis, diagnose
from credsell_cli.pseudodeductible.model.likelihood import Likelihood
from credsell_cli.pseudodeductible.model.moves import components_a_sweep
from credsell_cli.pseudodeductible.model.parameters import Draws, Form, joined
from credsell_cli.pseudodeductible.model.prior import Prior
from credsell_cli.pseudodeductible.model.state import Coordinates
from credsell_cli.pseudodeductible.model.workers import running

# Sampling stops a little inside the limits at which the diagnostics warn.
_GOAL_RHAT, _GOAL_ESS = 1.035, 500.0
_FIRST_LOOK, _LOOK_EVERY = 600, 200
_FEWEST_SWEEPS, _AMPLE_SWEEPS, _MOST_SWEEPS = 600, 3_000, 16_000
_LARGEST_BATCH = 16


@dataclass(frozen=True)
class Effort:
    """The chains, and each one's sweeps during and after the warm-up. None: suit the book."""

    chains: int | None = None
    warmup: int | None = None
    sweeps: int | None = None


@dataclass(frozen=True)
class Posterior:
    """`draws` go round the chains. `traces` are (chains, draws), by a quantity's name."""

    draws: Draws
    traces: dict[str, Floats]
    diagnoses: dict[str, Diagnosis]
    chains: int
    warmup: int
    sweeps: int

    def thinned(self, count: int) -> Draws:
        """At most `count` draws, evenly spaced along every chain."""
        by_chain = np.arange(len(self.draws)).reshape(-1, self.chains).T.ravel()
        count = min(count, len(by_chain))
        return self.draws[by_chain[np.arange(count) * len(by_chain) // count]]


def sample_posterior(
    book: Book, prior: Prior, effort: Effort, seed: int, progress: Progress = no_progress
) -> Posterior:
    """Unless `effort.sweeps` is set, sample until the chains agree or the budget is spent."""
    likelihood = Likelihood(book, prior.form)
    chains, warmup, most = _plan(book, prior, likelihood.work, effort)
    coordinates = Coordinates(prior, float(np.median(np.log(book.claims.loss))))
    parts = np.array_split(range(chains), max(2, math.ceil(chains / _LARGEST_BATCH)))
    seeds = np.random.SeedSequence(seed).spawn(len(parts))
    batches = [
        Batch(likelihood, coordinates, len(book.claims), len(part), warmup, own_seed)
        for part, own_seed in zip(parts, seeds, strict=True)
    ]
    with running(batches) as stream:
        for done in range(THINNING, warmup + 1, THINNING):
            next(stream)
            progress(f"Warming up ({prior.form.threshold})", done, warmup)
        first_look = most if effort.sweeps else min(_FIRST_LOOK, most)
        return _collect(stream, prior.form, warmup, range(first_look, most, _LOOK_EVERY), progress)


def monitored(draws: Draws, form: Form) -> dict[str, Floats]:
    """The quantities whose mixing is judged. None depends on the components' labels."""
    quantities = {
        "median_loss": draws.sizes.median,
        "mean_loss_rate": (draws.share * draws.rate).sum(axis=1),
        "mean_claim_rate": (draws.share * draws.filed_rate).sum(axis=1),
        "tail_index": draws.sizes.tail * draws.sizes.shape,
    }
    if form.threshold != "identity":
        quantities["mean_factor"] = (draws.share * draws.factor).sum(axis=1)
    if form.nonstationary:
        drift = np.average(draws.drift[:, 1:], axis=1, weights=draws.share[:, 1:])
        quantities |= {"median_step": np.exp(drift), "step_volatility": draws.volatility}
    return quantities


def _collect(
    stream: Iterator[Draws], form: Form, warmup: int, looks: range, progress: Progress
) -> Posterior:
    """Keep draws until one of the `looks` finds them good enough, or the range ends."""
    kept: list[Draws] = []
    expected = looks.start
    for sweeps in (*looks, looks.stop):
        while len(kept) * THINNING < sweeps:
            kept.append(next(stream))
            progress(f"Sampling ({form.threshold})", len(kept) * THINNING, max(expected, sweeps))
        draws, chains = joined(kept), len(kept[0])
        traces = {name: x.reshape(-1, chains).T for name, x in monitored(draws, form).items()}
        diagnoses = {name: diagnose(trace) for name, trace in traces.items()}
        shortfall = max(
            max(_GOAL_ESS / found.ess, (found.rhat - 1) / (_GOAL_RHAT - 1))
            for found in diagnoses.values()
        )
        if shortfall <= 1:
            break
        expected = int(min(sweeps * shortfall, looks.stop))
    return Posterior(draws, traces, diagnoses, chains, warmup, len(kept) * THINNING)


def _plan(book: Book, prior: Prior, work: float, effort: Effort) -> tuple[int, int, int]:
    """The chains, the warm-up and the most sweeps after it.

    The budget is counted in arithmetic and not by the clock, so a rerun gives the same draws.
    Its unit is about a millisecond of a current core.
    """
    budget = 200_000 * (1 + min(book.households / 400_000, 1))

    def affordable(chains: int) -> int:
        per_chain = 0.13 + 8e-6 * work * components_a_sweep(prior)
        sweeps = budget / (4 + min(chains / 2, _LARGEST_BATCH) * per_chain)
        return int(min(max(sweeps, _FEWEST_SWEEPS), _MOST_SWEEPS))

    chains = effort.chains or next((n for n in (16, 8) if affordable(n) >= _AMPLE_SWEEPS), 4)
    wanted = 700 * max(len(book.claims) / 2_000, 1) ** 0.25
    warmup = effort.warmup or int(min(wanted, affordable(chains) / 3))
    sweeps = effort.sweeps or max(affordable(chains) - warmup, _FEWEST_SWEEPS // 2)
    return chains, math.ceil(warmup / THINNING) * THINNING, sweeps
