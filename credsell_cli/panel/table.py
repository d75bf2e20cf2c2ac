"""From the validated rows of whole customers to their histories."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.panel.checks import PanelNeeds, weight_role
from credsell_cli.panel.customers import BookNeeds, Customers
from credsell_cli.panel.history import History
from credsell_cli.panel.rows import Codes, Rows, arrange
from credsell_cli.tables.batches import Survey
from credsell_cli.tables.table import Table

ONLY_PRODUCT = "all"
"""The product's name where the panel has no product column."""
MOST_PRODUCTS = 200
_EXAMPLES = 5


@dataclass(frozen=True)
class PanelCounts:
    """Held rows, customers, and rows summed into another.

    `moved` customers are listed in several households, and `unsettled` of them still are after
    the job's rule. `examples` has the first of those, each with their households.
    """

    rows: int
    customers: int
    merged_rows: int
    moved: int
    unsettled: int
    examples: list[tuple[int | str, list[int | str]]]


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


def sum_table(table: Table, needs: BookNeeds) -> tuple[Customers, PanelCounts]:
    """The customers of `table`, with those who hold nothing. Their households have ids, and no
    numbers yet. Empties `table`, to keep one copy of each column.
    """
    products, periods = products_of(table, table.frame.schema), labels(table.frame["period"].dtype)
    members, moved, unsettled = None, 0, pl.DataFrame()
    if table.has("household_id") and needs.panel.refuse_doubtful_households:
        members, moved, unsettled = _memberships(table, latest=needs.panel.latest_household)
    elif table.has("household_id"):
        members, _, _ = _memberships(table, latest=True)
    ids, rows = _held_rows(table, needs.panel)
    rows, merged = arrange(rows, len(products), len(periods), ("exposure", *needs.panel.summed))

    active = homes = None
    if needs.for_scoring:
        active = np.zeros(len(ids), dtype=bool)
        if (period := periods[-1] if needs.active_in is None else needs.active_in) in periods:
            active[rows.customer[rows.period == periods.index(period)]] = True
    if members is not None:
        everyone = ids.to_frame("customer_id")
        homes = everyone.join(members, "customer_id", "left", maintain_order="left")["household_id"]
    history = History.of(rows, products, len(ids), scatter=needs.for_fitting)
    examples = unsettled.head(_EXAMPLES).rows()
    return (
        Customers(ids, history if needs.by_period else replace(history, rows=None), active, homes),
        PanelCounts(len(rows), len(ids), merged, moved, unsettled.height, examples),
    )


def _held_rows(table: Table, needs: PanelNeeds) -> tuple[pl.Series, Rows]:
    """Every customer's id, and the rows in which something is expected, in the table's order."""

    def codes(name: str) -> Codes:
        return table.frame.drop_in_place(name).to_physical().to_numpy()

    def numbers(name: str, empty: float = 0.0) -> Floats:
        return table.frame.drop_in_place(name).fill_null(empty).to_numpy()

    ids, customer = _numbered(table.frame.drop_in_place("customer_id"))
    product = codes("product") if table.has("product") else np.zeros(len(customer), np.uint8)
    role = weight_role(table)
    weight = numbers(role)
    extras = {r.name: numbers(r.name, np.nan) for r in needs.extra_roles if table.has(r.name)}
    if needs.exposure and table.has("exposure"):
        extras["exposure"] = weight if role == "exposure" else numbers("exposure")
    rows = Rows(customer, product, codes("period"), numbers("claims"), weight, extras)
    return ids, rows.take(weight > 0) if len(rows) and weight.min() == 0 else rows


def _numbered(column: pl.Series) -> tuple[pl.Series, Codes]:
    """The distinct ids in order, and each row's place among them."""
    if column.is_sorted():
        first = column.ne_missing(column.shift())
        return column.filter(first), np.cumsum(first.to_numpy(), dtype=np.uint32) - 1
    ids = column.unique().sort()
    return ids, column.replace_strict(ids, np.arange(len(ids), dtype=np.uint32)).to_numpy()


def _memberships(table: Table, *, latest: bool) -> tuple[pl.DataFrame, int, pl.DataFrame]:
    """A row of customer_id and household_id for each customer who has one household, or under
    `latest` one in their last period; how many are listed in several; and those still in doubt.
    """
    repeated = pl.col("customer_id").is_duplicated()
    listings = (
        table.frame.lazy()
        .drop_nulls("household_id")
        .group_by("customer_id", "household_id")
        .agg(last=pl.col("period").to_physical().max())
        .collect()
    )
    moved = listings.filter(repeated)["customer_id"].n_unique()
    if not moved:
        return listings.drop("last"), 0, pl.DataFrame()
    if latest:
        listings = listings.filter(pl.col("last") == pl.col("last").max().over("customer_id"))
    unsettled = listings.filter(repeated).group_by("customer_id").agg(pl.col("household_id").sort())
    return listings.filter(~repeated).drop("last"), moved, unsettled.sort("customer_id")


def check_households(survey: Survey, counts: PanelCounts, *, latest: bool) -> None:
    """Refuse a panel in which a customer's household is in doubt."""
    if not counts.unsettled:
        return
    examples = (
        f"{who} (in {listed(homes, 3)})" for who, homes in sorted(counts.examples)[:_EXAMPLES]
    )
    raise DataError(
        f"{survey.source}, column '{survey.names['household_id']}': "
        f"{counted(counts.unsettled, 'customer')} listed in more than one household"
        f"{' in their last period' if latest else ''}, such as {listed(examples)}.\n"
        "Give each customer one household"
        + (" per period." if latest else ", or use the latest with --latest-household.")
    )
