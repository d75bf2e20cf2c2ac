"""Claims drawn from the model, for simulated books and for posterior predictive checks."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.book import DAYS_A_YEAR, Claims, Spells, run_starts
from credsell_cli.pseudodeductible.model.parameters import NOTHING, Draws, Form


@dataclass(frozen=True)
class Simulated:
    """The claims, and each household's component and its factor when its cover ends."""

    claims: Claims
    component: Ints
    factor: Floats


Found = tuple[Ints, Ints, Floats]
"""Some claims: their spells, their days and log S(pseudodeductible) when they were filed."""


def simulate_claims(
    spells: Spells, form: Form, truth: Draws, rng: np.random.Generator, *, by_period: bool = False
) -> Simulated:
    """Claims under the single draw `truth`. `by_period` is as in `Book`."""
    homes = _Households(spells, form, truth, rng)
    found = homes.claim_by_claim() if form.nonstationary and not by_period else homes.by_spell()
    spell, day, log_filed = (np.concatenate(column) for column in zip(*found, strict=True))
    loss = truth.sizes.exceeded(log_filed - rng.standard_exponential(len(spell)))
    day = spells.stop[spell] - 1 if by_period else day
    deductible = spells.deductible[spell]
    claims = Claims(spells.household[spell], day, np.maximum(loss, deductible), deductible)
    order = np.lexsort((claims.loss, claims.day, claims.household))
    return Simulated(claims[order], homes.component, _factor(homes.log_factor))


class _Households:
    """Each household's component, and its factor, which moves as its claims are drawn."""

    def __init__(self, spells: Spells, form: Form, truth: Draws, rng: np.random.Generator) -> None:
        self._spells, self._form, self._truth, self._rng = spells, form, truth, rng
        self._first = run_starts(spells.household)
        share = truth.share[0]
        self.component = rng.choice(len(share), len(self._first), p=share / share.sum())
        self.log_factor = truth.log_factor[0, self.component]

    def by_spell(self) -> Iterator[Found]:
        """A Poisson count for each spell. Factors move only as spells end."""
        spells, moving = self._spells, self._form.nonstationary
        turn = (np.arange(len(spells.household)) - self._first[spells.household]) * moving
        for number in range(turn.max() + 1):
            spell = np.flatnonzero(turn == number)
            log_filed, yearly = self._filing(spell)
            counts = self._rng.poisson((spells.stop - spells.start)[spell] / DAYS_A_YEAR * yearly)
            of = np.repeat(spell, counts)
            yield (
                of,
                self._rng.integers(spells.start[of], spells.stop[of]),
                log_filed.repeat(counts),
            )
            if moving:
                self._step(spell, counts)

    def claim_by_claim(self) -> Iterator[Found]:
        """Every household waits for its next claim or spell, until its cover ends."""
        spells, spell = self._spells, self._first
        last = np.append(spell[1:], len(spells.household)) - 1
        clock = spells.start[spell].astype(float)
        while len(spell):
            log_filed, yearly = self._filing(spell)
            waits = self._rng.standard_exponential(len(spell)) / np.maximum(yearly, NOTHING)
            clock = clock + waits * DAYS_A_YEAR
            filed = clock < spells.stop[spell]
            yield spell[filed], np.floor(clock[filed]).astype(np.int64), log_filed[filed]
            self._step(spell[filed], 1)
            going = filed | (spell < last[spells.household[spell]])
            spell, filed = (spell + ~filed)[going], filed[going]
            clock = np.where(filed, clock[going], spells.start[spell])

    def _filing(self, spell: Ints) -> tuple[Floats, Floats]:
        """For these spells, log S(pseudodeductible) and the claims a year."""
        home = self._spells.household[spell]
        factor = _factor(self.log_factor[home])
        threshold = self._form.pseudodeductible(self._spells.deductible[spell], factor)
        log_filed = self._truth.sizes.log_survival(threshold)
        return log_filed, np.exp(self._truth.log_rate[0, self.component[home]] + log_filed)

    def _step(self, spell: Ints, claims: Ints | int) -> None:
        home = self._spells.household[spell]
        mean = claims * self._truth.drift[0, self.component[home]]
        self.log_factor[home] += self._rng.normal(mean, np.sqrt(claims) * self._truth.volatility)


def _factor(log_factor: Floats) -> Floats:
    return np.exp(np.minimum(log_factor, 200.0))
