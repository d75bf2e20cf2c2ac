"""Posterior predictive checks: do books simulated from the draws look like the real one?"""

from dataclasses import dataclass
from itertools import count

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import Book, Claims, run_starts
from credsell_cli.pseudodeductible.model.model import Model
from credsell_cli.pseudodeductible.model.simulation import simulate_claims

MOST_CLAIMS = 4
_LARGE_BOOK = 100_000


@dataclass(frozen=True)
class Check:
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
    book: Book, model: Model, small: Floats, seed: int, progress: Progress = no_progress
) -> list[Check]:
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
        Check(name, level, float(value), values[~np.isnan(values)])
        for (name, level), value, values in zip(names, observed, replicated, strict=True)
    ]


def statistics(claims: Claims, households: int, small: Floats) -> Floats:
    """The statistics that `Check` lists, in its order."""
    counts = np.bincount(claims.household, minlength=households).clip(max=MOST_CLAIMS)
    smallest = np.full(households, np.inf)
    # The margin keeps a payment of exactly a round amount from passing as less after rounding.
    np.minimum.at(smallest, claims.household, claims.loss * (1 + 1e-7) - claims.deductible)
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
