"""The summary of `score-crosssell`."""

from collections.abc import Iterator
from functools import partial
from typing import TYPE_CHECKING

import polars as pl

from credsell_cli.core.errors import counted, listed
from credsell_cli.crosssell.score import ScoreResult
from credsell_cli.display.multiples import panels, panels_height, shown_of
from credsell_cli.display.summary import Chart, Grid, Summary, bar, number, percent, span, spark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

TITLE = "Cross-sell scores"
MOST_BINS_SHOWN = 20
_WITH_COST = "max_discount follows cost_profile, the predicted cost of claims over the tariff's."
_WITHOUT_COST = (
    "max_discount assumes ordinary claim sizes. Those who claim seldom often make larger claims, "
    "so it may be too generous: fit-params --cost measures that."
)


def summarise(result: ScoreResult) -> Summary:
    if not result.scored:
        return Summary(TITLE, [f"Nobody to score among {counted(result.customers, 'customer')}."])
    tables = {
        str(name): each for (name,), each in result.deciles.group_by("product", maintain_order=True)
    }
    single = len(tables) == 1 and result.deciles.height <= MOST_BINS_SHOWN
    chart = Chart(
        "The spread of risk profiles",
        "Each bin's mean profile, with a band from its lowest to its highest. The dashed line is "
        "the tariff." + shown_of(len(tables), "products"),
        partial(_spread, tables),
        height=panels_height(len(tables)),
    )
    return Summary(
        TITLE,
        _finding(result, tables),
        [_overview(result, tables), *(_bins(name, t, not single) for name, t in tables.items())],
        [
            *_who_notes(result),
            "A profile of 0.8 means 20% fewer claims than the tariff expects. The s.e. is how far "
            "one customer's true risk may lie from it, taking the parameters as known. "
            "Check with backtest before you spend on it.",
            _WITH_COST if result.has_cost else _WITHOUT_COST,
        ],
        [chart],
    )


def _finding(result: ScoreResult, tables: dict[str, pl.DataFrame]) -> list[str]:
    who = "customer" if result.include_holders else "prospect"
    name = min(tables, key=lambda k: (-tables[k].height, tables[k]["mean_risk_profile"][0]))
    table = tables[name]
    best, worst = table["mean_risk_profile"][0], table["mean_risk_profile"][-1]
    done = (
        f"The {result.model} model gave {counted(result.scored, 'score')} "
        f"in a book of {counted(result.customers, 'customer')}."
    )
    if table["min_risk_profile"][0] == table["max_risk_profile"][-1]:
        return [f"Every {name} {who} has a risk profile of {number(best)}.", done]
    against = f", {percent(1 - best, 0)} below the tariff" if best < 1 else ""
    cost = []
    if result.has_cost:
        low, high = (number(table["mean_cost_profile"][end], 2) for end in (0, -1))
        cost.append(f"Allowing for claim size, they cost {low} and {high} times the tariff.")
    return [
        f"The best bin of {counted(table['customers'][0], f'{name} {who}')} has a mean risk "
        f"profile of {number(best, 2)}{against}; the worst has {number(worst, 2)}.",
        *cost,
        done,
    ]


def _who_notes(result: ScoreResult) -> Iterator[str]:
    targets = result.targets.items()
    if excluded := [f"{each.excluded:,} for {name}" for name, each in targets if each.excluded]:
        yield f"Not scored, because they are on an exclusion list: {listed(excluded)}."
    if lapsed := [f"{each.lapsed:,} for {name}" for name, each in targets if each.lapsed]:
        yield (
            f"Some had no cover in {result.last_period} and may have left: {listed(lapsed)}. "
            f"--active-in {result.last_period} leaves them out."
        )


def _overview(result: ScoreResult, tables: dict[str, pl.DataFrame]) -> Grid:
    rows = []
    for name, table in tables.items():
        counts, means = result.targets[name], table["mean_risk_profile"]
        rows.append(
            [
                name,
                f"{counts.scored:,}",
                f"{counts.without_history:,}",
                number(means[0], 2),
                number(means[-1], 2),
                number(counts.summed_se / counts.scored, 2),
                spark(means.gather_every(-(-len(means) // 10)).to_list()),
            ]
        )
    headers = ["product", "scored", "no history", "best bin", "worst bin", "s.e.", "bins"]
    return Grid("Risk profiles", headers, rows)


def _bins(name: str, table: pl.DataFrame, report_only: bool) -> Grid:
    largest = table["mean_risk_profile"][-1]
    costs = table.select("^mean_cost_profile$")
    rows = [
        [
            str(decile),
            f"{customers:,}",
            span(low, high),
            *map(number, (mean, *cost)),
            bar(mean, largest, 20),
        ]
        for _, decile, customers, low, mean, high, *cost in table.iter_rows()
    ]
    headers = ["bin", "customers", "profiles", "mean", *["cost"] * costs.width, ""]
    return Grid(f"{name}, best bin first", headers, rows, report_only=report_only)


def _spread(tables: dict[str, pl.DataFrame], figure: "Figure") -> None:
    grid = panels(figure, list(tables), "bin, lowest risk first", "risk profile")
    for axes, table in zip(grid, tables.values(), strict=False):
        bins, means = table["decile"], table["mean_risk_profile"]
        low, high = table["min_risk_profile"], table["max_risk_profile"]
        axes.fill_between(bins, low, high, step="mid", color="C0", alpha=0.2, linewidth=0)
        axes.plot(bins, means, "o-" if len(bins) <= MOST_BINS_SHOWN else "-", color="C0")
        if means[0] < 10:
            axes.axhline(1, color="0.3", linestyle="--", linewidth=1)
        axes.set_ylim(0, max(1.3 * means[-1], 1.1))
        axes.locator_params(axis="x", integer=True, min_n_ticks=1)
