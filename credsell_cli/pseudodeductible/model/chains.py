"""Markov chains: their starting points, their warm-up, and their draws."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.parallel import thread_map
from credsell_cli.pseudodeductible.model import sweep
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.likelihood import MixtureLikelihood
from credsell_cli.pseudodeductible.model.parameters import (
    Burr,
    Draws,
    MixturePrior,
    PriorConstants,
    ThresholdForm,
)

THINNING = 4
# Warm-up starts as if the book had only this many claims, and lets the rest in by degrees.
_FIRST_CLAIMS = 300
_ADAPTATIONS = 12


@dataclass(frozen=True)
class ChainTarget:
    """The posterior that all the chains of a fit sample."""

    likelihood: MixtureLikelihood
    prior: MixturePrior
    constants: PriorConstants
    claims: int

    @classmethod
    def of(cls, book: LossBook, prior: MixturePrior) -> Self:
        constants = prior.constants(float(np.median(np.log(book.claims.loss))))
        return cls(MixtureLikelihood.of(book, prior.form), prior, constants, len(book.claims))

    @property
    def sweep_seconds(self) -> float:
        """About how long a current core takes over one sweep of one chain."""
        term, mixture = self.likelihood.work
        moves, components = _schedule(self.prior.form), self.prior.components
        changed = np.where(moves >= sweep.SHARED_WALK, components, 1 + (moves != sweep.WALK))
        return 1e-9 * float(changed.sum() * term + len(moves) * components * mixture)


class Chain:
    """One chain, with its own random numbers."""

    def __init__(self, target: ChainTarget, seed: np.random.SeedSequence) -> None:
        self._target, self._rng = target, np.random.default_rng(seed)
        self.state = _dispersed(target, self._rng)
        # The likelihood jumps at each claim, so factors are known to 1 / claims, not its root.
        finest = np.array([4, 3, 20, 4]) / (target.claims + 1) ** np.array([0.5, 0.5, 1, 0.5])
        root = np.diag([0.1, 0.1, 0.1, 0.0, 0.0])
        self.proposals = sweep.Proposals(
            _schedule(target.prior.form), np.log(np.minimum(finest, 0.5)), root, root
        )

    def run(self, powers: Floats) -> tuple[Floats, Floats]:
        """The components and the shared values after each sweep, at these likelihood powers."""
        components = np.empty((len(powers), *self.state.components.shape[1:]))
        shared, book = np.empty((len(powers), sweep.SHARED_COLUMNS)), self._target.likelihood
        sweep.run_sweeps(
            book.rows,
            book.pools,
            book.paths,
            self._target.constants,
            self.proposals,
            self.state,
            self._rng,
            powers,
            components,
            shared,
        )
        return components, shared


class Chains:
    """Chains that advance side by side on threads. Their draws do not depend on the cores."""

    def __init__(
        self, target: ChainTarget, seeds: Sequence[np.random.SeedSequence], warmup: int
    ) -> None:
        self._chains = [Chain(target, seed) for seed in seeds]
        self._claims, self._warmup = target.claims, warmup
        self._window = max(warmup // _ADAPTATIONS, 10)
        self._recent: list[tuple[Floats, Floats]] = []
        self.sweeps = 0

    def warm_up(self, most: int) -> None:
        """Make up to `most` sweeps of the warm-up, and adapt the joint steps if that is due."""
        count = min(most, self._warmup - self.sweeps, self._window - self.sweeps % self._window)
        # The power of the likelihood reaches one halfway through the warm-up.
        left = np.maximum(1 - 2 * (self.sweeps + 1 + np.arange(count)) / self._warmup, 0.0)
        self._recent.append(self._run(min(_FIRST_CLAIMS / self._claims, 1.0) ** left))
        self.sweeps += count
        if self.sweeps % self._window == 0:
            span = max(2 * self._window, self.sweeps - self._warmup * 3 // 5)
            components, shared = (
                np.concatenate(x)[-span:] for x in zip(*self._recent, strict=True)
            )
            self._recent = [(components, shared)]
            self._adapt(components, shared[..., : sweep.SHARED_COORDINATES])

    def sample(self, sweeps: int) -> Draws:
        """Every `THINNING`th of the next sweeps. The draws go round the chains."""
        components, shared = (x[THINNING - 1 :: THINNING] for x in self._run(np.ones(sweeps)))
        return as_draws(np.concatenate(components), np.concatenate(shared))

    def _run(self, powers: Floats) -> tuple[Floats, Floats]:
        """As `Chain.run`, by sweep and then by chain."""
        runs = thread_map(lambda chain: chain.run(powers), self._chains)
        components, shared = (np.stack(x, axis=1) for x in zip(*runs, strict=True))
        return components, shared

    def _adapt(self, components: Floats, shared: Floats) -> None:
        """Shape each chain's joint steps like its recent states."""
        # This one pools all the chains, so that none keeps the short steps of a slow start.
        shared_root = _step_shape(shared.reshape(-1, sweep.SHARED_COORDINATES))
        for number, chain in enumerate(self._chains):
            own = components[:, number, :, : sweep.COMPONENT_COORDINATES].copy()
            # Factors make the likelihood jump, and small components come and go: both are left out.
            own[:, own[..., sweep.LOG_SHARE].std(axis=0) >= 0.6] = 0
            own[..., sweep.FACTOR] = 0
            joint_root = _step_shape(np.hstack([shared[:, number], own.reshape(len(own), -1)]))
            chain.proposals = chain.proposals._replace(
                joint_root=joint_root, shared_root=shared_root
            )


def as_draws(components: Floats, shared: Floats) -> Draws:
    """The parameters in some of a chain's states."""
    columns = (sweep.SHARE, sweep.LOG_RATE, sweep.LOG_FACTOR, sweep.DRIFT)
    share, log_rate, log_factor, drift = (components[..., column].copy() for column in columns)
    log_factor[log_factor == sweep.NEVER] = -np.inf
    values = shared.T.copy()
    sizes = Burr(values[sweep.TAIL], values[sweep.SHAPE], values[sweep.LOG_SCALE])
    return Draws(
        share, log_rate, log_factor, drift, values[sweep.VOLATILITY], values[sweep.ANYWAY], sizes
    )


def _schedule(form: ThresholdForm) -> Ints:
    """The moves of one sweep. A joint step is dear where factors move."""
    walks, transfers, split_merges, joint = (12, 8, 12, 1) if form.nonstationary else (7, 5, 6, 2)
    return np.array(
        [
            *[sweep.REDRAW] * form.nonstationary,
            *[sweep.WALK] * walks,
            *[sweep.TRANSFER] * transfers,
            *[sweep.SPLIT_MERGE] * split_merges,
            *[sweep.JOINT_STEP, sweep.SHARED_STEP] * joint,
            *[sweep.SHARED_WALK] * (form.nonstationary or form.filed_anyway),
        ]
    )


def _dispersed(target: ChainTarget, rng: np.random.Generator) -> sweep.ChainState:
    """A starting point, from a spread far wider than a posterior's."""
    count, form, book = target.prior.components, target.prior.form, target.likelihood
    components = np.zeros((2, count, sweep.COMPONENT_COLUMNS))
    now = components[sweep.NOW]
    now[:, sweep.LOG_SHARE] = np.log(rng.dirichlet(np.ones(count)))
    now[:, sweep.FILED] = rng.normal(target.constants.log_claim_rate, 1.0, count)
    now[:, sweep.FACTOR] = rng.uniform(-2.0, 3.0, count)
    now[:, sweep.DRIFT] = rng.normal(0.0, 0.3, count) if form.nonstationary else 0.0
    shared = np.zeros((2, sweep.SHARED_COLUMNS))
    spread = [0.3, 0.5, 1, 0.5 * form.nonstationary, 0.7 * form.filed_anyway]
    shared[sweep.NOW, : sweep.SHARED_COORDINATES] = rng.normal([0, -1.5, 1, -1, -3], spread)

    rows, pools = len(book.rows.claims), book.pools.remaining.shape[1]
    lengths = len(book.rows.log_losses), len(book.paths.cover_row)
    root = sweep.SHARED_COORDINATES + count * sweep.COMPONENT_COORDINATES
    longest = max(rows + count * pools, 2 * len(book.rows.deductibles), root, *lengths)
    return sweep.ChainState(
        components,
        shared,
        steps=np.ones((2, len(book.paths.claims))),
        terms=np.zeros((2, count, rows)),
        offsets=np.zeros((2, rows)),
        allowed=np.zeros((2, count, pools)),
        work=np.zeros((3, longest)),
        order=np.arange(count),
    )


def _step_shape(states: Floats) -> Floats:
    """A root of the best random-walk covariance, from (states, coordinates). Constants stay so."""
    moving = np.flatnonzero((states != states[0]).any(axis=0))
    apart = states[:, moving] - states[:, moving].mean(axis=0)
    covariance = np.einsum("si,sj->ij", apart, apart) / len(states) + 1e-8 * np.eye(len(moving))
    root = np.zeros((states.shape[1],) * 2)
    root[np.ix_(moving, moving)] = np.linalg.cholesky(covariance) * 2.4 / max(len(moving), 1) ** 0.5
    return root
