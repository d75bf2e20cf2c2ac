"""A product's rows up to the test period, and the claims summary of the paper's Table 1."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.risk.counts import CountFit, fit_counts, tally_counts


@dataclass(frozen=True)
class Experience:
    """One entry per customer and period held, by customer and then period.

    Customers and periods are numbered from 0, and the last period is the test period.
    """

    customers: int
    periods: int
    customer: Ints
    period: Ints
    claims: Floats
    expected: Floats
    exposure: Floats

    def claim_free(self, period: int, years: int) -> Flags:
        """For every customer: held without a claim in each of the `years` before `period`."""
        clean = (self.period >= period - years) & (self.period < period) & (self.claims == 0)
        return np.bincount(self.customer[clean], minlength=self.customers) == years


@dataclass(frozen=True)
class PeriodTotals:
    """Totals from the first period to this one, over the customers seen so far."""

    customers: int
    claims: float
    expected: float
    claim_free: int
    below_expected: int


@dataclass(frozen=True)
class ClaimsSummary:
    """Both dispersions are 1 for Poisson counts, with one mean and with the tariff's means.

    `dispersion_index` is variance / mean of the rows' claims, and `pearson_dispersion` the mean
    of (claims - expected)^2 / expected. `counts` is None unless claims are whole numbers.
    """

    by_period: tuple[PeriodTotals, ...]
    dispersion_index: float
    pearson_dispersion: float
    counts: CountFit | None


def summarise_claims(experience: Experience, tariff_scale: float) -> ClaimsSummary:
    """Summarise every period, with expected claims on the scaled tariff."""
    claims, expected = experience.claims, experience.expected * tariff_scale
    claims_so_far, expected_so_far = np.zeros((2, experience.customers))
    by_period = []
    for period in range(experience.periods):
        rows = np.flatnonzero(experience.period == period)
        claims_so_far[experience.customer[rows]] += claims[rows]
        expected_so_far[experience.customer[rows]] += expected[rows]
        by_period.append(_totals(claims_so_far, expected_so_far))
    return ClaimsSummary(
        by_period=tuple(by_period),
        dispersion_index=float(claims.var(ddof=1) / claims.mean()),
        pearson_dispersion=float(np.mean((claims - expected) ** 2 / expected)),
        counts=fit_counts(tally_counts(claims, expected)),
    )


def _totals(claims: Floats, expected: Floats) -> PeriodTotals:
    seen = expected > 0
    return PeriodTotals(
        customers=int(np.count_nonzero(seen)),
        claims=float(claims.sum()),
        expected=float(expected.sum()),
        claim_free=int(np.count_nonzero(seen & (claims == 0))),
        below_expected=int(np.count_nonzero(claims < expected)),
    )
