"""Who is selected, and on what terms, for each value of a column."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from credsell_cli.campaign.inputs import carried


def group_sums(rows: pl.DataFrame, columns: Sequence[str]) -> pl.DataFrame:
    """Sums over listed rows, by `column` and `value`. Those of several parts can be stacked."""
    selected, profile = pl.col("selected").cast(pl.Float64), pl.col("risk_profile")
    amounts = rows.select(
        prospects=pl.repeat(1.0, pl.len()),
        selected=selected,
        profile=profile,
        selected_profile=selected * profile,
        discount=selected * (pl.col("discount") if "discount" in rows else 0.0),
        max_discount=selected * (1 - pl.col("cost_profile")).clip(0),
    )
    return pl.concat(
        _by_value(amounts, rows[carried(name)].cast(pl.String), name) for name in columns
    )


def group_table(parts: Sequence[pl.DataFrame], columns: Sequence[str], menu: bool) -> pl.DataFrame:
    """A row for each value of each column. Without a `menu` of discounts, their mean is null."""
    stacked = pl.concat(parts)
    of_columns = ((name, stacked.filter(column=name)) for name in columns)
    value = pl.col("value")
    totals = pl.concat(
        _by_value(rows.drop("column", "value"), rows["value"], name).sort(
            value.cast(pl.Float64, strict=False), value, nulls_last=True
        )
        for name, rows in of_columns
    )
    selected = pl.when(pl.col("selected") > 0).then("selected")
    return totals.select(
        "column",
        "value",
        pl.col("prospects", "selected").cast(pl.Int64),
        selection_rate=pl.col("selected") / pl.col("prospects"),
        mean_risk_profile=pl.col("profile") / pl.col("prospects"),
        mean_selected_risk_profile=pl.col("selected_profile") / selected,
        mean_discount=pl.when(menu).then(pl.col("discount") / selected),
        mean_max_discount=pl.col("max_discount") / selected,
    )


def _by_value(amounts: pl.DataFrame, values: pl.Series, column: str) -> pl.DataFrame:
    """Sums in row order, which those of a `group_by` are not."""
    names = values.unique().sort().alias("value")
    codes = values.replace_strict(names, range(len(names))).cast(pl.Int64).to_numpy()
    sums = {each.name: np.bincount(codes, each.to_numpy(), len(names)) for each in amounts}
    frame = pl.DataFrame(sums, schema=amounts.schema)
    return frame.with_columns(names, column=pl.lit(column))
