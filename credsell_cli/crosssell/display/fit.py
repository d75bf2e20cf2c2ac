"""The summary of `fit-params`."""

from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import TYPE_CHECKING

import numpy as np

from credsell_cli.core.errors import counted
from credsell_cli.crosssell.display.parameters import describe_parameters
from credsell_cli.crosssell.display.what_if import correction_chart
from credsell_cli.crosssell.fit import SIGNAL_LEVEL, FitResult
from credsell_cli.display.multiples import (
    MOST_PANELS,
    panels,
    panels_height,
    shared_legend,
    shown_of,
)
from credsell_cli.display.summary import MISSING, Chart, Grid, Summary, number
from credsell_cli.risk.counts import CountFit

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_PRODUCTS_ACROSS = 6
CLEAR_STANDARD_ERRORS = 2


def summarise(result: FitResult) -> Summary:
    grids, notes = describe_parameters(result.fit)
    return Summary(
        title="Risk parameters",
        finding=[*_finding(result), *_shocks_and_sizes(result)],
        grids=[*grids, *_correlations(result), *_claim_sizes(result), _counts(result)],
        notes=[*notes, *_shock_test(result)],
        charts=charts(result),
    )


def _finding(result: FitResult) -> list[str]:
    model, fit = result.parameters.model, result.fit
    fitted = (
        f"The {model.name} model was fitted to {counted(result.totals.customers, 'customer')}, "
        f"{counted(len(model.products), 'product')} and {counted(len(result.periods), 'period')}."
    )
    if len(model.products) == 1:
        return [fitted, "With one product, scores can rate holders but not find prospects."]
    if not result.has_signal:
        return [
            "The data hold no cross-product signal: claims in one product are not shown to say "
            "anything about another.",
            fitted,
        ]
    with np.errstate(divide="ignore", invalid="ignore"):
        clarity = np.nan_to_num(np.abs(fit.correlation) / fit.correlation_se)
    k, j = max(combinations(range(len(model.products)), 2), key=lambda pair: clarity[pair])
    link = (
        f"between {model.products[k]} and {model.products[j]} (correlation "
        f"{_estimate(fit.correlation[k, j], fit.correlation_se[k, j])})"
    )
    if clarity[k, j] < CLEAR_STANDARD_ERRORS:
        return [
            "Claims are related, but how strongly is poorly known. Even the clearest link, "
            f"{link}, is too uncertain to rely on.",
            fitted,
        ]
    return [
        f"Claims in one product do tell of the risk in another. The clearest link is {link}.",
        fitted,
    ]


def _shocks_and_sizes(result: FitResult) -> Iterator[str]:
    if result.fit.shocks.separate:
        yield "Passing shocks were separated: the correlations and scores are of lasting risk."
    if result.size_fit is None:
        return
    p_value, exponent = result.size_fit.p_value, result.size_fit.sizes.exponent
    if p_value is None or p_value >= SIGNAL_LEVEL:
        yield "Claim size is not shown to move with the profile."
    else:
        halved = dict.fromkeys(number(0.5**each, 2) for each in (exponent.max(), exponent.min()))
        yield (
            "Claim size moves with the profile: at half the profile, the mean claim is "
            f"{' to '.join(halved)} times as large."
        )


def _shock_test(result: FitResult) -> Iterator[str]:
    finding = result.fit.shocks
    if finding.p_value is not None:
        chance = "p < 0.001" if finding.p_value < 0.001 else f"p = {finding.p_value:.3f}"
        outcome = "" if finding.separate else ", so all risk is taken as lasting"
        yield f"Test for passing shocks that products share: {chance}{outcome}."


def _claim_sizes(result: FitResult) -> Iterator[Grid]:
    if (found := result.size_fit) is None:
        return
    sizes = found.sizes
    rows = [
        [
            name,
            number(sizes.mean_claim[k], 0 if sizes.mean_claim[k] >= 100 else 2),
            _estimate(found.own_exponent[k], found.own_exponent_se[k]),
            number(sizes.exponent[k], 2),
            number(sizes.level[k], 2),
        ]
        for k, name in enumerate(result.parameters.model.products)
    ]
    yield Grid(
        "Claim sizes",
        ["product", "mean claim", "exponent alone", "exponent used", "level"],
        rows,
        "A claim is level x profile^exponent times the tariff's mean claim. The exponent used is "
        "shrunk toward the other products', and toward 0.",
    )


def _estimate(value: float, error: float) -> str:
    if not np.isfinite(value):
        return MISSING
    return number(value, 2) + (f"±{error:.2f}" if np.isfinite(error) else "")


def _correlations(result: FitResult) -> list[Grid]:
    products, fit, joint = result.parameters.model.products, result.fit, result.totals.joint_holders
    size = range(len(products))

    def estimate(k: int, j: int) -> str:
        return _estimate(fit.correlation[k, j], fit.correlation_se[k, j])

    title = "Correlations ± standard error"
    if len(products) <= MOST_PRODUCTS_ACROSS:
        rows = [
            [products[k], *(estimate(k, j) if j < k else f"{joint[k, j]:,.0f}" for j in size)]
            for k in size
        ]
        title += " (below the diagonal) and joint holders"
        return [Grid(title, ["", *products], rows)] if len(products) > 1 else []
    pairs = sorted(combinations(size, 2), key=lambda pair: -np.nan_to_num(fit.correlation[pair]))
    rows = [[products[k], products[j], estimate(k, j), f"{joint[k, j]:,.0f}"] for k, j in pairs]
    headers = ["product", "product", "correlation", "joint holders"]
    return [
        Grid(title, headers, rows[:8], f"The highest 8 of {len(rows)}; --json has them all."),
        Grid("All correlations", headers, rows, report_only=True),
    ]


def _counts(result: FitResult) -> Grid:
    fits = {name: fit for name, fit in result.counts.items() if fit is not None}
    pooled = len(fits) > 3
    series = {
        name: np.array([fit.observed, fit.poisson, fit.negative_binomial])
        for name, fit in fits.items()
    }
    if pooled:
        series = {"all": np.sum(list(series.values()), axis=0)}
    rows = [
        [name if label == "observed" else "", label, *(number(each, 0) for each in values)]
        for name, table in series.items()
        for label, values in zip(("observed", "Poisson", "neg. binomial"), table, strict=True)
    ]
    return Grid(
        "Holders by number of claims over all their periods",
        ["product", "", "0", "1", "2", "3", "4+"],
        rows,
        "Summed over products; --json and --report give each." if pooled else "",
    )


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
                partial(_draw_correlations, result),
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
                partial(_draw_counts, counts),
                height=panels_height(len(counts)),
            )
        )
    if counts:  # The table is of single claims, so it needs counts.
        found.append(correction_chart(result.parameters))
    return found


def _draw_correlations(result: FitResult, figure: "Figure") -> None:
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


def _draw_counts(counts: dict[str, CountFit], figure: "Figure") -> None:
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
