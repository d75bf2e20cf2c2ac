"""Ids: integers where every one is written plainly, otherwise text."""

import polars as pl


def comparable(a: pl.Series, b: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two columns of ids in one type, so that they can be joined.

    Integers match the same ids as text: 7 is "7", and neither is "007".
    """
    common = pl.Int64 if a.dtype == b.dtype == pl.Int64 else pl.String
    return a.cast(common), b.cast(common)
