"""A book: every customer's history, in one part or in many."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol, Self

import numpy as np
import polars as pl

from credsell_cli.errors import UsageError, listed
from credsell_cli.jobs.history import Layout, row_warnings, sum_rows
from credsell_cli.jobs.workspace import Workspace
from credsell_cli.models.arrays import Flags
from credsell_cli.models.risk import History
from credsell_cli.models.sums import InMemory, Sums, add_up
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.panel import Panel, read_panel
from credsell_cli.tables.panel_rows import PanelNeeds
from credsell_cli.tables.table import Source


@dataclass(frozen=True)
class Customers:
    """Customers in order of id. `active` marks those who hold something in a chosen period."""

    ids: pl.Series
    history: History
    active: Flags | None = None

    def load(self) -> Self:
        return self


class Part(Protocol):
    """Some of a book's customers, with all the members of their households."""

    def load(self) -> Customers: ...


@dataclass(frozen=True)
class BookNeeds:
    """What a job wants of a book."""

    panel: PanelNeeds
    for_fitting: bool = True
    active_in: str | None = None


@dataclass(frozen=True)
class Book:
    """`layout` gives the products as the job sees them; at first, as the panel has them."""

    source: str
    parts: Sequence[Part]
    layout: Layout
    periods: tuple[str, ...]
    rows: int
    customers: int
    id_type: pl.DataType
    has_tariff: bool
    warnings: tuple[str, ...]
    workspace: Workspace

    @property
    def products(self) -> tuple[str, ...]:
        return self.layout.products

    def arranged(self, layout: Layout, *warnings: str) -> Self:
        return replace(self, layout=layout, warnings=(*self.warnings, *warnings))

    def total(self, sums: Callable[[History], Sums]) -> Sums:
        """Apply `sums` to every block of customers, and add the results in a fixed order."""
        task = partial(_part_total, sums, self.layout)
        return add_up(self.workspace.map("Adding up", task, self.parts))


def _part_total(sums: Callable[[History], Sums], layout: Layout, part: Part) -> Sums:
    return InMemory(part.load().history).total(lambda block: sums(layout(block)))


def open_book(source: Source, read: ReadOptions, needs: BookNeeds, workspace: Workspace) -> Book:
    """Read a panel and sum it by customer."""
    panel = read_panel(source, read, needs.panel)
    check_period(needs.active_in, panel.periods)
    return Book(
        source=panel.source,
        parts=[customers_of(panel, needs)],
        layout=Layout(panel.products, tuple(range(len(panel.products)))),
        periods=panel.periods,
        rows=len(panel.rows),
        customers=len(panel.ids),
        id_type=panel.id_type,
        has_tariff=panel.has_tariff,
        warnings=(*panel.reader_warnings, *row_warnings(panel.merged_rows, panel.moved_customers)),
        workspace=workspace,
    )


def customers_of(panel: Panel, needs: BookNeeds) -> Customers:
    active = None
    if needs.active_in is not None:
        active = np.zeros(len(panel.ids), dtype=bool)
        active[panel.rows.customer[panel.rows.period == panel.periods.index(needs.active_in)]] = (
            True
        )
    return Customers(panel.ids, sum_rows(panel, for_fitting=needs.for_fitting), active)


def check_period(period: str | None, periods: Sequence[str]) -> None:
    if period is not None and period not in periods:
        raise UsageError(
            f"--active-in: the panel has no period '{period}'.\n"
            f"Its periods, latest first: {listed(reversed(periods), 12)}."
        )
