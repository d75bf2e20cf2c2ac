"""Dates as exports write them: in ISO, day-first, month-first, SAS, Oracle, Db2 and Excel forms.

Systems mark cover that has no end with a date far in the future, and a missing date with one far
in the past. A job gets `OPEN_DATE` for the first kind, however it was written, and null for the
second.
"""

from datetime import date

import polars as pl

from credsell_cli.tables.options import DateOrder, DayNumbers
from credsell_cli.tables.reading.values import value_text

OPEN_DATE = date(9999, 12, 31)
_FIRST_OPEN = date(2079, 6, 6)
"""The earliest of the usual marks for no end: the last day of SQL Server's smalldatetime."""
_LAST_MISSING = date(1900, 1, 1)
_OPEN = r"^(?:\+?infinity|open|open[- ]ended|ongoing|9{8}|9999[-/.]99[-/.]99|99[-/.]99[-/.]9999)$"
_MISSING = r"^(?:-infinity|0[-/.0]*|0001[-/.]?01[-/.]?01|0?1[-/.]0?1[-/.]0001|00[-/.]01[-/.]1900)$"

_MONTH_NAMES = (
    "jan january januar janvier januari janv",
    "feb february februar février februari févr",
    "mar march märz mars marts maart mär mrz",
    "apr april avril avr",
    "may mai maj mei",
    "jun june juni juin",
    "jul july juli juillet juil",
    "aug august août augustus augusti",
    "sep september septembre sept",
    "oct october oktober octobre okt",
    "nov november novembre",
    "dec december dezember décembre dez déc",
)
MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}

_TIME = (
    r"(?:(?:t|:|,? +)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,:][0-9]+)?)?"
    r"|(?:-| +)[0-9]{2}\.[0-9]{2}\.[0-9]{2}(?:[.,][0-9]+)?)"  # Db2 and Oracle
    r"(?: ?[ap]m)?(?: ?(?:z|utc|gmt|[+-][0-9:]+))?$"
)
_YEAR = r"(?P<year>[0-9]{4}|[0-9]{2})"
_DAY = r"(?P<day>[0-9]{1,2})(?:st|nd|rd|th)?"
_MONTH = r"(?P<month>[0-9]{1,2})"
_PLAIN_FORMS = (
    rf"(?P<year>[0-9]{{4}})[-/.]{_MONTH}[-/.]{_DAY}",
    r"(?P<year>[0-9]{4})(?P<month>[0-9]{2})(?P<day>[0-9]{2})(?:\.0)?",
    rf"{_DAY}[-/. ]*(?P<month>\p{{L}}+)[-/., ]*{_YEAR}",
    rf"(?P<month>\p{{L}}+)[-. ]*{_DAY}[-, ]+{_YEAR}",
)
_ORDERED_FORMS = {
    "dmy": rf"{_DAY}[-/.] ?{_MONTH}[-/.] ?{_YEAR}",
    "mdy": rf"{_MONTH}[-/.] ?{_DAY}[-/.] ?{_YEAR}",
    "ymd": rf"{_YEAR}[-/.] ?{_MONTH}[-/.] ?{_DAY}",
}
_DAY_ZERO = {"excel": date(1899, 12, 30), "sas": date(1960, 1, 1), "r": date(1970, 1, 1)}
# Excel's day numbers from 1980 to 2099, and its marks for no end. SAS's own are lower until 2040.
_EXCEL_DAYS = (29_221, 73_051)
_EXCEL_OPEN_DAYS = (401_768, 401_769, 2_958_101, 2_958_465)


def is_open(end: pl.Expr) -> pl.Expr:
    """Whether an end date, as the reader gives it, is empty or marks cover that has no end."""
    return end.is_null() | (end == OPEN_DATE)


def without_placeholders(dates: pl.Series) -> pl.Series:
    """The dates with `OPEN_DATE` for each mark of no end, and null for each mark of no date."""
    day = pl.first()
    marked = pl.when(day >= _FIRST_OPEN).then(OPEN_DATE).when(day > _LAST_MISSING).then(day)
    return dates.to_frame().select(marked.alias(dates.name)).to_series()


def iso_dates(text: pl.Series) -> pl.Series | None:
    """The dates, if every cell is empty or written like 2023-12-31. This is the quick way."""
    if (text.str.len_bytes() != 10).any() or (text < "1").any():
        return None
    dates = text.str.to_date("%Y-%m-%d", strict=False, cache=False)
    return dates if dates.null_count() == text.null_count() else None


def parse_dates(text: pl.Series, order: DateOrder, numbers: DayNumbers | None = None) -> pl.Series:
    """Text as dates, without any time of day; null where a cell is not a date.

    Day numbers are those of the program `numbers`, or else Excel's if they are likely to be.
    """
    distinct = text.drop_nulls().unique()
    if distinct.is_empty():
        return text.cast(pl.Date)
    cell = pl.first()
    readings = pl.coalesce(
        pl.when(cell.str.contains(_OPEN)).then(OPEN_DATE),
        pl.when(cell.str.contains(_MISSING)).then(_LAST_MISSING),
        *(_date(cell, form) for form in (*_PLAIN_FORMS, _ORDERED_FORMS[order])),
        _numbered_day(cell, numbers),
    )
    dates = _days(distinct).to_frame().select(readings).to_series()
    return text.replace_strict(distinct, dates, default=None, return_dtype=pl.Date)


def shown_order(text: pl.Series) -> DateOrder | None:
    """The order of day and month, if some cells are dates in one order and none in the other."""
    days = _days(text.unique()).unique()
    # 20-01-15 could start with its year, so it shows nothing.
    days = days.filter(~days.str.contains(r"^[0-9]{2}-[0-9]{2}-[0-9]{2}$"))
    day_first, month_first = (parse_dates(days, order).is_not_null() for order in ("dmy", "mdy"))
    only_day, only_month = (day_first & ~month_first).any(), (month_first & ~day_first).any()
    if only_day == only_month:
        return None
    return "dmy" if only_day else "mdy"


def ambiguous_date(text: pl.Series) -> str | None:
    """A cell whose date depends on the order of day and month."""
    distinct = _days(text.unique(maintain_order=True)).unique(maintain_order=True)
    found = distinct.filter(parse_dates(distinct, "dmy").ne_missing(parse_dates(distinct, "mdy")))
    return found[0] if len(found) else None


def excel_day(text: pl.Series) -> str | None:
    """A cell that is read as one of Excel's day numbers, unless the user says otherwise."""
    distinct = text.unique(maintain_order=True)
    dates = _days(distinct).to_frame().select(_numbered_day(pl.first(), None)).to_series()
    found = distinct.filter(dates.is_not_null())
    return found[0] if len(found) else None


def _days(text: pl.Series) -> pl.Series:
    return value_text(text).str.replace(_TIME, "")


def _date(cell: pl.Expr, form: str) -> pl.Expr:
    parts = cell.str.extract_groups(f"^{form}$").struct
    year = parts["year"].cast(pl.Int32)
    century = pl.when(parts["year"].str.len_bytes() == 4).then(0).when(year < 69).then(2000)
    month = parts["month"].replace({name: str(number) for name, number in MONTHS.items()})
    written = pl.concat_str(year + century.otherwise(1900), month, parts["day"], separator="-")
    return (
        pl.when(written.str.contains("^[0-9]{4}-"))
        .then(written)
        .str.to_date("%Y-%m-%d", strict=False)
    )


def _numbered_day(cell: pl.Expr, numbers: DayNumbers | None) -> pl.Expr:
    day = cell.str.extract(r"^([0-9]{1,7})(?:[.,][0-9]+)?$").cast(pl.Int32)
    if numbers is None:
        day = pl.when(day.is_between(*_EXCEL_DAYS) | day.is_in(_EXCEL_OPEN_DAYS)).then(day)
    return (day + (_DAY_ZERO[numbers or "excel"] - _DAY_ZERO["r"]).days).cast(pl.Date)
