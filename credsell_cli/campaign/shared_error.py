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
    `variance_slope` is how the prospects' own variance changes with their expected cost.
    """

    parameter_variance: float | None = None
    claims_cost: float = 0.0
    common_error: float = 0.0
    variance_slope: float = 0.0
    warnings: tuple[str, ...] = ()

    @property
    def common_variance(self) -> float:
        return self.common_error**2 * (self.claims_cost**2 + (self.parameter_variance or 0.0))

    @property
    def cumulants(self) -> Cumulants:
        """What the errors add to the total's cumulants, by the law of total cumulance."""
        fitted, cost, square = (
            self.parameter_variance or 0.0,
            self.claims_cost,
            self.common_error**2,
        )
        variance = fitted + self.common_variance
        third = -2 * square**2 * cost**3 - 6 * square * (1 + square) * cost * fitted
        # A skewness of over 1 from this term would distort a small error, and matters to no total.
        coupling = np.clip(3 * self.variance_slope, -(variance**0.5), variance**0.5) * variance
        return Cumulants(0.0, variance, third - float(coupling))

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
    task = partial(_exposed, ranking.outline, parameters, costed, rules)
    costs, slopes, loadings, unknown = zip(
        *workspace.map("Sharing errors", task, ranking.top), strict=True
    )
    if others := sorted(set().union(*unknown)):
        warnings.append(
            f"--params: the file has no product {listed(others)}, so the interval leaves out the "
            "error of those profiles.\nGive the file that made the scores. A --cover is in none."
        )
    total = sum(each for part in loadings for each in part)
    variance = None if parameters is None else float(np.sum(np.square(total)))
    slope = sum(slopes) / (sum(costs) or 1.0)
    return SharedRisk(variance, sum(costs), rules.common_error, slope, tuple(warnings))


def _exposed(
    ranking: Ranking,
    parameters: Parameters | None,
    costed: bool,
    rules: SelectOptions,
    stretch: Stretch,
) -> tuple[float, float, list[Floats], set[str]]:
    """A stretch's expected cost of claims, that cost times the `variance_slope`, its loadings on
    the errors, and unknown products. Past one year the slope is approximate.
    """
    annuity, chance, size = (
        lifetime_of(rules).annuity,
        pl.col("sale_probability"),
        pl.col("severity"),
    )
    margin = pl.col("premium") - pl.col("claims") * size
    cost = chance * pl.col("claims") * size * annuity
    slope = size * (1 + rules.severity_cv**2) - 2 * (1 - chance) * margin * annuity
    rows = ranking.contacted(stretch.load(), stretch.start)
    rows = rows.with_columns(cost=cost, slope=cost * slope)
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
    return (
        float(rows["cost"].to_numpy().sum()),
        float(rows["slope"].to_numpy().sum()),
        loadings,
        unknown,
    )
