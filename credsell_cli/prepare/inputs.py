"""Claim lists with event ids, and the policies that those claims are counted against."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import polars as pl

from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.core.products import find_product
from credsell_cli.panel.checks import weight_role
from credsell_cli.panel.table import check_not_empty
from credsell_cli.prepare.names import new_names, renaming_advice
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.table import Check, Source, Table, non_negative, present

CELL = ["customer_id", "period"]
MOST_GUARANTEES = 50

_CLAIM_ROLES = (
    Role("customer_id", "id"),
    Role("event_id", "id"),
    Role("product", "label"),
    Role("period", "period", required=False),
    Role("claim_date", "date", required=False),
)
_POLICY_ROLES = (
    Role("customer_id", "id"),
    Role("period", "period"),
    Role("product", "label"),
    Role("expected", "number", required=False),
    Role("exposure", "number", required=False),
    Role("household_id", "id", required=False),
)


def read_events(
    claims: Source, policies: Source | None, rename: Mapping[str, str], options: ReadOptions
) -> tuple[Table, Table | None]:
    """Read and validate the claim list, and the policies if there are any."""
    inputs = [(claims, _CLAIM_ROLES), *([] if policies is None else [(policies, _POLICY_ROLES)])]
    first, *others = _renamed(read_tables(inputs, options), rename)
    claim_list = _valid_claims(first)
    if not others:
        return claim_list, None
    held = _valid_policies(others[0])
    return _of_known_products(_respelt(claim_list, held), held), held


def product_names(table: Table) -> list[str]:
    return sorted(table.frame["product"].drop_nulls().unique().cast(pl.String))


def spelling(name: str, products: Sequence[str]) -> str:
    """`name` as it is spelt among `products`, if it is one of them."""
    place = find_product(name, products)
    return name if place is None else products[place]


def _renamed(tables: list[Table], rename: Mapping[str, str]) -> list[Table]:
    if not rename:
        return tables
    names = new_names([name for table in tables for name in product_names(table)], rename)
    product = pl.col("product").cast(pl.String).replace(names)
    return [replace(table, frame=table.frame.with_columns(product)) for table in tables]


def _of_known_products(claims: Table, policies: Table) -> Table:
    known = product_names(policies)
    unknown = [name for name in product_names(claims) if name not in known]
    if not unknown:
        return claims
    return claims.validated(
        Check(
            "product",
            pl.col("product").cast(pl.String).is_in(unknown),
            f"a product that is not among those of {policies.source} ({listed(unknown)})",
            renaming_advice(unknown[0], known),
            strays=False,
        )
    )


def _respelt(claims: Table, policies: Table) -> Table:
    """The claims, with each product spelt as in the policies."""
    held = product_names(policies)
    changes = {old: new for old in product_names(claims) if (new := spelling(old, held)) != old}
    if not changes:
        return claims
    changed = listed(f"{old!r} as {new!r}" for old, new in changes.items())
    return replace(
        claims,
        frame=claims.frame.with_columns(pl.col("product").cast(pl.String).replace(changes)),
        warnings=(*claims.warnings, f"{claims.source}: read {changed}, as in {policies.source}."),
    )


def claim_period(claims: Table) -> pl.Expr:
    """A claim's period as text: its own, or else the year of its date."""
    period = pl.col("period") if claims.has("period") else pl.col("claim_date").dt.year()
    return period.cast(pl.String).alias("period")


def _check_guarantees(table: Table) -> None:
    if (count := table.frame["product"].n_unique()) > MOST_GUARANTEES:
        raise DataError(
            f"{table.source}, column '{table.names['product']}': {count:,} different products, "
            f"and the limit is {MOST_GUARANTEES}.\n"
            "Check that this is the product column (--column product=NAME)."
        )


def _valid_claims(table: Table) -> Table:
    if not table.has("period") and not table.has("claim_date"):
        raise DataError(
            f"{table.source}: no column 'period' or 'claim_date'.\n"
            "Name yours with --column period=NAME or --column claim_date=NAME."
        )
    when = "period" if table.has("period") else "claim_date"
    table = table.validated(
        *(present(role) for role in ("customer_id", when, "product")),
        Check(
            "event_id",
            pl.col("event_id").is_null(),
            "an empty value",
            "Give a claim that stands alone an event id of its own.",
        ),
    )
    _check_guarantees(table)
    return table


def _valid_policies(table: Table) -> Table:
    weight = weight_role(table)
    table = table.validated(
        *(present(role) for role in ("customer_id", "period", "product")),
        *(non_negative(role) for role in ("expected", "exposure") if table.has(role)),
    )
    if empty := table.frame[weight].null_count():
        warning = (
            f"{table.source}, column '{table.names[weight]}': an empty value in "
            f"{counted(empty, 'row')}, taken to mean that the product is not held."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    check_not_empty(table.source, table.frame.height)
    _check_guarantees(table)
    if table.has("household_id"):
        household = pl.col("household_id")
        table.reject(
            Check(
                "household_id",
                household != household.min().over(CELL),
                "a second household for one customer in one period",
                "Give each customer one household per period.",
            )
        )
    return table
