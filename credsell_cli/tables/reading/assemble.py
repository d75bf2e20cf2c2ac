"""Join typed pieces into a table, deciding what no piece could decide alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from itertools import groupby

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.dates import OPEN_DATE, excel_day, parse_dates, without_placeholders
from credsell_cli.tables.ids import formatted_id, plain_integers, without_points
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.origin import Origin, Span
from credsell_cli.tables.periods import grouped, period_warning, time_order
from credsell_cli.tables.reading import labels
from credsell_cli.tables.reading.labels import Coded, Spellings
from credsell_cli.tables.reading.pieces import Column, PartReader, TypedPiece
from credsell_cli.tables.reading.totals import Subtotals, total_names
from credsell_cli.tables.reading.values import (
    EMPTY_WORDS,
    ERROR_WORDS,
    PADDING,
    dashes,
    flags,
    parse_numbers,
    unreadable,
)
from credsell_cli.tables.reading.wide import stacked
from credsell_cli.tables.table import Check, Table, shown

_EMPTY_HINT = f"The words {' '.join(EMPTY_WORDS)} count as empty; --na-is-text makes them names."
_UNREADABLE = {
    "number": ("text that is not a number", "Correct it; --decimal sets the decimal mark."),
    "date": ("text that is not a date", "Write it as 2023-12-31; --date-order settles 01/02/2023."),
    "flag": ("a value that is neither yes nor no", "Write 1 or 0, true or false, yes or no."),
}
_DASH = "a dash", "If a dash stands for 0, as in accounting formats, give --dash-is-zero."
_DAY_NUMBER = (
    "a number that is not a date",
    "If it counts days, say whose with --day-numbers sas, excel or r.",
)
_FAILED_FORMULA = "a spreadsheet's error", "Mend the formula, and save the file again."
_SHORT_OPEN_DATE = date(1999, 12, 31)
"""What 9999-12-31 becomes when it is written with a short year."""


@dataclass(frozen=True)
class EarlierBatches:
    """What the earlier batches of a source have settled, and the topics they have warned of."""

    subtotals: Subtotals
    spellings: Spellings = field(default_factory=Spellings)
    told: set[tuple[str, ...]] = field(default_factory=set)
    float_ids: dict[str, bool] = field(default_factory=dict)
    periods: dict[str, set[str]] = field(default_factory=dict)


class Assembly:
    """One table in the making. The `last` of a source tells what only all of them can show."""

    def __init__(
        self,
        source: str,
        pieces: Sequence[TypedPiece],
        options: ReadOptions,
        earlier: EarlierBatches,
        *,
        last: bool,
    ) -> None:
        self._source, self._pieces, self._options = source, pieces, options
        self._earlier, self._last = earlier, last
        self._plan = pieces[0].reader.plan
        self._files = {reader: list(run) for reader, run in groupby(pieces, lambda p: p.reader)}
        self._warnings: list[str] = []
        self._hints: dict[str, str] = {}
        self._written: list[pl.Series] = []
        self._checks: list[Check] = []

    def is_settled(self) -> bool:
        """Whether these pieces can be read as they would be with all the later rows in view."""
        reader = self._pieces[-1].reader
        if not reader.learn(self._pending(reader, "number", "auto"), self._pending(reader, "date")):
            return False
        latest = self._pieces[-1].columns
        return not any(_needs_later_rows(role, latest[role.name]) for role in self._plan.roles)

    def table(self, spans: Sequence[Span], warnings: Sequence[str]) -> Table:
        """The table; a cell that is not of its role's kind is an error or a dropped row."""
        for reader in self._files:
            self._settle(reader)
        roles = self._plan.roles
        columns = {role.name: self._column(role).alias(role.name) for role in roles}
        self._reopen(columns)
        failed = [
            Check(role.name, pl.nth(place).cast(pl.String).is_in(ERROR_WORDS), *_FAILED_FORMULA)
            for place, role in enumerate(roles)
            if role.kind != "verbatim" and _has_errors(columns[role.name])
        ]
        whole = Table(
            pl.DataFrame([*columns.values(), *self._written]),
            self._source,
            self._plan.names,
            self._options.drop_invalid,
            (*warnings, *self._warnings),
            self._id_types(),
            self._kept(),
            Origin(tuple(spans)),
            self._hints,
        )
        table = self._earlier.subtotals.skipped(whole, roles, last=self._last)
        table = table.validated(*failed, *self._checks)
        frame = table.frame[:, : len(roles)] if self._written else table.frame
        if frame.height < whole.frame.height:
            frame = pl.DataFrame([_retyped(role, frame[role.name]) for role in roles])
        table = replace(table, frame=frame)
        return table.netted() if self._options.net_reversals else table

    def _reopen(self, columns: dict[str, pl.Series]) -> None:
        """An end on 31/12/99 stands for 9999 if a spell that ends then starts later."""
        start, end = columns.get("start_date"), columns.get("end_date")
        if start is None or end is None or not start.dtype == end.dtype == pl.Date:
            return
        short, topic = (end == _SHORT_OPEN_DATE).fill_null(False), ("short open date",)
        if topic in self._earlier.told or (short & (start > end)).any():
            columns["end_date"] = end.replace(_SHORT_OPEN_DATE, OPEN_DATE)
            where = f"{self._source}, column '{self._plan.names['end_date']}'"
            self._tell_once(topic, f"{where}: read 31 December 99 as 9999, which marks no end.")

    def _column(self, role: Role) -> pl.Series:
        if role.kind == "verbatim":
            return stacked(self._series(role, self._pieces))
        if role.kind == "id":
            return self._ids(role)
        if role.kind in ("label", "period"):
            return self._labels(role, [piece.columns[role.name] for piece in self._pieces])
        values, failures = self._values(role)
        if role.kind == "date":
            values = self._real_dates(role, values)
        if failures is None:
            return values
        if role.kind == "auto" and not failures.drop_nulls().is_in(ERROR_WORDS).all():
            return self._labels_after_all(role, values, failures)
        if role.kind == "number" and self._options.dash_is_zero:
            zero = dashes(failures)
            values, failures = values.set(zero, 0.0), failures.set(zero, None)
        self._check_unreadable(role, failures)
        return values

    def _check_unreadable(self, role: Role, text: pl.Series) -> None:
        """Note the cells that gave no value. Those with one cause that a flag mends go first."""
        name = f"{role.name} as written"
        cell = pl.nth(len(self._plan.roles) + len(self._written))
        self._written.append(text.alias(name))
        distinct = text.drop_nulls().unique()
        if role.kind == "date":
            alike, words = distinct.filter(distinct.str.contains(r"^\s*[0-9]{5}\s*$")), _DAY_NUMBER
        else:
            alike, words = distinct.filter(dashes(distinct)), _DASH
        if len(alike) and role.kind != "flag":
            bad = cell.is_in(alike.implode())
            self._checks.append(Check(role.name, bad, *words, name, strays=False))
        words = _UNREADABLE.get(role.kind, _FAILED_FORMULA)
        self._checks.append(Check(role.name, cell.is_not_null(), *words, name))

    def _real_dates(self, role: Role, written: pl.Series) -> pl.Series:
        dates = without_placeholders(written)
        if dates.null_count() > written.null_count():
            self._tell_once(
                ("placeholder", role.name),
                f"{self._where(role)}: read zeros and dates up to 1900-01-01 as empty.",
            )
        return dates

    def _series(self, role: Role, pieces: Sequence[TypedPiece]) -> list[pl.Series]:
        columns = (piece.columns[role.name] for piece in pieces)
        return [column for column in columns if isinstance(column, pl.Series)]

    def _ids(self, role: Role) -> pl.Series:
        if any(role.name in reader.emptied_ids for reader in self._files):
            self._hints[role.name] = _EMPTY_HINT
        columns = self._floats_as_integers(role, self._series(role, self._pieces))
        if example := next(filter(None, map(formatted_id, columns)), None):
            self._tell_once(
                ("formatted", role.name),
                f"{self._where(role)}: ids such as '{example}' look like formatted numbers. They "
                "are kept as text, so they differ from the same ids written plainly.",
            )
        return stacked(columns)

    def _floats_as_integers(self, role: Role, columns: list[pl.Series]) -> list[pl.Series]:
        """Ids that are all written like 38.0 are floats, as they would be in Parquet."""
        texts = [column for column in columns if column.dtype == pl.String]
        textual = all(reader.part.textual for reader in self._files)
        if not texts or not textual or self._earlier.float_ids.get(role.name) is False:
            return columns
        whole = [without_points(c) if c.dtype == pl.String else c for c in columns]
        floats = [column for column in whole if column is not None]
        all_floats = len(floats) == len(columns)
        if self._earlier.float_ids.setdefault(role.name, all_floats) != all_floats:
            raise DataError(
                f"{self._where(role)}: the first ids are numbers written like 38.0, and later ones "
                "are not.\nWrite all the ids one way."
            )
        if all_floats and len(texts) == len(columns):
            for reader in self._files:
                reader.id_types[role.name] = pl.Float64()
        return floats if all_floats else columns

    def _tell_once(self, topic: tuple[str, ...], warning: str) -> None:
        if topic not in self._earlier.told:
            self._earlier.told.add(topic)
            self._warnings.append(warning)

    def _id_types(self) -> dict[str, pl.DataType]:
        """The type that each id has in the source, where all its parts agree on one."""
        first, *others = (reader.id_types for reader in self._files)
        return {role: t for role, t in first.items() if all(o.get(role) == t for o in others)}

    def _kept(self) -> pl.DataFrame:
        frames = [piece.kept for piece in self._pieces]
        names = dict.fromkeys(name for frame in frames for name in frame.columns)
        return pl.DataFrame(
            [
                stacked(
                    [
                        frame.get_column(name)
                        if name in frame
                        else pl.repeat(None, frame.height, eager=True)
                        for frame in frames
                    ]
                ).alias(name)
                for name in names
            ]
        )

    def _settle(self, reader: PartReader) -> None:
        """Decide how a file writes the numbers and dates that are still text."""
        numbers, pending = self._pending(reader, "number", "auto"), self._pending(reader, "date")
        if not reader.learn(numbers, pending):
            reader.settle_marks(numbers)
            reader.settle_date_order(pending)
        for role, time in sorted(reader.shifted_midnights.items()):
            self._tell_once(
                ("zone", role),
                f"{reader.part.name}, column '{reader.plan.names[role]}': times such as {time} "
                "look like local midnight stored in UTC, which puts each date a day early. "
                "Give your zone, as in --time-zone Europe/Berlin, or --time-zone UTC.",
            )
        for role, text in pending.items():
            if self._options.day_numbers is None and (example := excel_day(text)):
                day = parse_dates(pl.Series([example]), "dmy")[0]
                self._tell_once(
                    ("days", role),
                    f"{reader.part.name}, column '{reader.plan.names[role]}': read numbers as "
                    f"Excel's days, so that {example} is {day}. Confirm that with --day-numbers "
                    "excel, or name another program.",
                )

    def _pending(self, reader: PartReader, *kinds: str) -> dict[str, pl.Series]:
        """For each role of the given kinds, the cells of a file that are still text."""
        pending = {}
        for role in reader.plan.roles:
            columns = self._series(role, self._files[reader]) if role.kind in kinds else []
            if texts := [column for column in columns if column.dtype == pl.String]:
                pending[role.name] = pl.concat(texts, rechunk=False)
        return pending

    def _values(self, role: Role) -> tuple[pl.Series, pl.Series | None]:
        """Numbers, dates or flags; and the text of the cells that are not, if there are any."""
        values, failures = [], []
        for reader, pieces in self._files.items():
            for is_text, run in groupby(self._series(role, pieces), lambda c: c.dtype == pl.String):
                column = pl.concat(run, rechunk=False)
                value = self._parsed(role, reader, column) if is_text else column
                values.append(value)
                failures.append(unreadable(column, value))
        failed = any(text.count() for text in failures)
        return stacked(values), stacked(failures) if failed else None

    def _parsed(self, role: Role, reader: PartReader, text: pl.Series) -> pl.Series:
        if role.kind == "date":
            return parse_dates(text, reader.date_order or "dmy", self._options.day_numbers)
        if role.kind == "flag":
            return flags(text)
        return parse_numbers(text, reader.marks.get(role.name, "."))

    def _labels_after_all(self, role: Role, values: pl.Series, words: pl.Series) -> pl.Series:
        if words.count() < values.count() / 10:
            self._tell_once(
                ("categories", role.name),
                f"{self._where(role)}: read as categories, not numbers, because of "
                f"{counted(words.count(), 'value')} such as {shown(words.drop_nulls()[0])}.",
            )
        return self._labels(role, [labels.coded(c) for c in self._series(role, self._pieces)])

    def _labels(self, role: Role, columns: Sequence[object]) -> pl.Series:
        pieces = [column for column in columns if isinstance(column, Coded)]
        names = self._tidy(role, pieces)
        if role.kind == "period":
            periods = {raw: labels.period_name(name) for raw, name in names.items()}
            names = {raw: name for raw, name in periods.items() if name is not None}
            names = self._grouped(role, names)
        elif role.name == "product":
            names, mergers = self._earlier.spellings.merge(names, lambda: labels.row_counts(pieces))
            self._warnings += [f"{self._where(role)}: read {merger}." for merger in mergers]
            for line in labels.lookalike_warnings(
                self._where(role), self._earlier.spellings.products
            ):
                self._tell_once(("lookalike", line), line)
        order = sorted(set(names.values()))
        self._pieces[0].reader.check_limit(role.name, len(order))
        if role.kind == "period":
            order = self._in_time(role, order)
        return labels.as_enum(pieces, names, order)

    def _grouped(self, role: Role, names: dict[str, str]) -> dict[str, str]:
        if (length := self._options.group_periods) is None:
            return names
        seen = self._earlier.periods.setdefault(f"{role.name} as written", set())
        seen.update(names.values())
        try:
            groups = grouped(seen, length, self._pieces[0].reader.date_order)
        except DataError as error:
            raise DataError(f"{self._where(role)}: {error}") from error
        return {raw: groups.get(name, name) for raw, name in names.items()}

    def _in_time(self, role: Role, names: list[str]) -> list[str]:
        """The periods in the order of all those so far, and then the words for totals or errors."""
        words = _not_values(names)
        seen = self._earlier.periods.setdefault(role.name, set())
        seen.update(set(names) - set(words))
        try:
            periods = time_order(seen, self._pieces[0].reader.date_order)
        except DataError as error:
            if not self._last:  # Later periods may show the order.
                return names
            raise DataError(f"{self._where(role)}: {error}") from error
        if self._last and (warning := period_warning(periods)):
            self._warnings.append(f"{self._where(role)}: {warning}")
        return [*filter(set(names).__contains__, periods), *words]

    def _tidy(self, role: Role, pieces: Sequence[Coded]) -> dict[str, str]:
        """Each raw label that is not empty, tidied."""
        raw: dict[PartReader, set[str]] = {reader: set() for reader in self._files}
        for rows, piece in zip(self._pieces, pieces, strict=True):
            raw[rows.reader].update(name for name in piece.names if name is not None)
        names: dict[str, str | None] = {}
        for reader, found in raw.items():
            # A name made from a column's header was never a cell, so it is not empty.
            is_cell = role.name not in reader.plan.reshape.labels
            names |= labels.tidy_names(
                list(found),
                textual=reader.part.textual,
                words_are_empty=reader.words_are_empty and is_cell,
            )
        if role.kind != "period" and any(not v and k.strip(PADDING) for k, v in names.items()):
            self._hints[role.name] = _EMPTY_HINT
        return {old: new for old, new in names.items() if new is not None}

    def _where(self, role: Role) -> str:
        return f"{self._source}, column '{self._plan.names[role.name]}'"


def _needs_later_rows(role: Role, column: Column) -> bool:
    """Whether labels may be totals, or ids may all be written like 38.0."""
    if isinstance(column, Coded):
        return bool(total_names({name.strip() for name in column.names if name}))
    first = column.head(100).drop_nulls()
    is_text = role.kind == "id" and first.dtype == pl.String and len(first) > 0
    return is_text and without_points(first) is not None


def _not_values(names: Sequence[str]) -> list[str]:
    """The labels that may be totals, and those that are a spreadsheet's errors."""
    return [*total_names(dict.fromkeys(names)), *(name for name in names if name in ERROR_WORDS)]


def _has_errors(column: pl.Series) -> bool:
    if isinstance(column.dtype, pl.Enum):
        column = column.dtype.categories
    elif column.dtype != pl.String or not column.str.starts_with("#").any():
        return False
    return column.is_in(ERROR_WORDS).any()


def _retyped(role: Role, column: pl.Series) -> pl.Series:
    """A column in the type that it would have had without the totals and errors that were in it."""
    if role.kind == "id" and column.dtype == pl.String:
        return column if (whole := plain_integers(column)) is None else whole
    if role.kind == "verbatim" or not isinstance(column.dtype, pl.Enum):
        return column
    names = column.dtype.categories.to_list()
    gone = [name for name in _not_values(names) if not (column == name).any()]
    return column.cast(pl.Enum([name for name in names if name not in gone])) if gone else column
