"""What the likelihood needs to know of each household, and its value under each component.

Leaving out the density of the claim sizes, which all components share, a component gives

    rate^claims x 1(factor <= limit) x exp(-rate x sum of years x S(pseudodeductible))

where `limit` is the largest factor at which the household would have filed all its claims.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.book import DAYS_A_YEAR, Book, Spells, run_starts
from credsell_cli.pseudodeductible.model.parameters import Draws, Form

_MOST_DENSE_DEDUCTIBLES = 24


@dataclass(frozen=True)
class Histories:
    """One row per household, for as long as its factor stays the same.

    `years` is (deductibles, rows), and sparse where there are many deductibles.
    """

    form: Form
    claims: Floats
    log_limit: Floats
    deductibles: Floats
    years: Any

    @classmethod
    def of(cls, book: Book, form: Form) -> Self:
        """The histories under a factor that never moves."""
        log_limit = np.full(book.households, np.inf)
        claims = book.claims
        np.minimum.at(log_limit, claims.household, form.log_limit(claims.loss, claims.deductible))
        return cls.over(book.spells, form, book.claim_counts, log_limit)

    @classmethod
    def over(cls, spells: Spells, form: Form, claims: Ints, log_limit: Floats) -> Self:
        from scipy.sparse import csc_array

        deductibles, level = np.unique(spells.deductible, return_inverse=True)
        shape = (len(deductibles), len(claims))
        days = csc_array((spells.stop - spells.start, (level, spells.household)), shape=shape)
        if len(deductibles) <= _MOST_DENSE_DEDUCTIBLES:
            days = days.toarray(order="C")
        return cls(form, claims.astype(float), log_limit, deductibles, days / DAYS_A_YEAR)

    def __len__(self) -> int:
        return len(self.claims)

    def __getitem__(self, rows: Ints) -> Self:
        years = self.years[:, rows]
        if isinstance(years, np.ndarray):
            years = np.ascontiguousarray(years)
        return replace(self, claims=self.claims[rows], log_limit=self.log_limit[rows], years=years)

    def patterns(self) -> tuple[Ints, Ints]:
        """One row for each distinct claim count and years by deductible; each row's pattern."""
        from scipy.sparse import csc_array

        days = csc_array(self.years * DAYS_A_YEAR).rint().astype(np.uint64)
        # Random 64-bit multipliers, with overflow, give each pattern a key of its own.
        salt = np.random.default_rng(0).integers(2**64, size=days.shape[0] + 1, dtype=np.uint64)
        keys = days.T @ salt[1:] + self.claims.astype(np.uint64) * salt[0]
        _, examples, pattern = np.unique(keys, return_index=True, return_inverse=True)
        return examples, pattern

    def log_counts(self, draws: Draws) -> Floats:
        """(draws, components, rows): the log of the formula above, without its indicator."""
        thresholds = self.form.pseudodeductible(self.deductibles, draws.factor[:, :, None])
        log_rate = draws.log_rate[:, :, None]
        filed = np.exp(log_rate + draws.sizes[:, None, None].log_survival(thresholds))
        terms = log_rate * self.claims
        terms -= (filed.reshape(-1, len(self.deductibles)) @ self.years).reshape(terms.shape)
        return terms

    def log_terms(self, draws: Draws) -> Floats:
        """(draws, components, rows): the log of the formula above."""
        allowed = draws.log_factor[:, :, None] <= self.log_limit
        return np.where(allowed, self.log_counts(draws), -np.inf)


def log_size_densities(book: Book, draws: Draws) -> Floats:
    """(draws, households): the sum of log f(loss) over each household's claims."""
    total = np.zeros((len(draws), book.households))
    if len(book.claims):
        first = run_starts(book.claims.household)
        densities = draws.sizes[:, None].log_density(np.log(book.claims.loss))
        total[:, book.claims.household[first]] = np.add.reduceat(densities, first, axis=1)
    return total
