"""Numbers as people write them: 0,25 and 1.299,99 and $1,299.99 and 6.9%."""

from collections.abc import Mapping

import polars as pl

from credsell_cli.tables.reading.cells import emptied, value_text

_CODES = "eur|usd|gbp|chf|dkk|sek|nok|pln|czk|huf|jpy|cny|inr|cad|aud|nzd|zar|brl|kr\\.?|zł|kč"
_CURRENCY = rf"(?:(?:us|ca|au|nz|[acr])?\p{{Sc}}|{_CODES})"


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
