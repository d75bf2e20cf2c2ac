"""What a cell of text stands for: nothing, yes or no, a number or a date.

Numbers come as people write them: 0,25 and 1.299,99 and $1,299.99 and 6.9%. Dates come in ISO,
day-first, month-first, SAS and Excel forms.
"""

from collections.abc import Mapping
from datetime import date

import polars as pl

from credsell_cli.tables.options import DateOrder

EMPTY_WORDS = ("NA", "N/A", "#N/A", "NULL", ".", "\\N")
"""Empty in a text file's ids and labels. Columns of values take these in any case, and more."""

_EMPTY_VALUES = ("", *(word.lower() for word in EMPTY_WORDS), "none", "<na>", "(null)", "nat")
PADDING = " \t\n\r\0\xa0\u2007\u202f\u200b\u3000\ufeff"

_CODES = "eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|jpy|cny|inr|cad|aud|nzd|zar|brl|kr\\.?|zł|kč"
_CURRENCY = rf"(?:(?:us|ca|au|nz|[acr])?\p{{Sc}}|{_CODES})"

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


def value_text(column: pl.Series) -> pl.Series:
    """Cells that should hold numbers, dates or flags: trimmed, in lower case, null if empty."""
    text = column.cast(pl.String).str.strip_chars(PADDING).str.to_lowercase()
    return emptied(text, text.is_in(_EMPTY_VALUES))


def means_empty(text: str) -> bool:
    """Whether trimmed text stands for no value."""
    return text.lower() in _EMPTY_VALUES


def emptied(column: pl.Series, where: pl.Series) -> pl.Series:
    """The column with null where `where` is true."""
    if not where.any():
        return column
    return pl.select(pl.when(~where).then(column)).to_series().alias(column.name)


def unreadable(text: pl.Series, values: pl.Series) -> pl.Series:
    """The text of each cell that is not empty and yet gave no value; null for the others."""
    if values.null_count() > text.null_count():
        failed = text.filter(values.is_null()).unique()
        failed = failed.filter(value_text(failed).is_not_null())
        if len(failed):
            return emptied(text, ~text.is_in(failed.implode()))
    return pl.Series(dtype=pl.Null).extend_constant(None, len(text))


def flags(column: pl.Series) -> pl.Series:
    """Yes and no, however written; null where a cell is neither."""
    if column.dtype == pl.Boolean:
        return column
    text = value_text(column).str.replace(r"^([01])[.,]0*$", "${1}")
    words = dict.fromkeys(["1", "true", "t", "yes", "y"], True)
    words |= dict.fromkeys(["0", "false", "f", "no", "n"], False)
    return text.replace_strict(words, default=None, return_dtype=pl.Boolean)


def parse_numbers(text: pl.Series, mark: str) -> pl.Series:
    """Text as Float64, with `mark` before the decimals; null where a cell is not a number."""
    if mark == ".":
        numbers = text.cast(pl.Float64, strict=False)
    else:
        plain = emptied(text, text.str.contains(".", literal=True))
        numbers = plain.str.replace(",", ".", literal=True).cast(pl.Float64, strict=False)
    if numbers.null_count() == text.null_count():
        return numbers
    others = (numbers.is_null() & text.is_not_null()).arg_true()
    rest = text.gather(others)
    distinct = rest.unique()
    return numbers.scatter(others, rest.replace_strict(distinct, _dressed(distinct, mark)))


def _dressed(text: pl.Series, mark: str) -> pl.Series:
    """Numbers with padding, thousands separators, currencies, percent signs or odd minus signs."""
    point, group = (r"\.", ",") if mark == "." else (",", r"\.")
    whole = rf"[0-9]*|[1-9][0-9]{{0,2}}(?:(?:{group}[0-9]{{3}})+|(?:[ '][0-9]{{3}})+)"
    if mark == ".":
        whole += r"|[1-9][0-9]?(?:,[0-9]{2})+,[0-9]{3}"  # lakhs and crores
    cell = (
        pl.first()
        .str.normalize("NFKC")
        .str.replace_many(["\u2212", "\u2013", "\u2019"], ["-", "-", "'"])
        .str.replace(rf"^([-+(]?) *{_CURRENCY} *", "${1}")
        .str.replace(rf" *{_CURRENCY}(\)?)$", "${1}")
        .str.replace(r"^(?:\((.+)\)|(.+)-)$", "-${1}${2}")
    )
    cells = value_text(text).to_frame().select(cell)
    valid = pl.first().str.contains(rf"^[-+]?(?:{whole})(?:{point}[0-9]*)?(?:e[-+]?[0-9]+| ?%)?$")
    digits = pl.first().str.replace_all(rf"[{group} ']", "").str.replace(",", ".", literal=True)
    # 6.9e-2 is exactly the number 0.069, and 6.9 / 100 is not.
    number = digits.str.replace("%", "e-2", literal=True).cast(pl.Float64, strict=False)
    return cells.select(pl.when(valid).then(number)).to_series()


def shown_mark(text: pl.Series) -> str | None:
    """The decimal mark under which more of the cells are numbers; None if they do not tell."""
    marked = text.filter(text.str.contains("[.,]"))
    if marked.is_empty():
        return None
    point, comma = (parse_numbers(marked, mark).count() for mark in ".,")
    if point == comma and _ambiguous(marked).count() == point:
        return None
    return "," if comma > point else "."


def first_marks(samples: Mapping[str, pl.Series], stated: str | None) -> dict[str, str]:
    """The decimal marks that a file's first rows settle, by role.

    A stated mark is for all of a job's files, credsell's own outputs among them. So it holds
    unless this file shows the other mark and never that one.
    """
    shown = {role: mark for role, text in samples.items() if (mark := shown_mark(text))}
    if stated is None or (shown and stated not in shown.values()):
        return shown
    return dict.fromkeys(samples, stated) | shown


def ambiguous_number(text: pl.Series) -> str | None:
    """A cell such as 1,299, whose value depends on the decimal mark."""
    found = _ambiguous(text.filter(text.str.contains("[.,]"))).drop_nulls()
    return found[0] if len(found) else None


def _ambiguous(text: pl.Series) -> pl.Series:
    """The cells that are numbers under both marks, and null for the rest."""
    both = parse_numbers(text, ".").is_not_null() & parse_numbers(text, ",").is_not_null()
    return emptied(text, ~both)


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
