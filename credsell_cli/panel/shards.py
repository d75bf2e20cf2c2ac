"""Sum a panel by customer when it is too large to read at once.

Each shard goes through the same code as a small panel. A file in order of customer is its own
sequence of shards; any other is first split by a hash of the customer's id.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

from credsell_cli.engine.pieces import Loadable, Piece, Store
from credsell_cli.engine.shards import BUCKETS, Spill, bucket_ranges, common_schema, shard, spill
from credsell_cli.engine.splitting import split_by_id
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.customers import BookNeeds, Customers, StoredCustomers, household_keys
from credsell_cli.panel.in_order import BATCH_ROWS, OutOfOrderError, sum_frame, sum_in_order
from credsell_cli.panel.table import Outline, Sizes, check_not_empty, outline_of, products_of
from credsell_cli.tables.batches import BatchedInput, Survey

ROW_BYTES = 130
"""The most memory that a row takes on its way to a history, with text ids and shuffled rows."""
CELL_BYTES = 100
"""The memory for each customer and product, held or not, from history to ranked score."""


def split_panel(
    batched: BatchedInput, size: int | None, needs: BookNeeds, workspace: Workspace
) -> tuple[Outline, list[StoredCustomers]]:
    """`size` estimates the rows, and is None for a pipe, which cannot be read a second time."""
    summed = None
    if size is not None and not workspace.remote:
        with suppress(OutOfOrderError), workspace.failing_clearly():
            summed = _sum_in_order(batched, size, needs, workspace)
    outline, stored = summed or _sum_hashed(batched, size, needs, workspace)
    return outline, [
        StoredCustomers(s, outline.products, needs.for_fitting) for s in stored if s.rows
    ]


def _sum_in_order(
    batched: BatchedInput, size: int, needs: BookNeeds, workspace: Workspace
) -> tuple[Outline, Sequence[Loadable]]:
    survey, sizes, cells = Survey(), [], 0
    stored: list[Piece] = []
    runs: list[Customers] = []
    small = replace(batched, rows=min(batched.rows, BATCH_ROWS))
    try:
        for customers, size_of_run in sum_in_order(small, needs, survey):
            workspace.progress("Reading", min(survey.rows, size), size)
            if cells >= workspace.shard_rows(CELL_BYTES):
                stored.append(workspace.store.keep(Customers.joined(runs).to_frame()))
                runs, cells = [], 0
            runs.append(customers)
            sizes.append(size_of_run)
            cells += customers.history.claims.size
    except OutOfOrderError:
        for piece in stored:
            piece.discard()
        raise
    outline = outline_of(survey, sizes, batched.options)
    return outline, [*stored, workspace.store.keep(Customers.joined(runs).to_frame())]


def _sum_hashed(
    batched: BatchedInput, size: int | None, needs: BookNeeds, workspace: Workspace
) -> tuple[Outline, Sequence[Loadable]]:
    survey, spills = split_by_id(batched, size, workspace)
    check_not_empty(survey.source, survey.rows)
    schema = common_schema(survey.schemas, batched.options.date_order)
    sample = shard(spills, (0, BUCKETS // 256), schema)
    (density,) = workspace.map("Sizing the shards", _customers_per_row, [sample])
    row_bytes = max(ROW_BYTES, density * len(products_of(survey, schema)) * CELL_BYTES)
    ranges = bucket_ranges(spills, workspace.shard_rows(row_bytes, survey.rows))
    task = partial(_sum_shard, survey.without_detail(), needs, workspace.store)
    summed = workspace.map("Summing shards", task, [shard(spills, each, schema) for each in ranges])
    for each in spills:
        each.discard()

    outline = outline_of(survey, [sizes for _, sizes in summed], batched.options)
    if homes := [each for each, _ in summed if isinstance(each, Spill)]:
        ranges = bucket_ranges(homes, max(each.piece.rows for each in homes))
        return outline, [shard(homes, each, homes[0].schema) for each in ranges]
    return outline, [each for each, _ in summed if isinstance(each, Piece)]


def _customers_per_row(rows: Loadable) -> float:
    return rows.load()["customer_id"].n_unique() / rows.rows if rows.rows else 1.0


def _sum_shard(
    survey: Survey, needs: BookNeeds, store: Store, rows: Loadable
) -> tuple[Piece | Spill, Sizes]:
    """A shard's histories. Those with households are spilled again, to be regrouped by them."""
    customers, sizes = sum_frame(survey, needs, rows.load())
    histories = customers.to_frame()
    if customers.household_ids is None:
        return store.keep(histories), sizes
    return spill(histories, household_keys(histories), store, compact=False), sizes
