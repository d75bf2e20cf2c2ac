"""Simulated portfolios whose hidden risk profiles are known.

Profiles are lognormal and claims Poisson. The same truth, as means and covariances, is what
the credibility model estimates, so one simulator serves both models.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Design:
    """The truth behind a portfolio.

    `frequency` is the tariff's mean expected claims per period, and `holding` the chance of
    holding each product. `household_sizes` gives the shares of households of 1, 2, ... people.
    `shocks` is the log standard deviation of a factor of mean 1 that multiplies all of a
    customer's products in one period. The mean claim goes as profile^`size_exponent`; with None,
    claims have no amounts.
    """

    products: tuple[str, ...]
    collective: Floats
    log_variance: Floats
    correlation: Floats
    frequency: Floats
    holding: float
    household_correlation: float = 0.0
    household_sizes: tuple[float, ...] = (1.0,)
    shocks: float = 0.0
    size_exponent: float | None = None

    @property
    def between(self) -> Floats:
        """The covariance of the profiles themselves."""
        spread = np.sqrt(self.log_variance)
        log_covariance = self.correlation * np.outer(spread, spread)
        return np.outer(self.collective, self.collective) * np.expm1(log_covariance)

    @property
    def shock_covariance(self) -> Floats:
        """The covariance of what a period's shock adds to the profiles."""
        return (self.between + np.outer(self.collective, self.collective)) * np.expm1(
            self.shocks**2
        )

    def claim_size(self, profiles: Floats) -> Floats:
        """The mean claim over the tariff's, which is right for the book as a whole."""
        power = self.size_exponent or 0.0
        mean = np.exp(power * (1 + power) * self.log_variance / 2)
        return (profiles / self.collective) ** power / mean


PRESETS = {
    # Near the Danish personal lines of Thuring (2012).
    "personal": Design(
        products=("motor", "building", "content"),
        collective=np.array([0.946, 0.919, 0.892]),
        log_variance=np.array([0.31, 0.39, 0.57]),
        correlation=np.array([[1, 0.46, 0.61], [0.46, 1, 0.85], [0.61, 0.85, 1]]),
        frequency=np.array([0.3, 0.15, 0.2]),
        holding=0.8,
    ),
    # The motor guarantees of Pechon, Denuit and Trufin (2019).
    "households": Design(
        products=("tpl", "md", "both"),
        collective=np.ones(3),
        log_variance=np.array([0.55843, 0.36473, 0.31750]),
        correlation=np.array([[1, 0.52414, 0.69405], [0.52414, 1, 0.51272], [0.69405, 0.51272, 1]]),
        frequency=np.array([0.05, 0.09, 0.04]),
        holding=1.0,
        household_correlation=0.44117,
        household_sizes=(0.5, 0.5),
    ),
}
TARIFF_SPREAD = 0.4
TARIFF_DRIFT = 0.05
MEAN_CLAIM = 2000.0
CLAIM_SPREAD = 1.2
"""The log standard deviation of a claim's size: a coefficient of variation of 1.8."""


@dataclass(frozen=True)
class Portfolio:
    """`profiles` is (customers, products); the rest but `households` add an axis of periods."""

    households: Ints
    profiles: Floats
    held: Flags
    expected: Floats
    claims: Ints
    amounts: Floats | None


def draw_portfolio(
    design: Design, customers: int, periods: int, rng: np.random.Generator
) -> Portfolio:
    """Draw customers who hold at least one product, each from the first period or a later one."""
    products = len(design.products)
    sizes = rng.choice(len(design.household_sizes), customers, p=design.household_sizes) + 1
    households = np.repeat(np.arange(customers), sizes)[:customers]

    rho = design.household_correlation
    shared = np.sqrt(rho) * rng.standard_normal(customers)[households, None]
    own = rng.multivariate_normal(
        np.zeros(products), design.correlation - rho, customers, method="cholesky"
    )
    spread = np.sqrt(design.log_variance)
    profiles = design.collective * np.exp(spread * (shared + own) - design.log_variance / 2)

    holds = rng.random((customers, products)) < design.holding
    fallback = rng.integers(products, size=customers)
    holds[np.arange(customers), fallback] |= ~holds.any(axis=1)
    entry = rng.integers(periods, size=holds.shape) * (rng.random(holds.shape) < 0.5)
    held = holds[:, :, None] & (np.arange(periods) >= entry[:, :, None])

    def factor(log_spread: float, shape: tuple[int, ...]) -> Floats:
        return rng.lognormal(-(log_spread**2) / 2, log_spread, shape)

    tariff = design.frequency * factor(TARIFF_SPREAD, holds.shape)
    expected = np.maximum((tariff[:, :, None] * factor(TARIFF_DRIFT, held.shape)).round(4), 1e-4)
    expected *= held
    shocks = factor(design.shocks, (customers, 1, periods)) if design.shocks else 1.0
    claims = rng.poisson(expected * profiles[:, :, None] * shocks)
    amounts = None
    if design.size_exponent is not None:
        row = np.repeat(np.arange(claims.size), claims.ravel())
        sums = np.bincount(row, factor(CLAIM_SPREAD, row.shape), claims.size).reshape(held.shape)
        amounts = (sums * MEAN_CLAIM * design.claim_size(profiles)[:, :, None]).round(2)
    return Portfolio(households, profiles, held, expected, claims, amounts)
