"""From a panel to one product's periods, and the book that each period makes."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from credsell_cli.addon.model.book import PricedBook, ProductExperience, Training, price_book
from credsell_cli.addon.options import AddonSettings
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.core.products import products_named
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.book import Book, open_book
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.customers import BookNeeds
from credsell_cli.panel.history import History
from credsell_cli.panel.layout import Layout, flat_frequency
from credsell_cli.panel.rows import Rows
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.table import Source

# The test period, the validation period before it, and one to train that on.
MIN_PERIODS = 3


@dataclass(frozen=True)
class ProductPanel:
    """A panel cut to one product, and to the periods it is held in up to the test period."""

    source: str
    ids: pl.Series
    id_type: pl.DataType
    products: tuple[str, ...]
    periods: tuple[str, ...]
    rows: Rows
    has_tariff: bool
    warnings: tuple[str, ...]
    experience: ProductExperience

    @property
    def test_period(self) -> int:
        return self.experience.periods - 1

    @property
    def has_wealth(self) -> bool:
        return "wealth" in self.rows.extras

    def book(self, period: int, settings: AddonSettings) -> PricedBook:
        """The customers of `period`, priced on all earlier periods."""
        earlier = self.experience.period < period
        rows = self.rows.take(earlier)
        weights = np.array([rows.expected.sum(), self.experience.exposure[earlier].sum()])
        scale, flat_rate = flat_frequency(rows.claims.sum(), weights).tolist()
        scaled = Layout(self.products, (0,), np.array([scale]))
        history = replace(History.of(rows, self.products, len(self.ids)), rows=None)
        training = Training(scale, flat_rate, scaled(history))
        return price_book(self.experience, period, training, settings)

    def wealth(self, period: int) -> Floats:
        """The wealth column for the customers of `period`; NaN for those who never have one.

        An empty cell takes the customer's latest earlier value, or else their next.
        """
        rows = self.rows
        known = pl.DataFrame({"customer": rows.customer, **rows.extras}, nan_to_null=True)
        if known["wealth"].has_nulls():
            filled = pl.col("wealth").forward_fill().backward_fill().over("customer")
            known = known.with_columns(filled)
        return known["wealth"].to_numpy()[rows.period == period]


def read_product_panel(
    source: Source,
    read: ReadOptions,
    product: str | None,
    test_period: str | None,
    *,
    with_wealth: bool,
) -> ProductPanel:
    extra_roles = [Role("wealth", "number", required=False)] if with_wealth else []
    columns = PanelNeeds(exposure=True, extra_roles=extra_roles)
    book = open_book(
        source, read, BookNeeds(columns, for_fitting=False, by_period=True), Workspace()
    )
    book = book.arranged(_one_product(book, product))
    customers = book.in_memory()
    assert customers.history.rows is not None
    rows, periods = _until(book, customers.history.rows, test_period)
    if not rows.claims[rows.period < len(periods) - 1].any():
        raise DataError(
            f"{book.source}: no claims before the test period {periods[-1]}, so there is "
            "nothing to price on.\nGive a larger book or more periods."
        )
    experience = ProductExperience(
        customers=book.customers,
        periods=len(periods),
        customer=rows.customer.astype(np.int64),
        period=rows.period.astype(np.int64),
        claims=rows.claims,
        expected=rows.expected,
        exposure=rows.extras.get("exposure", np.ones(len(rows))),
    )
    return ProductPanel(
        source=book.source,
        ids=customers.ids,
        id_type=book.id_type,
        products=book.products,
        periods=periods,
        rows=rows,
        has_tariff=book.has_tariff,
        warnings=book.warnings,
        experience=experience,
    )


def _one_product(book: Book, product: str | None) -> Layout:
    names = book.products
    if product is not None:
        (product,) = products_named([product], names, "--product", book.source)
        return Layout((product,), (names.index(product),))
    if len(names) > 1:
        raise UsageError(
            f"{book.source} has {len(names)} products ({listed(names)}), and the study takes "
            "one.\nChoose it with --product."
        )
    return book.layout


def _until(book: Book, rows: Rows, test_period: str | None) -> tuple[Rows, tuple[str, ...]]:
    """Keep the periods in which anybody holds the product, up to the test period."""
    held = np.bincount(rows.period, minlength=len(book.periods)) > 0
    periods = [name for name, used in zip(book.periods, held, strict=True) if used]
    if test_period is not None:
        if test_period not in periods:
            raise UsageError(
                f"--test-period {test_period}: nobody holds the product then. "
                f"Its periods are {listed(periods, 20) or 'none'}."
            )
        periods = periods[: periods.index(test_period) + 1]
    if len(periods) < MIN_PERIODS:
        raise DataError(
            f"{book.source}: too few periods. The product is held in "
            f"{counted(len(periods), 'period')} up to the test period "
            f"({listed(periods) or 'none'}), and the study needs {MIN_PERIODS}: two to train on "
            "and one to test.\nAdd earlier periods, or choose a later --test-period."
        )
    rows = replace(rows, period=(np.cumsum(held) - 1)[rows.period])
    if len(periods) < held.sum():
        rows = rows.take(rows.period < len(periods))
    return rows, tuple(periods)
