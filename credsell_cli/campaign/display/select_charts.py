"""The figures of `select`: profit by depth, its distribution, and the frontier."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.campaign.display.words import level
from credsell_cli.campaign.select import Selection
from credsell_cli.display.summary import Chart

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def charts(result: Selection) -> list[Chart]:
    """The figures that have something to show."""
    found = [
        Chart(
            "Profit by depth of list",
            "Cumulative profit as more of the list is contacted, best first. The band reaches two "
            "standard deviations either side of the expected profit.",
            partial(_draw_depths, result),
        )
    ]
    if result.chosen.profit_variance > 0:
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


def _axes(figure: "Figure", across: str, up: str) -> "Axes":
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:z,.12g}")
    axes.locator_params(axis="x", nbins=7)
    return axes


def _draw_depths(result: Selection, figure: "Figure") -> None:
    axes = _axes(figure, "Customers contacted", "Cumulative profit")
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
    axes = _axes(figure, "Total profit", "Probability")
    axes.yaxis.set_major_formatter(lambda share, _: level(share))
    outlook, total = result.outlook, result.chosen.cumulants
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
        axes.axvline(result.chosen.observed_profit, color="C1", linewidth=2, label="Observed")
    figure.legend(loc="outside upper center", ncols=5)


def _draw_frontier(result: Selection, figure: "Figure") -> None:
    axes = _axes(figure, "Standard deviation of profit", "Expected profit")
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
