"""Correction factors by years observed, as figures."""

from functools import partial
from typing import TYPE_CHECKING

from credsell_cli.core.arrays import Floats
from credsell_cli.crosssell.what_if import WhatIf, standard_corrections
from credsell_cli.display.multiples import panels, panels_height, shown_of
from credsell_cli.display.summary import Chart
from credsell_cli.risk.protocol import RiskModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_TITLE = "Correction factors by years and claims"
_CAPTION = (
    "What the tariff is multiplied by after so many years with these claims in all. "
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
                "The new member has no history: the years and claims are the policyholder's."
                + left_out,
                partial(_curves, result, 1),
                height,
            )
        )
    return found


def correction_chart(model: RiskModel, yearly: Floats) -> Chart:
    """The policyholder's figure for a fitted model; it is computed only if it is drawn."""
    count = len(model.products)
    return Chart(
        _TITLE,
        f"{_CAPTION} The customer holds every product, with the book's mean expected claims."
        + shown_of(count, "products"),
        lambda figure: _curves(standard_corrections(model, yearly), 0, figure),
        _height(count),
    )


def _height(count: int) -> float:
    return panels_height(count) + 0.6


def _curves(result: WhatIf, person: int, figure: "Figure") -> None:
    years = range(1, result.years + 1)
    for k, axes in enumerate(panels(figure, result.targets, "years observed", "factor")):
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
