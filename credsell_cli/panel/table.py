"""The panel: one row per customer, period and product."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.engine.shards import common_schema
from credsell_cli.panel.arrange import Rows, Values, arrange
from credsell_cli.panel.checks import PanelNeeds, validate_rows, weight_role
from credsell_cli.panel.households import household_ids, memberships
from credsell_cli.panel.numbering import Codes, number_customers
from credsell_cli.tables.batches import Survey
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import Source, Table

ONLY_PRODUCT = "all"
"""The product's name where the panel has no product column."""
MOST_PRODUCTS = 200


@dataclass(frozen=True)
class Sizes:
    """Held rows, customers, rows summed into another, and customers who changed household."""

    rows: int
    customers: int
    merged_rows: int
    moved_customers: int


@dataclass(frozen=True)
class Outline:
    """What there is to know of a panel without its rows."""

    source: str
    id_type: pl.DataType
    products: tuple[str, ...]
    periods: tuple[str, ...]
    has_tariff: bool
    sizes: Sizes
    reader_warnings: tuple[str, ...]


@dataclass(frozen=True)
class Panel:
    """A validated panel.

    `ids` lists every customer in order, those who hold nothing too. `rows` has only what is
    held, grouped by customer, with each product's periods in time order. Where the file has no
    tariff (`has_tariff` is false), `rows.expected` is the exposure.
    """

    source: str
    ids: pl.Series
    id_type: pl.DataType
    products: tuple[str, ...]
    periods: tuple[str, ...]
    rows: Rows
    household_ids: pl.Series | None
    has_tariff: bool
    merged_rows: int
    moved_customers: int
    reader_warnings: tuple[str, ...]

    @property
    def outline(self) -> Outline:
        return Outline(
            self.source,
            self.id_type,
            self.products,
            self.periods,
            self.has_tariff,
            Sizes(len(self.rows), len(self.ids), self.merged_rows, self.moved_customers),
            self.reader_warnings,
        )


def read_panel(
    source: Source, options: ReadOptions = DEFAULT_READ, needs: PanelNeeds | None = None
) -> Panel:
    """Read and validate a panel, summing rows that share customer, period and product."""
    needs = needs or PanelNeeds()
    table = validate_rows(read_table(source, needs.roles, options), needs)
    check_not_empty(table.source, table.frame.height)
    return build_panel(table, needs)


def outline_of(survey: Survey, sizes: Sequence[Sizes], options: ReadOptions) -> Outline:
    """The outline of a panel that was read in batches and built in parts of these `sizes`."""
    check_not_empty(survey.source, survey.rows)
    schema = common_schema(survey.schemas, options.date_order)
    return Outline(
        source=survey.source,
        id_type=survey.id_types.get("customer_id", schema["customer_id"]),
        products=products_of(survey, schema),
        periods=labels(schema["period"]),
        has_tariff="expected" in schema,
        sizes=Sizes(*map(sum, zip(*map(astuple, sizes), strict=True))),
        reader_warnings=survey.warnings,
    )


def check_not_empty(source: str, rows: int) -> None:
    if not rows:
        raise DataError(f"{source}: no usable rows.\nGive a row per customer, period and product.")


def products_of(table: Table | Survey, schema: pl.Schema) -> tuple[str, ...]:
    """The products of rows with this schema."""
    products = labels(schema["product"]) if "product" in schema else (ONLY_PRODUCT,)
    if len(products) > MOST_PRODUCTS:
        raise DataError(
            f"{table.source}, column '{table.names['product']}': {len(products):,} different "
            f"products, and the limit is {MOST_PRODUCTS}.\n"
            "Check that this is the product column (--column product=NAME)."
        )
    return products


def labels(dtype: pl.DataType) -> tuple[str, ...]:
    """The labels of a product or period column, in their order."""
    assert isinstance(dtype, pl.Enum)
    return tuple(dtype.categories)


def build_panel(table: Table, needs: PanelNeeds) -> Panel:
    """Turn validated rows into a panel. Empties `table`, to keep one copy of each column."""
    role = weight_role(table)
    members, moved = None, 0
    if table.has("household_id"):
        members, moved = memberships(table, latest=needs.latest_household)

    products, periods = products_of(table, table.frame.schema), labels(table.frame["period"].dtype)

    def codes(name: str) -> Codes:
        return table.frame.drop_in_place(name).to_physical().to_numpy()

    def numbers(name: str, empty: float = 0.0) -> Values:
        return table.frame.drop_in_place(name).fill_null(empty).to_numpy()

    ids, customer = number_customers(table.frame.drop_in_place("customer_id").rechunk())
    period = codes("period")
    product = codes("product") if table.has("product") else np.zeros(len(customer), np.uint8)
    weight, exposure = numbers(role), None
    if needs.exposure and table.has("exposure"):
        exposure = weight if role == "exposure" else numbers("exposure")
    extras = {r.name: numbers(r.name, np.nan) for r in needs.extra_roles if table.has(r.name)}
    rows = Rows(customer, product, period, numbers("claims"), weight, exposure, extras)
    del customer, product, period, weight, exposure, extras

    if len(rows) and rows.expected.min() == 0:
        rows = rows.take(rows.expected > 0)
    rows, merged = arrange(rows, len(products), len(periods))
    return Panel(
        source=table.source,
        ids=ids,
        id_type=table.as_given("customer_id", ids.clear()).dtype,
        products=products,
        periods=periods,
        rows=rows,
        household_ids=None if members is None else household_ids(ids, members),
        has_tariff=role == "expected",
        merged_rows=merged,
        moved_customers=moved,
        reader_warnings=table.warnings,
    )
