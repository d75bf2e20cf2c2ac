"""Errors that move all prospects together, and so do not average out as a campaign grows."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.pricing import lifetime_of
from credsell_cli.campaign.ranking import Ranking
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import listed
from credsell_cli.core.products import find_product
from credsell_cli.engine.sorting import Stretch
from credsell_cli.engine.workspace import Workspace
from credsell_cli.risk.parameters import Parameters


@dataclass(frozen=True)
class SharedRisk:
    """The variance of total profit from the fitted parameters, None if it was not measured.

    The expected `claims_cost` is also off by a gamma factor, with mean 1 and sd `common_error`.
    """

    parameter_variance: float | None = None
    claims_cost: float = 0.0
    common_error: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def common_variance(self) -> float:
        return (self.common_error * self.claims_cost) ** 2

    @property
    def cumulants(self) -> Cumulants:
        third = -2 * self.common_error**4 * self.claims_cost**3
        return Cumulants(0.0, (self.parameter_variance or 0.0) + self.common_variance, third)

    def facts(self, total_variance: float) -> dict[str, Any]:
        """Each part's standard deviation, and its share of the variance of total profit."""
        fitted, total = self.parameter_variance, total_variance or 1.0
        return {
            "share": self.cumulants.variance / total,
            "parameter_sd": None if fitted is None else fitted**0.5,
            "parameter_share": None if fitted is None else fitted / total,
            "common_error": self.common_error,
            "common_sd": self.common_variance**0.5,
            "common_share": self.common_variance / total,
        }


def shared_risk(
    ranking: Ranking,
    parameters: Parameters | None,
    costed: bool,
    rules: SelectOptions,
    workspace: Workspace,
) -> SharedRisk | None:
    """The shared errors of those contacted, with the selection held fixed; None if none is asked.

    The scores are `costed` if claims were valued by `cost_profile`.
    """
    if parameters is None and not rules.common_error:
        return None
    warnings = []
    if parameters is not None and parameters.shared_error is None:
        parameters = None
        warnings.append(
            "--params: this file does not hold the error of its parameters, so the interval "
            "leaves that out.\nA refit is needed: run fit-params again, and score with that file."
        )
    task = partial(_exposed, ranking.outline, parameters, costed, lifetime_of(rules).annuity)
    costs, loadings, unknown = zip(*workspace.map("Sharing errors", task, ranking.top), strict=True)
    if others := sorted(set().union(*unknown)):
        warnings.append(
            f"--params: the file has no product {listed(others)}, so the interval leaves out the "
            "error of those profiles.\nGive the file that made the scores. A --cover is in none."
        )
    total = sum(each for part in loadings for each in part)
    variance = None if parameters is None else float(np.sum(np.square(total)))
    return SharedRisk(variance, sum(costs), rules.common_error, tuple(warnings))


def _exposed(
    ranking: Ranking,
    parameters: Parameters | None,
    costed: bool,
    annuity: float,
    stretch: Stretch,
) -> tuple[float, list[Floats], set[str]]:
    """A stretch's expected cost of claims, its loadings on the errors, and unknown products."""
    cost = pl.col("sale_probability") * pl.col("claims") * pl.col("severity") * annuity
    rows = ranking.contacted(stretch.load(), stretch.start).with_columns(cost=cost)
    loadings, unknown = [], set()
    if parameters is not None:
        products = parameters.model.products
        by_product = rows.select("product", "risk_profile", "cost").partition_by("product")
        for part in by_product:
            name = part["product"][0] or (products[0] if len(products) == 1 else "(unnamed)")
            if (place := find_product(name, products)) is None:
                unknown.add(name)
                continue
            profile, amounts = part["risk_profile"].to_numpy(), part["cost"].to_numpy()
            loadings.append(
                parameters.error_loadings(products[place], profile, amounts, costed=costed)
            )
    return float(rows["cost"].to_numpy().sum()), loadings, unknown
