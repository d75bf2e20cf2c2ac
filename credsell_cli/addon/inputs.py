"""From a panel to one product's periods, and the book that each period makes."""

from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from credsell_cli.addon.model.book import Book, Training, open_book
from credsell_cli.addon.model.experience import Experience
from credsell_cli.addon.model.settings import Settings
from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.summing import Layout, flat_frequency, sum_rows
from credsell_cli.panel.table import Panel, read_panel
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.table import Source

# The test period, the one before it on which choices are rehearsed, and one to train that on.
MIN_PERIODS = 3


@dataclass(frozen=True)
class Ledger:
    """A panel cut to one product, and to the periods it is held in up to the test period."""

    panel: Panel
    experience: Experience

    @property
    def test_period(self) -> int:
        return self.experience.periods - 1

    @property
    def has_wealth(self) -> bool:
        return "wealth" in (self.panel.rows.extras or {})

    def book(self, period: int, settings: Settings) -> Book:
        """The customers of `period`, priced on all earlier periods."""
        earlier = self.experience.period < period
        rows = self.panel.rows.take(earlier)
        weights = np.array([rows.expected.sum(), self.experience.exposure[earlier].sum()])
        scale, flat_rate = flat_frequency(rows.claims.sum(), weights).tolist()
        scaled = Layout(self.panel.products, (0,), np.array([scale]))
        training = Training(scale, flat_rate, scaled(sum_rows(self.panel, rows)))
        return open_book(self.experience, period, training, settings)

    def wealth(self, period: int) -> Floats:
        """The wealth column for the customers of `period`; NaN for those who never have one.

        An empty cell takes the customer's latest earlier value, or else their next.
        """
        rows = self.panel.rows
        known = pl.DataFrame({"customer": rows.customer, **(rows.extras or {})}, nan_to_null=True)
        if known["wealth"].has_nulls():
            filled = pl.col("wealth").forward_fill().backward_fill().over("customer")
            known = known.with_columns(filled)
        return known["wealth"].to_numpy()[rows.period == period]


def read_ledger(
    source: Source,
    read: ReadOptions,
    product: str | None,
    test_period: str | None,
    *,
    with_wealth: bool,
) -> Ledger:
    panel = _until(_one_product(_read(source, read, with_wealth), product), test_period)
    rows = panel.rows
    if not rows.claims[rows.period < len(panel.periods) - 1].any():
        raise DataError(
            f"{panel.source}: no claims before the test period {panel.periods[-1]}, so there is "
            "nothing to price on.\nGive a larger book or more periods."
        )
    experience = Experience(
        customers=len(panel.ids),
        periods=len(panel.periods),
        customer=rows.customer.astype(np.int64),
        period=rows.period.astype(np.int64),
        claims=rows.claims,
        expected=rows.expected,
        exposure=np.ones(len(rows)) if rows.exposure is None else rows.exposure,
    )
    return Ledger(panel, experience)


def _read(source: Source, read: ReadOptions, with_wealth: bool) -> Panel:
    extra_roles = [Role("wealth", "number", required=False)] if with_wealth else []
    return read_panel(source, read, PanelNeeds(exposure=True, extra_roles=extra_roles))


def _one_product(panel: Panel, product: str | None) -> Panel:
    names = panel.products
    if product is None and len(names) > 1:
        raise UsageError(
            f"{panel.source} has {len(names)} products ({listed(names)}), and the study takes "
            "one.\nChoose it with --product."
        )
    if product is not None and product not in names:
        raise UsageError(f"--product {product}: {panel.source} has only {listed(names)}.")
    if len(names) == 1:
        return panel
    chosen = names.index(product)
    rows = panel.rows.take(panel.rows.product == chosen)
    rows = replace(rows, product=np.zeros_like(rows.product))
    return replace(panel, products=(names[chosen],), rows=rows)


def _until(panel: Panel, test_period: str | None) -> Panel:
    """Keep the periods in which anybody holds the product, up to the test period."""
    held = np.bincount(panel.rows.period, minlength=len(panel.periods)) > 0
    periods = [name for name, used in zip(panel.periods, held, strict=True) if used]
    if test_period is not None:
        if test_period not in periods:
            raise UsageError(
                f"--test-period {test_period}: nobody holds the product then. "
                f"Its periods are {listed(periods, 20) or 'none'}."
            )
        periods = periods[: periods.index(test_period) + 1]
    if len(periods) < MIN_PERIODS:
        raise DataError(
            f"{panel.source}: too few periods. The product is held in "
            f"{counted(len(periods), 'period')} up to the test period "
            f"({listed(periods) or 'none'}), and the study needs {MIN_PERIODS}: two to train on "
            "and one to test.\nAdd earlier periods, or choose a later --test-period."
        )
    rows = replace(panel.rows, period=(np.cumsum(held) - 1)[panel.rows.period])
    if len(periods) < held.sum():
        rows = rows.take(rows.period < len(periods))
    return replace(panel, periods=tuple(periods), rows=rows)
