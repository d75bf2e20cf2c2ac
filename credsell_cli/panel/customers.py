"""Some of a book's customers with their histories, in memory or in a scratch file."""

from dataclasses import dataclass, replace
from typing import Protocol, Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.engine.pieces import Loadable
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.history import History
from credsell_cli.panel.rows import Rows

_SUMS = ("claims", "expected", "periods", "scatter")
_ROWS = "rows of "


@dataclass(frozen=True)
class BookNeeds:
    """What a job wants of a book. Histories always have totals; the rest costs only if asked for.

    `for_fitting` adds their `periods` and `scatter`, and `by_period` their `rows`. `dependence`
    tests for same-period dependence, and adds the rows if it is found. `for_scoring` adds
    `Customers.active`, for the period `active_in` or else the last.
    """

    panel: PanelNeeds
    for_fitting: bool = True
    active_in: str | None = None
    by_period: bool = False
    dependence: bool = False
    for_scoring: bool = False


@dataclass(frozen=True)
class Customers:
    """Customers in order of id. `active` marks those who hold something in a chosen period."""

    ids: pl.Series
    history: History
    active: Flags | None = None
    household_ids: pl.Series | None = None

    def load(self) -> Self:
        return self

    def to_frame(self) -> pl.DataFrame:
        """A row per customer: a column for each product of each sum, and lists of rows."""
        history = self.history
        columns = {"customer_id": self.ids, "active": self.active}
        if self.household_ids is not None:
            columns["household_id"] = self.household_ids.cast(pl.String)
        for name in _SUMS:
            if (values := getattr(history, name)) is not None:
                columns |= {f"{name} {k}": each for k, each in enumerate(values)}
        frame = pl.DataFrame(
            [pl.Series(*named) for named in columns.items() if named[1] is not None]
        )
        return frame if history.rows is None else frame.hstack(_lists(history.rows, frame.height))

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, products: tuple[str, ...]) -> Self:
        """The inverse of `to_frame`, for its rows in any order."""
        if not frame["customer_id"].is_sorted():
            frame = frame.rechunk().sort("customer_id")

        def array(name: str) -> Floats:
            values = np.empty((len(products), frame.height))
            for k, out in enumerate(values):
                chunks = [chunk.to_numpy() for chunk in frame[f"{name} {k}"].get_chunks()]
                np.concatenate(chunks, out=out)
            return values

        homes = frame.get_column("household_id", default=None)
        found = {name.split()[0] for name in frame.columns}
        sums = {name: array(name) for name in _SUMS if name in found}
        history = replace(
            History(products, sums["claims"], sums["expected"]),
            households=None if homes is None else household_numbers(homes),
            periods=sums.get("periods"),
            scatter=sums.get("scatter"),
            rows=_rows(frame) if f"{_ROWS}period" in frame else None,
        )
        active = frame["active"].to_numpy() if "active" in frame else None
        return cls(frame["customer_id"].rechunk(), history, active, homes)


def _lists(rows: Rows, customers: int) -> pl.DataFrame:
    """Each customer's rows as lists, which are null for one who holds nothing."""
    columns = {name: values for name, values in vars(rows).items() if name != "extras"}
    lists = pl.DataFrame({**columns, **rows.extras}).set_sorted("customer")
    lists = lists.group_by("customer", maintain_order=True).agg(pl.all().name.prefix(_ROWS))
    if lists.height < customers:
        everyone = pl.DataFrame({"customer": np.arange(customers, dtype=rows.customer.dtype)})
        lists = everyone.join(lists, on="customer", how="left", maintain_order="left")
    return lists.drop("customer")


def _rows(frame: pl.DataFrame) -> Rows:
    """The inverse of `_lists`."""
    counts = frame[f"{_ROWS}period"].list.len().fill_null(0).to_numpy()
    columns = {
        name.removeprefix(_ROWS): frame[name].drop_nulls().explode().to_numpy()
        for name in frame.columns
        if name.startswith(_ROWS)
    }
    customer = np.repeat(np.arange(frame.height, dtype=np.uint32), counts)
    product, period, claims, expected = map(columns.pop, ("product", "period", *_SUMS[:2]))
    return Rows(customer, product, period, claims, expected, columns)


class Part(Protocol):
    """Some of a book's customers, with all the members of their households."""

    def load(self) -> Customers: ...


@dataclass(frozen=True)
class StoredCustomers:
    """Customers in the form of `Customers.to_frame`."""

    rows: Loadable
    products: tuple[str, ...]

    def load(self) -> Customers:
        return Customers.from_frame(self.rows.load(), self.products)


def household_keys(frame: pl.DataFrame) -> pl.Series:
    """For rows of `Customers.to_frame`: the household's id, or a lone customer's own."""
    if "household_id" not in frame:
        return frame["customer_id"]
    return frame["household_id"].fill_null(frame["customer_id"].cast(pl.String))


def household_numbers(homes: pl.Series) -> Ints:
    """Number the households 0, 1, ... in order of their first member. Null is a lone customer."""
    place, home = pl.col("place"), pl.col("home")
    first = pl.when(home.is_null()).then(place).otherwise(place.min().over(home))
    frame = homes.to_frame("home").with_row_index("place")
    return frame.select(first.rank("dense").cast(pl.Int64) - 1).to_series().to_numpy()
