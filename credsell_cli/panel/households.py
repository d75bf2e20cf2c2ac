"""Which household each customer belongs to."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.tables.table import Table


def memberships(table: Table, *, latest: bool) -> tuple[pl.DataFrame, int]:
    """One row of customer_id and household_id per customer who has a household.

    A customer listed in several is an error, unless `latest` takes that of their last period.
    Also returns how many customers that was done for.
    """
    listings = (
        table.frame.lazy()
        .drop_nulls("household_id")
        .group_by("customer_id", "household_id")
        .agg(last=pl.col("period").to_physical().max())
        .collect()
    )
    movers = listings.filter(pl.col("customer_id").is_duplicated())["customer_id"].n_unique()
    if movers and latest:
        listings = listings.filter(pl.col("last") == pl.col("last").max().over("customer_id"))
    if movers and (torn := listings.filter(pl.col("customer_id").is_duplicated())).height:
        homes = torn.group_by("customer_id").agg(pl.col("household_id").sort()).sort("customer_id")
        examples = (f"{who} (in {listed(where, 3)})" for who, where in homes.head(5).iter_rows())
        raise DataError(
            f"{table.source}, column '{table.names['household_id']}': "
            f"{counted(homes.height, 'customer')} listed in more than one household"
            f"{' in their last period' if latest else ''}, such as {listed(examples)}.\n"
            "Give each customer one household"
            + (" per period." if latest else ", or use the latest with --latest-household.")
        )
    return listings.drop("last"), movers


def household_ids(ids: pl.Series, members: pl.DataFrame) -> pl.Series:
    """The household of each of `ids`, or null."""
    joined = ids.to_frame("customer_id").join(
        members, on="customer_id", how="left", maintain_order="left"
    )
    return joined["household_id"]


def household_numbers(homes: pl.Series) -> NDArray[np.int64]:
    """Number the households 0, 1, ... in order of their first member. Null is a lone customer."""
    place, home = pl.col("place"), pl.col("home")
    first = pl.when(home.is_null()).then(place).otherwise(place.min().over(home))
    frame = homes.to_frame("home").with_row_index("place")
    return frame.select(first.rank("dense").cast(pl.Int64) - 1).to_series().to_numpy()
