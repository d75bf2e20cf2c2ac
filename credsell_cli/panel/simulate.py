"""A simulated panel, made chunk by chunk so that its size is bounded by the disk alone."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.options import (
    DEFAULT_SEED,
    check_choice,
    check_count,
    check_number,
    check_seed,
    check_simulation_size,
)
from credsell_cli.core.parallel import blocks
from credsell_cli.engine.pieces import lazy_chunks
from credsell_cli.panel.options import DEFAULT_CUSTOMERS, DEFAULT_PERIODS, DEFAULT_PRESET
from credsell_cli.panel.portfolio import MEAN_CLAIM, PRESETS, Design, Portfolio, draw_portfolio

CHUNK_CELLS = 750_000
LAST_PERIOD = 2025


@dataclass(frozen=True)
class SimulatedPanel:
    """The `panel` and each customer's true `profiles`, both drawn when collected or written."""

    panel: pl.LazyFrame
    profiles: pl.LazyFrame
    design: Design
    customers: int
    periods: int
    seed: int
    warnings: tuple[str, ...] = ()

    def truth(self) -> dict[str, Any]:
        """A lognormal parameter file, which also holds the credibility model's true values."""
        design, passing = self.design, {}
        if design.shocks:
            passing = {
                "log_shocks": np.full_like(design.correlation, design.shocks**2).tolist(),
                "shocks": design.shock_covariance.round(10).tolist(),
            }
        return {
            "format": 2 if passing else 1,
            "model": "lognormal",
            "products": list(design.products),
            "collective": design.collective.tolist(),
            "log_variance": design.log_variance.tolist(),
            "correlation": design.correlation.tolist(),
            "household_correlation": design.household_correlation,
            "mean_expected": design.frequency.tolist(),
            "within": design.collective.tolist(),
            "between": design.between.round(10).tolist(),
            **passing,
            "simulated": True,
        }

    def facts(self) -> dict[str, Any]:
        sizes: dict[str, Any] = {
            "customers": self.customers,
            "periods": self.periods,
            "seed": self.seed,
        }
        sizes |= {"shocks": self.design.shocks, "size_exponent": self.design.size_exponent}
        return {**sizes, "truth": self.truth()}


def simulate_panel(
    customers: int = DEFAULT_CUSTOMERS,
    *,
    periods: int = DEFAULT_PERIODS,
    preset: str = DEFAULT_PRESET,
    products: int | None = None,
    correlation: float | None = None,
    holding: float | None = None,
    shocks: float = 0.0,
    amounts: bool = False,
    size_exponent: float | None = None,
    text_ids: bool = False,
    seed: int = DEFAULT_SEED,
) -> SimulatedPanel:
    """Simulate a panel of customers whose true risk profiles are known.

    Profiles are lognormal and claims are Poisson.

    Parameters
    ----------
    customers, periods
        The size of the book. Some products are taken out after the first period.
    preset
        "personal" is near the Danish personal lines of Thuring (2012). "households" has the
        motor guarantees and the couples of Pechon, Denuit and Trufin (2019).
    products
        How many products there are, in place of the preset's three.
    correlation
        The correlation of log profiles for every pair of products. By default it is the
        preset's, or 0.5 if `products` is given.
    holding
        The chance that a customer holds each product. Everyone holds at least one.
    shocks
        The log standard deviation of a passing shock, such as a storm, that multiplies all of a
        customer's products in one period.
    amounts, size_exponent
        Add the columns `amount` and `severity`. The mean claim goes as the true profile to this
        power, by default 0; giving one adds them too.
    text_ids
        Write ids as text, such as C000000001.
    seed
        The same seed gives the same book.

    Returns
    -------
    SimulatedPanel
        `panel` and the true `profiles` as lazy frames, and `truth()` as a parameter file.

    Examples
    --------
    >>> simulated = credsell.simulate_panel(100, periods=3)
    >>> simulated.panel.collect()["customer_id"].n_unique()
    100
    """
    check_count("customers", customers, least=1)
    check_count("periods", periods, least=1, most=1000)
    check_seed(seed)
    check_number("shocks", shocks, most=3)
    check_number("size_exponent", size_exponent, least=-1, most=1)
    design = replace(
        _design(preset, products, correlation, holding),
        shocks=shocks,
        size_exponent=0.0 if amounts and size_exponent is None else size_exponent,
    )
    check_simulation_size(customers * periods * len(design.products), "customers", "periods")
    names = pl.Series(design.products)
    size = max(CHUNK_CELLS // (periods * len(names)), 1)

    def ids(prefix: str, numbers: Any) -> pl.Series:
        column = pl.Series(numbers + 1)
        return prefix + column.cast(pl.String).str.zfill(9) if text_ids else column

    def panel_chunk(first: int, drawn: Portfolio) -> pl.DataFrame:
        customer, product, period = np.nonzero(drawn.held)
        columns = {
            "customer_id": ids("C", first + customer),
            "period": period + (LAST_PERIOD - periods + 1),
            "product": names.gather(product),
            "claims": drawn.claims[drawn.held],
            "expected": drawn.expected[drawn.held],
        }
        if drawn.amounts is not None:
            columns["amount"] = drawn.amounts[drawn.held]
            columns["severity"] = np.full(len(customer), MEAN_CLAIM)
        if len(design.household_sizes) > 1:
            columns["household_id"] = ids("H", first + drawn.households[customer])
        return pl.DataFrame(columns)

    def profile_chunk(first: int, drawn: Portfolio) -> pl.DataFrame:
        customer, product = np.indices(drawn.profiles.shape).reshape(2, -1)
        columns = {
            "customer_id": ids("C", first + customer),
            "product": names.gather(product),
            "true_risk_profile": drawn.profiles.ravel().round(6),
        }
        if drawn.amounts is not None:
            cost = drawn.profiles * design.claim_size(drawn.profiles)
            columns["true_cost_profile"] = cost.ravel().round(6)
        return pl.DataFrame(columns)

    def chunks(tabulate: Callable[[int, Portfolio], pl.DataFrame]) -> Iterator[pl.DataFrame]:
        for number, block in enumerate(blocks(customers, size)):
            rng = np.random.default_rng([seed, number])
            yield tabulate(
                block.start, draw_portfolio(design, block.stop - block.start, periods, rng)
            )

    example = draw_portfolio(design, 1, periods, np.random.default_rng(seed))
    panel, profiles = (
        lazy_chunks(partial(chunks, tabulate), tabulate(0, example).schema)
        for tabulate in (panel_chunk, profile_chunk)
    )
    return SimulatedPanel(panel, profiles, design, customers, periods, seed)


def _design(
    preset: str, products: int | None, correlation: float | None, holding: float | None
) -> Design:
    check_choice("preset", preset, PRESETS)
    check_count("products", products, least=1, most=100)
    check_number("correlation", correlation, most=0.999)
    check_number("holding", holding, least=0.001, most=1)
    design = PRESETS[preset]
    if products is not None:
        extra = [f"product{k + 1}" for k in range(len(design.products), products)]
        design = replace(
            design,
            products=(*design.products[:products], *extra),
            collective=np.resize(design.collective, products),
            log_variance=np.resize(design.log_variance, products),
            frequency=np.resize(design.frequency, products),
        )
        correlation = 0.5 if correlation is None else correlation
    if correlation is not None:
        design = replace(
            design,
            correlation=correlation + (1 - correlation) * np.eye(len(design.products)),
            household_correlation=min(design.household_correlation, correlation),
        )
    if holding is not None:
        design = replace(design, holding=holding)
    return design
