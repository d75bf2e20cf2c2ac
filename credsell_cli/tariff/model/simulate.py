"""A book with known tariffs: three products, rated on age, region and sum insured."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.tariff.model.families import SALE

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
class Book:
    """`age` (in the last period) and `region` are (customers,).

    `held`, `sum_insured` and `sold` are (customers, products); the rest are (customers, periods,
    products). Claims are drawn for every product, held or not.
    """

    age: Ints
    region: Ints
    held: Flags
    sum_insured: Floats
    sold: Flags
    exposure: Floats
    claims: Ints
    amount: Floats


def draw_book(customers: int, generator: np.random.Generator) -> Book:
    """Each customer also has a hidden risk profile with mean 1, related across products."""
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
    return Book(age, region, held, sum_insured, sold, exposure, claims, amount)


def _mean_one(generator: np.random.Generator, variance: float, shape: tuple[int, int]) -> Floats:
    return generator.lognormal(-variance / 2, variance**0.5, shape)
