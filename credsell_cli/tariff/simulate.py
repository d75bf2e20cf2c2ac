"""Seeded policies with rating factors, and a past campaign to the same customers."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Ints
from credsell_cli.core.errors import UsageError
from credsell_cli.tariff.model.simulate import PERIODS, PRODUCTS, REGIONS, Book, draw_book

MOST_CUSTOMERS = 5_000_000


@dataclass(frozen=True)
class SimulatedPolicies:
    """`policies` has a row per customer, period and product held; `sales` one per product not."""

    policies: pl.DataFrame
    sales: pl.DataFrame
    customers: int
    seed: int
    warnings: tuple[str, ...] = ()

    def facts(self) -> dict[str, Any]:
        return {
            "customers": self.customers,
            "products": PRODUCTS,
            "rows": self.policies.height,
            "claims": self.policies["claims"].sum(),
            "offers": self.sales.height,
            "sales": self.sales["sold"].sum(),
            "seed": self.seed,
        }


def simulate_policies(*, customers: int = 1000, seed: int = 0) -> SimulatedPolicies:
    """Draw a book from the tariffs in `credsell_cli.models.tariff.simulate`."""
    if not isinstance(customers, int) or not 1 <= customers <= MOST_CUSTOMERS:
        raise UsageError(f"--customers must be from 1 to {MOST_CUSTOMERS:,}, not {customers}.")
    if not isinstance(seed, int) or seed < 0:
        raise UsageError(f"--seed must be a whole number of 0 or more, not {seed}.")
    book = draw_book(customers, np.random.default_rng(seed))
    return SimulatedPolicies(_policies(book), _sales(book), customers, seed)


def _policies(book: Book) -> pl.DataFrame:
    customer, period, product = cells = np.nonzero(book.held[:, None] & (book.exposure > 0))
    years = np.array(PERIODS)[period]
    return pl.DataFrame(
        {
            "customer_id": customer + 1,
            "period": years,
            "product": _named(PRODUCTS, product),
            "age": book.age[customer] + years - PERIODS[-1],
            "region": _named(REGIONS, book.region[customer]),
            "sum_insured": book.sum_insured[customer, product].astype(np.int64),
            "exposure": book.exposure[cells],
            "claims": book.claims[cells],
            "amount": book.amount[cells].astype(np.int64),
        }
    )


def _sales(book: Book) -> pl.DataFrame:
    customer, product = np.nonzero(~book.held)
    return pl.DataFrame(
        {
            "customer_id": customer + 1,
            "product": _named(PRODUCTS, product),
            "age": book.age[customer],
            "region": _named(REGIONS, book.region[customer]),
            "sold": book.sold[customer, product].astype(np.int8),
        }
    )


def _named(names: tuple[str, ...], codes: Ints) -> pl.Series:
    return pl.Series(names).gather(codes)
