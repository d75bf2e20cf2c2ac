"""Customers' claims experience as arrays: what a risk model sees of a panel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.parallel import blocks, thread_map
from credsell_cli.panel.rows import Rows

CUSTOMER_BLOCK = 8192


@dataclass(frozen=True)
class SamePeriod:
    """Sums over a customer's periods of one product's figure times another's in that period.

    Each is (products, products, customers). With claims n and expected claims w, entry [k, l] is
    the sum of n_k n_l, of n_k w_l and of w_k w_l.
    """

    claims_claims: Floats
    claims_expected: Floats
    expected_expected: Floats

    def each(self, change: Callable[[Floats], Floats]) -> Self:
        return type(self)(*map(change, vars(self).values()))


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
    same_period: SamePeriod | None = None
    rows: Rows | None = None

    @classmethod
    def of(
        cls,
        rows: Rows,
        products: tuple[str, ...],
        customers: int,
        *,
        scatter: bool = True,
        same_period: bool = False,
    ) -> Self:
        """The history of `rows`: their totals, and the summaries asked for."""
        count = len(products)
        sums = np.empty((4 if scatter else 2, count, customers))
        pairs = np.empty((3, count, count, customers)) if same_period else None

        def add(block: slice) -> None:
            bounds = np.array([block.start, block.stop], dtype=rows.customer.dtype)
            part = rows.take(slice(*np.searchsorted(rows.customer, bounds)))
            part = replace(part, customer=part.customer - block.start)
            _sum_periods(part, sums[..., block])
            if pairs is not None:
                _sum_same_period(part, pairs[..., block])

        thread_map(add, blocks(customers, CUSTOMER_BLOCK))
        history = cls(products, sums[0], sums[1], None, *sums[2:])
        return replace(
            history, same_period=None if pairs is None else SamePeriod(*pairs), rows=rows
        )

    @property
    def customers(self) -> int:
        return self.claims.shape[1]

    def take(self, chosen: Flags | Ints | slice) -> Self:
        """The history of some of the customers."""
        rows = self.rows
        return replace(
            self,
            claims=self.claims[:, chosen],
            expected=self.expected[:, chosen],
            households=None if self.households is None else self.households[chosen],
            periods=None if self.periods is None else self.periods[:, chosen],
            scatter=None if self.scatter is None else self.scatter[:, chosen],
            same_period=self.same_period and self.same_period.each(lambda v: v[..., chosen]),
            rows=None if rows is None else rows.of_customers(np.arange(self.customers)[chosen]),
        )

    def during(self, periods: Sequence[int]) -> Self:
        """The same customers' history in some periods, given by their places in the book's."""
        if self.rows is None:
            raise ValueError("Splitting by period needs a book opened with by_period=True.")
        summed = self.of(
            self.rows.take(np.isin(self.rows.period, periods)),
            self.products,
            self.customers,
            scatter=self.scatter is not None,
            same_period=self.same_period is not None,
        )
        return replace(summed, households=self.households)

    def only(self, visible: Flags) -> Self:
        """The history with all but the `visible` cells hidden: (products, 1 or customers)."""
        rows = self.rows
        if rows is not None:
            cells = np.broadcast_to(visible, self.claims.shape)
            rows = rows.take(cells[rows.product, rows.customer])
        pairs = self.same_period and self.same_period.each(lambda v: v * visible * visible[:, None])
        return replace(
            self,
            claims=self.claims * visible,
            expected=self.expected * visible,
            periods=None,
            scatter=None,
            same_period=pairs,
            rows=rows,
        )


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


def _sum_same_period(rows: Rows, out: Floats) -> None:
    """Fill in the three arrays of `SamePeriod`."""
    products, customers = out.shape[2:]
    periods = int(rows.period.max(initial=0)) + 1
    key = rows.customer.astype(np.int64) * periods + rows.period
    moments, moment = np.unique(key, return_inverse=True)
    owner = moments // periods
    n, w = np.zeros((2, products, len(moments)))
    n[rows.product, moment], w[rows.product, moment] = rows.claims, rows.expected
    for destination, (left, right) in zip(out, ((n, n), (n, w), (w, w)), strict=True):
        for one, other in np.ndindex(products, products):
            destination[one, other] = np.bincount(owner, left[one] * right[other], customers)
