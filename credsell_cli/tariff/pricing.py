"""Several tariffs used together: which one prices a row, and whether it can."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import combinations

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.tables.table import Check
from credsell_cli.tariff.inputs import covariate_checks, covariates, every_row, named, spellings
from credsell_cli.tariff.model.design import match_product
from credsell_cli.tariff.model.formula import ColumnType, Factor
from credsell_cli.tariff.model.glm import FAMILIES, SALE, Family
from credsell_cli.tariff.model.tariff import Regression, Tariff


@dataclass(frozen=True)
class Pricing:
    """Tariffs of which no two have the same kind and the same product."""

    tariffs: tuple[Tariff, ...]

    def __post_init__(self) -> None:
        if not self.tariffs:
            raise UsageError("Give at least one --tariff.")
        for family in self.families:
            group = self.of(family)
            shared = any(
                match_product(product, first.products)
                for first, second in combinations(group, 2)
                for product in second.products
            )
            if shared or (len(group) > 1 and self.products(family) is None):
                raise UsageError(
                    f"Two {family.kind} tariffs price the same product.\n"
                    "Give one, or fit each on its own products with fit-tariff --product."
                )
        for tariff in self.tariffs:
            for name, kind in tariff.types.items():
                if self.types[name] != kind:
                    raise UsageError(
                        f"'{name}' is a number in one tariff and a category in another.\n"
                        f"Fit one of them under another name, with --column other={name}."
                    )

    @property
    def families(self) -> list[Family]:
        return [family for family in FAMILIES.values() if self.of(family)]

    @property
    def types(self) -> dict[str, ColumnType]:
        return {name: kind for tariff in self.tariffs for name, kind in tariff.types.items()}

    def of(self, family: Family) -> list[Tariff]:
        return [tariff for tariff in self.tariffs if tariff.family is family]

    def products(self, family: Family) -> list[str] | None:
        """The products that a kind's tariffs know; None if they take any."""
        if not all(tariff.products for tariff in self.of(family)):
            return None
        return [product for tariff in self.of(family) for product in tariff.products]

    def checks(self, frame: pl.DataFrame, rows: pl.Expr) -> list[Check]:
        """The `rows` have a usable value in every column that their tariffs read."""
        return [
            check
            for tariff in self.tariffs
            for check in covariate_checks(
                tariff.formula, tariff.types, rows & of_products(frame, tariff.products)
            )
        ]

    def level_checks(self, frame: pl.DataFrame, rows: pl.Expr) -> list[Check]:
        """The `rows` have only levels that their tariffs were fitted on."""
        return [
            _level_check(tariff, factor, frame, rows)
            for tariff in self.tariffs
            for factor in tariff.formula.factors
            if factor.name in tariff.regressions[0].design.levels
        ]

    def price(self, frame: pl.DataFrame, rows: pl.Expr) -> tuple[pl.DataFrame, int]:
        """A column per kind for the `rows`, which passed `checks`, and how many extrapolate.

        `expected` is per unit of exposure. A price is empty where no tariff applies.
        """
        columns = {family.output: np.full(frame.height, np.nan) for family in self.families}
        outside = np.zeros(frame.height, dtype=bool)
        for tariff in self.tariffs:
            everyone = covariates(frame, tariff.types)
            for regression in tariff.regressions:
                its_rows = of_products(frame, tariff.products, regression.product)
                chosen = frame.select((rows & its_rows).fill_null(False)).to_series().to_numpy()
                data = everyone.take(chosen)
                values = tariff.predict(regression, data)
                _check_priced(tariff.family, values, regression.ranges)
                columns[tariff.family.output][chosen] = values
                outside[chosen] |= regression.extrapolates(data)
        return pl.DataFrame(columns).fill_nan(None), int(outside.sum())


def of_products(frame: pl.DataFrame, products: Sequence[str], only: str | None = None) -> pl.Expr:
    """The rows of `products`, or of `only` one; every row if either side names no products."""
    if not products or "product" not in frame.columns:
        return every_row()
    return pl.col("product").is_in(spellings(frame["product"], products, only))


def _level_check(tariff: Tariff, factor: Factor, frame: pl.DataFrame, rows: pl.Expr) -> Check:
    def unseen(regression: Regression, values: pl.Series) -> pl.Series:
        data = covariates(
            values.to_frame(factor.column), {factor.column: tariff.types[factor.column]}
        )
        return pl.Series(regression.design.unseen(factor, data))

    column = named(factor.column)
    bad = pl.any_horizontal(
        of_products(frame, tariff.products, fit.product)
        & column.map_batches(partial(unseen, fit), pl.Boolean, is_elementwise=True)
        for fit in tariff.regressions
    )
    known = [set(fit.design.levels[factor.name]) for fit in tariff.regressions]
    scope = " for that product" if len(known) > 1 else ""
    return Check(
        factor.column,
        rows & bad,
        f"a level that the {tariff.family.kind} tariff has not seen{scope}",
        f"It can always price {listed(sorted(set.intersection(*known))) or 'no level'}. "
        "Recode the others, or price them as the base level with --unseen base.",
    )


def _check_priced(
    family: Family, values: Floats, ranges: Mapping[str, tuple[float, float]]
) -> None:
    """Refuse prices that overflowed, or fell to a 0 that would read as 'not held'."""
    usable = np.isfinite(values) & ((values > 0) | (family is SALE))
    if not usable.all():
        fitted = listed(f"{name} {low:g} to {high:g}" for name, (low, high) in ranges.items())
        raise DataError(
            f"'{family.output}' is too large or too small to hold in "
            f"{counted(int((~usable).sum()), 'row')}.\n"
            f"Check the columns' units against those that were fitted ({fitted})."
        )
