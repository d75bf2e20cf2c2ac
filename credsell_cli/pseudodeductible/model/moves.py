"""The coordinates in which the chains move, and the Metropolis-Hastings proposals made in them.

The coordinates are chosen so that the claims determine each separately. A component carries its
rate of filed claims in place of its loss rate, and the loss sizes are described by their hazard
around a typical claim. A step in the Burr parameters then rescales every loss rate to match, along
the ridge that the unseen small losses leave in the posterior.

Each proposal is made for a whole batch of chains at once. Step sizes are drawn over several orders
of magnitude, since a component may hold half the book or nobody. Only the joint steps are tuned,
and only during the warm-up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.likelihood import Changed
from credsell_cli.pseudodeductible.model.parameters import (
    LOSSES_A_CLAIM,
    Burr,
    Draws,
    MixturePrior,
    softplus,
)

# The columns of `ChainState.components`; all but the drift are logarithms.
SHARE, FILED, FACTOR, DRIFT = range(4)
# Walks and transfers pick a component with odds of its size to this power, so seldom an empty one.
_SIZE_POWER = 0.35
# What a walk changes: the share, the filed rate, the factor and the drift; and last, whether
# the filed rate falls as the share grows, which keeps the component's claims as they are.
_WALK_KINDS = np.array(
    [
        [0, 0, 1, 0, 0],
        [0, 0, 1, 0, 0],
        [0, 1, 0, 1, 0],
        [1, 0, 0, 0, 0],
        [1, 0, 0, 0, 1],
        [1, 1, 1, 1, 1],
    ]
)
# A split-off component's log share, log loss rate and drift against its partner's, and its log
# factor. The share is a reflected Gumbel, whose long tail reaches the empty components.
_SPLIT_CENTRE = np.array([-1.5, 0.0, 1.2, 0.0])
_SPLIT_SPREAD = np.array([2.0, 0.55, 1.3, 0.4])
# Roughly how fast the log of the filed rate falls with the log of the threshold.
_HAZARD = 0.8


@dataclass(frozen=True)
class ChainState:
    """`components` is (chains, components, 4) and `shared` (chains, 4).

    With z = shape x log(typical claim / scale), `shared` holds the log hazard of log loss at the
    typical claim, the log of that log hazard's slope, z, and the log volatility.
    """

    components: Floats
    shared: Floats


@dataclass(frozen=True)
class SharedParameters:
    """The parameters common to all components, and their log prior in the chains' coordinates."""

    sizes: Burr
    volatility: Floats
    log_prior: Floats


@dataclass(frozen=True)
class ChainCoordinates:
    """Translates states into parameters and prior densities."""

    prior: MixturePrior
    log_typical_claim: float

    def shared(self, shared: Floats) -> SharedParameters:
        log_hazard, log_slope, z, log_volatility = shared.T
        log_shape = log_slope + softplus(z)
        shape = np.exp(log_shape)
        tail = np.exp(log_hazard - log_slope - z)
        sizes = Burr(tail, shape, self.log_typical_claim - z / shape)
        log_prior = self.prior.log_shared(sizes, log_volatility) - log_shape
        return SharedParameters(
            sizes, np.exp(log_volatility) * self.prior.form.nonstationary, log_prior
        )

    def draws(self, components: Floats, shared: SharedParameters) -> Draws:
        log_factor = components[..., FACTOR] + self.prior.factor_switch
        log_filed_share = shared.sizes[:, None].log_survival(1 + np.exp(log_factor))
        return Draws(
            np.exp(components[..., SHARE]),
            components[..., FILED] - log_filed_share,
            log_factor,
            components[..., DRIFT],
            shared.volatility,
            shared.sizes,
        )

    def log_prior(self, components: Floats, draws: Draws, gumbels: Floats) -> Floats:
        """The components' log prior. `gumbels` order the sticks; see `MixturePrior.log_shares`."""
        traits = components[..., FILED : FILED + self.prior.traits].copy()
        traits[..., 0] = draws.log_rate
        return self.prior.log_traits(traits) + self.prior.log_shares(
            components[..., SHARE], gumbels
        )

    def dispersed(self, chains: int, rng: np.random.Generator) -> ChainState:
        """Starting points spread far more widely than a posterior."""
        size = (chains, self.prior.components)
        components = np.zeros((*size, 4))
        components[..., SHARE] = np.log(rng.dirichlet(np.ones(size[1]), chains))
        usual_filed = self.prior.typical_rate / LOSSES_A_CLAIM
        components[..., FILED] = rng.normal(np.log(usual_filed), 1.0, size)
        components[..., FACTOR] = rng.uniform(-2.0, 3.0, size)
        if self.prior.form.nonstationary:
            components[..., DRIFT] = rng.normal(0.0, 0.3, size)
        return ChainState(components, rng.normal([0, -1.5, 1, -1], [0.3, 0.5, 1, 0.5], (chains, 4)))


CurrentState = Callable[[], ChainState]
"""Gives the state that the next proposal starts from."""


@dataclass(frozen=True)
class Proposal:
    """`log_ratio` is the log of the reverse proposal's density over this one's."""

    state: ChainState
    changed: Changed
    log_ratio: Floats | float = 0.0


@dataclass(frozen=True)
class MoveCounts:
    """The proposals of each kind in one sweep. Joint steps come in pairs."""

    walks: int
    transfers: int
    split_merges: int
    joint_steps: int

    @classmethod
    def of(cls, prior: MixturePrior) -> Self:
        """A joint step recomputes every component, which is dear where factors move."""
        return cls(12, 10, 12, 2) if prior.form.nonstationary else cls(6, 5, 7, 4)


class Moves:
    """The proposals for a batch of chains."""

    def __init__(
        self, prior: MixturePrior, chains: int, claims: int, rng: np.random.Generator
    ) -> None:
        self._rng, self._prior = rng, prior
        self._chains = np.arange(chains)[:, None]
        self._usual_filed = prior.typical_rate / LOSSES_A_CLAIM
        self._free = np.array([1, 1, 1, prior.form.nonstationary], dtype=float)
        # The likelihood jumps at each claim, so factors are known to 1 / claims, not its root.
        finest = np.array([4, 3, 20, 4]) / (claims + 1) ** np.array([0.5, 0.5, 1, 0.5])
        self._log_finest = np.log(np.minimum(finest, 0.5))
        size = 4 + 4 * prior.components
        self._joint_root = np.zeros((2, chains, size, size))
        self._joint_root[:, :, range(4), range(4)] = 0.1

    def sweep(self, now: CurrentState) -> Iterator[Proposal]:
        schedule = MoveCounts.of(self._prior)
        yield from self._walks(now, schedule.walks)
        yield from self._transfers(now, schedule.transfers)
        yield from self._split_merges(now, schedule.split_merges)
        yield from self._joint_steps(now, schedule.joint_steps)
        if self._prior.form.nonstationary:
            yield self._step_walk(now())

    def adapt(self, recent: list[ChainState]) -> None:
        """Shape each chain's joint steps like its recent states."""
        components = np.stack([state.components for state in recent], axis=1)
        shared = np.stack([state.shared for state in recent], axis=1) * self._free
        # Factors make the likelihood jump, and small components come and go: both are left out.
        steady = components[..., SHARE].std(axis=1) < 0.6
        included = steady[:, None, :, None] * self._free * (np.arange(4) != FACTOR)
        flat = (components * included).reshape(*shared.shape[:2], -1)
        self._joint_root[0] = _step_shape(np.concatenate([shared, flat], axis=2))
        # This one pools all the chains, so that none keeps the short steps of a slow start.
        self._joint_root[1, :, :4, :4] = _step_shape(shared.reshape(1, -1, 4))

    def _gumbels(self, count: int) -> Floats:
        """(count, chains, components) Gumbel noise: added to log odds, its largest makes a pick."""
        return self._rng.gumbel(size=(count, len(self._chains), self._prior.components))

    def _log_odds(self, components: Floats) -> Floats:
        """A component's size is its share of households plus, roughly, its share of claims."""
        busy = np.log1p(np.exp(components[..., FILED]) / self._usual_filed)
        return _SIZE_POWER * (components[..., SHARE] + busy)

    def _picked(self, state: ChainState, gumbels: Floats, count: int) -> Ints:
        """(chains, count) distinct components, picked one after another."""
        return (-self._log_odds(state.components) - gumbels).argsort(axis=1)[:, :count]

    def _repicked(self, old: ChainState, new: ChainState, changed: tuple[Ints, Ints]) -> Proposal:
        """A symmetric step, with the change that it makes in the chance of the same pick."""
        odds = np.exp(self._log_odds(np.array([new.components, old.components])))
        picked = odds[:, changed[0], changed[1]]
        left = odds.sum(axis=2, keepdims=True) - picked.cumsum(axis=2) + picked
        after, before = np.log(picked / left).sum(axis=2)
        return Proposal(new, changed, after - before)

    def _steps(self, count: int) -> Floats:
        """(count, chains, 4) normal steps, their sizes log-uniform from the finest up to e."""
        coarseness = self._rng.random((count, len(self._chains), 1))
        sizes = np.exp(self._log_finest + coarseness * (1 - self._log_finest))
        return sizes * self._rng.normal(size=sizes.shape) * self._free

    def _walks(self, now: CurrentState, count: int) -> Iterator[Proposal]:
        """A random-walk step of one component."""
        steps = self._steps(count)
        kinds = _WALK_KINDS[self._rng.integers(len(_WALK_KINDS), size=steps.shape[:2])]
        steps *= kinds[..., :-1]
        steps[..., FILED] -= steps[..., SHARE] * kinds[..., -1]
        for step, gumbel in zip(steps, self._gumbels(count), strict=True):
            state = now()
            changed = self._chains, self._picked(state, gumbel, 1)
            components = state.components.copy()
            components[changed] += step[:, None]
            yield self._repicked(state, ChainState(_normalised(components), state.shared), changed)

    def _transfers(self, now: CurrentState, count: int) -> Iterator[Proposal]:
        """Pass households, claims or both between two components, keeping their totals."""
        steps = self._steps(count)
        kind = self._rng.integers(3, size=steps.shape[:2])
        steps[..., FILED] *= kind == 0
        steps[..., FILED] -= steps[..., SHARE] * (kind == 1)
        for step, gumbel in zip(steps, self._gumbels(count), strict=True):
            state = now()
            changed = self._chains, self._picked(state, gumbel, 2)
            pair = state.components[changed]
            _divide(pair, pair[:, 0] - pair[:, 1] + step)
            yield self._repicked(state, _with(state, changed, pair), changed)

    def _split_merges(self, now: CurrentState, count: int) -> Iterator[Proposal]:
        """Merge a component into a partner, picked by share, and split a new one off anywhere."""
        shape = (count, len(self._chains))
        noises = self._rng.normal(size=(*shape, 4)) * self._free
        noises[..., SHARE] = -self._rng.gumbel(size=shape)
        merged = self._rng.integers(self._prior.components, size=(*shape, 1))
        gumbels = self._gumbels(count)
        np.put_along_axis(gumbels, merged, -np.inf, axis=2)
        for noise, chosen, gumbel in zip(noises, merged, gumbels, strict=True):
            state = now()
            partner = (state.components[..., SHARE] + gumbel).argmax(axis=1, keepdims=True)
            changed = self._chains, np.concatenate([chosen, partner], axis=1)
            pair, switch = state.components[changed], self._prior.factor_switch[changed[1]]
            old = pair[:, 0] - pair[:, 1]
            old[:, FACTOR] = pair[:, 0, FACTOR]
            old[:, FILED] -= _filed_gap(pair, switch)
            reverse = _log_split((old - _SPLIT_CENTRE) / _SPLIT_SPREAD, pair)

            new = _SPLIT_CENTRE + _SPLIT_SPREAD * noise
            pair[:, 0, FACTOR] = new[:, FACTOR]
            pair[:, 0, DRIFT] = pair[:, 1, DRIFT] + new[:, DRIFT]
            new[:, FILED] += _filed_gap(pair, switch)
            _divide(pair, new)
            yield Proposal(_with(state, changed, pair), changed, reverse - _log_split(noise, pair))

    def _joint_steps(self, now: CurrentState, count: int) -> Iterator[Proposal]:
        """Move the shared parameters, in turn with the steady components and alone."""
        shape = (count // 2, *self._joint_root.shape[:3], 1)
        sizes = np.exp(self._rng.uniform(-1.5, 0.2, (*shape[:3], 1)))
        steps = sizes * (self._joint_root @ self._rng.normal(size=shape))[..., 0]
        for step in steps.reshape(count, *shape[2:4]):
            state = now()
            moved = state.components + step[:, 4:].reshape(state.components.shape) * self._free
            yield Proposal(ChainState(_normalised(moved), state.shared + step[:, :4]), None)

    def _step_walk(self, state: ChainState) -> Proposal:
        """Move the volatility, or every drift together."""
        step = self._steps(1)[0, :, DRIFT]
        volatile = self._rng.random(len(step)) < 0.5
        components, shared = state.components.copy(), state.shared.copy()
        shared[:, -1] += step * volatile
        components[..., DRIFT] += (step * ~volatile)[:, None] / 3
        return Proposal(ChainState(components, shared), None)


def components_a_sweep(prior: MixturePrior) -> int:
    """How many components' terms one sweep of one chain recomputes."""
    schedule = MoveCounts.of(prior)
    whole = schedule.joint_steps + 2 * prior.form.nonstationary
    return (
        schedule.walks + 2 * (schedule.transfers + schedule.split_merges) + whole * prior.components
    )


def _step_shape(states: Floats) -> Floats:
    """A root of the best random-walk covariance for each chain's (states, coordinates)."""
    apart = states - states.mean(axis=1, keepdims=True)
    covariance = apart.transpose(0, 2, 1) @ apart / states.shape[1]
    moving = np.maximum(apart.any(axis=1).sum(axis=1), 1)
    root = np.linalg.cholesky(covariance + 1e-8 * np.eye(states.shape[2]))
    return root * 2.4 / np.sqrt(moving)[:, None, None]


def _filed_gap(pair: Floats, switch: Floats) -> Floats:
    """About how far two components' log filed rates would differ at equal loss rates."""
    heights = np.log1p(np.exp(pair[..., FACTOR] + switch))
    return _HAZARD * (heights[:, 1] - heights[:, 0])


def _log_split(noise: Floats, pair: Floats) -> Floats:
    """The log density of a split's noise, less the log chance of picking its partner after it."""
    share = noise[:, SHARE]
    picked = pair[:, 1, SHARE] - np.log(-np.expm1(pair[:, 0, SHARE]))
    return share - np.exp(share) - 0.5 * (noise[:, FILED:] ** 2).sum(axis=1) - picked


def _divide(pair: Floats, gaps: Floats) -> None:
    """Set the gaps in log share and log filed rate, keeping the pair's households and claims."""
    share, filed = pair[..., SHARE], pair[..., FILED]
    claims = np.logaddexp(share[:, 0] + filed[:, 0], share[:, 1] + filed[:, 1])
    share[:, 1] = np.logaddexp(share[:, 0], share[:, 1]) - np.logaddexp(0, gaps[:, SHARE])
    filed[:, 1] = claims - np.logaddexp(0, gaps[:, SHARE] + gaps[:, FILED]) - share[:, 1]
    pair[:, 0, :FACTOR] = pair[:, 1, :FACTOR] + gaps[:, :FACTOR]


def _with(state: ChainState, changed: Changed, values: Floats) -> ChainState:
    components = state.components.copy()
    components[changed] = values
    return ChainState(components, state.shared)


def _normalised(components: Floats) -> Floats:
    components[..., SHARE] -= np.log(np.exp(components[..., SHARE]).sum(axis=1, keepdims=True))
    return components
