"""What a cell of text stands for: nothing, yes or no, or a number.

Numbers come as people write them: 0,25 and 1.299,99 and $1,299.99 and 6.9%.
"""

from collections.abc import Mapping

import polars as pl

EMPTY_WORDS = ("NA", "N/A", "#N/A", "NULL", ".", "\\N")
"""Empty in a text file's ids and labels. Columns of values take these in any case, and more."""

_EMPTY_VALUES = ("", *(word.lower() for word in EMPTY_WORDS), "none", "<na>", "(null)", "nat")
ERROR_WORDS = (
    *("#REF!", "#VALUE!", "#DIV/0!", "#NAME?", "#NUM!", "#NULL!", "#SPILL!", "#CALC!", "#ERROR!"),
    *("#BEZUG!", "#WERT!", "#NV", "#ZAHL!", "#VALEUR!", "#NOM?", "#NOMBRE!", "#VERW!", "#WAARDE!"),
)
"""What a spreadsheet shows for a formula that failed."""

PADDING = " \t\n\r\0\xa0\u2007\u202f\u200b\u3000\ufeff"

_CODES = "eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|jpy|cny|inr|cad|aud|nzd|zar|brl|kr\\.?|zł|kč"
_CURRENCY = rf"(?:(?:us|ca|au|nz|[acr])?\p{{Sc}}|{_CODES})"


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


def dashes(text: pl.Series) -> pl.Series:
    """Which cells are a dash, with or without a currency, as accounting formats write zero."""
    dash = rf"^(?:{_CURRENCY})?\s*[-\u2212\u2013\u2014]{{1,3}}\s*(?:{_CURRENCY})?$"
    return value_text(text).str.contains(dash).fill_null(False)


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
