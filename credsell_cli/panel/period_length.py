"""How many of a panel's periods make a year, as far as their labels show it."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median

MOST_PER_YEAR = 365
_YEAR = r"(?P<year>(?:19|2[01])\d\d)"
_YEARS = re.compile(rf"[a-z ]*{_YEAR}(?:[.,]0+)?")
_SPAN = re.compile(rf"[a-z ]*{_YEAR}\W(?P<next>\d\d|\d{{4}})")
_MONTHS = (
    re.compile(rf"{_YEAR}(?:\Wm?|m|(?=\d\d$))(?P<month>0?[1-9]|1[0-2])"),
    re.compile(rf"(?P<month>0?[1-9]|1[0-2])\W{_YEAR}"),
)
_DATE = re.compile(rf"{_YEAR}\W?(?P<month>\d\d)\W?(?P<day>\d\d)(?:[ t].*)?")
_NAMED = {
    2: re.compile(r"[\d\W]*h[12](?!\d)[\d\W]*"),
    4: re.compile(r"[\d\W]*q[1-4](?!\d)[\d\W]*|[1-4]q[\d\W]+"),
    12: re.compile(r"[\d\W]*(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*[\d\W]*"),
    52: re.compile(rf"{_YEAR}\W?w\d\d?"),
}


def periods_per_year(labels: Sequence[str]) -> int | None:
    """For labels in time order, such as 2024, 2023/24, 2024Q1, 2024-01 or dates; else None."""
    labels = [label.strip().lower() for label in labels]
    for count, form in _NAMED.items():
        if all(map(form.fullmatch, labels)):
            return count
    if all(_YEARS.fullmatch(label) or _is_span(label) for label in labels):
        return 1
    for patterns in (_MONTHS, (_DATE,)):
        months = [_month(label, patterns) for label in labels]
        if known := [each for each in months if each is not None and None not in months]:
            if len(known) == 1:
                return 12 if patterns is _MONTHS else None
            gap = median(later - earlier for earlier, later in pairwise(known))
            return min((1, 2, 3, 4, 6, 12, 26, 52, 365), key=lambda n: abs(n * gap - 12))
    return None


def _is_span(label: str) -> bool:
    found = _SPAN.fullmatch(label)
    return found is not None and str(int(found["year"]) + 1).endswith(found["next"])


def _month(label: str, patterns: Sequence[re.Pattern[str]]) -> float | None:
    """The time in months."""
    for pattern in patterns:
        if found := pattern.fullmatch(label):
            day = int(found.groupdict().get("day", 0))
            return 12 * int(found["year"]) + int(found["month"]) + day / 30.44
    return None
