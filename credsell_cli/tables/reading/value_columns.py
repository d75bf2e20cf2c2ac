"""Make a table's columns of numbers, dates and flags from its pieces."""

from datetime import date
from itertools import groupby

import polars as pl

from credsell_cli.core.errors import counted
from credsell_cli.tables.dates import OPEN_DATE, excel_day, parse_dates, without_placeholders
from credsell_cli.tables.options import Role
from credsell_cli.tables.reading import labels
from credsell_cli.tables.reading.draft import Draft
from credsell_cli.tables.reading.key_columns import label_column
from credsell_cli.tables.reading.pieces import PartReader
from credsell_cli.tables.reading.values import (
    ERROR_WORDS,
    dashes,
    flags,
    parse_numbers,
    unreadable,
)
from credsell_cli.tables.reading.wide import stacked
from credsell_cli.tables.table import Check, shown

_Texts = dict[str, pl.Series]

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
FAILED_FORMULA = "a spreadsheet's error", "Mend the formula, and save the file again."
_SHORT_OPEN_DATE = date(1999, 12, 31)
"""What 9999-12-31 becomes when it is written with a short year."""


def value_column(draft: Draft, role: Role) -> pl.Series:
    """Numbers, dates or flags; labels for an `auto` role that has words."""
    values, failures = _values(draft, role)
    if role.kind == "date":
        values = _real_dates(draft, role, values)
    if failures is None:
        return values
    if role.kind == "auto" and not failures.drop_nulls().is_in(ERROR_WORDS).all():
        return _labels_after_all(draft, role, values, failures)
    if role.kind == "number" and draft.options.dash_is_zero:
        zero = dashes(failures)
        values, failures = values.set(zero, 0.0), failures.set(zero, None)
    _check_unreadable(draft, role, failures)
    return values


def _values(draft: Draft, role: Role) -> tuple[pl.Series, pl.Series | None]:
    """Numbers, dates or flags; and the text of the cells that are not, if there are any."""
    values, failures = [], []
    for reader in draft.files:
        for is_text, run in groupby(draft.series(role, reader), lambda c: c.dtype == pl.String):
            column = pl.concat(run, rechunk=False)
            value = _parsed(draft, role, reader, column) if is_text else column
            values.append(value)
            failures.append(unreadable(column, value))
    failed = any(text.count() for text in failures)
    return stacked(values), stacked(failures) if failed else None


def _parsed(draft: Draft, role: Role, reader: PartReader, text: pl.Series) -> pl.Series:
    if role.kind == "date":
        return parse_dates(text, reader.date_order or "dmy", draft.options.day_numbers)
    if role.kind == "flag":
        return flags(text)
    return parse_numbers(text, reader.marks.get(role.name, "."))


def _check_unreadable(draft: Draft, role: Role, text: pl.Series) -> None:
    """Note the cells that gave no value. Those with one cause that a flag mends go first."""
    name = f"{role.name} as written"
    cell = pl.nth(len(draft.plan.roles) + len(draft.written))
    draft.written.append(text.alias(name))
    distinct = text.drop_nulls().unique()
    if role.kind == "date":
        alike, words = distinct.filter(distinct.str.contains(r"^\s*[0-9]{5}\s*$")), _DAY_NUMBER
    else:
        alike, words = distinct.filter(dashes(distinct)), _DASH
    if len(alike) and role.kind != "flag":
        bad = cell.is_in(alike.implode())
        draft.checks.append(Check(role.name, bad, *words, name, strays=False))
    words = _UNREADABLE.get(role.kind, FAILED_FORMULA)
    draft.checks.append(Check(role.name, cell.is_not_null(), *words, name))


def _real_dates(draft: Draft, role: Role, written: pl.Series) -> pl.Series:
    dates = without_placeholders(written)
    if dates.null_count() > written.null_count():
        draft.tell_once(
            ("placeholder", role.name),
            f"{draft.where(role)}: read zeros and dates up to 1900-01-01 as empty.",
        )
    return dates


def reopen_short_years(draft: Draft, columns: dict[str, pl.Series]) -> None:
    """An end written as 31/12/99 stands for 9999 if a spell that ends then starts later."""
    start, end = columns.get("start_date"), columns.get("end_date")
    if start is None or end is None or not start.dtype == end.dtype == pl.Date:
        return
    role, topic = Role("end_date", "date"), ("short open date",)
    if topic not in draft.earlier.told and not ((end == _SHORT_OPEN_DATE) & (start > end)).any():
        return
    written = [column for column in draft.series(role) if column.count()]
    if all(text.dtype == pl.String and not text.str.contains("1999").any() for text in written):
        columns[role.name] = end.replace(_SHORT_OPEN_DATE, OPEN_DATE)
        warning = f"{draft.where(role)}: read 31 December 99 as 9999, which marks no end."
        draft.tell_once(topic, warning)


def _labels_after_all(draft: Draft, role: Role, values: pl.Series, words: pl.Series) -> pl.Series:
    if words.count() < values.count() / 10:
        draft.tell_once(
            ("categories", role.name),
            f"{draft.where(role)}: read as categories, not numbers, because of "
            f"{counted(words.count(), 'value')} such as {shown(words.drop_nulls()[0])}.",
        )
    return label_column(draft, role, [labels.coded(c) for c in draft.series(role)])


def settle(draft: Draft, reader: PartReader) -> None:
    """Decide how a file writes the numbers and dates that are still text."""
    numbers, pending = pending_text(draft, reader)
    if not reader.learn(numbers, pending):
        reader.settle_marks(numbers)
        reader.settle_date_order(pending)
    for role, time in sorted(reader.shifted_midnights.items()):
        draft.tell_once(
            ("zone", role),
            f"{reader.part.name}, column '{reader.plan.names[role]}': times such as {time} "
            "look like local midnight stored in UTC, which puts each date a day early. "
            "Give your zone, as in --time-zone Europe/Berlin, or --time-zone UTC.",
        )
    for role, text in pending.items():
        if draft.options.day_numbers is None and (example := excel_day(text)):
            day = parse_dates(pl.Series([example]), "dmy")[0]
            draft.tell_once(
                ("days", role),
                f"{reader.part.name}, column '{reader.plan.names[role]}': read numbers as "
                f"Excel's days, so that {example} is {day}. Confirm that with --day-numbers "
                "excel, or name another program.",
            )


def pending_text(draft: Draft, reader: PartReader) -> tuple[_Texts, _Texts]:
    """The cells of a file that are still text: of each role of numbers, and each of dates."""
    numbers: _Texts = {}
    dates: _Texts = {}
    for role in reader.plan.roles:
        columns = draft.series(role, reader) if role.kind in ("number", "auto", "date") else []
        if texts := [column for column in columns if column.dtype == pl.String]:
            (dates if role.kind == "date" else numbers)[role.name] = pl.concat(texts, rechunk=False)
    return numbers, dates
