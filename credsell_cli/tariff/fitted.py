"""What `fit_tariff` returns."""

from dataclasses import asdict, dataclass
from itertools import compress
from typing import Any, Self

import numpy as np
import polars as pl

from credsell_cli import __version__
from credsell_cli.tables.documents import plain
from credsell_cli.tariff.model.estimate import Estimate, Sample
from credsell_cli.tariff.model.families import SEVERITY, Family
from credsell_cli.tariff.model.holdout import HeldOut, LiftBin, Trial, judge, lift
from credsell_cli.tariff.model.tariff import Regression, Tariff

Z95 = 1.959963984540054


@dataclass(frozen=True)
class FittedRegression:
    """A regression with its evidence. `observed` and `fitted` are totals over its rows."""

    regression: Regression
    estimate: Estimate
    rows: int
    weight: float
    observed: float
    fitted: float
    deviance: float
    severity_cv: float | None
    held_out: HeldOut | None
    lift: tuple[LiftBin, ...]

    @classmethod
    def of(
        cls,
        family: Family,
        regression: Regression,
        estimate: Estimate,
        sample: Sample,
        trial: Trial | None,
    ) -> Self:
        means = sample.means(family, estimate.coefficients)
        return cls(
            regression=regression,
            estimate=estimate,
            rows=len(means),
            weight=float(sample.weights.sum()),
            observed=float(np.sum(sample.weights * sample.observed)),
            fitted=float(np.sum(sample.weights * means)),
            deviance=float(np.sum(sample.weights * family.deviance(sample.observed, means))),
            severity_cv=estimate.dispersion**0.5 if family is SEVERITY else None,
            held_out=judge(family, trial) if trial else None,
            lift=lift(trial) if trial else (),
        )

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
    """A fitted tariff, which `apply_tariff` takes. `document()` is its model file.

    `customers` is None where the table has no ids. `held_out` covers all the fits together.
    """

    tariff: Tariff
    fits: tuple[FittedRegression, ...]
    customers: int | None
    unused_rows: int
    holdout: float
    seed: int
    held_out: HeldOut | None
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
        return {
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
