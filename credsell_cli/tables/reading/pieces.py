"""Give a piece's columns the types of their roles, as far as one piece can, on any thread."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.dates import ambiguous_date, iso_dates, shown_order
from credsell_cli.tables.encode import restored
from credsell_cli.tables.ids import loose_ids, plain_integers
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.reading.columns import ColumnPlan
from credsell_cli.tables.reading.labels import LIMITS, Coded, as_text, coded
from credsell_cli.tables.reading.part import Expect, SourcePart, Task
from credsell_cli.tables.reading.time_zones import local_days, shifted_midnight
from credsell_cli.tables.reading.totals import TOTAL_STEMS
from credsell_cli.tables.reading.values import (
    EMPTY_WORDS,
    PADDING,
    ambiguous_number,
    emptied,
    first_marks,
    parse_numbers,
    shown_mark,
    unreadable,
)
from credsell_cli.tables.reading.wide import Lengthener, stacked
from credsell_cli.tables.table import shown

Column = pl.Series | Coded


@dataclass(frozen=True)
class TypedPiece:
    """A piece with a column for each role. What could not be typed yet is still text."""

    reader: "PartReader"
    height: int
    columns: Mapping[str, Column]
    kept: pl.DataFrame
    lines: int
    offsets: pl.Series | None


class PartReader:
    """Types one part's pieces, and remembers how the part writes numbers and dates.

    `marks` has the decimal mark of each role for which it is settled; it never changes after.
    `shifted_midnights` has the time of day of each role whose dates seem to be stored in UTC.
    Only the roles in `wordy_ids` can have a word for totals, or an error, among their ids.
    """

    def __init__(
        self, part: SourcePart, plan: ColumnPlan, options: ReadOptions, *, keep: bool
    ) -> None:
        self.part, self.plan, self._keep = part, plan, keep
        self.words_are_empty = part.textual and not options.na_is_text
        self._options, self.date_order = options, options.date_order
        self.id_types: dict[str, pl.DataType] = {}
        self.wordy_ids: set[str] = set()
        self.emptied_ids: set[str] = set()
        self.shifted_midnights: dict[str, str] = {}
        self._check_faults()
        samples = {role.name: self._sample(role.name) for role in plan.roles}
        numeric = [role.name for role in plan.roles if role.kind in ("number", "auto")]
        self.marks = first_marks({name: samples[name] for name in numeric}, options.decimal)
        self._first_marks = dict(self.marks)
        self._likely = {name: text.unique().sort().to_list() for name, text in samples.items()}
        self.wanted = self._wanted(samples)

    def typed_piece(self, make_piece: Task) -> TypedPiece:
        piece = make_piece()
        frame = piece.frame
        if self.part.constants:
            frame = frame.with_columns(
                pl.lit(value, pl.String).alias(name) for name, value in self.part.constants.items()
            )
        long = Lengthener(self.plan.reshape, frame)
        plain = self.plan.plain
        columns = {
            role.name: self._typed(
                role,
                long.repeated(plain[role.name]) if role.name in plain else long.made(role.name),
            )
            for role in self.plan.roles
        }
        kept = self._kept(long) if self._keep else pl.DataFrame()
        height = frame.height * self.plan.reshape.repeat
        return TypedPiece(self, height, columns, kept, piece.lines, piece.offsets)

    def learn(self, numbers: Mapping[str, pl.Series], dates: Mapping[str, pl.Series]) -> bool:
        """Take the decimal marks and the date order that the cells show. Does that settle all?"""
        for role, text in numbers.items():
            if role not in self.marks and (mark := shown_mark(text)):
                self.marks[role] = mark
        if dates and self.date_order is None:
            self.date_order = shown_order(pl.concat(dates.values()))
        unmarked = [text for role, text in numbers.items() if role not in self.marks]
        unordered = [] if self.date_order else dates.values()
        return not any(map(ambiguous_number, unmarked)) and not any(map(ambiguous_date, unordered))

    def settle_marks(self, texts: Mapping[str, pl.Series]) -> None:
        """A column that does not show its decimal mark has the one that its neighbours show."""
        others = set(self.marks.values())
        for role, text in texts.items():
            if role in self.marks or (example := ambiguous_number(text)) is None:
                continue
            if len(others) == 1:
                self.marks[role] = min(others)
            elif self.part.separator != ";" and not text.str.contains(",", literal=True).any():
                self.marks[role] = "."
            else:
                raise self.failure(
                    role,
                    f"{shown(example)} could have decimals or thousands, and no other value "
                    "tells which.\nGive the decimal mark with --decimal . or --decimal ,",
                )

    def settle_date_order(self, texts: Mapping[str, pl.Series]) -> None:
        """All of a file's dates have one order of day and month, which is never guessed."""
        for role, text in texts.items():
            if self.date_order is None and (example := ambiguous_date(text)):
                raise self.failure(
                    role,
                    f"the dates, such as {shown(example)}, do not show, or do not agree on, "
                    "whether the day or the month comes first.\n"
                    "Give --date-order dmy or --date-order mdy.",
                )

    def failure(self, role: str, problem: str) -> DataError:
        return DataError(f"{self.part.name}, column '{self.plan.names[role]}': {problem}")

    def _check_faults(self) -> None:
        for fault in self.part.faults:
            for role in filter(fault.matters, self.plan.roles):
                if fault.column in self._sources(role.name):
                    raise DataError(f"{self.part.name}, column '{fault.column}': {fault.problem}")

    def _sources(self, role: str) -> list[str]:
        """The part's own columns that a role is read from."""
        names = self.plan.reshape.columns.get(role) or [self.plan.plain.get(role)]
        return [name for name in names if name is not None and name not in self.part.constants]

    def _sample(self, role: str) -> pl.Series:
        names = self._sources(role) if self.part.textual else []
        columns = [self.part.sample.get_column(name) for name in names]
        return stacked(columns).alias("").drop_nulls() if columns else pl.Series(dtype=pl.String)

    def _wanted(self, samples: Mapping[str, pl.Series]) -> dict[str, Expect]:
        """The columns to read, and what to expect in each."""
        if self._keep:
            return dict.fromkeys(self.part.sample.columns, "text")
        wanted: dict[str, Expect] = {}
        for role in self.plan.roles:
            expect = self._expected(role, samples[role.name])
            for name in self._sources(role.name):
                wanted[name] = expect if wanted.get(name, expect) == expect else "text"
        return wanted or dict.fromkeys(self.part.sample.columns[:1], "text")

    def _expected(self, role: Role, sample: pl.Series) -> Expect:
        if role.kind == "number" and self.marks.get(role.name) == ".":
            return "text" if sample.cast(pl.Float64, strict=False).has_nulls() else "float"
        if role.kind in ("number", "period") and self.part.textual:
            return "text" if sample.cast(pl.Int64, strict=False).has_nulls() else "integer"
        return "label" if role.kind in ("label", "period") else "text"

    def _typed(self, role: Role, column: pl.Series) -> Column:
        column = column.alias("")  # Polars would take a name such as * for a pattern
        if role.kind == "verbatim":
            return self._as_it_came(column)
        dtype = column.dtype
        if dtype.is_nested() or dtype in (pl.Object, pl.Duration, pl.Time):
            raise self.failure(role.name, f"values of type {dtype} cannot be used.\nConvert them.")
        if dtype == pl.Binary:
            column = self._decoded(role, column)
        if role.kind in ("date", "period"):
            column = self._local(role, column)
            dtype = column.dtype
        if role.kind == "id":
            return self._ids(role, column)
        if role.kind in ("label", "period"):
            return self._labels(role, column)
        if role.kind == "date" and dtype.is_temporal():
            return column.dt.date()
        if role.kind == "flag" and dtype == pl.Boolean:
            return column
        if role.kind == "number" and dtype == pl.Boolean:
            return column.cast(pl.Float64)
        if role.kind in ("number", "auto") and dtype.is_numeric():
            return column.cast(pl.Float64)
        text = as_text(column)
        if role.kind == "date" and (dates := iso_dates(text)) is not None:
            return dates
        return self._numbers(role, text) if role.kind == "number" else text

    def _local(self, role: Role, column: pl.Series) -> pl.Series:
        if self._options.time_zone:
            return local_days(column, self._options.time_zone)
        if role.name not in self.shifted_midnights and (time := shifted_midnight(column)):
            self.shifted_midnights[role.name] = time
        return column

    def _decoded(self, role: Role, column: pl.Series) -> pl.Series:
        try:
            return column.cast(pl.String)
        except pl.exceptions.PolarsError as error:
            raise self.failure(role.name, "bytes that are not text.\nConvert them.") from error

    def _numbers(self, role: Role, text: pl.Series) -> pl.Series:
        """Numbers, if every cell is one (a whole one, until the mark is known); else the text."""
        if mark := self._first_marks.get(role.name):
            numbers = parse_numbers(text, mark)
        else:
            numbers = text.cast(pl.Int64, strict=False).cast(pl.Float64)
        return text if unreadable(text, numbers).count() else numbers

    def _labels(self, role: Role, column: pl.Series) -> Coded:
        labels = coded(column, self._likely[role.name])
        # Spellings are merged later, so leave room for them here.
        self.check_limit(role.name, sum(name is not None for name in labels.names) // 4)
        return labels

    def check_limit(self, role: str, count: int) -> None:
        if count > LIMITS.get(role, count):
            raise self.failure(
                role,
                f"more than the limit of {LIMITS[role]:,} different {role}s.\n"
                f"Check that this column holds the {role}, or group its values.",
            )

    def _ids(self, role: Role, column: pl.Series) -> pl.Series:
        """Ids as Int64 where that loses nothing, or else as trimmed text."""
        dtype = column.dtype
        has_places = isinstance(dtype, pl.Decimal) and dtype.scale > 0  # It would show 7 as 7.00.
        if not self.part.textual and role.name in self.plan.plain and not has_places:
            self.id_types[role.name] = dtype if dtype.is_numeric() else pl.String()
        if dtype.is_integer():
            whole = column.cast(pl.Int64, strict=False)
            return whole if whole.null_count() == column.null_count() else column.cast(pl.String)
        exact = 2**53 if dtype == pl.Float64 else 2**24
        if dtype.is_float() and (column.fill_nan(None).abs() > exact).any():
            raise self.failure(
                role.name,
                "ids this long lose digits as floating-point numbers.\n"
                "Export the ids as text or as integers.",
            )
        text = as_text(column)
        if (whole_ids := plain_integers(text)) is not None:
            return whole_ids
        text = self._trimmed_ids(role, text)
        if self._options.loose_ids:
            text = loose_ids(text)
        return text if (whole_ids := plain_integers(text)) is None else whole_ids

    def _trimmed_ids(self, role: Role, text: pl.Series) -> pl.Series:
        # One search for all the characters in question is faster than the steps that it saves.
        sought = [*PADDING, "'", "+", "#", *TOTAL_STEMS]
        if text.str.contains_any(sought, ascii_case_insensitive=True).any():
            self.wordy_ids.add(role.name)
            text = (restored(text) if self.part.textual else text).str.strip_chars(PADDING)
            rounded = text.filter(text.str.contains(r"^[1-9]([.,][0-9]+)?[eE]\+[1-9][0-9]$"))
            if len(rounded):
                raise self.failure(
                    role.name,
                    f"ids such as '{rounded[0]}' were rounded, as spreadsheets do, so different "
                    "ones may look alike.\nExport the ids as text.",
                )
        lengths = text.str.len_bytes()
        if self.words_are_empty and (lengths <= 4).any():
            words = text.is_in(EMPTY_WORDS)
            if words.any():
                self.emptied_ids.add(role.name)
                text = emptied(text, words)
        return emptied(text, lengths == 0)

    def _kept(self, long: Lengthener) -> pl.DataFrame:
        """The user's columns; those of a wide file give way to the long ones made from them."""
        reshape = self.plan.reshape
        made = [*reshape.labels, *reshape.columns]
        replaced = {*reshape.used, *made}
        columns = [long.repeated(name) for name in self.part.columns if name not in replaced]
        columns += [long.made(axis).cast(pl.String) for axis in reshape.labels]
        columns += [long.made(role) for role in reshape.columns]
        return pl.DataFrame([self._as_it_came(column) for column in columns])

    def _as_it_came(self, column: pl.Series) -> pl.Series:
        return restored(column) if self.part.textual and column.dtype == pl.String else column
