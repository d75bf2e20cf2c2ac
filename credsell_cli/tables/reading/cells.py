"""What all cells of text have in common: padding, and the ways of writing 'empty'."""

import polars as pl

EMPTY_WORDS = ("NA", "N/A", "#N/A", "NULL", ".", "\\N")
"""Empty in a text file's ids and labels. Columns of values take these in any case, and more."""

_EMPTY_VALUES = ("", *(word.lower() for word in EMPTY_WORDS), "none", "<na>", "(null)", "nat")
PADDING = " \t\n\r\0\xa0\u2007\u202f\u200b\u3000\ufeff"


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
