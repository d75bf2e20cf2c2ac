"""The summary of `fit-params`."""

from importlib import import_module
from importlib.util import find_spec
from itertools import combinations

import numpy as np

from credsell_cli.core.errors import counted
from credsell_cli.crosssell.display import any_model
from credsell_cli.crosssell.display.fit_charts import charts
from credsell_cli.crosssell.fit import FitResult
from credsell_cli.display.summary import MISSING, Grid, Summary, number

MOST_PRODUCTS_ACROSS = 6
CLEAR_STANDARD_ERRORS = 2


def summarise(result: FitResult) -> Summary:
    # A model's parameters are laid out by the display module of its name, if there is one.
    home = f"{__package__}.{result.parameters.model.name}"
    own = import_module(home) if find_spec(home) else any_model
    return Summary(
        title="Risk parameters",
        finding=_finding(result),
        grids=[*own.parameter_grids(result.fit), *_correlations(result), _counts(result)],
        notes=own.fit_notes(result.fit),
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
