"""Claims drawn from the model, for simulated books and for posterior predictive checks."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.models.arrays import Floats, Ints
from credsell_cli.models.pseudodeductible.book import DAYS_A_YEAR, Claims, Spells, run_starts
from credsell_cli.models.pseudodeductible.parameters import Draws, Form


@dataclass(frozen=True)
class Simulated:
    """The claims, and each household's component and its factor when its cover ends."""

    claims: Claims
    component: Ints
    factor: Floats


def simulate_claims(
    spells: Spells, form: Form, truth: Draws, rng: np.random.Generator, *, by_period: bool = False
) -> Simulated:
    """Claims under the single draw `truth`. `by_period` is as in `Book`."""
    households = int(spells.household[-1]) + 1
    share = truth.share[0]
    component = rng.choice(len(share), households, p=share / share.sum())
    log_factor = truth.log_factor[0, component]
    if form.nonstationary and not by_period:
        found = _claim_by_claim(spells, form, truth, component, log_factor, rng)
    else:
        found = _spell_by_spell(spells, form, truth, component, log_factor, rng)
    spell, day, log_filed = (np.concatenate(column) for column in zip(*found, strict=True))
    loss = truth.sizes.exceeded(log_filed - rng.standard_exponential(len(spell)))
    day = spells.stop[spell] - 1 if by_period else day
    deductible = spells.deductible[spell]
    claims = Claims(spells.household[spell], day, np.maximum(loss, deductible), deductible)
    order = np.lexsort((claims.loss, claims.day, claims.household))
    return Simulated(claims[order], component, _factor(log_factor))


Found = list[tuple[Ints, Ints, Floats]]
"""Batches of claims: their spells, their days and log S(pseudodeductible) when they were filed."""


def _spell_by_spell(
    spells: Spells,
    form: Form,
    truth: Draws,
    component: Ints,
    log_factor: Floats,
    rng: np.random.Generator,
) -> Found:
    """A Poisson count for each spell. `log_factor` is moved in place as spells end."""
    found: Found = []
    place = np.arange(len(spells.household)) - run_starts(spells.household)[spells.household]
    turn = place * form.nonstationary
    for number in range(turn.max() + 1):
        spell = np.flatnonzero(turn == number)
        home = spells.household[spell]
        log_filed = _log_filed(form, truth, spells.deductible[spell], log_factor[home])
        years = (spells.stop - spells.start)[spell] / DAYS_A_YEAR
        counts = rng.poisson(years * np.exp(truth.log_rate[0, component[home]] + log_filed))
        of = np.repeat(spell, counts)
        found.append(
            (of, rng.integers(spells.start[of], spells.stop[of]), log_filed.repeat(counts))
        )
        if form.nonstationary:
            drift = truth.drift[0, component[home]]
            log_factor[home] += rng.normal(counts * drift, np.sqrt(counts) * truth.volatility)
    return found


def _claim_by_claim(
    spells: Spells,
    form: Form,
    truth: Draws,
    component: Ints,
    log_factor: Floats,
    rng: np.random.Generator,
) -> Found:
    """Every household waits for its next claim or spell. `log_factor` is moved in place."""
    found: Found = []
    spell = run_starts(spells.household)
    last = np.append(spell[1:], len(spells.household)) - 1
    clock = spells.start[spell].astype(float)
    while len(spell):
        home = spells.household[spell]
        log_filed = _log_filed(form, truth, spells.deductible[spell], log_factor[home])
        daily = np.exp(truth.log_rate[0, component[home]] + log_filed) / DAYS_A_YEAR
        clock = clock + rng.standard_exponential(len(spell)) / np.maximum(daily, 1e-100)
        filed = clock < spells.stop[spell]
        found.append((spell[filed], np.floor(clock[filed]).astype(np.int64), log_filed[filed]))
        movers = home[filed]
        log_factor[movers] += rng.normal(truth.drift[0, component[movers]], truth.volatility)
        going = filed | (spell < last[home])
        spell, filed = (spell + ~filed)[going], filed[going]
        clock = np.where(filed, clock[going], spells.start[spell])
    return found


def _log_filed(form: Form, truth: Draws, deductible: Floats, log_factor: Floats) -> Floats:
    return truth.sizes.log_survival(form.pseudodeductible(deductible, _factor(log_factor)))


def _factor(log_factor: Floats) -> Floats:
    return np.exp(np.minimum(log_factor, 200.0))
