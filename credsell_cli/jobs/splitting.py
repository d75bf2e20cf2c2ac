"""The one pass that validates a large input and writes it out by hash of an id."""

from functools import partial

from credsell_cli.jobs.workspace import Workspace
from credsell_cli.progress import Progress, no_progress
from credsell_cli.tables.batches import BatchedInput, Survey
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.pieces import Store
from credsell_cli.tables.shards import Spill, spill


def split_by_id(
    batched: BatchedInput, role: str, workspace: Workspace
) -> tuple[Survey, list[Spill]]:
    progress = no_progress if workspace.remote else workspace.progress
    (found,) = workspace.map(
        "Splitting", partial(_split, role, workspace.store, progress), [batched]
    )
    return found


def _split(
    role: str, store: Store, progress: Progress, batched: BatchedInput
) -> tuple[Survey, list[Spill]]:
    survey, spills = Survey(), []
    size = estimate_rows(batched.source, batched.options) or 0
    for frame in batched.frames(survey):
        progress("Splitting", survey.rows, max(size, survey.rows + 1))
        spills.append(spill(frame, frame[role], store))
    return survey, spills
