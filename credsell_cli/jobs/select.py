"""Turn scores into a campaign, with its profit and its risk."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.jobs.selection.limits import WORTH_CONTACTING, Cut, apply_limits, reason_left_out
from credsell_cli.jobs.selection.orders import BY_SALE_PROBABILITY, BY_SCORE
from credsell_cli.jobs.selection.outlook import Outlook
from credsell_cli.jobs.selection.rules import Rules
from credsell_cli.jobs.selection.tallies import DepthTally, FrontierTally, Totals
from credsell_cli.jobs.selection.valuing import prospects_of, value_prospects
from credsell_cli.models.profit.distribution import shifted_gamma
from credsell_cli.models.profit.exact import exact_distribution
from credsell_cli.progress import Progress, no_progress
from credsell_cli.tables.campaign import ECONOMICS, Campaign, missing_offers_warning, read_campaign
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

REASONS = ("score", "max_risk", "other_offer", "top", "budget")
_CHUNK = 2**18


@dataclass(frozen=True)
class Selection:
    """The list to contact, best first, and what to expect of it.

    `prospects` counts the offers that were valued: the `chosen` and the `left_out`, which are
    counted by reason. `missing_offers` more had no row in the offers file. `depths` runs down
    the list, one offer per customer. `observed` is None without a past campaign's outcomes.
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
    progress("Reading", 0, 3)
    scored, offered = read_campaign(
        scores, offers, flagged=rules.economics, parameter_risk=parameter_risk, read=read
    )
    progress("Ranking", 1, 3)
    campaign = value_prospects(scored, offered, rules)
    ranked, cut = _rank(campaign.frame, rules)
    progress("Adding up the risk", 2, 3)
    selected, customers = (int(ranked[name].sum()) for name in ("selected", "best_offer"))
    totals, frontier = _add_up(ranked, customers, selected, rules)
    chosen, observed = totals[selected], "sold" in ranked.columns
    outlook = _outlook(ranked.head(selected), chosen, rules)
    listing = _listing(ranked if keep_all else ranked.head(selected), keep_all)
    reasons = dict(ranked["reason"].value_counts().iter_rows())
    return Selection(
        selection=listing.with_columns(scored.as_given("customer_id", listing["customer_id"])),
        depths=pl.DataFrame([each.facts(observed) for each in totals.values()]),
        frontier=frontier,
        rules=rules,
        prospects=ranked.height,
        customers=customers,
        missing_offers=campaign.unmatched.height,
        left_out={reason: reasons.get(reason, 0) for reason in REASONS},
        chosen=chosen,
        cut=cut,
        outlook=outlook,
        observed=_compare(ranked, chosen, totals[customers]) if observed else None,
        warnings=(
            *_input_warnings(campaign),
            *rules.warnings(),
            *outlook.warnings(selected, chosen.expected_sales),
        ),
    )


def _rank(valued: pl.DataFrame, rules: Rules) -> tuple[pl.DataFrame, Cut]:
    """The list with `selected` and `reason`: the selected first, each part in order of score."""
    ranked = valued[BY_SCORE.rows(valued)]
    candidates = ranked.select(WORTH_CONTACTING.sum()).item()
    taken, cut = apply_limits(ranked.head(candidates), rules)
    ranked = ranked.with_columns(selected=np.pad(taken, (0, ranked.height - candidates)))
    if not taken[: taken.sum()].all():
        ranked = pl.concat([ranked.filter("selected"), ranked.filter(~pl.col("selected"))])
    return ranked.with_columns(reason=reason_left_out(cut).cast(pl.Enum(REASONS))), cut


def _add_up(
    ranked: pl.DataFrame, customers: int, selected: int, rules: Rules
) -> tuple[dict[int, Totals], pl.DataFrame]:
    """The totals by depth, and the frontier."""
    depths, frontier = DepthTally(customers, selected), FrontierTally(rules.aversion)
    for chunk in ranked.iter_slices(_CHUNK):
        depths.add(chunk)
        frontier.add(chunk)
    return depths.totals(), frontier.table()


def _outlook(selected: pl.DataFrame, total: Totals, rules: Rules) -> Outlook:
    if total.contacts <= rules.exact_limit:
        distribution = exact_distribution(prospects_of(selected, rules.severity_cv))
    else:
        distribution = shifted_gamma(total.cumulants)
    return Outlook.of(distribution, total.cumulants, rules.confidence)


def _compare(ranked: pl.DataFrame, chosen: Totals, everyone: Totals) -> dict[str, Totals]:
    """The selection beside two plainer campaigns, each with one offer per customer."""
    likeliest = ranked[BY_SALE_PROBABILITY.rows(ranked).head(chosen.contacts)]
    return {"selection": chosen, "everyone": everyone, "sale_probability": Totals.of(likeliest)}


def _listing(rows: pl.DataFrame, keep_all: bool) -> pl.DataFrame:
    return rows.select(
        "customer_id",
        pl.col("product").cast(pl.String),
        "expected_profit",
        "profit_variance",
        "score",
        pl.int_range(1, pl.len() + 1, dtype=pl.Int64).alias("rank"),
        *([pl.col("selected"), pl.col("reason").cast(pl.String)] if keep_all else []),
    )


def _input_warnings(campaign: Campaign) -> list[str]:
    warnings = list(campaign.warnings)
    if campaign.unmatched.height:
        example = campaign.unmatched.bottom_k(1, by=campaign.unmatched.columns).row(0)
        warnings.append(missing_offers_warning(campaign.unmatched.height, (example[0], example[1])))
    elif campaign.frame.is_empty():
        warnings.append("The scores hold no prospects.")
    return warnings
