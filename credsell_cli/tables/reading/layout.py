"""Where the table is in a text file or a sheet: its header, with titles above and totals below."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Sequence

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.encode import restored
from credsell_cli.tables.reading.part import check_width
from credsell_cli.tables.table import shown

Row = Sequence[str]
Recognise = Callable[[Row], int]
"""Counts how many of the columns that a job looks for are in a row."""

HEADER_SEARCH_ROWS = 100
SAMPLE_ROWS = 1_000
TOTALS = re.compile(
    r"((grand|overall|sub)[ -]?)?(totals?|total[et]|totaal|sum|summ[ae]|somme|suma|gesamt"
    r"|gesamtergebnis|insgesamt|eindtotaal|i alt|razem)( g[eé]n[eé]ral)?\s*:?",
    re.IGNORECASE,
)
_ROW_COUNT = re.compile(r"\(?[\d,.]+ rows?( affected| selected)?\.?\)?", re.IGNORECASE)
_NUMERIC = re.compile(r"[+-]?[\d.,]+")


def name_key(name: str) -> str:
    """A column name without its case, spaces and dashes: 'Customer ID' is customer_id."""
    return re.sub(r"[\s_\-\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def filled(row: Row) -> int:
    """How many of a row's cells hold something."""
    return sum(bool(cell.strip()) for cell in row)


def header_place(rows: Sequence[Row], recognise: Recognise) -> int:
    """Which row is the header: the first that is about as full as the table's rows.

    A row that has more of the columns sought, at least two, goes before that.
    """
    rows = rows[:HEADER_SEARCH_ROWS]
    fullest = max(map(filled, rows))
    first = next(place for place, row in enumerate(rows) if filled(row) > fullest / 2)
    known = [0 if _has_only_numbers(row) else recognise(row) for row in rows]
    best = known.index(max(known))
    return best if known[best] >= 2 or (known[best] and best < first) else first


def is_tall(rows: Sequence[Row], place: int, recognise: Recognise) -> bool:
    """Whether rows next to the header at `place` have names of sought columns too."""
    return any(map(recognise, [*rows[max(place - 2, 0) : place], *rows[place + 1 : place + 3]]))


def column_names(file: str, header: Row) -> list[str]:
    """The header's cells, trimmed. A column without a name is called after its position."""
    check_width(file, header, "Check the delimiter and the line ends, or export fewer columns.")
    cells = restored(pl.Series(header, dtype=pl.String))
    names = [cell.strip() or f"column_{place}" for place, cell in enumerate(cells, 1)]
    for name, count in Counter(names).items():
        if count > 1:
            raise DataError(
                f"{file}: the header has {count} columns named {shown(name)}.\n"
                "Give each column a name of its own."
            )
    return names


def title_warnings(file: str, above: Sequence[Row]) -> list[str]:
    """What to say about the rows above the header."""
    titles = [row for row in above if filled(row)]
    if not titles:
        return []
    count = counted(len(titles), "row")
    return [f"{file}: skipped {count} above the header, starting with {_opening(titles[0])}."]


def footer_warning(file: str, last: Row, above: Row) -> str | None:
    """What to say if the last row is a total or a row count, which is to be skipped.

    A customer can be called Total, so the word is not enough: the row must also leave out a
    cell that the row above fills, or have the word under a number. `totals` judges the others.
    """
    place = next((place for place, cell in enumerate(last) if cell.strip()), None)
    if place is None:
        return None
    word = last[place].strip()
    if TOTALS.fullmatch(word):
        under_number = place < len(above) and _NUMERIC.fullmatch(above[place].strip())
        if not under_number and filled(last) >= filled(above):
            return None
    elif not (_ROW_COUNT.fullmatch(word) and filled(last) == 1):
        return None
    return f"{file}: skipped the totals row at the end, starting with {shown(word)}."


def _opening(row: Row) -> str:
    return shown(next(cell.strip() for cell in row if cell.strip()))


def _has_only_numbers(row: Row) -> bool:
    return all(_NUMERIC.fullmatch(cell) for cell in row if cell)
