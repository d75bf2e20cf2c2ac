"""The one pass that reads a large input and writes it out by hash of an id."""

from functools import partial

import polars as pl

from credsell_cli.core.parallel import thread_stream, threads
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.engine.pieces import Store
from credsell_cli.engine.shards import Spill, spill
from credsell_cli.engine.workspace import Workspace
from credsell_cli.tables.batches import BatchedInput, Survey, joined_surveys


def split_by_id(
    batched: BatchedInput, size: int | None, workspace: Workspace
) -> tuple[Survey, list[Spill]]:
    """Split about `size` rows by customer. On a cluster, each file of the input is a task."""
    progress = no_progress if workspace.remote else workspace.progress
    task = partial(_split, workspace.store, progress, size or 0)
    if workspace.remote and len(files := batched.by_file()) > 1:
        surveys, by_file = zip(*workspace.map("Splitting", task, files), strict=True)
        spills = [each for of_file in by_file for each in of_file]
        if (survey := joined_surveys(surveys)) is not None:
            return survey, spills
        for each in spills:  # Only one reader of all the files can reconcile them, or say why not.
            each.discard()
    return workspace.map("Splitting", task, [batched])[0]


def _split(
    store: Store, progress: Progress, size: int, batched: BatchedInput
) -> tuple[Survey, list[Spill]]:
    survey, spills = Survey(), []
    for each in thread_stream(partial(_spill, store), batched.frames(survey), ahead=threads()):
        progress("Splitting", survey.rows, max(size, survey.rows + 1))
        spills.append(each)
    return survey, spills


def _spill(store: Store, frame: pl.DataFrame) -> Spill:
    return spill(frame, frame["customer_id"], store)
