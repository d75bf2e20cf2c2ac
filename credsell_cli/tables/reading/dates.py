"""Dates in ISO, day-first, month-first, SAS and Excel forms."""

from datetime import date

import polars as pl

from credsell_cli.tables.options import DateOrder
from credsell_cli.tables.reading.cells import value_text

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
    r"(?:t|:|,? +)[0-9]{1,2}:[0-9]{2}(?::[0-9]{2}(?:[.,][0-9]+)?)? ?(?:[ap]m|z|utc|[+-][0-9:]+)?$"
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
}
# Excel's day numbers from 1980 to 2099, and 31 December 9999. SAS's own are lower until 2040.
_EXCEL_DAYS = (29_221, 73_050)
_EXCEL_LAST_DAY = 2_958_465
_EXCEL_ZERO = date(1899, 12, 30)


def parse_dates(text: pl.Series, order: DateOrder) -> pl.Series:
    """Text as dates, without any time of day; null where a cell is not a date."""
    days = _days(text)
    distinct = days.drop_nulls().unique()
    if distinct.is_empty():
        return days.cast(pl.Date)
    cell = pl.first()
    forms = [_date(cell, form) for form in (*_PLAIN_FORMS, _ORDERED_FORMS[order])]
    dates = distinct.to_frame().select(pl.coalesce(*forms, _excel_date(cell))).to_series()
    return days.replace_strict(distinct, dates, default=None, return_dtype=pl.Date)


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
    """A cell that is read as one of Excel's day numbers."""
    distinct = text.unique(maintain_order=True)
    dates = _days(distinct).to_frame().select(_excel_date(pl.first())).to_series()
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


def _excel_date(cell: pl.Expr) -> pl.Expr:
    day = cell.str.extract(r"^([0-9]{5,7})(?:[.,][0-9]+)?$").cast(pl.Int32)
    likely = day.is_between(*_EXCEL_DAYS) | (day == _EXCEL_LAST_DAY)
    return pl.when(likely).then(day - (date(1970, 1, 1) - _EXCEL_ZERO).days).cast(pl.Date)
