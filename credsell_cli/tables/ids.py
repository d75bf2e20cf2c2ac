"""Ids: integers where every one is written plainly, otherwise text."""

import polars as pl


def comparable(a: pl.Series, b: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two columns of ids in one type, so that they can be joined.

    Integers match the same ids as text: 7 is "7", and neither is "007".
    """
    common = pl.Int64 if a.dtype == b.dtype == pl.Int64 else pl.String
    return a.cast(common), b.cast(common)


def plain_integers(text: pl.Series) -> pl.Series | None:
    """The ids as Int64, if writing those again gives the same text: not for 007, +7 or -0."""
    whole = text.cast(pl.Int64, strict=False)
    if whole.null_count() > text.null_count():
        return None
    # Any other way of writing an integer starts with a character that sorts before 1.
    odd = text < "1"
    if odd.any() and not whole.filter(odd).cast(pl.String).equals(text.filter(odd)):
        return None
    return whole


def without_points(text: pl.Series) -> pl.Series | None:
    """Ids as Int64, if all are written like 38.0, as pandas does with a column that has gaps."""
    form = r"^(0|[1-9][0-9]{0,14})\.0$"
    if not text.str.contains(form).all():
        return None
    return text.str.strip_suffix(".0").cast(pl.Int64)


def formatted_id(ids: pl.Series) -> str | None:
    """An id such as 38.00 or 1,038, if the first ids are all numbers that a program dressed up."""
    first = ids.head(200).drop_nulls()
    if first.dtype != pl.String:
        return None
    dressed = first.str.contains(r"^([0-9]+[.,]0+|[1-9][0-9]{0,2}(,[0-9]{3})+)$")
    if dressed.any() and (dressed | first.str.contains("^[0-9]+$")).all():
        return first.filter(dressed)[0]
    return None
