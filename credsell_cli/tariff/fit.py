"""Fit a tariff: claim frequency, claim size or the chance of a sale."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.core.options import check_choice, check_count
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source
from credsell_cli.tariff.fitted import FittedRegression, TariffFit
from credsell_cli.tariff.model import holdout as trials
from credsell_cli.tariff.model.design import learn_design
from credsell_cli.tariff.model.estimate import Sample, check_available, estimate
from credsell_cli.tariff.model.families import FAMILIES, FREQUENCY, Family, TariffKind
from credsell_cli.tariff.model.formula import parse_formula
from credsell_cli.tariff.model.tariff import Regression, Tariff
from credsell_cli.tariff.model.terms import Formula
from credsell_cli.tariff.sample import FittingRows, read_fitting_rows


def fit_tariff(
    source: Source,
    formula: str,
    *,
    kind: TariffKind = "frequency",
    by_product: bool = False,
    products: Sequence[str] = (),
    holdout: float = 0.25,
    seed: int = 0,
    max_iterations: int = 100,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> TariffFit:
    """Regress claims (Poisson), amounts (gamma) or sales (logistic) on the `formula`'s terms.

    The tariff is fitted on all rows, or on those of `products`. A second fit without a
    `holdout` share of the customers measures how well it predicts.
    """
    _check_options(kind, holdout, seed, max_iterations)
    family, parsed = FAMILIES[kind], parse_formula(formula)
    check_available()
    chosen = [products] if isinstance(products, str) else list(products)
    rows = read_fitting_rows(source, family, parsed, chosen, read)
    if by_product and not rows.products:
        raise DataError(
            f"{rows.source}: --by-product needs a product column.\n"
            "Map one with --column product=NAME."
        )
    hidden = trials.held_out_customers(rows.customers.max() + 1, holdout, seed)[rows.customers]
    fitter = _Fitter(family, parsed, rows, max_iterations)
    warnings = [*rows.warnings, *_pooling_warnings(rows, parsed, by_product)]

    fits, tried = [], []
    groups = rows.products if by_product else (None,)
    for done, product in enumerate(groups):
        progress("Fitting", done, len(groups))
        fit, trial, found = fitter.fit(product, hidden if holdout else None)
        fits.append(fit)
        tried += [trial] if trial else []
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
        held_out=trials.judge(family, trials.Trial.joined(tried)) if tried else None,
        warnings=tuple(warnings),
    )


def _check_options(kind: str, holdout: float, seed: int, max_iterations: int) -> None:
    check_choice("kind", kind, FAMILIES)
    if not 0 <= holdout < 1:
        raise UsageError(f"--holdout must be at least 0 and below 1, not {holdout}.")
    check_count("seed", seed)
    check_count("max_iterations", max_iterations, least=1, most=10_000)


def _pooling_warnings(rows: FittingRows, formula: Formula, by_product: bool) -> list[str]:
    if by_product or len(rows.products) < 2 or "product" in formula.columns:
        return []
    return [
        f"{counted(len(rows.products), 'product')} share one set of rates. To tell them apart, "
        "give --by-product or add 'product' to the formula."
    ]


@dataclass(frozen=True)
class _Fitter:
    family: Family
    formula: Formula
    rows: FittingRows
    max_iterations: int

    def fit(
        self, product: str | None, hidden: Flags | None
    ) -> tuple[FittedRegression, trials.Trial | None, list[str]]:
        """One product's regression (or everyone's), its held-out rows, and its warnings."""
        rows = self.rows
        chosen = np.ones(rows.data.rows, dtype=bool)
        if product is not None:
            chosen = rows.product_codes == rows.products.index(product)
        data, weights = rows.data.take(chosen), rows.weights[chosen]
        try:
            design = learn_design(self.formula, data, weights)
            sample = Sample(
                design.matrix(data),
                rows.observed[chosen],
                weights,
                design.offset(data),
                rows.customers[chosen],
            )
            found = estimate(self.family, sample, self.max_iterations)
        except DataError as error:
            where = "" if product is None else f", product '{product}'"
            advice = "" if product is None else "\n--product chooses which products to fit."
            raise DataError(f"{rows.source}{where}: {error}.{advice}") from error

        trial, warnings = None, []
        if hidden is not None:
            try:
                trial = trials.run_trial(
                    self.family,
                    sample,
                    rows.product_codes[chosen],
                    hidden[chosen],
                    self.max_iterations,
                )
            except DataError as error:
                warnings.append(f"No held-out deviance: after the split, {error}.")
        fit = FittedRegression.of(
            self.family,
            Regression(product, design, found.coefficients, data.ranges()),
            found,
            sample,
            trial,
        )
        return fit, trial, [*_estimate_warnings(fit), *warnings]


def _estimate_warnings(fit: FittedRegression) -> list[str]:
    warnings = []
    if fit.collinear:
        warnings.append(
            "Set to 0, because other terms already say the same or no row has them: "
            f"{listed(fit.collinear)}."
        )
    if fit.separated:
        warnings.append(
            f"Separation in {listed(fit.separated)}: some group has no claims, "
            "no sales or only sales, so no finite estimate exists. These were drawn towards 0 by "
            "a standard normal prior. Merge rare levels or drop the term."
        )
    if fit.rows <= (~fit.estimate.collinear).sum():
        warnings.append(f"With {counted(fit.rows, 'row')}, the fit only repeats its data.")
    return warnings
