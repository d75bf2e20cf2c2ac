"""Fit a tariff: claim frequency, claim size or the chance of a sale."""

import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import compress
from typing import Any

import numpy as np
import polars as pl

from credsell_cli import __version__
from credsell_cli.core.arrays import Flags
from credsell_cli.core.errors import DataError, counted, listed, require
from credsell_cli.core.options import DEFAULT_SEED, as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.core.validation import Z95
from credsell_cli.tables.documents import plain
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source
from credsell_cli.tariff import options
from credsell_cli.tariff.model import glm
from credsell_cli.tariff.model.design import learn_design
from credsell_cli.tariff.model.formula import Formula, parse_formula
from credsell_cli.tariff.model.glm import FAMILIES, FREQUENCY, SALE, SEVERITY, Family
from credsell_cli.tariff.model.holdout import (
    HeldOutDeviance,
    HeldOutMeans,
    LiftBin,
    compare_deviance,
    held_out_customers,
    lift,
    predict_held_out,
)
from credsell_cli.tariff.model.tariff import Regression, Tariff
from credsell_cli.tariff.sample import FittingRows, read_fitting_rows

_MANY_LEVELS = 12
_FEW_ROWS_A_LEVEL = 5
_DATE = re.compile(r"\d{1,4}([-/. ])\w{1,9}\1\d{1,4}\b")


@dataclass(frozen=True)
class FittedRegression:
    """A regression with its diagnostics. `observed` and `fitted` are totals over its rows."""

    regression: Regression
    estimate: glm.GlmEstimate
    rows: int
    weight: float
    observed: float
    fitted: float
    deviance: float
    severity_cv: float | None
    held_out: HeldOutDeviance | None
    lift: tuple[LiftBin, ...]

    @property
    def product(self) -> str | None:
        return self.regression.product

    @property
    def collinear(self) -> list[str]:
        """The coefficients set to 0."""
        return list(compress(self.regression.design.names, self.estimate.collinear))

    @property
    def separated(self) -> list[str]:
        """The coefficients held by a prior."""
        return list(compress(self.regression.design.names, self.estimate.separated))

    @property
    def coefficients(self) -> pl.DataFrame:
        """One row per coefficient. `low` and `high` are the relativity's 95% interval."""
        from scipy.special import ndtr

        found = self.estimate
        values, se = found.coefficients, found.se
        with np.errstate(all="ignore"):
            columns = {
                "term": self.regression.design.names,
                "estimate": values,
                "se": se,
                "p_value": 2 * ndtr(-np.abs(values / se)),
                "relativity": np.exp(values),
                "low": np.exp(values - Z95 * se),
                "high": np.exp(values + Z95 * se),
                "model_se": found.model_se,
                "robust_se": found.robust_se,
                "status": np.select(
                    [found.collinear, found.separated], ["collinear", "separated"], "estimated"
                ),
            }
        product = pl.lit(self.product, pl.String).alias("product")
        return pl.DataFrame(columns).fill_nan(None).select(product, pl.all())

    def diagnostics(self) -> dict[str, Any]:
        return {
            "product": self.product,
            "rows": self.rows,
            "weight": self.weight,
            "observed": self.observed,
            "fitted": self.fitted,
            "deviance": self.deviance,
            "dispersion": self.estimate.dispersion,
            "severity_cv": self.severity_cv,
            "collinear": self.collinear,
            "separated": self.separated,
            "held_out": asdict(self.held_out) if self.held_out else None,
        }


@dataclass(frozen=True)
class TariffFit:
    """A fitted tariff, which `apply_tariff` takes. `to_document()` is its model file.

    `customers` is None where the table has no ids. `held_out` covers all the fits together.
    """

    tariff: Tariff
    fits: tuple[FittedRegression, ...]
    customers: int | None
    unused_rows: int
    holdout: float
    seed: int
    held_out: HeldOutDeviance | None
    warnings: tuple[str, ...]

    @property
    def rows(self) -> int:
        return sum(fit.rows for fit in self.fits)

    @property
    def coefficients(self) -> pl.DataFrame:
        return pl.concat(fit.coefficients for fit in self.fits)

    def to_document(self) -> dict[str, Any]:
        """The model file's content, ready for `json.dump`."""
        return plain(
            {
                **self.tariff.to_document(),
                "diagnostics": [fit.diagnostics() for fit in self.fits],
                "provenance": {"version": __version__, "holdout": self.holdout, "seed": self.seed},
            }
        )

    def facts(self) -> dict[str, Any]:
        facts = {
            "kind": self.tariff.family.kind,
            "formula": self.tariff.formula.text,
            "products": self.tariff.products,
            "per_exposure": self.tariff.per_exposure,
            "rows": self.rows,
            "unused_rows": self.unused_rows,
            "customers": self.customers,
            "held_out": asdict(self.held_out) if self.held_out else None,
            "fits": [
                {
                    **fit.diagnostics(),
                    "base_levels": {k: v[0] for k, v in fit.regression.design.levels.items()},
                    "lift": [asdict(row) for row in fit.lift],
                }
                for fit in self.fits
            ],
            "coefficients": self.coefficients.to_dicts(),
        }
        return plain(facts)


def fit_tariff(
    source: Source,
    formula: str,
    *,
    kind: options.TariffKind = options.DEFAULT_KIND,
    by_product: bool = False,
    products: str | Sequence[str] = (),
    holdout: float = options.DEFAULT_HOLDOUT,
    seed: int = DEFAULT_SEED,
    max_iterations: int = options.DEFAULT_MAX_ITERATIONS,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> TariffFit:
    """Regress claims (Poisson), amounts (gamma) or sales (logistic) on the `formula`'s terms.

    Parameters
    ----------
    source
        Claims, amounts or sales with their rating factors: a file's name or a frame.
    formula
        The terms, such as 'region + spline(age) + log(sum_insured)'.
    kind
        'frequency' fits the role `claims`, 'severity' fits `amount` and 'sale' fits `sold`.
    by_product
        Fit each product on its own.
    products
        Fit only these products.
    holdout, seed
        The share of customers left out of a second fit that tests the tariff (0 for no test),
        and the seed that chooses them. The tariff itself is fitted on all customers.
    max_iterations
        Give up if the fit has not converged after this many.
    read, progress
        How to read the source, and a function that is told of each step.

    Returns
    -------
    TariffFit
        For `apply_tariff`. It has the `coefficients` table, the `held_out` test and `warnings`;
        `to_document()` is the model file's content.

    Examples
    --------
    >>> fit = credsell.fit_tariff("sample_data/simulated_policies.csv", "age", products="motor")
    >>> fit.coefficients["term"].to_list()
    ['(intercept)', 'age']
    """
    options.check_fit_options(kind, holdout, seed, max_iterations)
    family, parsed = FAMILIES[kind], parse_formula(formula)
    require("glum", extra="tariff", purpose="Fitting a tariff")
    rows = read_fitting_rows(source, family, parsed, as_list(products), read)
    if by_product and not rows.products:
        raise DataError(
            f"{rows.source}: --by-product needs a product column.\n"
            "Map one with --column product=NAME."
        )
    hidden = held_out_customers(rows.customers.max() + 1, holdout, seed)[rows.customers]
    warnings = [*rows.warnings, *_pooling_warnings(rows, parsed, by_product)]

    fits, all_tested = [], []
    groups = rows.products if by_product else (None,)
    for done, product in enumerate(groups):
        progress("Fitting", done, len(groups))
        fit, tested, found = _fit_product(
            family, parsed, rows, product, hidden if holdout else None, max_iterations
        )
        fits.append(fit)
        all_tested += [tested] if tested else []
        warnings += [f"{product}: {warning}" if product else warning for warning in found]
    tariff = Tariff(
        family=family,
        formula=parsed,
        columns=rows.columns,
        products=rows.products,
        per_exposure=family is FREQUENCY and "exposure" in rows.roles,
        uses_held="held" in rows.roles,
        regressions=tuple(fit.regression for fit in fits),
    )
    return TariffFit(
        tariff=tariff,
        fits=tuple(fits),
        customers=int(rows.customers.max()) + 1 if "customer_id" in rows.roles else None,
        unused_rows=rows.unused,
        holdout=holdout,
        seed=seed,
        held_out=compare_deviance(family, HeldOutMeans.joined(all_tested)) if all_tested else None,
        warnings=tuple(warnings),
    )


def _pooling_warnings(rows: FittingRows, formula: Formula, by_product: bool) -> list[str]:
    if by_product or len(rows.products) < 2 or "product" in formula.columns:
        return []
    return [
        f"{counted(len(rows.products), 'product')} share one set of rates. To tell them apart, "
        "give --by-product or add 'product' to the formula."
    ]


def _fit_product(
    family: Family,
    formula: Formula,
    rows: FittingRows,
    product: str | None,
    hidden: Flags | None,
    max_iterations: int,
) -> tuple[FittedRegression, HeldOutMeans | None, list[str]]:
    """One product's regression (or that of all), its held-out rows, and its warnings."""
    chosen = np.ones(rows.data.rows, dtype=bool)
    if product is not None:
        chosen = rows.product_codes == rows.products.index(product)
    data, observed, weights = rows.data.take(chosen), rows.observed[chosen], rows.weights[chosen]
    outcomes = {"sales" if family is SALE else "claims": observed > 0}
    outcomes |= {"refusals": observed < 1} if family is SALE else {}
    try:
        design = learn_design(formula, data, weights, list(outcomes.values()))
        sample = glm.GlmSample(
            design.matrix(data), observed, weights, design.offset(data), rows.customers[chosen]
        )
        found = glm.estimate(family, sample, max_iterations)
    except DataError as error:
        where = "" if product is None else f", product '{product}'"
        advice = "" if product is None else "\n--product chooses which products to fit."
        raise DataError(f"{rows.source}{where}: {error}.{advice}") from error

    tested, warnings = None, []
    if hidden is not None:
        codes = rows.product_codes[chosen]
        try:
            tested = predict_held_out(family, sample, codes, hidden[chosen], max_iterations)
        except DataError as error:
            warnings.append(f"No held-out deviance: after the split, {error}.")
    means = sample.means(family, found.coefficients)
    fit = FittedRegression(
        regression=Regression(product, design, found.coefficients, data.ranges()),
        estimate=found,
        rows=len(means),
        weight=float(weights.sum()),
        observed=float(np.sum(weights * observed)),
        fitted=float(np.sum(weights * means)),
        deviance=float(np.sum(weights * family.deviance(observed, means))),
        severity_cv=found.dispersion**0.5 if family is SEVERITY else None,
        held_out=compare_deviance(family, tested) if tested else None,
        lift=lift(tested) if tested else (),
    )
    causes = [
        f"there are no {name} where {listed(groups, 5)}"
        for name, rows_with in outcomes.items()
        if fit.separated and (groups := design.groups_without(rows_with, data))
    ]
    return fit, tested, [*_level_warnings(fit), *_estimate_warnings(fit, causes), *warnings]


def _level_warnings(fit: FittedRegression) -> list[str]:
    """Factors that were hardly meant as categories, such as a date or a reference."""
    warnings = []
    for name, levels in fit.regression.design.levels.items():
        are_dates = all(map(_DATE.match, levels))
        if len(levels) > _MANY_LEVELS and (are_dates or fit.rows < _FEW_ROWS_A_LEVEL * len(levels)):
            advice = "Use the date's year or month." if are_dates else "Group them."
            warnings.append(
                f"'{name}' has {len(levels):,} levels in {counted(fit.rows, 'row')}, such as "
                f"{levels[0]}, and each gets a coefficient of its own. {advice}"
            )
    return warnings


def _estimate_warnings(fit: FittedRegression, causes: Sequence[str]) -> list[str]:
    """`causes` name the groups that are behind a separation, as far as they are known."""
    warnings = []
    if fit.collinear:
        warnings.append(
            "Set to 0, because other terms already say the same or no row has them: "
            f"{listed(fit.collinear)}."
        )
    if fit.separated:
        cause = " and ".join(causes) or "some group has no claims, no sales or only sales"
        warnings.append(
            f"Separation in {listed(fit.separated)}: {cause}, so no finite estimate exists. Such "
            "coefficients are drawn towards 0 by a standard normal prior. Merge rare levels or "
            "drop the term."
        )
    if fit.rows <= (~fit.estimate.collinear).sum():
        warnings.append(f"With {counted(fit.rows, 'row')}, the fit only repeats its data.")
    return warnings
