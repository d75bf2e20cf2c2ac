"""The one way in for a panel: a book of every customer's history, in one part or in many.

The input is read once, in validated batches. Those are regrouped into shards of whole customers,
and each shard is reduced to the summaries that the job needs. The steps are the same in memory,
in scratch files and on a cluster; a small input is one batch and one shard.
"""

import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Self, TypeVar

import polars as pl

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.engine.pieces import Loadable, Piece, Store, Together
from credsell_cli.engine.shards import Spill, common_schema, spill
from credsell_cli.engine.splitting import group_by_id, whole_customers
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.checks import row_checks
from credsell_cli.panel.customers import BookNeeds, Customers, Part, StoredCustomers, household_keys
from credsell_cli.panel.dependence import Dependence, dependence_sums
from credsell_cli.panel.history import History
from credsell_cli.panel.layout import Layout, row_warnings
from credsell_cli.panel.sums import InMemory, Sums, Totals, add_up, book_totals
from credsell_cli.panel.table import (
    PanelCounts,
    check_households,
    check_not_empty,
    labels,
    products_of,
    sum_table,
)
from credsell_cli.tables.batches import BatchedInput, Survey
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.ids import NearIds, near_ids_within
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.table import Source

Value = TypeVar("Value")

BATCH_ROWS = 450_000
SHARD_ROWS = 200_000
"""The rows that are summed at a time in memory: few enough to stay in the processor's cache."""
ROW_BYTES = 130
"""The most memory that a row takes on its way to a history, with text ids and shuffled rows."""
CELL_BYTES = 100
"""The memory for each customer and product, held or not, from history to ranked score."""


@dataclass(frozen=True)
class Book:
    """`parts` hold whole households, with the panel's products; `layout` gives the job's."""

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
    dependence: Dependence | None = None

    @property
    def products(self) -> tuple[str, ...]:
        return self.layout.products

    @property
    def totals(self) -> Totals:
        return self.layout.totals(self.panel_totals())

    def arranged(self, layout: Layout, *warnings: str) -> Self:
        return replace(self, layout=layout, warnings=(*self.warnings, *warnings))

    def during(self, periods: Sequence[int]) -> Self:
        """The same customers in some `periods`, given by place. `rows` stays that of the panel."""
        parts = [_PartDuring(part, periods) for part in self.parts]
        during = replace(self, parts=parts, panel_totals=_totals(parts, self.workspace))
        return replace(during, dependence=self.dependence and during.total(dependence_sums))

    def map(self, stage: str, task: Callable[[Customers], Value]) -> list[Value]:
        """Run a task on each part's customers, with the job's products, wherever the parts are."""
        return self.workspace.map(stage, partial(_on_part, task, self.layout), self.parts)

    def each(self, stage: str, task: Callable[[History], Value]) -> list[Value]:
        """Like `map`, for a task that needs the histories alone."""
        return self.map(stage, partial(_on_history, task))

    def total(self, sums: Callable[[History], Sums]) -> Sums:
        """Apply `sums` to every block of customers, and add the results in a fixed order."""
        task = partial(_part_total, partial(_after, self.layout, sums))
        return add_up(self.workspace.map("Adding up", task, self.parts))

    def in_memory(self) -> Customers:
        """All the customers, with the job's products, of a book that was opened in one part."""
        (part,) = self.parts
        return _on_part(lambda customers: customers, self.layout, part)


@dataclass(frozen=True)
class _PartDuring:
    part: Part
    periods: Sequence[int]

    def load(self) -> Customers:
        customers = self.part.load()
        return replace(customers, history=customers.history.during(self.periods))


def _on_part(task: Callable[[Customers], Value], layout: Layout, part: Part) -> Value:
    customers = part.load()
    return task(replace(customers, history=layout(customers.history)))


def _on_history(task: Callable[[History], Value], customers: Customers) -> Value:
    return task(customers.history)


def _after(layout: Layout, sums: Callable[[History], Sums], history: History) -> Sums:
    return sums(layout(history))


def _part_total(sums: Callable[[History], Sums], part: Part) -> Sums:
    return InMemory(part.load().history).total(sums)


def _totals(parts: Sequence[Part], workspace: Workspace) -> Callable[[], Totals]:
    task = partial(_part_total, book_totals)
    return cache(lambda: add_up(workspace.map("Adding up", task, parts)))


def open_book(source: Source, read: ReadOptions, needs: BookNeeds, workspace: Workspace) -> Book:
    """Read a panel once. The book has one part unless the workspace calls for shards."""
    survey, schema, summed = _read_and_sum(source, read, needs, workspace)
    dependence = _dependence(summed)
    needs = _with_rows_if_found(needs, dependence)
    products, periods = products_of(survey, schema), labels(schema["period"])
    counts = add_up([each.counts for each in summed])
    check_households(survey, counts, latest=needs.panel.latest_household)
    if needs.active_in is not None and needs.active_in not in periods:
        raise UsageError(
            f"--active-in: the panel has no period '{needs.active_in}'.\n"
            f"Its periods, latest first: {listed(reversed(periods), 12)}."
        )
    parts = _whole_households([each.histories for each in summed], products, needs, workspace)
    mended = [*_id_warnings(survey, summed, parts), *row_warnings(counts.merged_rows, counts.moved)]
    return Book(
        source=survey.source,
        parts=parts,
        panel_products=products,
        layout=Layout(products, tuple(range(len(products)))),
        periods=periods,
        rows=counts.rows,
        customers=counts.customers,
        id_type=survey.id_types.get("customer_id", schema["customer_id"]),
        has_tariff="expected" in schema,
        panel_totals=_totals(parts, workspace),
        warnings=(*workspace.warnings, *survey.warnings, *mended),
        workspace=workspace,
        dependence=dependence,
    )


@dataclass(frozen=True)
class _SummedShard:
    histories: Piece | Spill
    counts: PanelCounts
    dependence: Dependence | None
    netting: Survey
    near_ids: NearIds | None

    def discard(self) -> None:
        (self.histories.piece if isinstance(self.histories, Spill) else self.histories).discard()


def _dependence(summed: Sequence[_SummedShard]) -> Dependence | None:
    tested = [each.dependence for each in summed if each.dependence is not None]
    return add_up(tested) if tested else None


def _id_warnings(
    survey: Survey, summed: Sequence[_SummedShard], parts: Sequence[Part]
) -> list[str]:
    """A warning on ids that nearly match: in a book in memory, or else within its shards."""
    found = [each.near_ids for each in summed]
    if parts and isinstance(parts[0], Customers):
        found = [near_ids_within(parts[0].ids)]
    if not (near := [each for each in found if each is not None]):
        return []
    first = min(near, key=lambda each: each.one)
    where = f"{survey.source}, column '{survey.names['customer_id']}'"
    return [replace(first, count=sum(each.count for each in near)).describe(where)]


def _with_rows_if_found(needs: BookNeeds, dependence: Dependence | None) -> BookNeeds:
    return replace(needs, by_period=True) if dependence and dependence.found else needs


def _read_and_sum(
    source: Source, read: ReadOptions, needs: BookNeeds, workspace: Workspace
) -> tuple[Survey, pl.Schema, list[_SummedShard]]:
    size = estimate_rows(source, read)
    if workspace.needs_shards([source], [size], ROW_BYTES):
        rows = workspace.shard_rows(ROW_BYTES)
    else:
        rows = BATCH_ROWS if size is not None and size > 2 * BATCH_ROWS else sys.maxsize
    panel, checks = needs.panel, partial(row_checks, needs.panel)
    batched = BatchedInput(
        workspace.reachable(source),
        panel.roles,
        read,
        None if read.net_reversals else checks,  # A reversal may be in another batch.
        rows,
        refusals=panel.refusals,
        bounded=workspace.sharded,
    )
    survey, batches = group_by_id(batched, size, workspace)
    check_not_empty(survey.source, survey.rows)
    schema = common_schema(survey.schemas, read.date_order)
    products, density = len(products_of(survey, schema)), 1.0
    if workspace.sharded:
        sample = whole_customers(batches, max(survey.rows // 256, 1), schema)[0]
        (density,) = workspace.map("Sizing the shards", _customers_per_row, [sample])

    def sum_shards(wanted: BookNeeds) -> list[_SummedShard]:
        rows = SHARD_ROWS
        if workspace.sharded:
            row_bytes = density * products * CELL_BYTES + wanted.by_period * ROW_BYTES
            rows = workspace.shard_rows(max(ROW_BYTES, row_bytes), survey.rows)
        task = partial(_sum_shard, survey.without_detail(), wanted, workspace.store)
        return workspace.map("Summing shards", task, whole_customers(batches, rows, schema))

    summed = sum_shards(needs)
    # Most books have no shocks, so rows are kept only on a second pass that most are spared.
    if (again := _with_rows_if_found(needs, _dependence(summed))).by_period != needs.by_period:
        while summed:
            summed.pop().discard()
        summed = sum_shards(again)
    for batch in batches:
        batch.piece.discard()
    for each in summed:
        survey.extend(each.netting)
    survey.check()
    return survey, schema, summed


def _customers_per_row(rows: Loadable) -> float:
    return rows.load()["customer_id"].n_unique() / rows.rows if rows.rows else 1.0


def _sum_shard(survey: Survey, needs: BookNeeds, store: Store, rows: Loadable) -> _SummedShard:
    """A shard's histories. On disk, those with households are hashed by them, to be regrouped."""
    table, netting = survey.table(rows.load()), Survey(id_types=survey.id_types)
    if survey.is_netted:
        table = table.netted()
        checks, refusals = row_checks(needs.panel, table), needs.panel.refusals
        table = netting.checked(table, checks, refusals, drop=survey.drop_invalid)
        netting.dropped += table.dropped
    customers, counts = sum_table(table, replace(needs, by_period=True))
    near = None if store.folder is None else near_ids_within(customers.ids)
    dependence = InMemory(customers.history).dependence if needs.dependence else None
    if not needs.by_period:
        customers = replace(customers, history=replace(customers.history, rows=None))
    histories = customers.to_frame()
    if customers.household_ids is None or store.folder is None:
        return _SummedShard(store.keep(histories), counts, dependence, netting, near)
    spilt = spill(histories, household_keys(histories), store, compact=False)
    return _SummedShard(spilt, counts, dependence, netting, near)


def _whole_households(
    summed: Sequence[Piece | Spill],
    products: tuple[str, ...],
    needs: BookNeeds,
    workspace: Workspace,
) -> list[Part]:
    """The summed shards as parts: one in memory, and else as few as the memory allows."""
    stored: Sequence[Loadable] = [each for each in summed if isinstance(each, Piece)]
    if not workspace.sharded:
        return [StoredCustomers(Together(stored), products).load()]
    if homes := [each for each in summed if isinstance(each, Spill)]:
        stored = whole_customers(homes, max(each.piece.rows for each in homes), homes[0].schema)
    elif not needs.by_period:
        sizes = [each.rows for each in stored]
        most = workspace.shard_rows(len(products) * CELL_BYTES, sum(sizes))
        step = max(most // max(sizes), 1)
        stored = [Together(stored[at : at + step]) for at in range(0, len(stored), step)]
    return [StoredCustomers(each, products) for each in stored if each.rows]
