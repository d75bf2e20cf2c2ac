"""Keep text from running as a formula when a spreadsheet opens a CSV file.

Text that starts with = + - or @ and is not a number gets an apostrophe in front. So does such
text behind apostrophes of its own, which makes the guard reversible for every string.
"""

import polars as pl

_FORMULA = r"'*\s*[=+\-@]"
_NUMBER = r"^[+-][0-9.,]*[0-9][.,]?([eE][+-]?[0-9]+)?%?$"


def guarded(text: pl.Expr) -> pl.Expr:
    """Text as it is safe to write."""
    runs = text.str.contains(f"^{_FORMULA}") & ~text.str.contains(_NUMBER)
    return pl.when(~runs).then(text).otherwise("'" + text)


def restored(text: pl.Series) -> pl.Series:
    """Text as it was before `guarded`."""
    cells = text.alias("")
    if not cells.str.starts_with("'").any():
        return text
    return cells.str.replace(f"^'({_FORMULA})", "${1}").alias(text.name)
