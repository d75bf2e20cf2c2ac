"""The one reader: every command's input comes through here."""

import sys
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from itertools import chain

from credsell_cli.core.errors import DataError, listed
from credsell_cli.core.parallel import thread_stream
from credsell_cli.tables.ids import near_ids, near_ids_within
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions, Role
from credsell_cli.tables.origin import Span
from credsell_cli.tables.reading.assemble import assemble, is_settled
from credsell_cli.tables.reading.columns import (
    ColumnPlan,
    find_column,
    make_plan,
    missing_column,
    recogniser,
)
from credsell_cli.tables.reading.draft import Draft, EarlierBatches
from credsell_cli.tables.reading.part import LineError, SourcePart
from credsell_cli.tables.reading.pieces import PartReader, TypedPiece
from credsell_cli.tables.reading.sources import open_parts, source_name
from credsell_cli.tables.reading.totals import Subtotals
from credsell_cli.tables.reading.wide import is_pattern
from credsell_cli.tables.roles import check_mapping, misspelt
from credsell_cli.tables.table import Source, Table

BATCH_ROWS = 2_000_000


class OpenTable:
    """A source whose header is known. `read_table` can read its rows once, as from a pipe."""

    def __init__(
        self,
        source: Source,
        options: ReadOptions,
        roles: Sequence[Role] = (),
        only: int | None = None,
    ) -> None:
        self.name = source_name(source)
        self.options = options
        self.later_parts = open_parts(source, options, recogniser(roles, options), only)
        self.first_part = next(self.later_parts)

    @property
    def columns(self) -> list[str]:
        """The names a role can have: the columns, and the mapped roles that were found."""
        mapped = [Role(name, "auto", required=False) for name in self.options.mapping]
        plan = self.plan(mapped)
        return list(dict.fromkeys([*self.first_part.columns, *plan.reshape.labels, *plan.names]))

    def plan(
        self, roles: Sequence[Role], part: SourcePart | None = None, *, keep: bool = False
    ) -> ColumnPlan:
        """Which columns of a part, by default the first, play `roles`."""
        part = part or self.first_part
        return make_plan(part.name, part.columns, roles, self.options, keep=keep)


def read_table(
    source: Source | OpenTable,
    roles: Sequence[Role],
    options: ReadOptions = DEFAULT_READ,
    *,
    keep: bool = False,
) -> Table:
    """Read the columns that play `roles`, typed as `Role` describes.

    With `keep`, the table's `kept` has all the user's columns as they came.
    """
    (table,) = read_batches(source, roles, options, rows=sys.maxsize, keep=keep)
    return _with_near_ids(table, roles)


def read_tables(
    inputs: Sequence[tuple[Source, Sequence[Role]]], options: ReadOptions = DEFAULT_READ
) -> list[Table]:
    """Read a job's tables under one mapping. A mapped column need only be in one of them.

    A table has a warning if its ids nearly match those of the same role in an earlier one.
    """
    opened = [(OpenTable(source, options, roles), roles) for source, roles in inputs]
    elsewhere = found_roles(opened)
    tables: list[Table] = []
    for source, roles in opened:
        (table,) = _Reading(source, roles, elsewhere, keep=False).tables(sys.maxsize)
        tables.append(_with_near_ids(table, roles, tables))
    return tables


def _with_near_ids(table: Table, roles: Sequence[Role], others: Sequence[Table] = ()) -> Table:
    """The table, warning of ids that are all but the same as its own or those of `others`."""
    warnings = list(table.warnings)
    for role in (role.name for role in roles if role.kind == "id" and table.has(role.name)):
        ids, where = table.frame[role], f"{table.source}, column '{table.names[role]}'"
        if near := near_ids_within(ids):
            warnings.append(near.describe(where))
        for other in others:
            if other.has(role) and (near := near_ids(ids, other.frame[role])):
                warnings.append(near.describe(where, other.source))
    return replace(table, warnings=tuple(warnings))


def found_roles(opened: Sequence[tuple[OpenTable, Sequence[Role]]]) -> set[str]:
    """The roles that at least one of a job's tables has under the name it is mapped to."""
    plans = [table.plan(roles) for table, roles in opened]
    return {role for plan in plans for role in plan.names if role not in plan.absent}


def read_batches(
    source: Source | OpenTable,
    roles: Sequence[Role],
    options: ReadOptions = DEFAULT_READ,
    *,
    rows: int = BATCH_ROWS,
    elsewhere: Collection[str] = (),
    keep: bool = False,
    bounded: bool = True,
) -> Iterator[Table]:
    """Read a source as tables of a little over `rows` rows, in bounded memory; at least one.

    Each warning comes once, with one of the tables. Between tables, an Enum's categories may
    differ and an id may be Int64 or String; decimal marks and products' spellings do not.
    Unless it is `bounded`, a table that leaves in doubt how to read the source, such as its
    decimal mark, takes in all the remaining rows. Reversals are netted within each table.
    """
    opened = source if isinstance(source, OpenTable) else OpenTable(source, options, roles)
    return _Reading(opened, roles, elsewhere, keep=keep).tables(rows, bounded=bounded)


def _mostly_repeats(table: Table, roles: Sequence[Role]) -> bool:
    """Whether more rows share their ids and labels than second cars and the like explain."""
    keys = [role.name for role in roles if role.kind in ("id", "label") and table.has(role.name)]
    return table.frame.select(keys).n_unique() < 0.75 * table.frame.height


class _Reading:
    """One pass over a source. The mapped roles in `elsewhere` are in the job's other tables."""

    def __init__(
        self, source: OpenTable, roles: Sequence[Role], elsewhere: Collection[str], *, keep: bool
    ) -> None:
        self._source, self._roles, self._elsewhere, self._keep = source, roles, elsewhere, keep
        self._options = source.options
        asked = [role.name for role in roles]
        unmapped = [name for name in asked if name not in self._options.columns]
        strangers = [name for name in self._options.columns if name not in asked]
        check_mapping(misspelt(strangers, unmapped), asked)
        self._earlier = EarlierBatches(Subtotals(self._options.totals))
        self._warnings: list[str] = []
        self._missing: DataError | None = None
        self._fallbacks = self._needed_fallbacks()
        source.first_part.constants |= self._fallbacks
        self._first_plan = source.plan(roles, keep=keep)
        self._told: set[str] = set()

    def tables(self, rows: int, *, bounded: bool = True) -> Iterator[Table]:
        pieces: list[TypedPiece] = []
        spans: list[Span] = []
        height = 0
        parts = chain([self._source.first_part], self._source.later_parts)
        with closing(self._source.later_parts):
            for piece, span in chain.from_iterable(map(self._pieces, parts)):
                if height >= rows and piece.height:
                    if bounded or self._is_settled(pieces):
                        yield self._table(pieces, spans, last=False)
                    else:
                        rows = sys.maxsize
                    height = 0
                height += piece.height
                pieces.append(piece)
                spans.append(span)
        yield self._table(pieces, spans, last=True)

    def _is_settled(self, pieces: Sequence[TypedPiece]) -> bool:
        draft = Draft(self._source.name, pieces, self._options, self._earlier, last=False)
        return self._missing is None and is_settled(draft)

    def _table(self, pieces: list[TypedPiece], spans: list[Span], *, last: bool) -> Table:
        """The table of the pieces so far. It empties the lists, to free their memory."""
        fresh = [line for line in dict.fromkeys(self._warnings) if line not in self._told]
        self._told.update(fresh)
        draft = Draft(self._source.name, pieces, self._options, self._earlier, last=last)
        table = assemble(draft, spans, fresh)
        if self._missing is not None and _mostly_repeats(table, self._roles):
            raise self._missing
        pieces.clear()
        spans.clear()
        return table

    def _needed_fallbacks(self) -> dict[str, str]:
        """The one value of each role that may do without a column, and has none."""
        part, plan = self._source.first_part, self._source.plan(self._roles)
        lacking = [role for role in self._roles if role.required and role.name not in plan.names]
        values = {
            role.name: role.fallback
            for role in lacking
            if role.fallback and role.name not in self._options.mapping
        }
        for name in values:
            self._missing = self._no_column(part, name, plan)
            self._warnings.append(
                f"{self._source.name}: no column '{name}', so all rows are taken as one {name}. "
                f"If there is one, name it with --column {name}=NAME."
            )
        return values if len(values) == len(lacking) else {}

    def _pieces(self, part: SourcePart) -> Iterator[tuple[TypedPiece, Span]]:
        reader = PartReader(part, self._plan(part), self._options, keep=self._keep)
        reshape = reader.plan.reshape
        span = Span(part.name, part.unit, part.first, 0, None, reshape.repeat, reshape.columns)
        self._warnings += [*part.warnings, *reshape.warnings]
        try:
            for piece in thread_stream(reader.typed_piece, part.pieces(reader.wanted)):
                yield piece, replace(span, rows=piece.height, offsets=piece.offsets)
                span = replace(span, first=span.first + piece.lines)
        except LineError as error:
            raise DataError(f"{part.name}, line {span.first + error.offset}: {error}") from error
        self._warnings += part.warnings

    def _plan(self, part: SourcePart) -> ColumnPlan:
        """The part's plan, once it is sure that no column is missing."""
        for name, value in self._fallbacks.items():
            if find_column(part.name, name, part.columns) is None:
                part.constants[name] = value
            elif part is not self._source.first_part and self._missing is not None:
                raise self._missing
        plan = self._source.plan(self._roles, part, keep=self._keep)
        for role in self._roles:
            unmet = role.name in plan.absent and role.name not in self._elsewhere
            if (role.required and role.name not in plan.names) or (
                unmet and role.name in self._options.columns
            ):
                raise self._no_column(part, role.name, plan)
            if unmet:
                self._tell_of_shared_mapping(part, role, plan)
        if differing := set(plan.names) ^ set(self._first_plan.names):
            raise DataError(
                f"{self._source.name}: only one of {self._source.first_part.name} and {part.name} "
                f"has a column for {listed(sorted(differing))}.\nGive every file the same columns."
            )
        return plan

    def _no_column(self, part: SourcePart, role: str, plan: ColumnPlan) -> DataError:
        taken = [column for other, column in plan.plain.items() if other != role]
        return missing_column(
            part.name, role, self._options, part.columns, taken=taken, tall_header=part.tall_header
        )

    def _tell_of_shared_mapping(self, part: SourcePart, role: Role, plan: ColumnPlan) -> None:
        """Credsell's own outputs use the roles' names, so those of keys and patterns are normal."""
        name = self._options.mapping[role.name]
        problem = f"{part.name}: no column '{name}', which the settings give for {role.name}"
        if role.name not in plan.names:
            self._warnings.append(f"{problem}; going on without it.")
        elif role.kind == "number" and not is_pattern(name):
            self._warnings.append(f"{problem}; using the column '{plan.names[role.name]}'.")
