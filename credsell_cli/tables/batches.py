"""A pass over a large input in validated batches, and what it learns about the whole."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace

import polars as pl

from credsell_cli.errors import DataError
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_batches
from credsell_cli.tables.table import Finding, Source, Table, add_up_dropped


@dataclass
class Survey:
    """What a table read in batches would have said about itself, had it been read at once."""

    source: str = ""
    names: dict[str, str] = field(default_factory=dict)
    id_types: dict[str, pl.DataType] = field(default_factory=dict)
    schemas: list[pl.Schema] = field(default_factory=list)
    rows: int = 0
    told: list[str] = field(default_factory=list)
    dropped: list[Finding] = field(default_factory=list)

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*self.told, *add_up_dropped(self.dropped))

    def note(self, table: Table) -> None:
        if not self.schemas:
            self.source, self.names = table.source, dict(table.names)
            self.id_types = dict(table.id_types)
        self.id_types = {k: t for k, t in self.id_types.items() if table.id_types.get(k) == t}
        self.schemas.append(table.frame.schema)
        self.rows += table.frame.height
        dropped = set(map(str, table.dropped))
        self.told += [line for line in table.warnings if line not in dropped]
        self.dropped += table.dropped

    def table(self, frame: pl.DataFrame) -> Table:
        """Some of the validated rows, as a table."""
        return Table(frame, self.source, self.names, id_types=self.id_types)

    def without_detail(self) -> "Survey":
        """What a task needs of it, small enough to send with each."""
        return replace(self, schemas=[], told=[], dropped=[])


@dataclass(frozen=True)
class BatchedInput:
    """An input, and how to read and `validate` it `rows` at a time."""

    source: Source
    roles: Sequence[Role]
    options: ReadOptions
    validate: Callable[[Table], Table]
    rows: int

    def frames(self, survey: Survey) -> Iterator[pl.DataFrame]:
        """Each batch's valid rows, noted in `survey`."""
        for table in read_batches(self.source, self.roles, self.options, rows=self.rows):
            try:
                table = self.validate(table)
            except DataError as error:
                raise DataError(
                    f"{error}\nThe input is read in batches, and only one batch was counted."
                ) from error
            survey.note(table)
            yield table.frame
