"""Turn scores into a campaign, with its profit and its risk."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any, Self

import polars as pl

from credsell_cli.campaign.listing import CampaignTotals, likeliest_totals, list_prospects
from credsell_cli.campaign.model.distribution import (
    Distribution,
    Method,
    exact_distribution,
    normal_interval,
    shifted_gamma,
)
from credsell_cli.campaign.model.prospects import Cumulants
from credsell_cli.campaign.options import DEFAULT_CRITERION, ECONOMICS, SelectOptions
from credsell_cli.campaign.ranking import CutOff, Ranking, apply_limits
from credsell_cli.campaign.valuation import prospects_of, read_and_value
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import counted
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine.pieces import load_all
from credsell_cli.engine.workspace import Workspace
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source


@dataclass(frozen=True)
class ProfitRisk:
    """What is read from the distribution of total profit.

    `expected_shortfall` is the mean profit in the worst 1 - `confidence` of outcomes.
    `grid_error` bounds the error in every amount; an approximation has no such bound.
    `histogram` holds bin edges and probabilities.
    """

    method: Method
    confidence: float
    interval: tuple[float, float]
    normal_interval: tuple[float, float]
    loss_probability: float
    expected_shortfall: float
    skewness: float
    grid_error: float | None
    histogram: tuple[Floats, Floats]

    @classmethod
    def of(cls, distribution: Distribution, total: Cumulants, confidence: float) -> Self:
        return cls(
            distribution.method,
            confidence,
            distribution.interval(confidence),
            normal_interval(total, confidence),
            distribution.loss_probability(),
            distribution.expected_shortfall(1 - confidence),
            total.skewness,
            distribution.resolution if distribution.method == "exact" else None,
            distribution.histogram(),
        )

    def facts(self) -> dict[str, Any]:
        return {
            "confidence": self.confidence,
            "interval": self.interval,
            "interval_method": self.method,
            "grid_error": self.grid_error,
            "normal_interval": self.normal_interval,
            "loss_probability": self.loss_probability,
            "expected_shortfall": self.expected_shortfall,
            "skewness": self.skewness,
        }

    def warnings(self, selected: int, expected_sales: float) -> list[str]:
        """Signs that the interval is less exact than it looks."""
        low, high = self.interval
        if self.grid_error is None and (abs(self.skewness) > 0.5 or expected_sales < 50):
            return [
                f"The interval is approximate, and may be well off: {counted(selected, 'prospect')}"
                f" give {expected_sales:,.1f} expected sales and a skewness of {self.skewness:.2f}."
                f"\nGive --exact-limit {selected} for the exact distribution."
            ]
        if self.grid_error and self.grid_error > 0.05 * (high - low) > 0:
            return [
                f"The interval's ends are only known to within {self.grid_error:,.4g}: the grid "
                "must span losses far larger than the usual ones.\n"
                "Look for a prospect with an extreme severity or risk_profile_se."
            ]
        return []


@dataclass(frozen=True)
class Selection:
    """The list to contact, best first, and what to expect of it.

    `prospects` counts the offers that were valued: the `chosen` and the `left_out`, which are
    counted by reason. `missing_offers` more had no row in the offers file. `depths` runs down
    the list, one offer per customer. `observed` is None without a past campaign's outcomes.
    `selection` is lazy only if the job ran in shards, and then lasts as long as its workspace.
    """

    selection: pl.DataFrame
    depths: pl.DataFrame
    frontier: pl.DataFrame
    rules: SelectOptions
    prospects: int
    customers: int
    missing_offers: int
    left_out: dict[str, int]
    chosen: CampaignTotals
    cut: CutOff
    outlook: ProfitRisk
    observed: dict[str, CampaignTotals] | None
    warnings: tuple[str, ...]

    def deciles(self, tenths: Iterable[int] = range(1, 11)) -> pl.DataFrame:
        """The rows of `depths` at these tenths of the list, and at the cut-off."""
        depths = [-(-self.customers * tenth // 10) for tenth in tenths]
        return self.depths.filter(pl.col("contacts").is_in([*depths, self.chosen.contacts]))

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        facts = {
            "criterion": self.rules.criterion,
            "risk_aversion": self.rules.aversion,
            "severity_cv": self.rules.severity_cv,
            "parameter_risk": self.rules.parameter_risk,
            "prospects": self.prospects,
            "customers": self.customers,
            "missing_offers": self.missing_offers,
            "selected": self.chosen.contacts,
            "left_out": self.left_out,
            "contact_cost": self.chosen.contact_cost,
            "budget_gap": None if self.rules.budget is None else self.cut.gap,
            "expected_sales": self.chosen.expected_sales,
            "expected_profit": self.chosen.expected_profit,
            "profit_variance": self.chosen.profit_variance,
            "profit_sd": self.chosen.cumulants.sd,
            **self.outlook.facts(),
        }
        if self.observed is not None:
            facts["observed_profit"] = self.chosen.observed_profit
            facts["observed"] = {name: each.facts(True) for name, each in self.observed.items()}
        return {**facts, "depths": self.deciles().to_dicts(), "frontier": self.frontier.to_dicts()}


def select_prospects(
    scores: Source,
    *,
    criterion: str = DEFAULT_CRITERION,
    offers: Source | None = None,
    risk_aversion: float | None = None,
    sale_probability: float | None = None,
    premium: float | None = None,
    expected: float | None = None,
    severity: float | None = None,
    contact_cost: float | None = None,
    severity_cv: float = SelectOptions.severity_cv,
    parameter_risk: bool = False,
    top: int | None = None,
    max_risk: float | None = None,
    budget: float | None = None,
    keep_all: bool = False,
    confidence: float = SelectOptions.confidence,
    exact_limit: int = SelectOptions.exact_limit,
    read: ReadOptions = DEFAULT_READ,
    workspace: Workspace | None = None,
    progress: Progress = no_progress,
) -> Selection:
    """Select the prospects whose score is above zero, one offer per customer, within limits.

    Parameters
    ----------
    scores
        A frame or file with `customer_id`, `risk_profile` and usually `product`.
    criterion
        The score: "ep" is expected profit, "mv" that less `risk_aversion` times its variance.
    offers
        A frame or file of economics by `customer_id`, and by `product` if it has that column.
    risk_aversion
        Per unit of currency, for "mv". If not given, one that suits premiums of about 1,000.
    sale_probability, premium, expected, severity, contact_cost
        One value for everyone. If not given, a column of `offers`, else of `scores`.
    severity_cv
        The standard deviation of a claim's cost, over its mean.
    parameter_risk
        Let each true profile vary around its score by the column `risk_profile_se`.
    top, max_risk, budget
        Limits on the number selected, on the risk profile, and on the total contact cost.
    keep_all
        List the prospects left out too, with the reason.
    confidence
        The level of the interval and of the expected shortfall.
    exact_limit
        The distribution of total profit is approximated when more than this many are selected.
    read, workspace, progress
        How to read files, the memory and workers to use, and a function told of each stage.

    Returns
    -------
    Selection
        The frames `selection` (best first), `depths` and `frontier`; `facts()` has the totals.

    Examples
    --------
    >>> result = credsell.select_prospects("sample_data/simulated_campaign.csv")
    >>> result.selection.height, round(result.facts()["expected_profit"])
    (1539, 28840)
    """
    given = zip(
        ECONOMICS, (sale_probability, premium, expected, severity, contact_cost), strict=True
    )
    rules = SelectOptions(
        criterion=criterion,
        risk_aversion=risk_aversion,
        economics={role: value for role, value in given if value is not None},
        severity_cv=severity_cv,
        parameter_risk=parameter_risk,
        top=top,
        max_risk=max_risk,
        budget=budget,
        confidence=confidence,
        exact_limit=exact_limit,
    )
    workspace = workspace or Workspace()
    progress("Reading", 0, 3)
    valued = read_and_value(scores, offers, rules, read, workspace)
    progress("Ranking", 1, 3)
    ranking = apply_limits(valued, rules, workspace)
    listing = list_prospects(ranking, valued, rules, keep_all, workspace)
    progress("Adding up the risk", 2, 3)
    chosen = listing.totals[ranking.selected]
    (outlook,) = workspace.map(
        "Adding up the risk", partial(_profit_risk, chosen, rules), [ranking]
    )
    observed = None
    if valued.observed:
        observed = {
            "selection": chosen,
            "everyone": listing.totals[valued.customers],
            "sale_probability": likeliest_totals(ranking, workspace),
        }
    return Selection(
        selection=workspace.table(listing.pieces),
        depths=pl.DataFrame([each.facts(valued.observed) for each in listing.totals.values()]),
        frontier=listing.frontier,
        rules=rules,
        prospects=valued.prospects,
        customers=valued.customers,
        missing_offers=valued.unmatched,
        left_out=listing.left_out,
        chosen=chosen,
        cut=ranking.cut,
        outlook=outlook,
        observed=observed,
        warnings=(
            *workspace.warnings,
            *valued.warnings,
            *rules.warnings(),
            *outlook.warnings(ranking.selected, chosen.expected_sales),
        ),
    )


def _profit_risk(total: CampaignTotals, rules: SelectOptions, ranking: Ranking) -> ProfitRisk:
    if total.contacts <= rules.exact_limit:
        first, *later = ranking.stretches
        top = load_all([first, *(each for each in later if each.start < total.contacts)])
        distribution = exact_distribution(prospects_of(top.head(total.contacts), rules.severity_cv))
    else:
        distribution = shifted_gamma(total.cumulants)
    return ProfitRisk.of(distribution, total.cumulants, rules.confidence)
