"""Sample the posterior: plan the run, advance the chains until they agree, and diagnose them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.chains import THINNING, Chains, ChainTarget
from credsell_cli.pseudodeductible.model.diagnostics import Diagnosis, diagnose
from credsell_cli.pseudodeductible.model.fitted import is_full
from credsell_cli.pseudodeductible.model.parameters import (
    Draws,
    MixturePrior,
    ThresholdForm,
    joined,
)
from credsell_cli.pseudodeductible.options import (
    DEFAULT_CHAINS,
    MOST_TYPES,
    PseudodeductibleOptions,
)

# Sampling stops a little inside the limits at which the diagnostics warn.
_GOAL_RHAT, _GOAL_ESS = 1.035, 450.0
_TRIAL_SWEEPS, _FEWEST_SWEEPS, _MOST_SWEEPS = 200, 600, 60_000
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
    """Unless `options.max_types` is set, the mixture doubles for as long as it is crowded or full.

    Too few components lose the highest thresholds, and with them much of the money unclaimed.
    """
    while True:
        run = _Run(book, prior, options, progress)
        longer = replace(prior, components=2 * prior.components)
        if options.max_types or longer.components > MOST_TYPES:
            return run.finish()
        if not prior.is_crowded(run.draws_after(_TRIAL_SWEEPS)):
            sample = run.finish()
            if not is_full(sample.draws):
                return sample
        prior = longer


class _Run:
    """Warmed-up chains under one prior, and their draws so far."""

    def __init__(
        self,
        book: LossBook,
        prior: MixturePrior,
        options: PseudodeductibleOptions,
        progress: Progress,
    ) -> None:
        target = ChainTarget.of(book, prior)
        self._form, self._progress, self._fixed = prior.form, progress, bool(options.sweeps)
        self._count, self._warmup, self._most = _plan(target, options)
        seeds = np.random.SeedSequence(options.seed).spawn(self._count)
        self._chains = chains = Chains(target, seeds, self._warmup)
        # Short stretches let the run show its progress and answer a signal.
        self._stretch = _whole_draws(min(_STRETCH / target.sweep_seconds, 1000))
        self._kept: list[Draws] = []
        self._done = 0
        while chains.sweeps < self._warmup:
            chains.warm_up(self._stretch)
            progress(f"Warming up ({prior.form.threshold})", chains.sweeps, self._warmup)

    def draws_after(self, sweeps: int) -> Draws:
        """Go on until this many sweeps, or the most allowed, have followed the warm-up."""
        goal = min(sweeps, self._most)
        while self._done < goal:
            count = min(self._stretch, goal - self._done)
            self._kept.append(self._chains.sample(count))
            self._done += count
            self._progress(f"Sampling ({self._form.threshold})", self._done, goal)
        return joined(self._kept)

    def finish(self) -> PosteriorSample:
        """Unless the sweeps are fixed, sample until the chains agree or the budget is spent."""
        goal = self._most if self._fixed else max(self._warmup, _FEWEST_SWEEPS)
        while True:
            draws = self.draws_after(goal)
            quantities = monitored(draws, self._form)
            traces = {name: x.reshape(-1, self._count).T for name, x in quantities.items()}
            diagnoses = {name: diagnose(trace) for name, trace in traces.items()}
            shortfall = max(
                max(_GOAL_ESS / found.ess, (found.rhat - 1) / (_GOAL_RHAT - 1))
                for found in diagnoses.values()
            )
            if shortfall <= 1 or self._done == self._most:
                return PosteriorSample(
                    draws, traces, diagnoses, self._count, self._warmup, self._done
                )
            goal = _whole_draws(self._done * min(max(shortfall, 1.15), 2.0))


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
