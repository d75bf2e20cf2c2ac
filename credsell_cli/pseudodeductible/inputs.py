"""From the validated tables to the model's arrays."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.options import check_number
from credsell_cli.pseudodeductible.losses import LARGEST_AMOUNT, Losses
from credsell_cli.pseudodeductible.model.book import Book, Claims, Spells, new_years
from credsell_cli.pseudodeductible.model.prices import PriceIndex
from credsell_cli.pseudodeductible.prices import read_price_index
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.table import Source


def book_of(losses: Losses) -> Book:
    """The book in the user's money, at the prices of its own days."""
    book = Book(
        Spells(**_arrays(losses.spells)), Claims(**_arrays(losses.claims)), losses.by_period
    )
    if losses.by_period:
        return replace(book, spells=book.spells.cut_at(new_years(book.spells)))
    return book


def restated(book: Book, index: PriceIndex | None, unit: float) -> Book:
    """The book as the model takes it: at the latest prices, in typical deductibles."""
    return (index.restate(book) if index else book).in_units_of(unit)


def index_from(source: Source | None, read: ReadOptions) -> tuple[PriceIndex | None, list[str]]:
    """The price index, if there is one, and the warnings from reading it."""
    if source is None:
        return None, []
    rows, warnings = read_price_index(source, read)
    return PriceIndex(rows["start"].to_numpy(), rows["index"].to_numpy()), list(warnings)


def amounts(name: str, values: Sequence[float]) -> Floats:
    """The distinct values of a repeatable option, checked and sorted."""
    for value in values:
        check_number(name, value, most=LARGEST_AMOUNT)
    return np.unique(np.array(values, dtype=float))


def _arrays(frame: pl.DataFrame) -> dict[str, np.ndarray]:
    return {column.name: column.to_numpy() for column in frame}
