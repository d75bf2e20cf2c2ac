"""A batch of independent Markov chains, advanced in step so that NumPy works on all at once."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.pseudodeductible.model.likelihood import MixtureLikelihood
from credsell_cli.pseudodeductible.model.moves import (
    SHARE,
    ChainCoordinates,
    ChainState,
    Moves,
    Proposal,
)
from credsell_cli.pseudodeductible.model.parameters import Draws

# Warm-up starts as if the book had only this many claims, and lets the rest in by degrees.
_FIRST_CLAIMS = 300
_ADAPTATIONS = 20

THINNING = 4


@dataclass(frozen=True)
class ChainBatch:
    """All that a process needs to run some chains."""

    likelihood: MixtureLikelihood
    coordinates: ChainCoordinates
    claims: int
    chains: int
    warmup: int
    seed: np.random.SeedSequence

    def run(self) -> Iterator[Draws]:
        """The chains' parameters every `THINNING` sweeps, the warm-up included, without end."""
        chains = Chains(self)
        recent: list[ChainState] = []
        window = max(self.warmup // _ADAPTATIONS, 10)
        for done in count(1):
            chains.sweep(self._power(done))
            if done <= self.warmup:
                recent.append(chains.state)
                if done % window == 0:
                    del recent[: -max(2 * window, done - self.warmup * 3 // 5)]
                    chains.moves.adapt(recent)
            if done % THINNING == 0:
                yield chains.draws()

    def _power(self, sweep: int) -> float:
        """The power of the likelihood, which reaches one halfway through the warm-up."""
        left = max(1 - 2 * sweep / max(self.warmup, 1), 0.0)
        return min(_FIRST_CLAIMS / max(self.claims, 1), 1.0) ** left


class Chains:
    """The chains' current states."""

    def __init__(self, batch: ChainBatch) -> None:
        self._rng = np.random.default_rng(batch.seed)
        self._likelihood, self._coordinates = batch.likelihood, batch.coordinates
        self._prior = batch.coordinates.prior
        self._gumbels = self._rng.gumbel(size=(batch.chains, self._prior.components - 1))
        self.moves = Moves(self._prior, batch.chains, batch.claims, self._rng)
        self.state = self._coordinates.dispersed(batch.chains, self._rng)
        self._shared = self._coordinates.shared(self.state.shared)
        self._log_likelihood = self._likelihood.propose(self.draws())
        self._likelihood.settle(np.ones(batch.chains, dtype=bool))

    def draws(self) -> Draws:
        return self._coordinates.draws(self.state.components, self._shared)

    def sweep(self, power: float = 1.0) -> None:
        """Try every kind of move, on the posterior with its likelihood raised to `power`."""
        # A wild proposal may overflow; it is then rejected.
        with np.errstate(all="ignore"):
            self._reorder()
            draws = self.draws()
            self._log_prior = self._shared.log_prior + self._coordinates.log_prior(
                self.state.components, draws, self._gumbels
            )
            self._log_likelihood += self._likelihood.redraw(draws, power, self._rng)
            for proposal in self.moves.sweep(lambda: self.state):
                self._consider(proposal, power)

    def _consider(self, proposal: Proposal, power: float) -> None:
        new, whole = proposal.state, proposal.changed is None
        shared = self._coordinates.shared(new.shared) if whole else self._shared
        draws = self._coordinates.draws(new.components, shared)
        prior = shared.log_prior + self._coordinates.log_prior(new.components, draws, self._gumbels)
        likelihood = self._likelihood.propose(draws, proposal.changed)
        gain = power * (likelihood - self._log_likelihood) + prior - self._log_prior
        accepted = self._accept(gain + proposal.log_ratio)
        self._likelihood.settle(accepted)
        np.copyto(self._log_likelihood, likelihood, where=accepted)
        np.copyto(self._log_prior, prior, where=accepted)
        self.state = ChainState(
            np.where(accepted[:, None, None], new.components, self.state.components),
            np.where(accepted[:, None], new.shared, self.state.shared) if whole else new.shared,
        )
        if whole:
            self._shared = self._coordinates.shared(self.state.shared)

    def _reorder(self) -> None:
        """Redraw the order of the sticks, which the likelihood does not see."""
        shares, density = self.state.components[..., SHARE], self._prior.log_shares
        fresh = self._rng.gumbel(size=self._gumbels.shape)
        accepted = self._accept(density(shares, fresh) - density(shares, self._gumbels))
        self._gumbels[accepted] = fresh[accepted]

    def _accept(self, log_ratio: Floats) -> Flags:
        return log_ratio > -self._rng.standard_exponential(len(log_ratio))
