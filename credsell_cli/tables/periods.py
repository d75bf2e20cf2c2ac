"""Put period labels in time order."""

import re
from collections.abc import Iterable, Sequence

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.dates import MONTHS, parse_dates, shown_order
from credsell_cli.tables.options import DateOrder

_NUMBER = re.compile(r"-?\d+([.,]\d+)?", re.ASCII)
_YEAR_AND_MONTH = re.compile(r"\d{4}[.,](0?[1-9]|1[0-2])", re.ASCII)
_SHORT_YEAR_LAST = re.compile(r"([qh]\d\W+|\d[qh]\W*|[^\W\d]{3,}\W*)(\d\d)", re.IGNORECASE)


def time_order(labels: Iterable[str], date_order: DateOrder | None = None) -> list[str]:
    """The distinct labels from first to last.

    Numbers and dates sort by value. Other labels sort by their year, then by their other
    numbers and month names: 2020Q1, Q1 2020, 2020-9, P9, Jan 2020.
    """
    names = sorted(set(labels))
    if all(map(is_number, names)) and not all(map(_YEAR_AND_MONTH.fullmatch, names)):
        return sorted(names, key=lambda name: float(name.replace(",", ".")))
    return _by_date(names, date_order) or sorted(names, key=_parts)


def is_number(label: str) -> bool:
    return _NUMBER.fullmatch(label) is not None


def _by_date(names: Sequence[str], order: DateOrder | None) -> list[str] | None:
    text = pl.Series(names, dtype=pl.String)
    order = order or shown_order(text)
    possible: list[DateOrder] = [order] if order else ["dmy", "mdy"]
    readings = [parse_dates(text, each) for each in possible]
    orders = [
        [name for _, name in sorted(zip(dates, names, strict=True))]
        for dates in readings
        if not dates.has_nulls()
    ]
    if orders and orders[0] != orders[-1]:
        first, second = next(pair for pair in zip(*orders, strict=True) if pair[0] != pair[1])
        raise DataError(
            f"which of the periods '{first}' and '{second}' is earlier depends on whether the day "
            "or the month comes first.\nGive --date-order dmy or --date-order mdy."
        )
    return orders[0] if orders else None


def _parts(name: str) -> tuple[int, list[tuple[int, str]]]:
    """A label's year (0 without one), and its other numbers and words in turn."""
    words = re.findall(r"[0-9]+|[^\W\d_]+", name.lower())
    year = next((word for word in words if re.fullmatch(r"(19|2[01])[0-9]{2}", word)), None)
    if year is not None:
        words.remove(year)
    elif _SHORT_YEAR_LAST.fullmatch(name) and (words[0] in MONTHS or len(words) == 3):
        short = int(words.pop())
        year = str(short + (2000 if short < 69 else 1900))
    return int(year or 0), [
        (int(word), "") if word.isascii() and word.isdigit() else _word(word) for word in words
    ]


def _word(word: str) -> tuple[int, str]:
    return (MONTHS[word], "") if word in MONTHS else (-1, word)
