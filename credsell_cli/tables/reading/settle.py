"""Decide how a file writes numbers and dates, from its cells; or ask, if they do not show it."""

from collections.abc import Mapping

import polars as pl

from credsell_cli.tables.reading.dates import ambiguous_date, shown_order
from credsell_cli.tables.reading.numbers import ambiguous_number, shown_mark
from credsell_cli.tables.reading.pieces import PartReader
from credsell_cli.tables.table import shown


def settle_marks(reader: PartReader, texts: Mapping[str, pl.Series]) -> None:
    """A column's decimal mark is the one it shows, or else the one its neighbours show."""
    for role, text in texts.items():
        if role not in reader.marks and (mark := shown_mark(text)):
            reader.marks[role] = mark
    others = set(reader.marks.values())
    for role, text in texts.items():
        if role in reader.marks or (example := ambiguous_number(text)) is None:
            continue
        if len(others) == 1:
            reader.marks[role] = min(others)
        elif reader.part.separator != ";" and not text.str.contains(",", literal=True).any():
            reader.marks[role] = "."
        else:
            raise reader.failure(
                role,
                f"{shown(example)} could have decimals or thousands, and no other value tells "
                "which.\nGive the decimal mark with --decimal . or --decimal ,",
            )


def settle_date_order(reader: PartReader, texts: Mapping[str, pl.Series]) -> None:
    """All of a file's dates have one order of day and month, which is never guessed."""
    if texts and reader.date_order is None:
        reader.date_order = shown_order(pl.concat(texts.values()))
    for role, text in texts.items():
        if reader.date_order is None and (example := ambiguous_date(text)):
            raise reader.failure(
                role,
                f"the dates, such as {shown(example)}, do not show, or do not agree on, whether "
                "the day or the month comes first.\nGive --date-order dmy or --date-order mdy.",
            )
