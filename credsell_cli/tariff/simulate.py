"""Seeded policies from known tariffs on age, region and sum insured, and a past campaign."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.tables.documents import plain
from credsell_cli.tariff.model.glm import SALE
from credsell_cli.tariff.options import DEFAULT_CUSTOMERS, check_simulate_options

PRODUCTS = ("building", "content", "motor")
REGIONS = ("city", "coast", "rural", "town")
PERIODS = (2022, 2023, 2024)

# By product.
HOLDING_SHARE = np.array([0.5, 0.55, 0.7])
MEDIAN_SUM_INSURED = np.array([300.0, 60.0, 20.0])
BASE_FREQUENCY = np.array([0.25, 0.3, 0.4])
BASE_SEVERITY = np.array([4000.0, 1200.0, 2000.0])
YOUTH_LOADING = np.array([0.0, 0.4, 0.9])
SALE_LOG_ODDS = np.array([-2.2, -1.5, -1.9])
# By region.
REGION_SHARE = np.array([0.25, 0.15, 0.2, 0.4])
REGION_FREQUENCY = np.array([1.4, 1.15, 0.7, 1.0])

FREQUENCY_ELASTICITY = 0.4
SEVERITY_ELASTICITY = 0.6
SEVERITY_CV = 0.8
SALE_LOG_ODDS_PER_YEAR = -0.03
SHARED_LOG_VARIANCE, OWN_LOG_VARIANCE = 0.4, 0.1


@dataclass(frozen=True)
class SimulatedPolicies:
    """`policies` has a row per customer, period and product held; `sales` one per product not."""

    policies: pl.DataFrame
    sales: pl.DataFrame
    customers: int
    seed: int
    warnings: tuple[str, ...] = ()

    def facts(self) -> dict[str, Any]:
        facts = {
            "customers": self.customers,
            "products": PRODUCTS,
            "rows": self.policies.height,
            "claims": self.policies["claims"].sum(),
            "offers": self.sales.height,
            "sales": self.sales["sold"].sum(),
            "seed": self.seed,
        }
        return plain(facts)


def simulate_policies(
    *, customers: int = DEFAULT_CUSTOMERS, seed: int = DEFAULT_SEED
) -> SimulatedPolicies:
    """Draw three years of policies from known tariffs, and a past campaign.

    Parameters
    ----------
    customers, seed
        How many customers to draw, and the seed of the random numbers.

    Returns
    -------
    SimulatedPolicies
        The frames `policies` and `sales`, for `fit_tariff`.

    Examples
    --------
    >>> credsell.simulate_policies(customers=50).policies["customer_id"].n_unique()
    50
    """
    check_simulate_options(customers, seed)
    policies, sales = _draw_book(customers, np.random.default_rng(seed))
    return SimulatedPolicies(policies, sales, customers, seed)


def _draw_book(customers: int, generator: np.random.Generator) -> tuple[pl.DataFrame, pl.DataFrame]:
    """Policies and sales. Hidden risk profiles have mean 1 and are related across products."""
    shape = (customers, len(PERIODS), len(PRODUCTS))
    by_product = (customers, len(PRODUCTS))
    age = generator.integers(21, 81, customers)
    region = generator.choice(len(REGIONS), customers, p=REGION_SHARE)
    held = generator.random(by_product) < HOLDING_SHARE
    held[~held.any(axis=1), -1] = True
    sum_insured = np.ceil(MEDIAN_SUM_INSURED * generator.lognormal(0, 0.5, by_product))
    size = (sum_insured / MEDIAN_SUM_INSURED)[:, None]

    ages = age[:, None, None] + (np.array(PERIODS) - PERIODS[-1])[:, None]
    frequency = BASE_FREQUENCY * REGION_FREQUENCY[region, None, None] * size**FREQUENCY_ELASTICITY
    frequency = frequency * np.exp(YOUTH_LOADING * np.exp(-(ages - 18) / 12))
    profile = _mean_one(generator, SHARED_LOG_VARIANCE, (customers, 1))
    profile = profile * _mean_one(generator, OWN_LOG_VARIANCE, by_product)
    exposure = np.where(generator.random(shape) < 0.15, generator.integers(10, 100, shape) / 100, 1)
    claims = generator.poisson(exposure * frequency * profile[:, None])
    severity = BASE_SEVERITY * size**SEVERITY_ELASTICITY
    amount = np.ceil(generator.gamma(claims / SEVERITY_CV**2, severity * SEVERITY_CV**2))
    chance = SALE.mean(SALE_LOG_ODDS + SALE_LOG_ODDS_PER_YEAR * (age[:, None] - 50))
    sold = generator.random(by_product) < chance

    customer, period, product = cells = np.nonzero(held[:, None] & (exposure > 0))
    years = np.array(PERIODS)[period]
    policies = pl.DataFrame(
        {
            "customer_id": customer + 1,
            "period": years,
            "product": pl.Series(PRODUCTS).gather(product),
            "age": age[customer] + years - PERIODS[-1],
            "region": pl.Series(REGIONS).gather(region[customer]),
            "sum_insured": sum_insured[customer, product].astype(np.int64),
            "exposure": exposure[cells],
            "claims": claims[cells],
            "amount": amount[cells].astype(np.int64),
        }
    )
    customer, product = np.nonzero(~held)
    sales = pl.DataFrame(
        {
            "customer_id": customer + 1,
            "product": pl.Series(PRODUCTS).gather(product),
            "age": age[customer],
            "region": pl.Series(REGIONS).gather(region[customer]),
            "sold": sold[customer, product].astype(np.int8),
        }
    )
    return policies, sales


def _mean_one(generator: np.random.Generator, variance: float, shape: tuple[int, int]) -> Floats:
    return generator.lognormal(-variance / 2, variance**0.5, shape)
