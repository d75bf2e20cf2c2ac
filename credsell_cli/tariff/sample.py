"""Read and check the rows that a tariff is fitted on."""

import re
from dataclasses import dataclass

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.read import OpenTable, read_table
from credsell_cli.tables.reading.layout import name_key
from credsell_cli.tables.table import Check, Source, Table
from credsell_cli.tariff import inputs as rating
from credsell_cli.tariff.model.design import Covariates, level_key
from credsell_cli.tariff.model.formula import ColumnType, Formula
from credsell_cli.tariff.model.glm import FREQUENCY, SALE, SEVERITY, Family
from credsell_cli.tariff.model.tariff import ANY_PRODUCT, RatingColumn

# The roles of each kind of tariff, True where required.
_ROLES = {
    "frequency": {"claims": True, "exposure": False, "held": False},
    "severity": {"amount": True, "claims": False, "exposure": False, "held": False},
    "sale": {"sold": True},
}


@dataclass(frozen=True)
class FittingRows:
    """The rows to fit, in an order that does not depend on the file's. Arrays are (rows,).

    `customers` numbers the ids in order, and `product_codes` index `products`. `unused` counts
    the rows that had nothing to tell: not held, without claims, or without an offer.
    """

    source: str
    roles: frozenset[str]
    data: Covariates
    columns: dict[str, RatingColumn]
    products: tuple[str, ...]
    product_codes: Ints
    customers: Ints
    observed: Floats
    weights: Floats
    unused: int
    warnings: tuple[str, ...]


def read_fitting_rows(
    source: Source, family: Family, formula: Formula, products: list[str], read: ReadOptions
) -> FittingRows:
    _check_names(family, formula)
    read = rating.with_patterns(read, formula.columns)
    kinds = {name: rating.READ_AS[needs] for name, needs in formula.columns.items()}
    roles = rating.rating_roles(_ROLES[family.kind], kinds)
    opened = OpenTable(source, read, roles)
    table = read_table(opened, roles, read)
    _check_offsets(table, family, formula)
    _check_shared_columns(table, family, formula)
    table = table.validated(*rating.holding_checks(table))
    in_force = pl.col("sold").is_not_null() if family is SALE else rating.is_held(table)
    types = {name: needs or _type_of(table, name) for name, needs in formula.columns.items()}
    varies = rating.varies_by_product(table.frame.filter(in_force), list(types))

    table = rating.only_products(table, products)
    if table.has("claims"):
        table = table.validated(*rating.count_checks(table))
    if family is SEVERITY:
        table = table.validated(*rating.amount_checks(table))
    used = rating.has_claims(table) if family is SEVERITY else in_force
    table = table.validated(*rating.covariate_checks(formula, types, used))
    keys = [key for key in rating.KEYS if table.has(key)]
    frame = table.frame.filter(used).sort(*keys, *sorted(set(table.names) - set(keys)))
    if frame.is_empty():
        raise DataError(f"{table.source}: no rows to fit a {family.kind} tariff on.")

    typical = _typical(table.frame.filter(in_force), types)
    weighting = {"frequency": "exposure", "severity": "claims"}.get(family.kind, "")
    weights = frame[weighting].to_numpy() if table.has(weighting) else np.ones(frame.height)
    unused = table.frame.height - frame.height
    warnings = [*table.warnings, *_merged_levels(frame, types)]
    if family is FREQUENCY:
        warnings += _cover_warnings(table, opened.columns, read)
    if family is SALE and unused:
        name = table.names["sold"]
        warnings.append(f"Left out as not offered: {counted(unused, 'row')} with '{name}' empty.")
    return FittingRows(
        source=table.source,
        roles=frozenset(table.names),
        data=rating.covariates(frame, types),
        columns={name: RatingColumn(types[name], varies[name], typical[name]) for name in types},
        products=tuple(frame["product"].unique().sort()) if table.has("product") else (),
        product_codes=_numbered(frame, "product", np.zeros(frame.height, dtype=np.int64)),
        customers=_numbered(frame, "customer_id", np.arange(frame.height)),
        observed=frame[family.response].cast(pl.Float64).to_numpy() / weights,
        weights=weights,
        unused=unused,
        warnings=tuple(warnings),
    )


def _check_names(family: Family, formula: Formula) -> None:
    if formula.response not in (None, family.response):
        raise UsageError(
            f"A {family.kind} tariff always fits the role '{family.response}'.\n"
            f"Leave out '{formula.response} ~' and give "
            f"--column '{family.response}={formula.response}'."
        )
    if family is FREQUENCY and "exposure" in map(name_key, formula.columns):
        raise UsageError(
            "The formula uses 'exposure', which would apply it twice.\n"
            "Leave it out: expected claims are in proportion to the exposure column already."
        )
    for name in formula.columns:
        if name in rating.ROLE_KINDS and name not in ("period", "product"):
            raise UsageError(
                f"The formula uses '{name}', which is the name of a role.\n"
                f"To rate on that column, give it another name: --column other={name}."
            )
    if formula.columns.get("product") == "number":
        raise UsageError("The formula uses 'product' as a number; it is a category.")


def _check_offsets(table: Table, family: Family, formula: Formula) -> None:
    if family is not FREQUENCY or not table.has("exposure"):
        return
    for offset in formula.offsets:
        if name_key(table.names[offset.column]) in (name_key(table.names["exposure"]), "expected"):
            raise UsageError(
                f"offset({offset}) would apply the exposure twice.\n"
                f"Leave it out: expected claims are in proportion to '{table.names['exposure']}' "
                "already. An earlier tariff's expected claims go in as --column exposure=expected."
            )


def _check_shared_columns(table: Table, family: Family, formula: Formula) -> None:
    """A column that plays a role must not come into the formula under another name."""
    roles = {table.names[r]: r for r in ("product", "period", family.response) if table.has(r)}
    for name in formula.columns:
        role = roles.get(table.names[name], name)
        if role == family.response:
            raise UsageError(f"The formula uses '{name}', which is what it should predict.")
        if role != name:
            raise UsageError(f"'{name}' is the {role} column. Write it as {role} in the formula.")


def _type_of(table: Table, name: str) -> ColumnType:
    """The type of a column that the formula names with no function around it."""
    column = table.frame[name]
    if name == "product":
        return "category"
    if rating.is_number(table.frame, name):
        return "number"
    if name == "period":
        return "category" if rating.as_numbers(column).has_nulls() else "number"
    numeric = pl.col(name).cast(pl.String).str.contains(r"^[-+]?[.,]?\d[\d.,]*$")
    if (table.frame.select(numeric.mean()).item() or 0) > 0.5:
        advice = f"Mend them, or write C({name}) if the column is a category."
        table.reject(Check(name, ~numeric, "text among numbers", advice))
    return "category"


def _numbered(frame: pl.DataFrame, role: str, absent: Ints) -> Ints:
    if role not in frame.columns:
        return absent
    return frame[role].rank("dense").cast(pl.Int64).to_numpy() - 1


def _typical(
    frame: pl.DataFrame, types: dict[str, ColumnType]
) -> dict[str, dict[str, float | str]]:
    """Each column's median or commonest level, by product."""
    groups = frame.group_by("product" if "product" in frame.columns else pl.lit(ANY_PRODUCT))
    typical: dict[str, dict[str, float | str]] = {name: {} for name in types}
    for name in types.keys() - set(rating.KEYS):
        column = pl.col(name)
        if types[name] == "number":
            value = column.filter(column.is_finite()).median()
        else:
            value = column.drop_nulls().mode().min()
        typical[name] = dict(sorted(groups.agg(value).drop_nulls().iter_rows()))
    return typical


def _merged_levels(frame: pl.DataFrame, types: dict[str, ColumnType]) -> list[str]:
    warnings = []
    for name in (name for name, kind in types.items() if kind == "category"):
        groups: dict[str, list[str]] = {}
        for level in frame[name].drop_nulls().unique().sort():
            groups.setdefault(level_key(level), []).append(f"'{level}'")
        if merged := [" = ".join(group) for group in groups.values() if len(group) > 1]:
            warnings.append(f"Spellings of '{name}' taken as one level: {listed(merged, 4)}.")
    return warnings


def _cover_warnings(table: Table, columns: list[str], read: ReadOptions) -> list[str]:
    """Signs that the file says how much cover each row had, and that this went unused."""
    if table.has("exposure"):
        return []
    warnings = []
    if likely := [name for name in columns if re.search(r"(?i)expo|duration", name)]:
        warnings.append(
            f"Every row counts as one unit of exposure, though the table has {listed(likely, 3)}. "
            "To use a column, give --column exposure=NAME."
        )
    if not table.has("held") and any("{product}" in name for name in read.mapping.values()):
        warnings.append(
            "Every customer counts as holding every product. If not, name a column that is "
            "above zero where a product is held: --column 'held=NAME{product}'."
        )
    return warnings
