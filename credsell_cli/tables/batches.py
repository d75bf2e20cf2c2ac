"""A pass over a large input in batches, and what it learns about the whole."""

import sys
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.core.products import product_key
from credsell_cli.tables.ledgers import Tally
from credsell_cli.tables.locate import are_files, input_files
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.origin import Origin, Span
from credsell_cli.tables.read import OpenTable, found_roles, read_batches
from credsell_cli.tables.reading.labels import lookalike_warnings
from credsell_cli.tables.reading.totals import total_names
from credsell_cli.tables.table import Check, Finding, Source, Table, add_up_dropped, add_up_findings

ROW = "row in source"
_FILE_ROWS = 1 << 40
"""Files that are read apart each number their rows from a multiple of this."""


@dataclass
class Survey:
    """What a table read in batches would have said about itself, had it been read at once.

    `faults` has the first problem of each batch with invalid rows, and its place in the order of
    checks. `check` turns them into an error.
    """

    source: str = ""
    names: dict[str, str] = field(default_factory=dict)
    id_types: dict[str, pl.DataType] = field(default_factory=dict)
    drop_invalid: bool = False
    is_netted: bool = False
    schemas: list[pl.Schema] = field(default_factory=list)
    spans: list[Span] = field(default_factory=list)
    rows: int = 0
    tally: Tally = field(default_factory=Tally)
    told: list[str] = field(default_factory=list)
    dropped: list[Finding] = field(default_factory=list)
    faults: list[tuple[tuple[int, int], Finding]] = field(default_factory=list)

    @classmethod
    def of(cls, table: Table, tally: Tally) -> Self:
        dropped = set(map(str, table.dropped))
        return cls(
            source=table.source,
            names=dict(table.names),
            id_types=dict(table.id_types),
            drop_invalid=table.drop_invalid,
            is_netted=table.is_netted,
            schemas=[table.frame.schema],
            spans=list(table.origin.spans) if ROW in table.frame else [],
            rows=table.frame.height,
            tally=tally,
            told=[line for line in table.warnings if line not in dropped],
            dropped=list(table.dropped),
        )

    @property
    def warnings(self) -> tuple[str, ...]:
        return (*dict.fromkeys(self.told), *add_up_dropped(self.dropped, self.tally))

    def extend(self, later: "Survey") -> None:
        if not self.schemas:
            self.source, self.names, self.id_types = later.source, later.names, later.id_types
            self.drop_invalid, self.is_netted = later.drop_invalid, later.is_netted
        self.id_types = {k: t for k, t in self.id_types.items() if later.id_types.get(k) == t}
        self.schemas += later.schemas
        self.spans += later.spans
        self.rows += later.rows
        self.tally += later.tally
        self.told += later.told
        self.dropped += later.dropped
        self.faults += later.faults

    def check(self) -> None:
        """Raise if any batch had invalid rows, counting those of all the batches."""
        if self.faults:
            _, first = min(self.faults, key=lambda fault: fault[0])
            alike = [found for _, found in self.faults if found.problem == first.problem]
            raise add_up_findings(alike, self.tally)[0].error()

    def checked(
        self, table: Table, checks: Sequence[Check], refusals: Sequence[Check], *, drop: bool
    ) -> Table:
        """A batch's valid rows. What would be an error in a table read at once is a fault."""
        valid, faults = replace(table, drop_invalid=True).validated(*checks), []
        if valid.dropped and not drop:
            found = valid.dropped[0]
            if table.dropped:  # The reader's checks come first, column by column.
                named = [f"column '{name}':" in found.problem for name in table.names.values()]
                place = 0, named.index(True)
            else:  # Counted from the end, as a batch may skip checks that come first.
                failed = [table.frame.select(check.bad.any()).item() for check in checks]
                place = 1, failed.index(True) - len(checks)
            faults.append((place, found))
        for number, check in enumerate(refusals):
            refused = valid.validated(check).dropped[len(valid.dropped) :]
            faults += [((2, number), replace(found, strays=False)) for found in refused]
        self.faults += faults[:1]
        return valid

    def table(self, frame: pl.DataFrame) -> Table:
        """Some of the rows, as a table. Numbered rows can still be traced to their lines."""
        table = Table(frame, self.source, self.names, self.drop_invalid, id_types=self.id_types)
        if ROW not in frame:
            return table
        frame = frame.sort(ROW)
        return replace(table, frame=frame.drop(ROW), origin=Origin(tuple(self.spans), frame[ROW]))

    def without_detail(self) -> "Survey":
        """What a task needs of it."""
        return replace(self, schemas=[], told=[], dropped=[])


def joined_surveys(files: Sequence[Survey]) -> Survey | None:
    """One survey of files read apart.

    None if their columns or spellings of products differ, or if a product may be a total.
    """
    whole = Survey()
    for survey in files:
        whole.extend(survey)
        whole.spans.append(Span("", "", 0, _FILE_ROWS - sum(span.rows for span in survey.spans)))
    types = [schema.get("product") for schema in whole.schemas]
    products = {name for each in types if isinstance(each, pl.Enum) for name in each.categories}
    alike = all(survey.names.keys() == whole.names.keys() for survey in files)
    if not alike or len(set(map(product_key, products))) < len(products) or total_names(products):
        return None
    if products:
        whole.told += lookalike_warnings(
            f"{whole.source}, column '{whole.names['product']}'", products
        )
    return whole


@dataclass(frozen=True)
class BatchedInput:
    """An input, and how to read it `rows` at a time.

    Each batch's rows face its `checks` and then the `refusals`. Without `checks`, or if
    `numbered`, rows get their number in the column `ROW`, so that they can be validated later.
    `shape` gives the valid rows other columns, which it may take from those that `keep` keeps.
    `only` is one of the source's files, by its place among them. For `bounded`, see `read_batches`.

    A reversal may be in another batch than its booking. Without `checks`, the caller nets again
    once the rows are together. With them, the input is one batch unless it is `bounded`, and a
    `bounded` one of several batches is refused if it has reversals.
    """

    source: Source | OpenTable
    roles: Sequence[Role]
    options: ReadOptions
    checks: Callable[[Table], Sequence[Check]] | None
    rows: int
    elsewhere: Collection[str] = ()
    only: int | None = None
    refusals: Sequence[Check] = ()
    bounded: bool = True
    keep: bool = False
    numbered: bool = False
    shape: Callable[[Table], pl.DataFrame] | None = None

    def by_file(self) -> list[Self]:
        if not are_files(self.source):
            return [self]
        return [replace(self, only=place) for place in range(len(input_files(self.source)))]

    def frames(self, survey: Survey) -> Iterator[pl.DataFrame]:
        """Each batch's rows, noted in `survey`. After an invalid row, the rest are only counted."""
        source, first = self.source, (self.only or 0) * _FILE_ROWS
        if not isinstance(source, OpenTable):
            options = replace(self.options, drop_invalid=True) if self.checks else self.options
            source = OpenTable(source, options, self.roles, self.only)
        for table in self._tables(source):
            if self.checks is None or self.numbered:
                table = _numbered(table, first)
                first += sum(span.rows for span in table.origin.spans)
            if self.checks is not None:
                checks, drop = self.checks(table), self.options.drop_invalid
                table = survey.checked(table, checks, self.refusals, drop=drop)
            tally = table.tally
            if self.shape is not None:
                table = replace(table, frame=self.shape(table))
            survey.extend(Survey.of(table, tally))
            if not survey.faults:
                yield table.frame

    def _tables(self, source: OpenTable) -> Iterator[Table]:
        is_last_netting = self.options.net_reversals and self.checks is not None
        tables = read_batches(
            source,
            self.roles,
            rows=sys.maxsize if is_last_netting and not self.bounded else self.rows,
            elsewhere=self.elsewhere,
            keep=self.keep,
            bounded=self.bounded,
        )
        had_reversals = False
        for place, table in enumerate(tables):
            had_reversals |= table.had_reversals
            if is_last_netting and had_reversals and (place or self.only is not None):
                raise DataError(
                    f"{table.source}: --net-reversals needs this whole table at once, and it is "
                    "being read in parts.\nRun it in memory, with a larger --memory-limit and no "
                    "--scheduler, or net the rows beforehand."
                )
            yield table


def batched_inputs(
    inputs: Sequence[tuple[Source, Sequence[Role]]], options: ReadOptions, rows: int
) -> list[BatchedInput]:
    """A job's tables under one mapping, as in `read_tables`, with their rows numbered."""
    opened = [(OpenTable(source, options, roles), roles) for source, roles in inputs]
    elsewhere = found_roles(opened)
    return [
        BatchedInput(source if are_files(source) else table, roles, options, None, rows, elsewhere)
        for (source, _), (table, roles) in zip(inputs, opened, strict=True)
    ]


def _numbered(table: Table, first: int) -> Table:
    kept = table.origin.remaining
    places = pl.int_range(pl.len(), dtype=pl.Int64) if kept is None else pl.lit(kept.cast(pl.Int64))
    return replace(table, frame=table.frame.with_columns((places + first).alias(ROW)))
