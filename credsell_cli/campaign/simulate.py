"""A seeded past campaign whose outcomes follow the profit model."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.campaign.options import (
    DEFAULT_CUSTOMERS,
    DEFAULT_PRODUCTS,
    LARGEST_SEVERITY_CV,
    SelectOptions,
)
from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import (
    DEFAULT_SEED,
    as_list,
    check_count,
    check_number,
    check_seed,
    check_simulation_size,
)
from credsell_cli.core.parallel import blocks
from credsell_cli.core.products import product_key
from credsell_cli.engine.pieces import lazy_chunks

_CHUNK = 2**17


@dataclass(frozen=True)
class SimulatedCampaign:
    """`campaign` has scores, economics and outcomes, drawn when it is collected or written."""

    campaign: pl.LazyFrame
    customers: int
    products: tuple[str, ...]
    severity_cv: float
    parameter_risk: bool
    seed: int
    warnings: tuple[str, ...] = ()

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        return {
            "customers": self.customers,
            "products": self.products,
            "rows": self.customers * len(self.products),
            "severity_cv": self.severity_cv,
            "parameter_risk": self.parameter_risk,
            "seed": self.seed,
        }


def simulate_campaign(
    customers: int = DEFAULT_CUSTOMERS,
    *,
    products: str | Sequence[str] = DEFAULT_PRODUCTS,
    severity_cv: float = SelectOptions.severity_cv,
    parameter_risk: bool = False,
    seed: int = DEFAULT_SEED,
) -> SimulatedCampaign:
    """Offer every product to customers 1, 2, ... and draw sales and claims.

    Parameters
    ----------
    customers, products
        How many customers, and the name of each product on offer.
    severity_cv, parameter_risk
        As in `select_prospects`. A `severity_cv` above zero adds the column `observed_cost`.
    seed
        The same seed gives the same campaign.

    Returns
    -------
    SimulatedCampaign
        `campaign` is a lazy frame with a row for each customer and product.

    Examples
    --------
    >>> credsell.simulate_campaign(100, products=["motor", "home"]).campaign.collect().height
    200
    """
    check_count("customers", customers, least=1)
    check_seed(seed)
    check_number("severity_cv", severity_cv, most=LARGEST_SEVERITY_CV)
    names: tuple[str, ...] = tuple(as_list(products))
    if not names or len(set(map(product_key, names)) - {""}) < len(names):
        raise UsageError("--product: give one or more names, all different.")
    check_simulation_size(customers * len(names), "customers")

    def chunks() -> Iterator[pl.DataFrame]:
        for number, (name, block) in enumerate(itertools.product(names, blocks(customers, _CHUNK))):
            generator = np.random.default_rng([seed, number])
            yield _rows(name, block, generator, severity_cv, parameter_risk)

    example = _rows(names[0], slice(0, 1), np.random.default_rng(seed), severity_cv, parameter_risk)
    campaign = lazy_chunks(chunks, example.schema)
    return SimulatedCampaign(campaign, customers, names, severity_cv, parameter_risk, seed)


def _rows(
    product: str,
    customers: slice,
    generator: np.random.Generator,
    severity_cv: float,
    parameter_risk: bool,
) -> pl.DataFrame:
    ids = np.arange(customers.start, customers.stop) + 1
    past = draw_campaign(
        len(ids), generator, severity_cv=severity_cv, parameter_risk=parameter_risk
    )
    return pl.DataFrame(
        {
            "customer_id": ids,
            "product": product,
            "risk_profile": past.risk_profile,
            "risk_profile_se": past.risk_profile_se,
            "sale_probability": past.prospects.sale_probability,
            "premium": past.prospects.premium.astype(np.int64),
            "expected": past.expected,
            "severity": past.prospects.severity.astype(np.int64),
            "contact_cost": past.prospects.contact_cost.astype(np.int64),
            "sold": past.sold.astype(np.int8),
            "observed_claims": past.claims,
            **({"observed_cost": past.claim_cost.round(2)} if severity_cv > 0 else {}),
        }
    )


@dataclass(frozen=True)
class PastCampaign:
    """What was known of each prospect before the contact, and what followed it."""

    risk_profile: Floats
    risk_profile_se: Floats
    expected: Floats
    prospects: Prospects
    sold: Flags
    claims: Ints
    claim_cost: Floats


def draw_campaign(
    size: int, generator: np.random.Generator, *, severity_cv: float, parameter_risk: bool
) -> PastCampaign:
    """A motor campaign in which the worse risks are a little likelier to buy.

    The premium is the tariff's claim cost plus a loading, so it knows nothing of the profile.
    Figures are rounded as in a file before the outcomes are drawn from them.
    """

    def around(mean: float, log_sd: float) -> Floats:
        return mean * generator.lognormal(-(log_sd**2) / 2, log_sd, size)

    profile = around(0.95, 0.3).round(4)
    profile_se = (profile * generator.uniform(0.3, 0.6, size)).round(4)
    expected = around(0.375, 0.25).round(4)
    severity = around(2025, 0.2).round()
    odds = around(0.11, 0.6) * profile
    prospects = Prospects(
        sale_probability=(odds / (1 + odds)).round(4),
        premium=(expected * severity * around(1.25, 0.08)).round(),
        claims=profile * expected,
        dispersion=(profile_se / profile) ** 2 * parameter_risk,
        severity=severity,
        contact_cost=generator.choice([8.0, 15.0, 25.0], size, p=[0.3, 0.5, 0.2]),
        severity_cv=severity_cv,
    )
    return PastCampaign(profile, profile_se, expected, prospects, *prospects.draw(generator))
