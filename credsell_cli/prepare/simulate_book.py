"""A simulated book as an insurer stores it: dated policies, a list of payments, and customers.

Motor is renewed each year. Home and travel run until they are cancelled, so their ends are open.
Claims are Poisson, with hidden risk profiles that are related across products and households.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date
from functools import cached_property, partial
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.options import (
    DEFAULT_SEED,
    check_count,
    check_number,
    check_seed,
    check_simulation_size,
)
from credsell_cli.core.parallel import blocks
from credsell_cli.engine.pieces import lazy_chunks
from credsell_cli.panel.spells import day_number
from credsell_cli.prepare.options import BOOK_CUSTOMERS, BOOK_FREQUENCY

FIRST_DAY, AS_OF = date(2019, 1, 1), date(2024, 12, 31)
PRODUCTS = ("motor", "home", "travel")
HOLDING_SHARE = np.array([0.7, 0.55, 0.45])
FREQUENCY = np.array([0.28, 0.22, 0.3])
MEAN_CLAIM = np.array([1800.0, 1400.0, 600.0])
REGIONS = ("city", "coast", "rural")
REGION_FREQUENCY = np.array([1.25, 1.0, 0.75])
AGE_SLOPE = -0.01
"""The change in log frequency for each year of age above 50."""
LOG_VARIANCE = {"household": 0.25, "customer": 0.3, "product": 0.12}
YEARS_TO_CANCEL = 20
SECOND_PAYMENT_SHARE = 0.12
OPT_OUT_SHARE = 0.03

_CHUNK_CUSTOMERS = 100_000
_FIRST_ID = 1001
_TERMS_PER_CUSTOMER = 4
_MONTHS = 12 * (AS_OF.year - FIRST_DAY.year + 1)


@dataclass(frozen=True)
class SimulatedBook:
    """The tables of a book that was extracted on `as_of`, each drawn when collected or written."""

    policies: pl.LazyFrame
    claims: pl.LazyFrame
    contacts: pl.LazyFrame
    opt_outs: pl.LazyFrame
    customers: int
    seed: int
    as_of: date = AS_OF
    warnings: tuple[str, ...] = ()

    def facts(self) -> dict[str, Any]:
        return {"customers": self.customers, "as_of": str(self.as_of), "seed": self.seed}


def simulate_book(
    customers: int = BOOK_CUSTOMERS, *, frequency: float = BOOK_FREQUENCY, seed: int = DEFAULT_SEED
) -> SimulatedBook:
    """Simulate six years of dated policies in three products, with their claim payments.

    Parameters
    ----------
    customers, seed
        How many customers to simulate, and the seed of the random numbers.
    frequency
        A multiplier on every claim frequency. At 1 it is about a claim in four years of cover.

    Returns
    -------
    SimulatedBook
        The lazy frames `policies` and `claims` for `build_panel`, with the day `as_of`; and
        `contacts` and `opt_outs` for `select_prospects`.

    Examples
    --------
    >>> book = credsell.simulate_book(100)
    >>> book.policies.collect()["customer_id"].n_unique()
    100
    """
    check_count("customers", customers, least=1)
    check_number("frequency", frequency, most=10)
    check_seed(seed)
    check_simulation_size(customers * _TERMS_PER_CUSTOMER, "customers")

    def chunks(table: Callable[[_BookChunk], pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for block in blocks(customers, _CHUNK_CUSTOMERS):
            yield table(_BookChunk(block, frequency, seed))

    example = _BookChunk(slice(0, 1), frequency, seed)
    policies, claims, contacts, opt_outs = (
        lazy_chunks(partial(chunks, table), table(example).schema)
        for table in (
            _BookChunk.policies,
            _BookChunk.claims,
            _BookChunk.contacts,
            _BookChunk.opt_outs,
        )
    )
    return SimulatedBook(policies, claims, contacts, opt_outs, customers, seed)


class _BookChunk:
    """Some customers. Every table makes its draws in the same order, so the tables agree."""

    def __init__(self, block: slice, frequency: float, seed: int) -> None:
        self._first, self._frequency = block.start, frequency
        self._rng = rng = np.random.default_rng([seed, block.start])
        count = block.stop - block.start
        moves_in = (rng.random(count) < 0.3) & (np.arange(count) > 0)
        self._home = np.cumsum(~moves_in) - 1
        self._region = rng.integers(len(REGIONS), size=count)[self._home]
        self._age = rng.integers(24, 72, count)[self._home] + rng.integers(-3, 4, count)
        self._opted_out = rng.random(count) < OPT_OUT_SHARE
        self._profile = (
            self._lognormal("household", count, 1)[self._home]
            * self._lognormal("customer", count, 1)
            * self._lognormal("product", count, len(PRODUCTS))
        )
        self._ids = _FIRST_ID + block.start + np.arange(count)

    def contacts(self) -> pl.DataFrame:
        customers = pl.DataFrame(
            {
                "customer_id": self._ids,
                "household_id": self._ids[self._home],
                "region": pl.Series(REGIONS).gather(self._region),
            }
        )
        return customers.with_columns(phone=pl.format("simulated-{}", "customer_id"))

    def opt_outs(self) -> pl.DataFrame:
        return self.contacts().filter(self._opted_out).select("customer_id")

    def policies(self) -> pl.DataFrame:
        terms, people = self._terms, self.contacts()[self._terms["customer"]]
        stop, cancel = pl.col("stop"), pl.col("cancel")
        return terms.select(
            _policy_id(),
            people["customer_id"],
            people["household_id"],
            product=pl.lit(pl.Series(PRODUCTS)).gather("line"),
            start_date=pl.col("start").cast(pl.Date),
            end_date=(stop - 1).cast(pl.Date),
            cancel_date=pl.when(cancel < pl.min_horizontal(stop - 1, day_number(AS_OF) + 1)).then(
                cancel.cast(pl.Date)
            ),
            age="age",
            region=people["region"],
        )

    def claims(self) -> pl.DataFrame:
        """A row for each payment. Some claims have a second, which may be a recovery."""
        terms, rng = self._terms, self._rng
        stop = pl.min_horizontal("stop", pl.col("cancel") + 1, day_number(AS_OF) + 1)
        customer, line, start, age, days = (
            terms.select("customer", "line", "start", "age", days=stop - pl.col("start"))
            .to_numpy()
            .T
        )
        rate = FREQUENCY[line] * REGION_FREQUENCY[self._region[customer]] * self._frequency
        rate *= np.exp(AGE_SLOPE * (age - 50)) * self._profile[customer, line]
        term = np.repeat(np.arange(len(rate)), rng.poisson(rate * days / 365.25))
        amount = np.ceil(rng.gamma(2, MEAN_CLAIM[line[term]] / 2)).astype(np.int64)
        claims = terms[term].select(
            _policy_id(),
            claim_date=pl.Series(start[term] + rng.integers(days[term])).cast(pl.Date),
            amount=amount,
        )
        later = (amount * rng.uniform(-0.3, 0.6, len(term))).astype(np.int64)
        later *= rng.random(len(term)) < SECOND_PAYMENT_SHARE
        claims = claims.select(
            pl.int_range(pl.len()).alias("claim_id") + 1000 * self._first + 1, pl.all()
        )
        first = claims.with_columns(amount=amount - later)
        second = claims.with_columns(amount=later).filter(later != 0)
        return pl.concat([first, second]).sort("claim_date", "claim_id", maintain_order=True)

    @cached_property
    def _terms(self) -> pl.DataFrame:
        """A row for each term. `stop` is null if the end is open; `cancel` is a last day."""
        rng, shape = self._rng, self._profile.shape
        held = rng.random(shape) < HOLDING_SHARE
        held[~held.any(axis=1), 0] = True
        customer, line = np.nonzero(held)
        size = len(line)
        month = rng.integers(np.where(rng.random(size) < 0.7, 12, _MONTHS))
        day = rng.integers(28, size=size)
        cancel = _day(month, day) + rng.exponential(365 * YEARS_TO_CANCEL, size).astype(np.int64)
        renewals = np.where(line == 0, (_MONTHS - 1 - month) // 12, 0)
        policy, year = np.nonzero(np.arange(_MONTHS // 12) <= renewals[:, None])
        month = month[policy] + 12 * year
        terms = pl.DataFrame(
            {
                "customer": customer[policy],
                "id": self._ids[customer[policy]],
                "line": line[policy],
                "start": _day(month, day[policy]),
                "stop": _day(month + 12, day[policy]),
                "cancel": cancel[policy],
                "age": self._age[customer[policy]] + month // 12,
            }
        )
        renewed = terms.filter(pl.col("start") <= pl.col("cancel"))
        return renewed.with_columns(stop=pl.when(pl.col("line") == 0).then("stop"))

    def _lognormal(self, level: str, *shape: int) -> Floats:
        """Draws with a mean of 1."""
        variance = LOG_VARIANCE[level]
        return self._rng.lognormal(-variance / 2, variance**0.5, shape)


def _day(month: Ints, day: Ints) -> Ints:
    """The day number of so many months and days after the first day."""
    return (np.datetime64(FIRST_DAY, "M") + month).astype("datetime64[D]").astype(np.int64) + day


def _policy_id() -> pl.Expr:
    letter = pl.lit(pl.Series([name[0].upper() for name in PRODUCTS])).gather("line")
    return pl.format("{}{}", letter, "id").alias("policy_id")
