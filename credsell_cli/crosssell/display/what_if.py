"""The summary of `what-if`."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.core.errors import counted, listed
from credsell_cli.crosssell.what_if import WhatIf, what_if
from credsell_cli.display.multiples import panels, panels_height, shown_of
from credsell_cli.display.summary import Chart, Grid, Summary, number
from credsell_cli.risk.parameters import Parameters

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_ON_SCREEN = 22


def summarise(result: WhatIf) -> Summary:
    targets = range(len(result.targets))
    # Covers come first, and are what a user who names some wants to see.
    covers = sum(name not in result.model.products for name in result.targets)
    room = max(_ROWS_ON_SCREEN // len(result.scenarios), 1)
    shown = targets[: min(covers or room, room)]
    grids = [
        _grid(result, shown, f"Correction factors by {result.unit}s observed", report_only=False)
    ]
    notes = [_assumption(result)]
    if rest := targets[len(shown) :]:
        grids.append(_grid(result, rest, "The other products", report_only=True))
        names = listed(result.targets[k] for k in rest)
        notes.append(f"--output and --report also have {names}; --target picks products.")
    if result.periods_per_year is None:
        notes.append(
            "The fitted panel's labels do not show how long a period is, so --years and --expected "
            "count periods. --periods-per-year turns them into years."
        )
    if not result.informs_household:
        notes.append("These parameters do not link a household: a new member gets the collective.")
    return Summary("Correction factors", _finding(result), grids, notes, charts(result))


def _finding(result: WhatIf) -> list[str]:
    years = min(5, result.years)
    holder, member = result.factors[:, 0, :, years - 1]
    strongest = 1 + int(np.argmax(holder[1 : 1 + int(result.held.sum())]))
    sentences = [
        f"After {counted(years, result.unit)}, the factor on {result.targets[0]} goes from "
        f"{number(result.collective[0], 2)} to {number(holder[0], 2)} with no claim, and to "
        f"{number(holder[strongest], 2)} with one claim in {result.scenarios[strongest].claims[0]}."
    ]
    if result.informs_household:
        sentences.append(
            f"A new member of the household gets {number(member[0], 2)} and "
            f"{number(member[strongest], 2)}."
        )
    for event in result.joint[:1]:
        together, apart = (holder[result.scenarios.index(s)] for s in (event.together, event.apart))
        sentences.append(
            f"One joint event gives {number(together, 2)}, and separate claims in "
            f"{' and '.join(event.apart.claims)} give {number(apart, 2)}."
        )
    return sentences


def _grid(result: WhatIf, targets: Sequence[int], title: str, *, report_only: bool) -> Grid:
    def marks(*years: int) -> list[int]:
        return [*(year for year in years if year < result.years), result.years]

    columns = [(0, year) for year in marks(1, 3, 5)]
    note = ""
    if result.informs_household:
        columns += [(1, year) for year in marks(1, 5)]
        note = "New: a new member of the policyholder's household, with no history of their own."
    headers = [f"{'new, ' if person else ''}{year} {result.unit[0]}" for person, year in columns]
    rows = [
        [
            "" if s else result.targets[k],
            scenario.name,
            *(number(result.factors[person, k, s, year - 1]) for person, year in columns),
        ]
        for k in targets
        for s, scenario in enumerate(result.scenarios)
    ]
    return Grid(title, ["for", "claims", *headers], rows, note, report_only)


def _assumption(result: WhatIf) -> str:
    rates = listed(
        f"{result.model.products[k]} {result.yearly[k]:.3g}" for k in np.flatnonzero(result.held)
    )
    return f"A factor multiplies the tariff's expected claims, taken as {rates} a {result.unit}."


_TITLE = "Correction factors by time observed and claims"
_CAPTION = (
    "What the tariff is multiplied by after so long with these claims in all. "
    "The dotted line is the factor with no history."
)


def charts(result: WhatIf) -> list[Chart]:
    count = len(result.targets)
    height, left_out = _height(count), shown_of(count, "products")
    found = [Chart(_TITLE, _CAPTION + left_out, partial(_curves, result, 0), height)]
    if result.informs_household:
        found.append(
            Chart(
                "The same for a new member of the household",
                "The new member has no history: the time and claims are the policyholder's."
                + left_out,
                partial(_curves, result, 1),
                height,
            )
        )
    return found


def correction_chart(parameters: Parameters) -> Chart:
    """The policyholder's figure for a fitted model; it is computed only if it is drawn."""
    count = len(parameters.model.products)
    return Chart(
        _TITLE,
        f"{_CAPTION} The customer holds every product, with the book's mean expected claims."
        + shown_of(count, "products"),
        lambda figure: _curves(what_if(parameters), 0, figure),
        _height(count),
    )


def _height(count: int) -> float:
    return panels_height(count) + 0.6


def _curves(result: WhatIf, person: int, figure: "Figure") -> None:
    years = range(1, result.years + 1)
    for k, axes in enumerate(panels(figure, result.targets, f"{result.unit}s observed", "factor")):
        axes.axhline(result.collective[k], color="0.5", linestyle=":", linewidth=1)
        axes.locator_params(axis="x", integer=True)
        lines = [
            axes.plot(
                years,
                factors,
                color=f"C{s % 10}",
                linestyle="--" if len(result.scenarios[s].claims) > 1 else "-",
                marker="o" if result.years == 1 else "",
            )[0]
            for s, factors in enumerate(result.factors[person, k])
        ]
    names = [scenario.name for scenario in result.scenarios]
    figure.legend(lines, names, loc="outside upper center", ncols=min(len(names), 5))
