"""What `select` says."""

import numpy as np
import polars as pl

from credsell_cli.campaign.display.select_charts import charts
from credsell_cli.campaign.display.words import level, money
from credsell_cli.campaign.select import Selection
from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Grid, Summary, number, percent, span

_REASONS = {
    "score": "with a score of zero or less",
    "max_risk": "over --max-risk",
    "other_offer": "for the same customer's better offer",
    "top": "beyond --top",
    "budget": "beyond --budget",
}
_CAMPAIGNS = {
    "selection": "This selection",
    "everyone": "Everyone",
    "sale_probability": "Likeliest buyers",
}


def summarise(result: Selection) -> Summary:
    """The list's worth, its risk, and the evidence for cutting it elsewhere."""
    if not result.prospects:
        return Summary("Campaign selection", ["There are no prospects to select from."])
    grids = [*_risk(result), *_observed(result), *_depths(result), *_frontier(result)]
    return Summary("Campaign selection", _finding(result), grids, _notes(result), charts(result))


def _finding(result: Selection) -> list[str]:
    chosen, outlook = result.chosen, result.outlook
    prospects = counted(result.prospects, "prospect")
    if not chosen.contacts:
        return [f"No one is selected from {prospects}."]
    return [
        f"Contact {chosen.contacts:,} of {prospects}, at a cost of {money(chosen.contact_cost)}, "
        f"for an expected profit of {money(chosen.expected_profit)}.",
        f"The {level(outlook.confidence)} interval is {span(*outlook.interval, money)}, and the "
        f"chance of a loss is {_chance(outlook.loss_probability)}.",
    ]


def _chance(probability: float) -> str:
    return "under 0.1%" if probability < 0.001 else percent(probability)


def _risk(result: Selection) -> list[Grid]:
    outlook = result.outlook
    method = "shifted gamma approximation"
    if outlook.grid_error is not None:
        method = f"exact, within {money(outlook.grid_error)}" if outlook.grid_error else "exact"
    rows = [
        [f"{level(outlook.confidence)} interval", span(*outlook.interval, money), method],
        ["Normal interval", span(*outlook.normal_interval, money), "ignores skew and lumps"],
        [
            "Expected shortfall",
            money(outlook.expected_shortfall),
            f"mean profit in the worst {level(1 - outlook.confidence)}",
        ],
    ]
    return [Grid("Risk", ["measure", "profit", "basis"], rows if result.chosen.contacts else [])]


def _observed(result: Selection) -> list[Grid]:
    rows = [
        [
            _CAMPAIGNS[name],
            f"{totals.contacts:,}",
            number(totals.expected_sales, 1),
            f"{totals.observed_sales:,}",
            money(totals.expected_profit),
            money(totals.cumulants.sd),
            money(totals.observed_profit),
        ]
        for name, totals in (result.observed or {}).items()
    ]
    headers = ["campaign", "contacts", "exp. sales", "sales", "expected", "sd", "observed"]
    return [Grid("Profit in the past campaign", headers, rows)] if rows else []


def _depths(result: Selection) -> list[Grid]:
    columns = {"contact_cost": "cost", "expected_profit": "expected", "profit_sd": "sd"}
    if result.observed:
        columns["observed_profit"] = "observed"
    rows = [
        [
            percent(row["contacts"] / result.customers, 0),
            f"{row['contacts']:,}",
            *(money(row[column]) for column in columns),
            "selected" if row["contacts"] == result.chosen.contacts else "",
        ]
        for row in result.deciles((1, 2, 3, 5, 7, 10)).iter_rows(named=True)
    ]
    return [Grid("Profit by depth of list", ["depth", "contacts", *columns.values(), ""], rows)]


def _frontier(result: Selection) -> list[Grid]:
    """A few rows of the frontier: those that keep the nearest to set shares of the profit."""
    frontier = result.frontier
    profits = frontier["expected_profit"].to_numpy()
    if profits[0] == 0:
        return []
    nearest = [int(np.abs(profits / profits[0] - share).argmin()) for share in (1, 0.9, 0.7, 0.4)]
    in_use = pl.col("risk_aversion") == result.rules.aversion
    rows = [
        [
            f"{aversion:g}",
            f"{selected:,}",
            money(profit),
            money(sd),
            "in use" if aversion == result.rules.aversion else "",
        ]
        for aversion, selected, profit, sd in frontier.filter(
            pl.int_range(pl.len()).is_in(nearest) | in_use
        ).iter_rows()
    ]
    limited = result.rules.top is not None or result.rules.budget is not None
    title = "Mean-variance frontier" + (", before --top and --budget" if limited else "")
    return [Grid(title, ["risk aversion", "contacts", "expected", "sd", ""], rows)]


def _notes(result: Selection) -> list[str]:
    notes = []
    reasons = [f"{n:,} {_REASONS[reason]}" for reason, n in result.left_out.items() if n]
    if result.missing_offers:
        reasons.append(f"{result.missing_offers:,} more with no row in the offers file")
    if reasons:
        notes.append(f"Left out: {'; '.join(reasons)}.")
    if result.cut.gap:
        notes.append(f"No choice within the budget scores over {money(result.cut.gap)} more.")
    rules = result.rules
    sizes = f"vary (cv {rules.severity_cv:g})" if rules.severity_cv else "are fixed (--severity-cv)"
    profiles = "err independently" if rules.parameter_risk else "are known (--parameter-risk)"
    notes.append(
        f"Assumes that claim sizes {sizes}, profiles {profiles}, and prospects share no risk."
    )
    return notes
