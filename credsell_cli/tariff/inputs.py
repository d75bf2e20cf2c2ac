"""The table that a tariff is fitted on or applied to: its roles, factors and valid rows."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.panel.held import held_checks, marked_held
from credsell_cli.tables.options import Kind, ReadOptions, Role
from credsell_cli.tables.reading.layout import name_key
from credsell_cli.tables.reading.wide import is_pattern
from credsell_cli.tables.table import Check, Table, non_negative, present
from credsell_cli.tariff.model.design import Covariates, Labels, match_product
from credsell_cli.tariff.model.formula import ColumnType, Formula, Variable

KEYS = ("customer_id", "period", "product")
ROLE_KINDS: dict[str, Kind] = {
    "customer_id": "id",
    "period": "period",
    "product": "label",
    "exposure": "number",
    "held": "auto",
    "claims": "number",
    "amount": "number",
    "sold": "flag",
}
READ_AS: dict[ColumnType | None, Kind] = {"number": "number", "category": "label", None: "auto"}


def rating_roles(wanted: Mapping[str, bool], covariates: Mapping[str, Kind]) -> list[Role]:
    """The keys, the `wanted` roles (True where required), and a formula's columns."""
    required = {key: key in covariates for key in KEYS} | dict(wanted)
    return [
        *(Role(name, ROLE_KINDS[name], needed) for name, needed in required.items()),
        *(Role(name, kind, patchy=True) for name, kind in covariates.items() if name not in KEYS),
    ]


def is_held(table: Table) -> pl.Expr:
    """Rows where the product is held: `exposure` and `held`, where given, are above 0."""
    exposed = pl.col("exposure") > 0 if table.has("exposure") else every_row()
    return exposed.fill_null(False) & marked_held(table)


def every_row() -> pl.Expr:
    return pl.repeat(True, pl.len())


def is_number(frame: pl.DataFrame, column: str) -> bool:
    return frame.schema[column].is_numeric()


def holding_checks(table: Table) -> list[Check]:
    """The keys are there, and it is clear whether each row is held."""
    checks = [present(key) for key in KEYS if table.has(key)]
    checks += held_checks(table)
    if table.has("exposure"):
        empty = pl.col("exposure").is_null() & marked_held(table)
        if table.has("claims") and not table.has("held"):
            empty &= pl.col("claims").is_not_null()
        advice = "Give the exposure, or 0 if the product is not held."
        checks += [non_negative("exposure"), Check("exposure", empty, "an empty value", advice)]
    return checks


def claims_without_cover(table: Table) -> Check:
    """No rate, however high, explains a claim on a row that is not held."""
    lacking = " or ".join(f"'{table.names[r]}'" for r in ("exposure", "held") if table.has(r))
    return Check(
        "claims",
        (pl.col("claims") > 0) & ~is_held(table),
        f"claims on a product that is not held (zero or empty {lacking})",
        "Give these rows their cover, or move the claims to the row that had it.",
    )


def count_checks(table: Table) -> list[Check]:
    """Every held row has a claim count, and no other row has claims."""
    empty = pl.col("claims").is_null() & is_held(table)
    return [
        non_negative("claims"),
        Check("claims", empty, "an empty value", "Give 0 where there was no claim."),
        claims_without_cover(table),
    ]


def has_claims(table: Table) -> pl.Expr:
    """Rows with a claim size to fit. Without a `claims` column, each held row is one claim."""
    return pl.col("claims") > 0 if table.has("claims") else is_held(table)


def amount_checks(table: Table) -> list[Check]:
    """An amount is above zero exactly where there are claims."""
    amount, claimed = pl.col("amount"), has_claims(table).fill_null(False)
    zero_advice = (
        "A gamma claim size is above zero. Leave nil claims out of the counts, for the frequency "
        "tariff too. If each row is a policy, map its count with --column claims=NAME."
    )
    return [
        non_negative("amount"),
        Check(
            "amount", claimed & amount.is_null(), "claims with no amount", "Fill in the amounts."
        ),
        Check("amount", claimed & (amount == 0), "claims of amount zero", zero_advice),
        Check("amount", ~claimed & (amount > 0), "an amount with no claim", "Count the claims."),
    ]


def varies_by_product(held: pl.DataFrame, columns: list[str]) -> dict[str, bool | None]:
    """Whether each column differs between the products one customer holds in one period.

    None where nobody holds two products, so that the rows cannot tell.
    """
    if not columns or not {"customer_id", "product"} <= set(held.columns):
        return dict.fromkeys(columns)
    keys = [key for key in ("customer_id", "period") if key in held.columns]
    others = [name for name in dict.fromkeys(["product", *columns]) if name not in keys]
    physical = pl.col(others).to_physical()
    differ = held.group_by(keys).agg(physical.min() != physical.max()).filter("product")
    if differ.is_empty():
        return dict.fromkeys(columns)
    return {name: name not in keys and bool(differ[name].any()) for name in columns}


def with_added(table: Table, added: pl.DataFrame) -> tuple[pl.DataFrame, list[str]]:
    """The user's table as a panel with the `added` columns, and the columns this displaced.

    The user's columns stay. The panel's roles also appear under their own names, and numbers
    that were read from text are written as numbers, so that one file has one decimal mark.
    """
    output, displaced = table.kept, []
    for role, name in table.names.items():
        kept_as = role if is_pattern(name) else name
        numeric = role != "customer_id" and is_number(table.frame, role)
        if numeric and output.schema.get(kept_as) == pl.String:
            output = output.with_columns(_as_read(table, role).alias(kept_as))
    roles = [role for role in (*KEYS, "claims", "exposure") if table.has(role)]
    for column in (*(_as_read(table, role) for role in roles), *added):
        source = table.names.get(column.name) if column.name in roles else None
        source = column.name if source and is_pattern(source) else source
        if source in output.columns and output.schema[source] != pl.String:
            column = output[source].alias(column.name)
        twins = [name for name in output.columns if name_key(name) == name_key(column.name)]
        displaced += [f"'{name}'" for name in twins if name != source]
        output = output.drop(twins[1:]).rename(dict.fromkeys(twins[:1], column.name))
        output = output.with_columns(column)
    return output, displaced


def _as_read(table: Table, role: str) -> pl.Series:
    """A role's values for an output: ids as they came, and whole numbers without '.0'."""
    column = table.frame[role]
    if role == "customer_id":
        return table.as_given(role, column)
    if not is_number(table.frame, role):
        return column.cast(pl.String)
    whole = ((column == column.round()) & (column.abs() < 2**53)).all()
    return column.cast(pl.Int64) if whole else column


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


def spellings(column: pl.Series, products: Sequence[str], only: str | None = None) -> list[str]:
    """How a product column spells `products`, or `only` that one of them."""
    wanted = products if only is None else [only]
    return [name for name in _categories(column) if match_product(name, products) in wanted]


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
