"""Sample the posterior: plan the run, advance the chains until they agree, and diagnose them.

Each batch of chains runs in a Python process of its own. The chains make many small NumPy calls,
which threads would only queue for. The processes start afresh from this module, so nothing is
forked and the caller's script is not imported again. Each has one BLAS thread, so the draws are the
same on any number of cores.
"""

import math
import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import CredsellError
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.chains import THINNING, ChainBatch
from credsell_cli.pseudodeductible.model.diagnostics import Diagnosis, diagnose
from credsell_cli.pseudodeductible.model.likelihood import MixtureLikelihood
from credsell_cli.pseudodeductible.model.moves import ChainCoordinates, components_a_sweep
from credsell_cli.pseudodeductible.model.parameters import (
    Draws,
    MixturePrior,
    ThresholdForm,
    joined,
)
from credsell_cli.pseudodeductible.options import PseudodeductibleOptions

# Sampling stops a little inside the limits at which the diagnostics warn.
_GOAL_RHAT, _GOAL_ESS = 1.035, 500.0
_FIRST_CHECK, _CHECK_EVERY = 600, 200
_FEWEST_SWEEPS, _AMPLE_SWEEPS, _MOST_SWEEPS = 600, 3_000, 16_000
_LARGEST_BATCH = 16
_WORKER_ENVIRONMENT = {
    "OPENBLAS_NUM_THREADS": "1",
    "OMP_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    # glibc would hand each temporary array back to the system, at a quarter of the run time.
    "MALLOC_MMAP_THRESHOLD_": str(2**25),
    "MALLOC_TRIM_THRESHOLD_": str(2**27),
}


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
    likelihood = MixtureLikelihood(book, prior.form)
    chains, warmup, most = _plan(book, prior, likelihood.work, options)
    coordinates = ChainCoordinates(prior, float(np.median(np.log(book.claims.loss))))
    parts = np.array_split(range(chains), max(2, math.ceil(chains / _LARGEST_BATCH)))
    seeds = np.random.SeedSequence(options.seed).spawn(len(parts))
    batches = [
        ChainBatch(likelihood, coordinates, len(book.claims), len(part), warmup, own_seed)
        for part, own_seed in zip(parts, seeds, strict=True)
    ]
    with running(batches) as stream:
        for done in range(THINNING, warmup + 1, THINNING):
            next(stream)
            progress(f"Warming up ({prior.form.threshold})", done, warmup)
        first_check = most if options.sweeps else min(_FIRST_CHECK, most)
        return _collect(
            stream, prior.form, warmup, range(first_check, most, _CHECK_EVERY), progress
        )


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
    return quantities


def _collect(
    stream: Iterator[Draws],
    form: ThresholdForm,
    warmup: int,
    checkpoints: range,
    progress: Progress,
) -> PosteriorSample:
    """Keep draws until one of the `checkpoints` finds them good enough, or the range ends."""
    kept: list[Draws] = []
    expected = checkpoints.start
    for sweeps in (*checkpoints, checkpoints.stop):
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
        expected = int(min(sweeps * shortfall, checkpoints.stop))
    return PosteriorSample(draws, traces, diagnoses, chains, warmup, len(kept) * THINNING)


def _plan(
    book: LossBook, prior: MixturePrior, work: float, options: PseudodeductibleOptions
) -> tuple[int, int, int]:
    """The chains, the warm-up and the most sweeps after it.

    The budget is counted in arithmetic and not by the clock, so a rerun gives the same draws.
    Its unit is about a millisecond of a current core.
    """
    budget = 200_000 * (1 + min(book.households / 400_000, 1))

    def affordable(chains: int) -> int:
        per_chain = 0.13 + 8e-6 * work * components_a_sweep(prior)
        sweeps = budget / (4 + min(chains / 2, _LARGEST_BATCH) * per_chain)
        return int(min(max(sweeps, _FEWEST_SWEEPS), _MOST_SWEEPS))

    chains = options.chains or next((n for n in (16, 8) if affordable(n) >= _AMPLE_SWEEPS), 4)
    wanted = 700 * max(len(book.claims) / 2_000, 1) ** 0.25
    warmup = options.warmup or int(min(wanted, affordable(chains) / 3))
    sweeps = options.sweeps or max(affordable(chains) - warmup, _FEWEST_SWEEPS // 2)
    return chains, math.ceil(warmup / THINNING) * THINNING, sweeps


@contextmanager
def running(batches: Sequence[ChainBatch]) -> Iterator[Iterator[Draws]]:
    """An endless stream with one draw from every chain at a time, as in `ChainBatch.run`.

    Leaving the block, for whatever reason, ends the processes.
    """
    with ExitStack() as stack:
        workers = [_ChainProcess(stack) for _ in batches]
        for worker, batch in zip(workers, batches, strict=True):
            worker.send(batch)
        yield map(joined, zip(*workers, strict=True))


class _ChainProcess:
    """A process, and the draws that it sends. A full pipe keeps it from running far ahead."""

    def __init__(self, stack: ExitStack) -> None:
        self._stderr = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._stderr,
            env=os.environ
            | _WORKER_ENVIRONMENT
            | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))},
        )
        stack.enter_context(self._process)
        stack.callback(self._process.kill)

    def send(self, batch: ChainBatch) -> None:
        assert self._process.stdin
        # A process that has died is reported when its first draw is due.
        with suppress(OSError), self._process.stdin as pipe:
            pickle.dump(batch, pipe)

    def __iter__(self) -> Iterator[Draws]:
        assert self._process.stdout
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                yield pickle.load(self._process.stdout)
        self._process.kill()
        self._stderr.seek(0)
        last_line = self._stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
        reason = last_line or f"status {self._process.wait()}"
        raise CredsellError(
            f"A sampling process stopped early ({reason}).\nIf memory ran out, try fewer --chains."
        )


def _serve() -> None:
    """Run the batch sent on standard input. If the parent is gone, the next write ends this."""
    for draws in pickle.load(sys.stdin.buffer).run():
        pickle.dump(draws, sys.stdout.buffer)
        sys.stdout.buffer.flush()


if __name__ == "__main__":
    _serve()
