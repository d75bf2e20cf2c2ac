"""What `campaign-result` says and draws."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from credsell_cli.campaign.display.amounts import amount_axes, money
from credsell_cli.campaign.model.experiment import Association, Effect
from credsell_cli.campaign.result import CampaignResult
from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Chart, Grid, Summary, number, percent, span

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_BASES = {
    "observed_cost": "Profit is one period's premium less the observed cost of claims.",
    "observed_claims": "Profit is one period's premium less the observed claims at a mean cost.",
    "expected": "The outcomes have no claims, so each sale is charged its expected claims.",
}
_KEENNESS = {
    "worse_risks_keener": "Worse risks were keener to buy",
    "better_risks_keener": "Better risks were keener to buy",
    "no_evidence": "There is no evidence that worse risks were keener to buy",
}
_whole = partial(number, decimals=0)
_ratio = partial(number, decimals=2)


def summarise_result(result: CampaignResult) -> Summary:
    """Whether the contacts caused sales and profit, and how the forecast held."""
    grids = [_groups(result), _depths(result), _buyers(result)]
    return Summary("Campaign result", _finding(result), grids, _notes(result), _charts(result))


def _finding(result: CampaignResult) -> list[str]:
    contacts, sales = counted(result.contact.prospects, "contact"), result.contact.sales
    lines = [f"{contacts} ended in {counted(sales, 'sale')}."]
    if (extra := result.extra_sales) is not None:
        lines.append(f"That is {_stated(extra, _whole, 'more than without the campaign')}.")
    if (profit := result.extra_profit) is not None:
        lines.append(f"The extra profit, after contact costs, is {_stated(profit, money)}.")
    if extra is not None:
        lines.append(_conclusion(extra, profit))
    return lines


def _stated(effect: Effect, form: Callable[[float | None], str], what: str = "") -> str:
    estimate = f"{form(effect.estimate)} {what}".strip()
    return f"{estimate} (95% interval {span(*effect.interval, form)})"


def _conclusion(sales: Effect, profit: Effect | None) -> str:
    def shown(effect: Effect, above: str, below: str, neither: str) -> str:
        low, high = effect.interval
        return above if low > 0 else below if high < 0 else neither

    sold = shown(
        sales, "The contacts caused sales", "The contacts lost sales", "No effect on sales is shown"
    )
    if profit is None:
        return f"{sold}."
    paid = shown(profit, "the campaign paid", "the campaign lost money", "whether it paid is open")
    return f"{sold}; {paid}."


def _groups(result: CampaignResult) -> Grid:
    rows = [
        [
            name,
            f"{group.prospects:,}",
            f"{group.sales:,}",
            percent(group.sale_rate),
            money(group.profit),
            money(None if group.profit is None else group.profit / group.prospects),
        ]
        for name, group in (("Contact", result.contact), ("Control", result.control))
        if group is not None
    ]
    return Grid("Groups", ["group", "prospects", "sales", "rate", "profit", "per prospect"], rows)


def _depths(result: CampaignResult) -> Grid:
    rows = [
        [
            percent(contacts / result.contact.prospects, 0),
            f"{contacts:,}",
            number(expected_sales, 1),
            f"{sales:,}",
            *map(money, profits),
        ]
        for contacts, expected_sales, sales, *profits in result.deciles().iter_rows()
    ]
    headers = ["depth", "contacts", "exp. sales", "sales", "exp. profit", "profit"]
    return Grid("Expected and observed, by depth of list", headers, rows)


def _buyers(result: CampaignResult) -> Grid:
    def row(name: str, found: Association) -> list[str]:
        p_value = "<0.001" if found.p_value < 0.001 else number(found.p_value)
        return [name, number(found.correlation), span(*found.interval), p_value]

    rows, note = [], ""
    if (test := result.adverse_selection) is not None:
        rows.append(row("Correlation of profile with sales", test.overall))
        if test.unforeseen is not None:
            rows.append(row("The same, less expected sales", test.unforeseen))
        note = (
            f"{_KEENNESS[test.verdict]}: the mean profile is {number(test.buyers_profile)} among "
            f"buyers and {number(test.others_profile)} among the others."
        )
    if (claims := result.claims_ratio) is not None:
        figures = [_ratio(claims.estimate), span(*claims.interval, _ratio), ""]
        rows.append(["Buyers' claims over those predicted", *figures])
    return Grid("Who bought", ["measure", "estimate", "95% interval", "p"], rows, note)


def _notes(result: CampaignResult) -> list[str]:
    notes = [_BASES[result.claims_basis]] if result.claims_basis else []
    if result.unused_outcomes:
        unused = counted(result.unused_outcomes, "row of outcomes is", "rows of outcomes are")
        notes.append(f"{unused} for no prospect in the selection.")
    return notes


def _charts(result: CampaignResult) -> list[Chart]:
    charts = []
    if result.extra_sales is not None:
        caption = (
            "What the contacts added, judged by the control group, with 95% intervals. Where an "
            "interval crosses zero, the effect is not proven."
        )
        charts.append(Chart("Effect of the campaign", caption, partial(_draw_effects, result), 1.5))
    for what in ("sales", "profit")[: 1 + bool(result.claims_basis)]:
        caption = f"Cumulative {what} of those contacted, from the top of the list."
        title = f"{what.capitalize()} by depth of list"
        charts.append(Chart(title, caption, partial(_draw_depths, result, what), 2.8))
    return charts


def _draw_effects(result: CampaignResult, figure: "Figure") -> None:
    effects = {"Extra sales": result.extra_sales, "Extra profit": result.extra_profit}
    known = {name: effect for name, effect in effects.items() if effect is not None}
    for place, (name, effect) in enumerate(known.items(), 1):
        axes = figure.add_subplot(1, len(known), place, xlabel=name, yticks=[])
        axes.axvline(0, color="0.2", linewidth=1)
        axes.plot(effect.interval, [0, 0], color="C0", linewidth=3, alpha=0.5)
        axes.plot(effect.estimate, 0, "o", color="C0", markersize=8)
        axes.spines["left"].set_visible(False)
        axes.xaxis.set_major_formatter("{x:z,.12g}")
        axes.locator_params(axis="x", nbins=5)


def _draw_depths(result: CampaignResult, what: str, figure: "Figure") -> None:
    axes = amount_axes(figure, "Customers contacted", f"Cumulative {what}")
    for kind, colour in (("expected", "C0"), ("observed", "C1")):
        if (values := result.depths[f"{kind}_{what}"]).count():
            axes.plot(result.depths["contacts"], values, color=colour, label=kind.capitalize())
    axes.legend()
