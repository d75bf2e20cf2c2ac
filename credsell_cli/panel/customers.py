"""Some of a book's customers with their histories, in memory or in a scratch file."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags
from credsell_cli.core.parallel import thread_map
from credsell_cli.engine.pieces import Loadable
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.history import History
from credsell_cli.panel.households import household_numbers
from credsell_cli.panel.summing import Layout, sum_rows
from credsell_cli.panel.table import Panel

_SUMS = ("claims", "expected", "periods", "scatter")


@dataclass(frozen=True)
class BookNeeds:
    """What a job wants of a book."""

    panel: PanelNeeds
    for_fitting: bool = True
    active_in: str | None = None


@dataclass(frozen=True)
class Customers:
    """Customers in order of id. `active` marks those who hold something in a chosen period."""

    ids: pl.Series
    history: History
    active: Flags | None = None
    household_ids: pl.Series | None = None

    @classmethod
    def of(cls, panel: Panel, needs: BookNeeds) -> Self:
        active = None
        if needs.active_in is not None:
            active = np.zeros(len(panel.ids), dtype=bool)
            if needs.active_in in panel.periods:
                then = panel.rows.period == panel.periods.index(needs.active_in)
                active[panel.rows.customer[then]] = True
        history = sum_rows(panel, for_fitting=needs.for_fitting)
        return cls(panel.ids, history, active, panel.household_ids)

    @classmethod
    def joined(cls, runs: Sequence["Customers"]) -> Self:
        """Runs of customers without households as one, with the products of all."""
        products = tuple(sorted({name for run in runs for name in run.history.products}))
        histories = [Layout.between(run.history.products, products)(run.history) for run in runs]

        def stacked(name: str) -> Any:
            parts = [getattr(history, name) for history in histories]
            return None if parts[0] is None else np.concatenate(parts, axis=1)

        sums = dict(zip(_SUMS, thread_map(stacked, _SUMS), strict=True))
        active = [run.active for run in runs if run.active is not None]
        ids = pl.concat([run.ids for run in runs], rechunk=True)
        return cls(ids, History(products, **sums), np.concatenate(active) if active else None)

    def load(self) -> Self:
        return self

    def to_frame(self) -> pl.DataFrame:
        """A row per customer, with columns such as 'claims of motor'."""
        columns = {"customer_id": self.ids, "active": self.active}
        if self.household_ids is not None:
            columns["household_id"] = self.household_ids.cast(pl.String)
        for name in _SUMS:
            if (sums := getattr(self.history, name)) is not None:
                columns |= {f"{name} of {p}": sums[k] for k, p in enumerate(self.history.products)}
        return pl.DataFrame({name: each for name, each in columns.items() if each is not None})

    @classmethod
    def from_frame(cls, frame: pl.DataFrame, products: tuple[str, ...], for_fitting: bool) -> Self:
        """The inverse of `to_frame`. A product that the frame lacks is not held."""
        if not frame["customer_id"].is_sorted():
            frame = frame.sort("customer_id")
        sums = np.zeros((4 if for_fitting else 2, len(products), frame.height))
        for which, k in np.ndindex(sums.shape[:2]):
            if (column := f"{_SUMS[which]} of {products[k]}") in frame:
                chunks = [chunk.to_numpy() for chunk in frame[column].get_chunks()]
                np.concatenate(chunks, out=sums[which, k])
        homes = frame.get_column("household_id", default=None)
        households = None if homes is None else household_numbers(homes)
        return cls(
            frame["customer_id"],
            History(products, sums[0], sums[1], households, *sums[2:]),
            frame["active"].to_numpy() if "active" in frame else None,
            homes,
        )


class Part(Protocol):
    """Some of a book's customers, with all the members of their households."""

    def load(self) -> Customers: ...


@dataclass(frozen=True)
class StoredCustomers:
    """Customers in the form of `Customers.to_frame`, on disk."""

    rows: Loadable
    products: tuple[str, ...]
    for_fitting: bool

    def load(self) -> Customers:
        return Customers.from_frame(self.rows.load(), self.products, self.for_fitting)


def household_keys(frame: pl.DataFrame) -> pl.Series:
    """For rows of `Customers.to_frame`: the household's id, or a lone customer's own."""
    if "household_id" not in frame:
        return frame["customer_id"]
    return frame["household_id"].fill_null(frame["customer_id"].cast(pl.String))
