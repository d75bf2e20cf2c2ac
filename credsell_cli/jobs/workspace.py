"""Where a job's tasks run and its intermediate tables are kept."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import polars as pl

from credsell_cli.progress import Progress, no_progress
from credsell_cli.tables.pieces import Piece, Store, load_all

Item = TypeVar("Item")
Value = TypeVar("Value")


@dataclass
class Workspace:
    store: Store = field(default_factory=Store)
    progress: Progress = no_progress

    def map(self, stage: str, task: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        return [task(item) for item in items]

    def sort(self, pieces: Sequence[Piece], by: Sequence[str]) -> list[Piece]:
        return [self.store.keep(load_all(pieces).sort(by[0], maintain_order=True))]

    def table(self, pieces: Sequence[Piece]) -> pl.DataFrame:
        return load_all(pieces)
