"""Turn scores into a campaign, with its profit and its risk."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import polars as pl

from credsell_cli.campaign.inputs import ECONOMICS
from credsell_cli.campaign.limits import Cut, Ranking, apply_limits
from credsell_cli.campaign.listing import likeliest_totals, list_prospects
from credsell_cli.campaign.model.distribution import shifted_gamma
from credsell_cli.campaign.model.exact import exact_distribution
from credsell_cli.campaign.options import Rules
from credsell_cli.campaign.outlook import Outlook
from credsell_cli.campaign.tallies import Totals
from credsell_cli.campaign.valued import read_and_value
from credsell_cli.campaign.valuing import prospects_of
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine.pieces import load_all
from credsell_cli.engine.workspace import Workspace
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source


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
    rules: Rules
    prospects: int
    customers: int
    missing_offers: int
    left_out: dict[str, int]
    chosen: Totals
    cut: Cut
    outlook: Outlook
    observed: dict[str, Totals] | None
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
    criterion: str = "ep",
    offers: Source | None = None,
    risk_aversion: float | None = None,
    sale_probability: float | None = None,
    premium: float | None = None,
    expected: float | None = None,
    severity: float | None = None,
    contact_cost: float | None = None,
    severity_cv: float = 0.0,
    parameter_risk: bool = False,
    top: int | None = None,
    max_risk: float | None = None,
    budget: float | None = None,
    keep_all: bool = False,
    confidence: float = 0.95,
    exact_limit: int = 50_000,
    read: ReadOptions = DEFAULT_READ,
    workspace: Workspace | None = None,
    progress: Progress = no_progress,
) -> Selection:
    """Select the prospects whose score is above zero, one offer per customer, within limits.

    The score is the expected profit ("ep"), or that less `risk_aversion` times its variance
    ("mv"). Each of the five economics comes from its argument, else from `offers`, else from
    `scores`. `keep_all` lists the prospects left out too. The distribution of total profit is
    exact for up to `exact_limit` selected prospects.
    """
    given = zip(
        ECONOMICS, (sale_probability, premium, expected, severity, contact_cost), strict=True
    )
    rules = Rules(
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
    (outlook,) = workspace.map("Adding up the risk", partial(_outlook, chosen, rules), [ranking])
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


def _outlook(total: Totals, rules: Rules, ranking: Ranking) -> Outlook:
    if total.contacts <= rules.exact_limit:
        first, *later = ranking.stretches
        top = load_all([first, *(each for each in later if each.start < total.contacts)])
        distribution = exact_distribution(prospects_of(top.head(total.contacts), rules.severity_cv))
    else:
        distribution = shifted_gamma(total.cumulants)
    return Outlook.of(distribution, total.cumulants, rules.confidence)
