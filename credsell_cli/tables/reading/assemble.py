"""Join typed pieces into a table, deciding what no piece could decide alone."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.dates import excel_day, parse_dates, without_placeholders
from credsell_cli.tables.ids import formatted_id, without_points
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.origin import Origin, Span
from credsell_cli.tables.periods import is_number, time_order
from credsell_cli.tables.reading import labels
from credsell_cli.tables.reading.labels import Coded, Spellings
from credsell_cli.tables.reading.pieces import PartReader, TypedPiece
from credsell_cli.tables.reading.values import (
    EMPTY_WORDS,
    PADDING,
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


@dataclass(frozen=True)
class EarlierBatches:
    """What the earlier batches of a source have settled, and the topics they have warned of."""

    spellings: Spellings = field(default_factory=Spellings)
    told: set[tuple[str, ...]] = field(default_factory=set)
    float_ids: dict[str, bool] = field(default_factory=dict)


class Assembly:
    """One table in the making."""

    def __init__(
        self,
        source: str,
        pieces: Sequence[TypedPiece],
        options: ReadOptions,
        earlier: EarlierBatches,
    ) -> None:
        self._source, self._pieces, self._options = source, pieces, options
        self._earlier = earlier
        self._plan = pieces[0].reader.plan
        self._files = {reader: list(run) for reader, run in groupby(pieces, lambda p: p.reader)}
        self._warnings: list[str] = []
        self._hints: dict[str, str] = {}
        self._unreadable: list[tuple[Role, pl.Series]] = []

    def table(self, spans: Sequence[Span], warnings: Sequence[str]) -> Table:
        """The table; a cell that is not of its role's kind is an error or a dropped row."""
        for reader in self._files:
            self._settle(reader)
        columns = [self._column(role).alias(role.name) for role in self._plan.roles]
        texts = [text.alias(f"{role.name} as written") for role, text in self._unreadable]
        checks = [
            Check(role.name, pl.nth(place).is_not_null(), *_UNREADABLE[role.kind], text.name)
            for place, ((role, _), text) in enumerate(
                zip(self._unreadable, texts, strict=True), len(columns)
            )
        ]
        table = Table(
            pl.DataFrame([*columns, *texts]),
            self._source,
            self._plan.names,
            self._options.drop_invalid,
            (*warnings, *self._warnings),
            self._id_types(),
            self._kept(),
            Origin(tuple(spans)),
            self._hints,
        ).validated(*checks)
        return replace(table, frame=table.frame[:, : len(columns)]) if texts else table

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
        if role.kind == "auto":
            return self._labels_after_all(role, values, failures)
        self._unreadable.append((role, failures))
        return values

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
            stacked(
                [
                    frame.get_column(name)
                    if name in frame
                    else pl.repeat(None, frame.height, eager=True)
                    for frame in frames
                ]
            ).alias(name)
            for name in names
        )

    def _settle(self, reader: PartReader) -> None:
        """Decide how a file writes the numbers and dates that are still text."""
        reader.settle_marks(self._pending(reader, "number", "auto"))
        pending = self._pending(reader, "date")
        reader.settle_date_order(pending)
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
        elif role.name == "product":
            names, mergers = self._earlier.spellings.merge(names, lambda: labels.row_counts(pieces))
            self._warnings += [f"{self._where(role)}: read {merger}." for merger in mergers]
            for odd, plain in self._earlier.spellings.lookalikes():
                self._tell_once(
                    ("lookalike", odd),
                    f"{self._where(role)}: {shown(odd)} and {shown(plain)} are read as two "
                    "products. If they are one, write them alike.",
                )
        order = sorted(set(names.values()))
        self._pieces[0].reader.check_limit(role.name, len(order))
        if role.kind == "period":
            order = self._in_time(role, order)
        return labels.as_enum(pieces, names, order)

    def _in_time(self, role: Role, periods: list[str]) -> list[str]:
        words = [name for name in periods if not is_number(name)]
        if 0 < len(words) < len(periods):
            self._tell_once(
                ("mixed", role.name),
                f"{self._where(role)}: some periods are numbers and some are not, such as "
                f"{shown(words[0])}. Each is read as a period of its own.",
            )
        try:
            return time_order(periods, self._pieces[0].reader.date_order)
        except DataError as error:
            raise DataError(f"{self._where(role)}: {error}") from error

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
