"""Customers' claims experience as arrays: what a risk model sees of a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.parallel import blocks, thread_map
from credsell_cli.panel.rows import Rows

CUSTOMER_BLOCK = 8192


@dataclass(frozen=True)
class History:
    """Each customer's experience in each product.

    `claims` and `expected` are totals over periods, (products, customers); zero expected means
    not held. `households` is a number per customer (in any order, with gaps), or None where
    everyone is alone. The rest is None unless a job asked for it: `periods` counts the periods
    held, `scatter` is the sum over them of expected x (ratio - the customer's mean ratio)^2, and
    `rows` has the experience period by period.
    """

    products: tuple[str, ...]
    claims: Floats
    expected: Floats
    households: Ints | None = None
    periods: Floats | None = None
    scatter: Floats | None = None
    rows: Rows | None = None

    @classmethod
    def of(
        cls,
        rows: Rows,
        products: tuple[str, ...],
        customers: int,
        *,
        scatter: bool = True,
    ) -> Self:
        """The history of `rows`: their totals, and the summaries asked for."""
        count = len(products)
        sums = np.empty((4 if scatter else 2, count, customers))

        def add(block: slice) -> None:
            _sum_periods(rows.of_customers(block), sums[..., block])

        thread_map(add, blocks(customers, CUSTOMER_BLOCK))
        history = cls(products, sums[0], sums[1], None, *sums[2:])
        return replace(history, rows=rows)

    @property
    def customers(self) -> int:
        return self.claims.shape[1]

    def take(self, chosen: Flags | Ints | slice) -> Self:
        """The history of some of the customers."""
        places = _places(chosen, self.customers)
        return replace(
            self,
            claims=self.claims[:, places],
            expected=self.expected[:, places],
            households=None if self.households is None else self.households[places],
            periods=None if self.periods is None else self.periods[:, places],
            scatter=None if self.scatter is None else self.scatter[:, places],
            rows=None if self.rows is None else self.rows.of_customers(places),
        )

    def by_period(self) -> tuple[Floats, Floats]:
        """Claims and expected claims as (products, periods, customers), for a block of a book."""
        rows = self._rows()
        shape = len(self.products), int(rows.period.max(initial=0)) + 1, self.customers
        place = (rows.product.astype(np.intp) * shape[1] + rows.period) * shape[2]
        place += rows.customer
        claims, expected = np.zeros(shape), np.zeros(shape)
        claims.ravel()[place], expected.ravel()[place] = rows.claims, rows.expected
        return claims, expected

    def by_cell(self, values: Floats) -> Floats:
        """The sums over periods of a value for each row: (products, customers)."""
        rows = self._rows()
        cell = rows.product.astype(np.intp) * self.customers + rows.customer
        return np.bincount(cell, values, self.claims.size).reshape(self.claims.shape).astype(float)

    def _rows(self) -> Rows:
        if self.rows is None:
            raise ValueError("Experience by period needs a book opened with by_period=True.")
        return self.rows

    def during(self, periods: Sequence[int]) -> Self:
        """The same customers' history in some periods, given by their places in the book's."""
        rows = self._rows()
        summed = self.of(
            rows.take(np.isin(rows.period, periods)),
            self.products,
            self.customers,
            scatter=self.scatter is not None,
        )
        return replace(summed, households=self.households)

    def only(self, visible: Flags) -> Self:
        """The history with all but the `visible` cells hidden: (products, 1 or customers)."""
        rows = self.rows
        if rows is not None:
            cells = np.broadcast_to(visible, self.claims.shape)
            rows = rows.take(cells[rows.product, rows.customer])
        return replace(
            self,
            claims=self.claims * visible,
            expected=self.expected * visible,
            periods=None,
            scatter=None,
            rows=rows,
        )


def _places(chosen: Flags | Ints | slice, customers: int) -> Ints | slice:
    if isinstance(chosen, slice):
        return slice(*chosen.indices(customers))
    return np.flatnonzero(chosen) if chosen.dtype == bool else chosen.astype(np.int64, copy=False)


def _sum_periods(rows: Rows, out: Floats) -> None:
    """Fill in claims and expected and, if `out` has room for them, periods and scatter."""
    products, customers = out.shape[1:]
    cell = rows.product.astype(np.intp) * customers
    cell += rows.customer

    def total(values: Floats | None) -> Floats:
        return np.bincount(cell, values, products * customers)  # type: ignore[return-value]

    totals = [total(rows.claims), total(rows.expected)]
    if len(out) > 2:
        mean = totals[0] / (totals[1] + (totals[1] == 0))
        residual = rows.claims - rows.expected * mean[cell]
        totals += [total(None), total(residual * residual / rows.expected)]
    for destination, values in zip(out, totals, strict=True):
        destination[:] = values.reshape(products, customers)
