"""The figures of the `fit-params` report."""

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.crosssell.display.what_if_charts import correction_chart
from credsell_cli.crosssell.fit import FitResult
from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import Chart
from credsell_cli.risk.counts import CountFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def charts(result: FitResult) -> list[Chart]:
    products = result.parameters.model.products
    counts = {name: fit for name, fit in result.counts.items() if fit is not None}
    found = []
    if len(products) > 1:
        found.append(
            Chart(
                "How the products' risks are related",
                "Correlations of customers' hidden risk, with standard errors. Near 1, a good "
                "risk in one product is a good risk in the other. Grey pairs are unknown.",
                partial(_correlations, result),
                height=min(2.4 + 0.35 * len(products), 7.0),
            )
        )
    if counts:
        found.append(
            Chart(
                "Claim counts against the fitted distributions",
                "Holders by number of claims, on a log scale. Where the negative binomial fits "
                "and the Poisson does not, customers differ by more than the tariff knows."
                + shown_of(len(counts), "products"),
                partial(_counts, counts),
                height=panels_height(len(counts)),
            )
        )
    yearly = result.parameters.mean_expected
    if counts and yearly is not None:  # The table is of single claims, so it needs counts.
        found.append(correction_chart(result.parameters.model, yearly))
    return found


def _correlations(result: FitResult, figure: "Figure") -> None:
    products, fit = result.parameters.model.products, result.fit
    axes = figure.subplots()
    axes.set_facecolor("0.85")
    axes.grid(False)
    image = axes.imshow(fit.correlation, cmap="RdBu", vmin=-1, vmax=1, aspect="auto")
    figure.colorbar(image, label="correlation")
    axes.set_xticks(range(len(products)), products, rotation=0 if len(products) <= 6 else 90)
    axes.set_yticks(range(len(products)), products)
    if len(products) > 12:
        return
    for (k, j), value in np.ndenumerate(fit.correlation):
        if k != j and np.isfinite(value):
            error = fit.correlation_se[k, j]
            label = f"{value:.2f}" + (f"\n±{error:.2f}" if np.isfinite(error) else "")
            colour = "white" if abs(value) > 0.6 else "black"
            axes.text(j, k, label, ha="center", va="center", color=colour, fontsize=8)


def _counts(counts: dict[str, CountFit], figure: "Figure") -> None:
    claims = ["0", "1", "2", "3", "4+"]
    grid = panels(figure, list(counts), "claims", "holders")
    for axes, fit in zip(grid, list(counts.values())[:MOST_PANELS], strict=True):
        axes.bar(claims, fit.observed, color="0.8", label="observed")
        axes.plot(claims, fit.poisson, "s--", color="C1", label="Poisson")
        axes.plot(claims, fit.negative_binomial, "o-", color="C0", label="negative binomial")
        lowest = min(fit.observed.min(), fit.poisson.min())
        axes.set_ylim(max(0.5, lowest / 2), 2 * max(fit.observed.max(), fit.poisson.max()))
        axes.set_yscale("log")
    shared_legend(figure)
