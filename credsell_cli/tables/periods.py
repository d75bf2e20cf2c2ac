"""Put period labels in time order, say where that order is a guess, and group dates."""

import re
from collections.abc import Collection, Iterable, Sequence

import polars as pl

from credsell_cli.core.errors import DataError, listed
from credsell_cli.tables.dates import MONTHS, ambiguous_date, parse_dates, shown_order
from credsell_cli.tables.options import DateOrder, PeriodLength

_NUMBER = re.compile(r"-?\d+([.,]\d+)?", re.ASCII)
_YEAR_AND_MONTH = re.compile(r"\d{4}[.,](0?[1-9]|1[0-2])", re.ASCII)
_MONTH_AND_YEAR = re.compile(r"(0?[1-9]|1[0-2])[.,]?((?:19|20)\d\d)", re.ASCII)
_TWO_SHORT = re.compile(r"(\d\d?(?=[-/ ])|\d\d)[-/. ](\d\d)", re.ASCII)
_MANY_DATES = 12
_SHORT_YEAR_LAST = re.compile(r"([qh]\d\W+|\d[qh]\W*|[^\W\d]{3,}\W*)(\d\d)", re.IGNORECASE)


def time_order(labels: Iterable[str], date_order: DateOrder | None = None) -> list[str]:
    """The distinct labels from first to last.

    Numbers and dates sort by value. Other labels sort by their year, then by their other
    numbers and month names: 2020Q1, Q1 2020, 2020-9, P9, Jan 2020, 01/20.
    """
    names = sorted(set(labels))
    if by_month := _by_month(names, date_order):
        return by_month
    if all(map(is_number, names)) and not all(map(_YEAR_AND_MONTH.fullmatch, names)):
        return sorted(names, key=lambda name: float(name.replace(",", ".")))
    return _by_date(names, date_order) or sorted(names, key=_parts)


def is_number(label: str) -> bool:
    return _NUMBER.fullmatch(label) is not None


def period_warning(periods: Sequence[str]) -> str | None:
    """What is doubtful about distinct periods, which are in the order that `time_order` gave."""
    words = [name for name in periods if not is_number(name)]
    if 0 < len(words) < len(periods):
        return (
            f"some periods are numbers and some are not, such as {words[0][:60]!r}. "
            "Each is read as a period of its own."
        )
    if len(periods) > _MANY_DATES and words:
        text = pl.Series(periods)
        dates = parse_dates(text, shown_order(text) or "dmy")
        if not dates.has_nulls() and dates.dt.month_start().n_unique() < 0.75 * len(dates):
            return (
                f"each of {len(dates):,} dates is read as a period of its own. "
                "Group them with --group-periods year."
            )
    if len(periods) > 1 and _is_a_guess(periods):
        return (
            f"the periods do not show their order in time, and are taken as {listed(periods, 6)}. "
            "If that is wrong, write them like 2023 or 2023-01."
        )
    return None


def grouped(
    labels: Collection[str], length: PeriodLength, order: DateOrder | None
) -> dict[str, str]:
    """Each label that is a date, with its year, quarter or month: 2023, 2023Q1 or 2023-01."""
    text = pl.Series(list(labels), dtype=pl.String)
    order = order or shown_order(text)
    if order is None and length != "year" and (example := ambiguous_date(text)):
        raise DataError(
            f"the dates, such as '{example}', do not show whether the day or the month comes "
            "first.\nGive --date-order dmy or --date-order mdy."
        )
    dates = parse_dates(text, order or "dmy")
    groups = dates.dt.to_string({"year": "%Y", "quarter": "%YQ%q", "month": "%Y-%m"}[length])
    return {label: group for label, group in zip(text, groups, strict=True) if group}


def _is_a_guess(periods: Sequence[str]) -> bool:
    """Whether labels are plain words, or may end in a short year that gives another order."""
    if all(_TWO_SHORT.fullmatch(name) for name in periods):
        return not _month_readings(periods) and not all(map(is_number, periods))
    if all(re.fullmatch(r"([1-9]|1[0-2])\d\d", name, re.ASCII) for name in periods):
        return list(periods) != sorted(periods, key=lambda name: name[-2:])
    parts = [_parts(name) for name in periods]
    if any(year for year, _ in parts) or all(map(is_number, periods)):
        return False
    numbers = [[number for number, word in rest if not word] for _, rest in parts]
    if not all(numbers):
        return True
    if _by_date(periods, "dmy") or _by_date(periods, "mdy") or _by_date(periods, "ymd"):
        return False
    may_be_years = all(len(each) > 1 for each in numbers) and all(
        re.search(r"\D\d\d$", name) for name in periods
    )
    return may_be_years and numbers != sorted(numbers, key=lambda each: each[-1])


def _by_month(names: Sequence[str], order: DateOrder | None) -> list[str] | None:
    """The order of labels such as 01.2023, 12023, 01/23 and 23-01."""
    if names and all(found := [_MONTH_AND_YEAR.fullmatch(name) for name in names]):
        months = {each[0]: (each[2], int(each[1])) for each in found if each}
        return sorted(names, key=months.__getitem__)
    readings = _month_readings(names)
    if stated := readings.get("ymd" if order == "ymd" else "mdy") if order else None:
        return stated
    orders = list(readings.values())
    _refuse_doubt(orders, "the month or the year", "mdy or --date-order ymd")
    return orders[0] if orders else None


def _month_readings(names: Sequence[str]) -> dict[DateOrder, list[str]]:
    """The orders that labels of two short numbers can have. 22/23 is a year that comes first."""
    pairs = {m[0]: (int(m[1]), int(m[2])) for m in map(_TWO_SHORT.fullmatch, names) if m}
    readings: dict[DateOrder, list[str]] = {}
    if not pairs or len(pairs) < len(names):
        return readings
    if all(1 <= month <= 12 for month, _ in pairs.values()):
        readings["mdy"] = sorted(names, key=lambda n: (_year(pairs[n][1]), pairs[n][0]))
    if all(1 <= after <= 12 or after == (year + 1) % 100 for year, after in pairs.values()):
        readings["ymd"] = sorted(names, key=lambda n: (_year(pairs[n][0]), pairs[n][1]))
    return readings


def _year(short: int) -> int:
    return short + (2000 if short < 69 else 1900)


def _refuse_doubt(orders: Sequence[Sequence[str]], parts: str, choices: str) -> None:
    if orders and orders[0] != orders[-1]:
        first, second = next(pair for pair in zip(*orders, strict=True) if pair[0] != pair[1])
        raise DataError(
            f"which of the periods '{first}' and '{second}' is earlier depends on whether {parts} "
            f"comes first.\nGive --date-order {choices}."
        )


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
    _refuse_doubt(orders, "the day or the month", "dmy or --date-order mdy")
    return orders[0] if orders else None


def _parts(name: str) -> tuple[int, list[tuple[int, str]]]:
    """A label's year (0 without one), and its other numbers and words in turn."""
    words = re.findall(r"[0-9]+|[^\W\d_]+", name.lower())
    year = next((word for word in words if re.fullmatch(r"(19|2[01])[0-9]{2}", word)), None)
    if year is not None:
        words.remove(year)
    elif _SHORT_YEAR_LAST.fullmatch(name) and (words[0] in MONTHS or len(words) == 3):
        year = str(_year(int(words.pop())))
    return int(year or 0), [
        (int(word), "") if word.isascii() and word.isdigit() else _word(word) for word in words
    ]


def _word(word: str) -> tuple[int, str]:
    return (MONTHS[word], "") if word in MONTHS else (-1, word)
