"""From a table's rows to what a tariff reads, and the checks that they can be rated."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.tables.model_files import ModelSource, load_model_file
from credsell_cli.tables.options import Kind, ReadOptions
from credsell_cli.tables.reading.wide import is_pattern
from credsell_cli.tables.table import Check, Table
from credsell_cli.tariff.model.design import Covariates, Labels, level_key
from credsell_cli.tariff.model.tariff import FORMAT, Tariff
from credsell_cli.tariff.model.terms import ColumnType, Formula, Variable

READ_AS: dict[ColumnType | None, Kind] = {"number": "number", "category": "label", None: "auto"}


def load_tariff(source: ModelSource) -> Tariff:
    """A tariff from any of its forms, checked if it comes from a file."""
    if isinstance(loaded := getattr(source, "tariff", source), Tariff):
        return loaded
    return load_model_file(
        source, Tariff.from_document, models=["tariff"], newest_format=FORMAT, made_by="fit-tariff"
    )


def with_patterns(read: ReadOptions, columns: Iterable[str]) -> ReadOptions:
    """Let a formula name a wide file's columns itself, as in log(`Coverage{product}`)."""
    patterns = {name: name for name in columns if is_pattern(name)}
    return replace(read, columns=patterns | dict(read.columns))


def named(name: str) -> pl.Expr:
    """The column of exactly this name, which `pl.col` could take for a pattern."""
    if name == "*" or (name.startswith("^") and name.endswith("$")):
        raise UsageError(f"Give the column '{name}' a plainer name with --column NAME='{name}'.")
    return pl.col(name)


def _categories(column: pl.Series) -> tuple[str, ...]:
    assert isinstance(column.dtype, pl.Enum)
    return tuple(column.dtype.categories)


def spellings(column: pl.Series, names: Iterable[str]) -> list[str]:
    """How a column of labels spells `names`."""
    keys = set(map(level_key, names))
    return [name for name in _categories(column) if level_key(name) in keys]


def only_products(table: Table, products: Sequence[str]) -> Table:
    """The rows of `products`, or all rows if none is named."""
    if not products:
        return table
    if not table.has("product"):
        raise DataError(f"{table.source}: no product column. Map one with --column product=NAME.")
    column = table.frame["product"]
    for product in products:
        if not spellings(column, [product]):
            found = listed(_categories(column))
            raise DataError(f"{table.source}: no product '{product}'. It has {found}.")
    return table.where(pl.col("product").is_in(spellings(column, products)))


def as_numbers(column: pl.Series) -> pl.Series:
    """A column as numbers. Only `period` arrives as labels and may still be a trend."""
    return column if column.dtype == pl.Float64 else column.cast(str).cast(float, strict=False)


def covariates(frame: pl.DataFrame, types: Mapping[str, ColumnType]) -> Covariates:
    numbers, labels = {}, {}
    for name, kind in types.items():
        if kind == "number":
            numbers[name] = as_numbers(frame[name]).to_numpy()
        else:
            codes = frame[name].to_physical().cast(pl.Int64).fill_null(-1).to_numpy()
            labels[name] = Labels(codes, _categories(frame[name]))
    return Covariates(frame.height, numbers, labels)


def covariate_checks(
    formula: Formula, types: Mapping[str, ColumnType], rows: pl.Expr
) -> list[Check]:
    """In the given `rows`, every factor has a value and every transform is defined."""
    checks = []
    for factor in formula.factors:
        if types[factor.column] == "category" and factor.missing is None:
            empty = rows & named(factor.column).is_null()
            advice = f'Fill them in, or fit with C({factor.variable}, missing="unknown").'
            checks.append(Check(factor.column, empty, "an empty value", advice))
    for variable in formula.numbers(types):
        checks += _number_checks(variable, rows)
    return checks


def _number_checks(variable: Variable, rows: pl.Expr) -> list[Check]:
    def unusable(values: pl.Series) -> pl.Series:
        return pl.Series(np.isnan(variable.evaluate(as_numbers(values).to_numpy())))

    column = named(variable.column)
    bad = rows & column.map_batches(unusable, pl.Boolean, is_elementwise=True)
    return [
        Check(
            variable.column,
            bad & column.is_null(),
            "an empty value",
            f"Fill them in, or fit with fill({Variable(variable.column)}, VALUE).",
        ),
        Check(
            variable.column,
            bad,
            f"a value for which {variable} is not a finite number",
            "Mend the values or the formula. If 0 means that the product is not held, "
            "say so with --column held=NAME.",
        ),
    ]
