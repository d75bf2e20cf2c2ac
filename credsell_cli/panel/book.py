"""A book: every customer's history, in one part or in many."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self

import polars as pl

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.engine.pieces import Piece, Store, Together
from credsell_cli.engine.shards import id_hash
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.checks import validate_rows
from credsell_cli.panel.customers import BookNeeds, Customers, Part, StoredCustomers, household_keys
from credsell_cli.panel.history import History
from credsell_cli.panel.in_order import BATCH_ROWS, OutOfOrderError, sum_in_order
from credsell_cli.panel.shards import ROW_BYTES, split_panel
from credsell_cli.panel.summing import Layout, row_warnings
from credsell_cli.panel.sums import InMemory, Sums, Totals, add_up, book_totals
from credsell_cli.panel.table import Outline, outline_of, read_panel
from credsell_cli.tables.batches import BatchedInput, Survey
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.table import Source


@dataclass(frozen=True)
class Book:
    """`layout` gives the products as the job sees them; at first, as the panel has them."""

    source: str
    parts: Sequence[Part]
    panel_products: tuple[str, ...]
    layout: Layout
    periods: tuple[str, ...]
    rows: int
    customers: int
    id_type: pl.DataType
    has_tariff: bool
    panel_totals: Callable[[], Totals]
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

    @property
    def totals(self) -> Totals:
        return self.layout.totals(self.panel_totals())

    def in_one_part(self, most: int, seed: int) -> Part:
        """All the customers or, if they are more than `most`, a sample of whole households."""
        if len(self.parts) == 1 and self.customers <= most:
            return self.parts[0]
        task = partial(_sample, most / self.customers, seed, self.workspace.store)
        sampled = self.workspace.map("Gathering", task, self.parts)
        return StoredCustomers(Together(sampled), self.panel_products, for_fitting=True)


def _part_total(sums: Callable[[History], Sums], layout: Layout, part: Part) -> Sums:
    return InMemory(part.load().history).total(lambda block: sums(layout(block)))


def _sample(share: float, seed: int, store: Store, part: Part) -> Piece:
    frame = part.load().to_frame()
    # The shards came from the hash with seed 0, so a sample must not.
    chance = id_hash(household_keys(frame), (seed + 1) % 2**64) / 2.0**64
    return store.keep(frame.filter(chance <= share))


def open_book(source: Source, read: ReadOptions, needs: BookNeeds, workspace: Workspace) -> Book:
    """Read a panel and sum it by customer, in shards if the workspace calls for them."""
    outline, parts = _read(source, read, needs, workspace)
    if needs.active_in is not None and needs.active_in not in outline.periods:
        raise UsageError(
            f"--active-in: the panel has no period '{needs.active_in}'.\n"
            f"Its periods, latest first: {listed(reversed(outline.periods), 12)}."
        )
    mended = row_warnings(outline.sizes.merged_rows, outline.sizes.moved_customers)
    layout = Layout.between(outline.products, outline.products)
    task = partial(_part_total, book_totals, layout)
    return Book(
        source=outline.source,
        parts=parts,
        panel_products=outline.products,
        layout=layout,
        periods=outline.periods,
        rows=outline.sizes.rows,
        customers=outline.sizes.customers,
        id_type=outline.id_type,
        has_tariff=outline.has_tariff,
        panel_totals=cache(lambda: add_up(workspace.map("Adding up", task, parts))),
        warnings=(*workspace.warnings, *outline.reader_warnings, *mended),
        workspace=workspace,
    )


def _read(
    source: Source, read: ReadOptions, needs: BookNeeds, workspace: Workspace
) -> tuple[Outline, Sequence[Part]]:
    size = estimate_rows(source, read)
    validate = partial(validate_rows, needs=needs.panel)
    batched = BatchedInput(
        workspace.reachable(source), needs.panel.roles, read, validate, BATCH_ROWS
    )
    if workspace.needs_shards([source], [size], ROW_BYTES):
        batched = replace(batched, rows=workspace.shard_rows(ROW_BYTES))
        return split_panel(batched, size, needs, workspace)
    if size is not None and size > 2 * BATCH_ROWS:
        # The quick way is for clean files. Whatever there is to say of a file is said of all of it.
        with suppress(OutOfOrderError, DataError):
            survey = Survey()
            runs = list(sum_in_order(batched, needs, survey))
            outline = outline_of(survey, [sizes for _, sizes in runs], read)
            if not survey.told:
                return outline, [Customers.joined([customers for customers, _ in runs])]
    panel = read_panel(source, read, needs.panel)
    return panel.outline, [Customers.of(panel, needs)]
