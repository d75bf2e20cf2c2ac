"""Claims drawn from the model, and the posterior predictive checks that set them against a book."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import (
    DAYS_A_YEAR,
    ROUNDING,
    Claims,
    LossBook,
    Spells,
    run_starts,
)
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.model.parameters import NOTHING, Draws, ThresholdForm

MOST_CLAIMS = 4
_LARGE_BOOK = 100_000


@dataclass(frozen=True)
class SimulatedClaims:
    """The claims, and each household's component and its factor when its cover ends."""

    claims: Claims
    component: Ints
    factor: Floats


FiledClaims = tuple[Ints, Ints, Floats]
"""Some claims: their spells, their days and log S(the least loss that could have been filed)."""


def simulate_claims(
    spells: Spells,
    form: ThresholdForm,
    truth: Draws,
    rng: np.random.Generator,
    *,
    by_period: bool = False,
) -> SimulatedClaims:
    """Claims under the single draw `truth`. `by_period` is as in `LossBook`."""
    process = _ClaimProcess(spells, form, truth, rng)
    found = process.claim_by_claim() if form.nonstationary and not by_period else process.by_spell()
    spell, day, log_filed = (np.concatenate(column) for column in zip(*found, strict=True))
    loss = truth.sizes.exceeded(log_filed - rng.standard_exponential(len(spell)))
    day = spells.stop[spell] - 1 if by_period else day
    deductible = spells.deductible[spell]
    claims = Claims(spells.household[spell], day, np.maximum(loss, deductible), deductible)
    order = np.lexsort((claims.loss, claims.day, claims.household))
    return SimulatedClaims(claims[order], process.component, _factor(process.log_factor))


class _ClaimProcess:
    """Each household's component, and its factor, which moves as its claims are drawn."""

    def __init__(
        self, spells: Spells, form: ThresholdForm, truth: Draws, rng: np.random.Generator
    ) -> None:
        self._spells, self._form, self._truth, self._rng = spells, form, truth, rng
        self._first = run_starts(spells.household)
        share = truth.share[0]
        self.component = rng.choice(len(share), len(self._first), p=share / share.sum())
        self.log_factor = truth.log_factor[0, self.component]

    def by_spell(self) -> Iterator[FiledClaims]:
        """A Poisson count for each spell. Factors move only as spells end."""
        yield from self._counted(1 - self._truth.filed_anyway[0])
        if self._form.filed_anyway:  # That share of the losses is filed as if the factor were 0.
            own, self.log_factor = self.log_factor, np.full(len(self._first), -np.inf)
            yield from self._counted(self._truth.filed_anyway[0])
            self.log_factor = own

    def _counted(self, share: float) -> Iterator[FiledClaims]:
        spells, moving = self._spells, self._form.nonstationary
        turn = (np.arange(len(spells.household)) - self._first[spells.household]) * moving
        years = (spells.stop - spells.start) / DAYS_A_YEAR
        for number in range(turn.max() + 1):
            spell = np.flatnonzero(turn == number)
            log_filed, yearly = self._filing(spell)
            counts = self._rng.poisson(share * years[spell] * yearly)
            of = np.repeat(spell, counts)
            day = self._rng.integers(spells.start[of], spells.stop[of])
            yield of, day, log_filed.repeat(counts)
            if moving:
                self._step(spell, counts)

    def claim_by_claim(self) -> Iterator[FiledClaims]:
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
        household = self._spells.household[spell]
        factor = _factor(self.log_factor[household])
        threshold = self._form.pseudodeductible(self._spells.deductible[spell], factor)
        log_filed = self._truth.sizes.log_survival(threshold)
        log_rate = self._truth.log_rate[0, self.component[household]]
        return log_filed, self._spells.size[spell] * np.exp(log_rate + log_filed)

    def _step(self, spell: Ints, claims: Ints | int) -> None:
        household = self._spells.household[spell]
        mean = claims * self._truth.drift[0, self.component[household]]
        self.log_factor[household] += self._rng.normal(
            mean, np.sqrt(claims) * self._truth.volatility
        )


def _factor(log_factor: Floats) -> Floats:
    return np.exp(np.minimum(log_factor, 200.0))


@dataclass(frozen=True)
class PredictiveCheck:
    """One statistic of the book, with its value in each simulated book where it is defined.

    | name               | statistic |
    | ------------------ | --------- |
    | claims             | share of households with `level` claims |
    | claims_or_more     | share of households with `level` claims or more |
    | small_claim        | share of households with a claim that paid less than `level` |
    | median_rise        | median of the second loss claimed less the first |
    | larger_than_before | share of later claims whose loss is above the one before |
    """

    name: str
    level: float | None
    observed: float
    replicated: Floats

    @property
    def p_value(self) -> float:
        """The share of simulated books above the real one, ties counting half."""
        if np.isnan(self.observed) or not len(self.replicated):
            return np.nan
        return float(np.sign(self.replicated - self.observed).mean() + 1) / 2


def predictive_checks(
    book: LossBook,
    model: ThresholdModel,
    small: Floats,
    seed: int,
    progress: Progress = no_progress,
) -> list[PredictiveCheck]:
    """Simulate the book's own spells under each draw (on a large book, every second one)."""
    chosen = range(0, len(model.draws), 1 if book.households < _LARGE_BOOK else 2)
    finished = count(1)

    def replicate(draw: int) -> Floats:
        rng, truth = np.random.default_rng([seed, draw]), model.draws[draw : draw + 1]
        made = simulate_claims(book.spells, model.form, truth, rng, by_period=book.by_period)
        progress(f"Checking ({model.form.threshold})", next(finished), len(chosen))
        return statistics(made.claims, book.households, small)

    replicated = np.array(thread_map(replicate, chosen)).T
    names: list[tuple[str, float | None]] = [
        *(("claims", number) for number in range(MOST_CLAIMS)),
        ("claims_or_more", MOST_CLAIMS),
        *(("small_claim", float(amount)) for amount in small),
        ("median_rise", None),
        ("larger_than_before", None),
    ]
    observed = statistics(book.claims, book.households, small)
    return [
        PredictiveCheck(name, level, float(value), values[~np.isnan(values)])
        for (name, level), value, values in zip(names, observed, replicated, strict=True)
    ]


def statistics(claims: Claims, households: int, small: Floats) -> Floats:
    """The statistics that `PredictiveCheck` lists, in its order."""
    counts = np.bincount(claims.household, minlength=households).clip(max=MOST_CLAIMS)
    smallest = np.full(households, np.inf)
    # The margin keeps a payment of exactly a round amount from passing as less after rounding.
    np.minimum.at(smallest, claims.household, claims.loss * (1 + ROUNDING) - claims.deductible)
    return np.concatenate(
        [
            np.bincount(counts, minlength=MOST_CLAIMS + 1) / households,
            (smallest < small[:, None]).mean(axis=1),
            _rises(claims),
        ]
    )


def _rises(claims: Claims) -> tuple[float, float]:
    """Claims of one date have no order, so their geometric mean stands for them."""
    starts = claims.date_starts
    owner = claims.household[starts]
    followed = owner[1:] == owner[:-1]
    if not followed.any():
        return np.nan, np.nan
    on_date = np.diff(starts, append=len(claims))
    logs = np.add.reduceat(np.log(claims.loss), starts) / on_date
    rises = np.diff(np.exp(logs))[followed]
    larger = (np.sign(rises).mean() + 1) / 2
    return float(np.median(rises[run_starts(owner[1:][followed])])), float(larger)
