"""Turn scores into a campaign, with its profit and its risk."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import polars as pl

from credsell_cli.campaign.control import ControlGroup, control_group, draw_control
from credsell_cli.campaign.inputs import check_carry
from credsell_cli.campaign.listing import CampaignTotals, likeliest_totals, list_prospects
from credsell_cli.campaign.options import (
    DEFAULT_CRITERION,
    SelectOptions,
    column_names,
    given_economics,
    quotas_from,
)
from credsell_cli.campaign.outlook import ProfitRisk, profit_risk
from credsell_cli.campaign.pricing import lifetime_of
from credsell_cli.campaign.ranking import CutOff, apply_limits
from credsell_cli.campaign.shared_error import SharedRisk, shared_risk
from credsell_cli.campaign.valuation import Valuation, read_and_value
from credsell_cli.core.options import DEFAULT_SEED, as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.exclusions import Exclusions, read_exclusions
from credsell_cli.risk.parameters import load_parameters
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source


@dataclass(frozen=True)
class Selection:
    """The list to contact, best first, and what to expect of it.

    `prospects` counts the offers that were valued: the `chosen` and the `left_out`, which are
    counted by reason. `missing_offers` more had no row in the offers file. `depths` runs down
    the list, one offer per customer. `observed` is None without a past campaign's outcomes.
    `contacted` is the chosen less the `control` group, and `outlook` is their risk, with any that
    is `shared`. `discounts` counts the chosen by their discount. `groups` is by `group_by`.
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
    contacted: CampaignTotals
    control: ControlGroup | None
    cut: CutOff
    shared: SharedRisk | None
    costed: bool
    exclusions: Exclusions
    discounts: dict[float, int]
    groups: pl.DataFrame | None
    outlook: ProfitRisk
    observed: dict[str, CampaignTotals] | None
    warnings: tuple[str, ...]

    def deciles(self, tenths: Iterable[int] = range(1, 11)) -> pl.DataFrame:
        """The rows of `depths` at these tenths of the list, and at the cut-off."""
        depths = [-(-self.customers * tenth // 10) for tenth in tenths]
        return self.depths.filter(pl.col("contacts").is_in([*depths, self.chosen.contacts]))

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        rules, total, lifetime = self.rules, self.outlook.total, lifetime_of(self.rules)
        facts = {
            "criterion": rules.criterion,
            "risk_aversion": rules.aversion,
            "severity_cv": rules.severity_cv,
            "parameter_risk": rules.parameter_risk,
            "prospects": self.prospects,
            "customers": self.customers,
            "missing_offers": self.missing_offers,
            "selected": self.chosen.contacts,
            "left_out": self.left_out,
            "contacted": self.contacted.contacts,
            "contact_cost": self.contacted.contact_cost,
            "optimum_gap": self.cut.gap if rules.allocates or rules.budget is None else None,
            "budget_gap": None if rules.budget is None else self.cut.gap,
            "expected_sales": self.contacted.expected_sales,
            "expected_profit": total.mean,
            "profit_variance": total.variance,
            "profit_sd": total.sd,
            **self.outlook.facts(),
            "shared_error": self.shared and self.shared.facts(total.variance),
            "cost_profile": self.costed,
            "as_of": self.exclusions.as_of and self.exclusions.as_of.isoformat(),
            "expired_exclusions": self.exclusions.expired,
            "lifetime": {**vars(lifetime), "annuity": lifetime.annuity},
            "elasticity": rules.elasticity,
            "discounts": [{"discount": d, "selected": n} for d, n in self.discounts.items()],
            "control": self.control and self.control.facts(),
            "groups": [] if self.groups is None else self.groups.to_dicts(),
        }
        if self.observed is not None:
            facts["observed_profit"] = self.contacted.observed_profit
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
    params: ModelSource | None = None,
    common_error: float = SelectOptions.common_error,
    exclude: Source | Iterable[Source] | None = None,
    as_of: date | str | None = None,
    include_holders: bool = False,
    customers: Source | None = None,
    carry: str | Iterable[str] | None = None,
    one_per_household: bool = False,
    quota: Mapping[str, int] | str | Iterable[str] | None = None,
    control: float | None = None,
    seed: int = DEFAULT_SEED,
    group_by: str | Iterable[str] | None = None,
    years: int = SelectOptions.years,
    retention: float | None = None,
    discount_rate: float = SelectOptions.discount_rate,
    discount: float | Iterable[float] | None = None,
    elasticity: float | None = None,
    read: ReadOptions = DEFAULT_READ,
    workspace: Workspace | None = None,
    progress: Progress = no_progress,
) -> Selection:
    """Select the prospects whose score is above zero, one offer per customer, within limits.

    Parameters
    ----------
    scores
        A frame or file with `customer_id`, and usually `product` and `risk_profile`. Claims are
        valued by `cost_profile` if it is there.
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
    params
        The parameters that made the scores. Their error then widens the interval.
    common_error
        The standard deviation of an error in the cost of claims that is common to all, as a share.
    exclude, as_of
        Tables of customers or households to leave out, and the day on which their end dates are
        judged. Without a day, no entry has ended.
    include_holders
        Keep the rows that a column `holder` marks.
    customers
        A frame or file by `customer_id`, with `household_id` and columns to carry or group by.
    carry, group_by
        Columns of any input: to copy to the selection, and to show who is selected by.
    one_per_household, quota
        Limits of one offer for each household, and of so many for a product: {"motor": 500}.
    control, seed
        The share of the selected to hold back at random, and the seed of that draw.
    years, retention, discount_rate
        Value a sale over this many years, with this chance of each renewal, at this interest.
    discount, elasticity
        Shares off the premium to choose from, and the percent more sales for each percent off.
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
    rules = SelectOptions(
        criterion=criterion,
        risk_aversion=risk_aversion,
        economics=given_economics(sale_probability, premium, expected, severity, contact_cost),
        severity_cv=severity_cv,
        parameter_risk=parameter_risk,
        top=top,
        max_risk=max_risk,
        budget=budget,
        confidence=confidence,
        exact_limit=exact_limit,
        common_error=common_error,
        include_holders=include_holders,
        one_per_household=one_per_household,
        quotas=quotas_from(quota),
        control=control,
        seed=seed,
        carry=column_names(carry),
        group_by=column_names(group_by),
        years=years,
        retention=retention,
        discount_rate=discount_rate,
        discounts=tuple(as_list(discount)),
        elasticity=elasticity,
    )
    check_carry(rules, keep_all)
    parameters = None if params is None else load_parameters(params)
    workspace = workspace or Workspace()
    progress("Reading", 0, 3)
    exclusions = read_exclusions(exclude, read, as_of)
    given = {"scores": scores, "offers": offers, "customers": customers}
    sources = {name: source for name, source in given.items() if source is not None}
    valuation = Valuation(
        rules, exclusions, profiles=parameters is not None or bool(rules.group_by)
    )
    valued = read_and_value(sources, valuation, read, workspace)
    warnings = [*valued.warnings(rules), *exclusions.review(valued.matches), *rules.warnings()]

    progress("Ranking", 1, 3)
    ranking = apply_limits(valued, rules, workspace)
    draw = None if control is None else draw_control(ranking, control, seed, workspace)
    ranking = replace(ranking, held_back=draw.held_back if draw else None)
    listing = list_prospects(ranking, valued, rules, keep_all, workspace)
    chosen, contacted = listing.totals[ranking.selected], listing.contacted
    held_back = control_group(draw, chosen, contacted, rules) if draw else None

    progress("Adding up the risk", 2, 3)
    costed = "cost_profile" in valued.roles
    shared = shared_risk(ranking, parameters, costed, rules, workspace)
    task = partial(profit_risk, contacted, (shared or SharedRisk()).cumulants, rules)
    (outlook,) = workspace.map("Adding up the risk", task, [ranking])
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
        contacted=contacted,
        control=held_back,
        cut=ranking.cut,
        shared=shared,
        costed=costed,
        exclusions=exclusions,
        discounts=listing.discounts,
        groups=listing.groups,
        outlook=outlook,
        observed=observed,
        warnings=(
            *workspace.warnings,
            *warnings,
            *ranking.warnings,
            *(held_back.warnings() if held_back and chosen.contacts else ()),
            *(shared.warnings if shared else ()),
            *outlook.warnings(contacted.contacts, contacted.expected_sales),
        ),
    )
