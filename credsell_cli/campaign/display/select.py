"""What `select` says and draws."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.campaign.display.amounts import amount_axes, level, money
from credsell_cli.campaign.model.experiment import POWER
from credsell_cli.campaign.pricing import lifetime_of
from credsell_cli.campaign.select import Selection
from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Chart, Grid, Summary, number, percent, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_REASONS = {
    "score": "with a score of zero or less",
    "max_risk": "over --max-risk",
    "other_offer": "for the same customer's better offer",
    "top": "beyond --top",
    "budget": "beyond --budget",
    "excluded": "on an exclusion list",
    "holder": "who hold the product (--include-holders)",
    "household": "for another offer to the household",
    "quota": "beyond a --quota",
}
_MOST_GROUPS = 12
_CAMPAIGNS = {
    "selection": "This selection",
    "everyone": "Everyone",
    "sale_probability": "Likeliest buyers",
}


def summarise_selection(result: Selection) -> Summary:
    """The list's worth, its risk, and the evidence for cutting it elsewhere."""
    if not result.prospects:
        return Summary("Campaign selection", ["There are no prospects to select from."])
    sections = (_risk, _observed, _discounts, _groups, _depths, _frontier)
    grids = [grid for section in sections for grid in section(result)]
    return Summary("Campaign selection", _finding(result), grids, _notes(result), _charts(result))


def _finding(result: Selection) -> list[str]:
    chosen, outlook = result.contacted, result.outlook
    prospects = counted(result.prospects, "prospect")
    if not chosen.contacts:
        return [f"No one is selected from {prospects}."]
    life = f" over {result.rules.years} years" if result.rules.years > 1 else ""
    return [
        f"Contact {chosen.contacts:,} of {prospects}, at a cost of {money(chosen.contact_cost)}, "
        f"for an expected profit of {money(chosen.expected_profit)}{life}.",
        f"The {level(outlook.confidence)} interval is {span(*outlook.interval, money)}, and the "
        f"chance of a loss is {_chance(outlook.loss_probability)}.",
        *_control(result),
    ]


def _control(result: Selection) -> list[str]:
    if (control := result.control) is None or not control.prospects:
        return []
    held = (
        f"Do not contact the {control.prospects:,} more in the control group, who would have "
        f"brought {money(control.forgone_profit)}."
    )
    if control.detectable_sale_rate is None:
        return [held]
    return [
        held,
        f"They can show, {percent(POWER, 0)} of the time, an effect of "
        f"{number(100 * control.detectable_sale_rate, 1)} sales per 100 contacts "
        f"({number(100 * control.sale_rate, 1)} are expected in all), or of "
        f"{money(control.detectable_profit)} in profit per contact.",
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
    if (shared := result.shared) is not None:
        parts = {"Parameter": shared.parameter_variance, "Common": shared.common_variance}
        rows += [
            [
                f"{name} error, sd",
                money(variance**0.5),
                f"{percent(variance / outlook.total.variance, 0)} of the variance",
            ]
            for name, variance in parts.items()
            if variance
        ]
    return [Grid("Risk", ["measure", "profit", "basis"], rows if result.chosen.contacts else [])]


def _discounts(result: Selection) -> list[Grid]:
    rows = [[level(discount), f"{count:,}"] for discount, count in result.discounts.items()]
    if not rows:
        return []
    note = (
        "The chance of a sale is taken as sale_probability x (1 - discount)^"
        f"-{result.rules.elasticity:g}. That elasticity is your assumption, not an estimate."
    )
    return [Grid("Discounts", ["discount", "selected"], rows, note)]


def _groups(result: Selection) -> list[Grid]:
    """A table for each column, of its largest groups."""
    if result.groups is None:
        return []
    discount = "mean_discount" if result.discounts else "mean_max_discount"
    headers = ["prospects", "selected", "rate", "profile", "if selected"]
    headers.append("discount" if result.discounts else "max discount")
    grids = []
    for (name,), table in result.groups.group_by("column", maintain_order=True):
        shown = table.filter(pl.col("prospects").rank("ordinal", descending=True) <= _MOST_GROUPS)
        rows = [
            [
                "(empty)" if row["value"] is None else row["value"],
                *(f"{row[count]:,}" for count in ("prospects", "selected")),
                percent(row["selection_rate"]),
                *(number(row[f"mean_{of}risk_profile"], 2) for of in ("", "selected_")),
                percent(row[discount]),
            ]
            for row in shown.iter_rows(named=True)
        ]
        note = f"The largest {len(rows)} of {table.height:,} groups; --groups writes them all."
        cut_short = len(rows) < table.height
        grids.append(Grid(f"Selection by {name}", [name, *headers], rows, note * cut_short))
    return grids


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
    headers = ["depth", "contacts", *columns.values(), ""]
    return [Grid("Profit by depth of list", headers, rows, _depth_basis(result))]


def _depth_basis(result: Selection) -> str:
    """How the figures by depth differ from the totals."""
    controlled = result.contacted.contacts < result.chosen.contacts
    shared = result.outlook.total.variance > result.contacted.profit_variance
    points = ["count the control group"] * controlled + ["leave out shared errors"] * shared
    return f"These figures {' and '.join(points)}." if points else ""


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
    rules = result.rules
    limited = rules.top is not None or rules.budget is not None or rules.allocates
    title = "Mean-variance frontier" + (", before the limits" if limited else "")
    return [Grid(title, ["risk aversion", "contacts", "expected", "sd", ""], rows)]


def _notes(result: Selection) -> list[str]:
    notes = []
    reasons = [f"{n:,} {_REASONS[reason]}" for reason, n in result.left_out.items() if n]
    if result.missing_offers:
        reasons.append(f"{result.missing_offers:,} more with no row in the offers file")
    if reasons:
        notes.append(f"Left out: {'; '.join(reasons)}.")
    if (day := result.exclusions.as_of) is not None:
        ended = counted(result.exclusions.expired, "exclusion")
        notes.append(f"By {day}, {ended} had ended.")
    rules, gap = result.rules, money(result.cut.gap)
    if rules.allocates:
        notes.append(
            f"No choice within the limits scores {f'over {gap} ' * bool(result.cut.gap)}more."
        )
    elif result.cut.gap:
        notes.append(f"No choice of best offers within the budget scores over {gap} more.")
    if result.groups is not None:
        notes.append("The groups' figures say nothing of whether a difference is fair or lawful.")
    if rules.years > 1:
        life = lifetime_of(rules)
        notes.append(
            f"At {level(life.retention)} retention and {level(life.discount_rate)} interest, a "
            f"sale is worth {number(life.annuity, 2)} years of its margin."
        )
    if result.costed:
        notes.append("Claims are valued by cost_profile.")
    sizes = f"vary (cv {rules.severity_cv:g})" if rules.severity_cv else "are fixed (--severity-cv)"
    profiles = "err independently" if rules.parameter_risk else "are known (--parameter-risk)"
    shared = "no risk (--params, --common-error)"
    if result.shared is not None and result.shared.cumulants.variance:
        shared = "only the errors in the table of risk"
    notes.append(
        f"Assumes that claim sizes {sizes}, profiles {profiles}, and prospects share {shared}."
    )
    return notes


def _charts(result: Selection) -> list[Chart]:
    """The figures that have something to show."""
    found = [
        Chart(
            "Profit by depth of list",
            "Cumulative profit as more of the list is contacted, best first. The band reaches two "
            f"standard deviations either side of the expected profit. {_depth_basis(result)}",
            partial(_draw_depths, result),
        )
    ]
    if result.outlook.total.variance > 0:
        caption = (
            "How likely each total profit of the selection is. Where the bars and the normal "
            "curve part, the normal interval misleads."
        )
        found.append(Chart("Distribution of total profit", caption, partial(_draw_total, result)))
    if result.frontier["expected_profit"][0] > 0:
        caption = (
            "Each point is the selection at one risk aversion, before any limit on contacts or "
            "budget. Where the curve is flat, risk can be shed for little profit."
        )
        found.append(Chart("Mean-variance frontier", caption, partial(_draw_frontier, result)))
    return found


def _draw_depths(result: Selection, figure: "Figure") -> None:
    axes = amount_axes(figure, "Customers contacted", "Cumulative profit")
    contacts, mean, sd = (
        result.depths.select("contacts", "expected_profit", "profit_sd").to_numpy().T
    )
    axes.axhline(0, color="0.6", linewidth=0.8)
    axes.fill_between(contacts, mean - 2 * sd, mean + 2 * sd, color="C0", alpha=0.15, linewidth=0)
    axes.plot(contacts, mean, color="C0", label="Expected")
    if result.observed:
        axes.plot(contacts, result.depths["observed_profit"], color="C1", label="Observed")
    cut_off = result.chosen.contacts
    axes.axvline(cut_off, color="0.2", linestyle="--", linewidth=1, label=f"Cut-off: {cut_off:,}")
    axes.legend()


def _draw_total(result: Selection, figure: "Figure") -> None:
    axes = amount_axes(figure, "Total profit", "Probability")
    axes.yaxis.set_major_formatter(lambda share, _: level(share))
    outlook, total = result.outlook, result.outlook.total
    edges, probabilities = outlook.histogram
    middles, width = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    for part, colour, label in ((middles >= 0, "C0", "Profit"), (middles < 0, "C3", "Loss")):
        if part.any():
            axes.bar(middles[part], probabilities[part], width, color=colour, label=label)
    normal = np.exp(-(((middles - total.mean) / total.sd) ** 2) / 2) / np.sqrt(2 * np.pi)
    axes.plot(middles, normal * width / total.sd, color="0.2", linewidth=1, label="Normal")
    ends = [axes.axvline(end, color="0.2", linestyle="--", linewidth=1) for end in outlook.interval]
    ends[0].set_label(f"{level(outlook.confidence)} interval")
    if result.observed:
        axes.axvline(result.contacted.observed_profit, color="C1", linewidth=2, label="Observed")
    figure.legend(loc="outside upper center", ncols=5)


def _draw_frontier(result: Selection, figure: "Figure") -> None:
    axes = amount_axes(figure, "Standard deviation of profit", "Expected profit")
    frontier = result.frontier
    axes.plot(frontier["profit_sd"], frontier["expected_profit"], "o-", color="C0", markersize=3)
    labelled = np.inf
    for aversion, _, profit, sd in frontier.iter_rows():
        if labelled - sd > 0.09 * frontier["profit_sd"][0]:
            labelled = sd
            place = {"xytext": (4, -11), "textcoords": "offset points"}
            axes.annotate(f"{aversion:g}", (sd, profit), fontsize="small", **place)  # type: ignore[arg-type]
    chosen = result.chosen
    axes.plot(chosen.cumulants.sd, chosen.expected_profit, "D", color="C1", label="This selection")
    axes.margins(0.08)
    axes.legend(loc="lower right")
