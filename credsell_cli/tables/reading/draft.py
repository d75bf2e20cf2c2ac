"""A table in the making: its typed pieces, and what is noted while its columns are made."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

import polars as pl

from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.reading.labels import Spellings
from credsell_cli.tables.reading.pieces import PartReader, TypedPiece
from credsell_cli.tables.reading.totals import Subtotals
from credsell_cli.tables.table import Check


@dataclass(frozen=True)
class EarlierBatches:
    """What the earlier batches of a source have settled, and the topics they have warned of."""

    subtotals: Subtotals
    spellings: Spellings = field(default_factory=Spellings)
    told: set[tuple[str, ...]] = field(default_factory=set)
    float_ids: dict[str, bool] = field(default_factory=dict)
    periods: dict[str, set[str]] = field(default_factory=dict)


class Draft:
    """The pieces of one table. The `last` of a source tells what only all its tables can show.

    `written` has the cells that gave no value, as columns to follow the roles', and `checks` name
    what is wrong with them. `hints` become the table's `empty_hints`.
    """

    def __init__(
        self,
        source: str,
        pieces: Sequence[TypedPiece],
        options: ReadOptions,
        earlier: EarlierBatches,
        *,
        last: bool,
    ) -> None:
        self.source, self.pieces, self.options = source, pieces, options
        self.earlier, self.last = earlier, last
        self.plan = pieces[0].reader.plan
        self.files = {reader: list(run) for reader, run in groupby(pieces, lambda p: p.reader)}
        self.warnings: list[str] = []
        self.hints: dict[str, str] = {}
        self.written: list[pl.Series] = []
        self.checks: list[Check] = []

    def series(self, role: Role, reader: PartReader | None = None) -> list[pl.Series]:
        """A role's column in each piece, or in each piece of one file."""
        pieces = self.pieces if reader is None else self.files[reader]
        columns = (piece.columns[role.name] for piece in pieces)
        return [column for column in columns if isinstance(column, pl.Series)]

    def where(self, role: Role) -> str:
        return f"{self.source}, column '{self.plan.names[role.name]}'"

    def tell_once(self, topic: tuple[str, ...], warning: str) -> None:
        if topic not in self.earlier.told:
            self.earlier.told.add(topic)
            self.warnings.append(warning)
