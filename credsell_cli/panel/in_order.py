"""Sum a panel while it is being read, which works if its rows are in order of customer.

Most extracts are. Each run of whole customers is then a small panel of its own, so the rows are
never all in memory, and the summing overlaps the reading.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise

import polars as pl

from credsell_cli.core.parallel import thread_stream
from credsell_cli.engine.shards import common_schema
from credsell_cli.panel.customers import BookNeeds, Customers
from credsell_cli.panel.table import Sizes, build_panel, products_of
from credsell_cli.tables.batches import BatchedInput, Survey

BATCH_ROWS = 450_000
_CELLS_PER_ROW = 4


class OutOfOrderError(Exception):
    """The rows must be read again, some other way."""


def sum_frame(survey: Survey, needs: BookNeeds, frame: pl.DataFrame) -> tuple[Customers, Sizes]:
    """The histories of customers who have all their validated rows in `frame`."""
    panel = build_panel(survey.table(frame), needs.panel)
    return Customers.of(panel, needs), panel.outline.sizes


def sum_in_order(
    batched: BatchedInput, needs: BookNeeds, survey: Survey
) -> Iterator[tuple[Customers, Sizes]]:
    """One run of customers after another, each with the products that it happens to have."""
    return thread_stream(partial(sum_frame, survey, needs), _whole_customers(batched, survey))


def _whole_customers(batched: BatchedInput, survey: Survey) -> Iterator[pl.DataFrame]:
    """Each batch's last customer waits for the next batch, which may have more of their rows."""
    waiting = None
    for frame in batched.frames(survey):
        if frame.is_empty():
            continue
        if waiting is not None:
            frame = _joined(waiting, frame, batched)
        ids = frame["customer_id"]
        if "household_id" in frame or not ids.is_sorted():  # A household may span any two runs.
            raise OutOfOrderError
        last = ids.search_sorted(ids[-1], "left")
        waiting = frame.slice(last).rechunk()
        yield from _runs(frame.head(last), len(products_of(survey, frame.schema)), batched.rows)
    if waiting is not None:
        yield waiting


def _joined(first: pl.DataFrame, second: pl.DataFrame, batched: BatchedInput) -> pl.DataFrame:
    if first.schema == second.schema:
        return pl.concat([first, second])
    if first.schema["customer_id"] != second.schema["customer_id"]:  # Text sorts another way.
        raise OutOfOrderError
    schema = common_schema([first.schema, second.schema], batched.options.date_order)
    return pl.concat([first.cast(schema), second.cast(schema)])


def _runs(frame: pl.DataFrame, products: int, rows: int) -> Iterator[pl.DataFrame]:
    """The frame, cut between customers if its history, a cell per product, could outgrow it."""
    ids, step = frame["customer_id"], max(_CELLS_PER_ROW * rows // products, 1)
    starts = {ids.search_sorted(ids[row], "left") for row in range(0, frame.height, step)}
    for start, stop in pairwise([*sorted(starts), frame.height]):
        yield frame.slice(start, stop - start)
