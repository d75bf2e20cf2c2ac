"""A fitted tariff, and its model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.tables.model_files import ModelSource, load_model_file, names, numbers
from credsell_cli.tariff.model.design import Covariates, TariffDesign, strict_key
from credsell_cli.tariff.model.formula import MAX_SPLINE_SIZE, ColumnType, Formula, parse_formula
from credsell_cli.tariff.model.glm import FAMILIES, Family

FORMAT = 1
ANY_PRODUCT = ""
"""The key for a tariff fitted without a product column."""

Value = TypeVar("Value")


@dataclass(frozen=True)
class RatingColumn:
    """What the fitted table showed about a column, for pricing products that are not held.

    `varies_by_product` is whether it differs between one customer's products; None if no
    customer had two. `typical` is each product's median, or its commonest level.
    """

    type: ColumnType
    varies_by_product: bool | None
    typical: Mapping[str, float | str]


@dataclass(frozen=True)
class Regression:
    """One fit: for a `product`, or for all if None. `ranges` span the numbers it was fitted on."""

    product: str | None
    design: TariffDesign
    coefficients: Floats
    ranges: Mapping[str, tuple[float, float]]

    def extrapolates(self, data: Covariates) -> Flags:
        """The rows with a number outside the range that was fitted."""
        outside = np.zeros(data.rows, dtype=bool)
        for column, (low, high) in self.ranges.items():
            outside |= (data.numbers[column] < low) | (data.numbers[column] > high)
        return outside


@dataclass(frozen=True)
class Tariff:
    """`per_exposure` and `uses_held` say whether the fitted table had those roles."""

    family: Family
    formula: Formula
    columns: Mapping[str, RatingColumn]
    products: tuple[str, ...]
    per_exposure: bool
    uses_held: bool
    regressions: tuple[Regression, ...]

    @property
    def types(self) -> dict[str, ColumnType]:
        return {name: column.type for name, column in self.columns.items()}

    def predict(self, regression: Regression, data: Covariates) -> Floats:
        """Claims per unit of exposure, the mean claim, or the chance of a sale: (rows,)."""
        with np.errstate(all="ignore"):
            return self.family.mean(regression.design.predictor(data, regression.coefficients))

    def to_document(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            "model": "tariff",
            "kind": self.family.kind,
            "formula": self.formula.text,
            "products": list(self.products),
            "per_exposure": self.per_exposure,
            "uses_held": self.uses_held,
            "columns": {name: dict(vars(column)) for name, column in self.columns.items()},
            "fits": [
                {
                    "product": fit.product,
                    "levels": {name: list(levels) for name, levels in fit.design.levels.items()},
                    "knots": {name: list(knots) for name, knots in fit.design.knots.items()},
                    "ranges": {name: list(span) for name, span in fit.ranges.items()},
                    "coefficients": dict(
                        zip(fit.design.names, fit.coefficients.tolist(), strict=True)
                    ),
                }
                for fit in self.regressions
            ],
        }

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> "Tariff":
        """Read a model file's keys, raising DataError on any that is wrong."""
        if _get(document, "kind", str) not in FAMILIES:
            raise DataError(f"'kind' must be one of {listed(FAMILIES)}")
        try:
            formula = parse_formula(_get(document, "formula", str))
        except UsageError as error:
            raise DataError(str(error).removesuffix(".")) from error
        described = _get(document, "columns", dict)
        columns = {
            name: _read_column(name, _get(described, name, dict), needs)
            for name, needs in formula.columns.items()
        }
        products = names(document, "products") if document.get("products") else ()
        fits = tuple(_read_fit(fit, formula, columns) for fit in _get(document, "fits", list))
        if not fits or tuple(fit.product for fit in fits) not in ((None,), products):
            raise DataError("'fits' must hold one fit for all products, or one for each in order")
        per_exposure, uses_held = (_get(document, k, bool) for k in ("per_exposure", "uses_held"))
        family = FAMILIES[document["kind"]]
        return cls(family, formula, columns, products, per_exposure, uses_held, fits)


def load_tariff(source: ModelSource) -> Tariff:
    """A tariff from any of its forms, checked if it comes from a file."""
    if isinstance(loaded := getattr(source, "tariff", source), Tariff):
        return loaded
    return load_model_file(
        source, Tariff.from_document, models=["tariff"], newest_format=FORMAT, made_by="fit-tariff"
    )


_JSON_NAMES = {str: "text", dict: "an object", list: "a list", bool: "true or false"}


def _get(document: Any, key: str, kind: type[Value], default: Value | None = None) -> Value:
    value = document.get(key, default) if isinstance(document, Mapping) else None
    if not isinstance(value, kind):
        raise DataError(f"the key '{key}' must be there, and be {_JSON_NAMES[kind]}")
    return value


def _read_column(name: str, document: Mapping[str, Any], needs: ColumnType | None) -> RatingColumn:
    allowed = [needs] if needs else ["number", "category"]
    if document.get("type") not in allowed:
        raise DataError(f"the 'type' of the column '{name}' must be {' or '.join(allowed)}")
    known = document.get("varies_by_product") is not None
    varies = _get(document, "varies_by_product", bool) if known else None
    given = _get(document, "typical", dict, {})
    typical: dict[str, float | str] = {
        key: float(numbers(given, key, ()))
        if document["type"] == "number"
        else _get(given, key, str)
        for key in given
    }
    return RatingColumn(document["type"], varies, typical)


def _read_fit(document: Any, formula: Formula, columns: Mapping[str, RatingColumn]) -> Regression:
    coefficients = _get(document, "coefficients", dict)
    levels, knots = {}, {}
    for factor in formula.factors:
        if factor.shape == "spline":
            knots[factor.name] = _read_knots(_get(document, "knots", dict), factor.name)
        elif factor.shape == "bands" or columns[factor.column].type == "category":
            found = levels[factor.name] = names(_get(document, "levels", dict), factor.name)
            if len(set(map(strict_key, found))) < len(found):
                raise DataError(f"'{factor.name}' repeats a level")
    design = TariffDesign(formula, levels, knots)
    if extra := coefficients.keys() - set(design.names):
        raise DataError(f"the formula has no place for the coefficients {listed(sorted(extra))}")
    values = np.array([numbers(coefficients, name, ()) for name in design.names])
    spans = _get(document, "ranges", dict, {})
    ranges = {
        name: tuple(numbers(spans, name, (2,)).tolist())
        for name, column in columns.items()
        if name in spans and column.type == "number"
    }
    return Regression(document.get("product"), design, values, ranges)


def _read_knots(document: Mapping[str, Any], name: str) -> tuple[float, ...]:
    size = len(_get(document, name, list))
    knots = tuple(numbers(document, name, (size,), low=-1e100, high=1e100).tolist())
    if not 2 <= size <= MAX_SPLINE_SIZE + 1 or any(a >= b for a, b in pairwise(knots)):
        raise DataError(f"'{name}' must have 2 to {MAX_SPLINE_SIZE + 1} rising knots")
    return knots
