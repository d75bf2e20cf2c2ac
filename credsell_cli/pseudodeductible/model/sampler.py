"""Sample the posterior: plan the run, advance the chains until they agree, and diagnose them."""

import math
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.chains import THINNING, Chains, ChainTarget
from credsell_cli.pseudodeductible.model.diagnostics import Diagnosis, diagnose
from credsell_cli.pseudodeductible.model.parameters import (
    Draws,
    MixturePrior,
    ThresholdForm,
    joined,
)
from credsell_cli.pseudodeductible.options import DEFAULT_CHAINS, PseudodeductibleOptions

# Sampling stops a little inside the limits at which the diagnostics warn.
_GOAL_RHAT, _GOAL_ESS = 1.035, 450.0
_FEWEST_SWEEPS, _MOST_SWEEPS = 600, 60_000
# The seconds of one core that the chains may take together, and that one chain runs at a stretch.
_BUDGET, _STRETCH = 160.0, 0.1


@dataclass(frozen=True)
class PosteriorSample:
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
    book: LossBook,
    prior: MixturePrior,
    options: PseudodeductibleOptions,
    progress: Progress = no_progress,
) -> PosteriorSample:
    """Unless `options.sweeps` is set, sample until the chains agree or the budget is spent."""
    target, form = ChainTarget.of(book, prior), prior.form
    count, warmup, most = _plan(target, options)
    chains = Chains(target, np.random.SeedSequence(options.seed).spawn(count), warmup)
    # Short stretches let the run show its progress and answer a signal.
    stretch = _whole_draws(min(_STRETCH / target.sweep_seconds, 1000))
    while chains.sweeps < warmup:
        chains.warm_up(stretch)
        progress(f"Warming up ({form.threshold})", chains.sweeps, warmup)

    kept: list[Draws] = []
    done, goal = 0, most if options.sweeps else min(max(warmup, _FEWEST_SWEEPS), most)
    while True:
        while done < goal:
            kept.append(chains.sample(min(stretch, goal - done)))
            done = min(done + stretch, goal)
            progress(f"Sampling ({form.threshold})", done, goal)
        draws = joined(kept)
        traces = {name: x.reshape(-1, count).T for name, x in monitored(draws, form).items()}
        diagnoses = {name: diagnose(trace) for name, trace in traces.items()}
        shortfall = max(
            max(_GOAL_ESS / found.ess, (found.rhat - 1) / (_GOAL_RHAT - 1))
            for found in diagnoses.values()
        )
        if shortfall <= 1 or done == most:
            return PosteriorSample(draws, traces, diagnoses, count, warmup, done)
        goal = min(_whole_draws(done * min(max(shortfall, 1.15), 2.0)), most)


def monitored(draws: Draws, form: ThresholdForm) -> dict[str, Floats]:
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
    if form.filed_anyway:
        quantities["share_filed_anyway"] = draws.filed_anyway
    return quantities


def _plan(target: ChainTarget, options: PseudodeductibleOptions) -> tuple[int, int, int]:
    """The chains, the warm-up and the most sweeps after it.

    The budget is counted in arithmetic and not by the clock, so a rerun gives the same draws.
    """
    affordable = _BUDGET / target.sweep_seconds
    chains = options.chains or DEFAULT_CHAINS
    each = min(max(affordable / chains, _FEWEST_SWEEPS), _MOST_SWEEPS)
    wanted = 700 * max(target.claims / 2_000, 1) ** 0.25
    warmup = options.warmup or min(wanted, each / 3)
    sweeps = options.sweeps or max(each - warmup, _FEWEST_SWEEPS / 2)
    return chains, _whole_draws(warmup), _whole_draws(sweeps)


def _whole_draws(sweeps: float) -> int:
    return math.ceil(sweeps / THINNING) * THINNING
