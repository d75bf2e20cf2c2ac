"""Sum a panel by customer when it is too large to read at once.

Each shard goes through the same code as a small panel. A file in order of customer is its own
sequence of shards; any other is first split by a hash of the customer's id.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import polars as pl

from credsell_cli.jobs.customers import BookNeeds, Customers, StoredCustomers, household_keys
from credsell_cli.jobs.splitting import split_by_id
from credsell_cli.jobs.workspace import Workspace
from credsell_cli.models.sums import add_up
from credsell_cli.tables.batches import BatchedInput, Survey
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.panel import (
    ONLY_PRODUCT,
    Outline,
    Sizes,
    build_panel,
    check_not_empty,
    check_products,
    labels,
)
from credsell_cli.tables.panel_rows import validate_rows
from credsell_cli.tables.pieces import Loadable, Piece, Store
from credsell_cli.tables.shards import BUCKETS, Spill, bucket_ranges, common_schema, shard, spill
from credsell_cli.tables.table import Source

ROW_BYTES = 130
"""The most memory that a row takes on its way to a history, with text ids and shuffled rows."""
CELL_BYTES = 100
"""The memory for each customer and product, held or not, from history to ranked score."""


@dataclass(frozen=True)
class _Summed:
    """A shard's histories. Those with households are spilled, to be regrouped by them."""

    histories: Piece | Spill
    sizes: Sizes


class _OutOfOrder(Exception):
    """The file's customers are not in order."""


def split_panel(
    source: Source, read: ReadOptions, needs: BookNeeds, workspace: Workspace
) -> tuple[Outline, list[StoredCustomers]]:
    batched = BatchedInput(
        workspace.reachable(source),
        needs.panel.roles,
        read,
        partial(validate_rows, needs=needs.panel),
        workspace.shard_rows(ROW_BYTES),
    )
    size = estimate_rows(source, read)
    survey, summed = Survey(), None
    if size is not None and not workspace.remote:  # A pipe cannot be read a second time.
        survey, summed = _sum_in_order(batched, size, needs, workspace)
    if summed is None:
        survey, summed = _sum_hashed(batched, needs, workspace)

    check_not_empty(survey.source, survey.rows)
    schema = common_schema(survey.schemas, read.date_order)
    outline = Outline(
        source=survey.source,
        id_type=survey.id_types.get("customer_id", schema["customer_id"]),
        products=_products(survey, schema),
        periods=labels(schema["period"]),
        has_tariff="expected" in schema,
        sizes=add_up([each.sizes for each in summed]),
        reader_warnings=survey.warnings,
    )
    stored: Sequence[Loadable] = [s.histories for s in summed if isinstance(s.histories, Piece)]
    if spills := [s.histories for s in summed if isinstance(s.histories, Spill)]:
        people = max(each.sizes.customers for each in summed)
        stored = [shard(spills, each, spills[0].schema) for each in bucket_ranges(spills, people)]
    parts = [StoredCustomers(s, outline.products, needs.for_fitting) for s in stored if s.rows]
    return outline, parts


def _products(survey: Survey, schema: pl.Schema) -> tuple[str, ...]:
    if "product" not in schema:
        return (ONLY_PRODUCT,)
    check_products(survey.source, survey.names["product"], len(labels(schema["product"])))
    return labels(schema["product"])


def _sum_frame(survey: Survey, needs: BookNeeds, store: Store, frame: pl.DataFrame) -> _Summed:
    panel = build_panel(survey.table(frame), needs.panel)
    histories, sizes = Customers.of(panel, needs).to_frame(), panel.outline.sizes
    if panel.household_ids is None:
        return _Summed(store.keep(histories), sizes)
    return _Summed(spill(histories, household_keys(histories), store, compact=False), sizes)


def _sum_shard(survey: Survey, needs: BookNeeds, store: Store, rows: Loadable) -> _Summed:
    return _sum_frame(survey, needs, store, rows.load())


def _sum_hashed(
    batched: BatchedInput, needs: BookNeeds, workspace: Workspace
) -> tuple[Survey, list[_Summed]]:
    survey, spills = split_by_id(batched, "customer_id", workspace)
    check_not_empty(survey.source, survey.rows)
    schema = common_schema(survey.schemas, batched.options.date_order)
    sample = shard(spills, (0, BUCKETS // 256), schema)
    (density,) = workspace.map("Sizing the shards", _customers_per_row, [sample])
    row_bytes = max(ROW_BYTES, density * len(_products(survey, schema)) * CELL_BYTES)
    ranges = bucket_ranges(spills, workspace.shard_rows(row_bytes, survey.rows))
    task = partial(_sum_shard, survey.without_detail(), needs, workspace.store)
    summed = workspace.map("Summing shards", task, [shard(spills, each, schema) for each in ranges])
    for each in spills:
        each.discard()
    return survey, summed


def _customers_per_row(rows: Loadable) -> float:
    return rows.load()["customer_id"].n_unique() / rows.rows if rows.rows else 1.0


def _sum_in_order(
    batched: BatchedInput, size: int, needs: BookNeeds, workspace: Workspace
) -> tuple[Survey, list[_Summed] | None]:
    """Sum batch after batch; None for the sums on finding that the file is not in order."""
    survey, summed = Survey(), []
    try:
        with workspace.failing_clearly():
            for frame in _whole_customers(batched, survey):
                workspace.progress("Reading", min(survey.rows, size), size)
                summed.append(_sum_frame(survey, needs, workspace.store, frame))
    except _OutOfOrder:
        for each in summed:
            each.histories.discard()
        return survey, None
    return survey, summed


def _whole_customers(batched: BatchedInput, survey: Survey) -> Iterator[pl.DataFrame]:
    """Frames with all the rows of their customers: each batch's last one waits for the next."""
    waiting = None
    for frame in batched.frames(survey):
        if frame.is_empty():
            continue
        if waiting is not None:
            schema = common_schema([waiting.schema, frame.schema], batched.options.date_order)
            if waiting.schema["customer_id"] != frame.schema["customer_id"]:
                raise _OutOfOrder
            frame = pl.concat([waiting.cast(schema), frame.cast(schema)])
        ids = frame["customer_id"]
        # Households are regrouped, which takes one set of products, known only at the end.
        if "household_id" in frame or not ids.is_sorted():
            raise _OutOfOrder
        last = ids.search_sorted(ids[-1], "left")
        waiting = frame.slice(last).rechunk()
        products = len(_products(survey, frame.schema))
        step = max(batched.rows * ROW_BYTES // (products * CELL_BYTES), 1)
        starts = ids.head(last).ne_missing(ids.head(last).shift()).arg_true().gather_every(step)
        for start, stop in pairwise([*starts, last]):
            yield frame.slice(start, stop - start)
    if waiting is not None:
        yield waiting
