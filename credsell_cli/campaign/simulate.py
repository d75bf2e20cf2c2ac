"""A seeded past campaign whose outcomes follow the profit model."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.campaign.model.simulate import draw_campaign
from credsell_cli.campaign.options import LARGEST_SEVERITY_CV
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_count, check_number
from credsell_cli.core.parallel import blocks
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
    customers: int = 3000,
    *,
    products: Sequence[str] = ("motor",),
    severity_cv: float = 0.0,
    parameter_risk: bool = False,
    seed: int = 0,
) -> SimulatedCampaign:
    """Offer every product to customers 1, 2, ... and draw sales and claims.

    `severity_cv` and `parameter_risk` act as in `select_prospects`; the first adds a column,
    `observed_cost`.
    """
    check_count("customers", customers, least=1)
    check_count("seed", seed)
    check_number("severity_cv", severity_cv, most=LARGEST_SEVERITY_CV)
    names = (products,) if isinstance(products, str) else tuple(products)
    if not names or len({name.strip().casefold() for name in names} - {""}) < len(names):
        raise UsageError("--product: give one or more names, all different.")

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
