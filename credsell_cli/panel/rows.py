"""A panel's rows as arrays, in an order in which no sum depends on the order in the file."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from credsell_cli.core.arrays import Flags, Floats

Codes = NDArray[np.integer[Any]]


@dataclass(frozen=True)
class Rows:
    """Parallel arrays with an entry for each customer, product and period that is held.

    The codes are places among a history's customers and products, and its book's periods. Rows
    are in order of customer, and each product's are in time order. `extras` has the further
    columns that a job asked for, with NaN for an empty cell.
    """

    customer: Codes
    product: Codes
    period: Codes
    claims: Floats
    expected: Floats
    extras: Mapping[str, Floats] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.customer)

    def take(self, chosen: Flags | Codes | slice) -> Self:
        columns = (self.customer, self.product, self.period, self.claims, self.expected)
        extras = {name: values[chosen] for name, values in self.extras.items()}
        return type(self)(*(values[chosen] for values in columns), extras)  # type: ignore[arg-type, call-arg]

    def of_customers(self, places: Codes | slice) -> Self:
        """The rows of the customers at `places`, who are numbered afresh in that order."""
        if isinstance(places, slice):
            if places.step not in (None, 1):
                return self.of_customers(np.arange(places.start, places.stop, places.step))
            bounds = np.array([places.start, places.stop], dtype=self.customer.dtype)
            run = self.take(slice(*np.searchsorted(self.customer, bounds)))
            return replace(run, customer=run.customer - places.start)
        wanted = places.astype(self.customer.dtype)
        starts = np.searchsorted(self.customer, wanted, "left")
        counts = np.searchsorted(self.customer, wanted, "right") - starts
        chosen = np.arange(counts.sum()) + np.repeat(starts - (np.cumsum(counts) - counts), counts)
        return replace(self.take(chosen), customer=np.repeat(np.arange(len(places)), counts))


def arrange(rows: Rows, products: int, periods: int, summed: Collection[str]) -> tuple[Rows, int]:
    """Put rows in the order of `Rows`, and merge those that share customer, product and period.

    Extras keep their largest value unless they are `summed`. Also returns how many rows were
    merged into another.
    """
    if _in_order(rows, products, periods):
        return rows, 0
    order, repeats = _sorted(_key(rows, (rows.product, products), (rows.period, periods)))
    rows = rows.take(order)
    return (rows, 0) if repeats is None else (_merged(rows, repeats, summed), int(repeats.sum()))


def _key(rows: Rows, *minor: tuple[Codes, int]) -> NDArray[np.int64]:
    """One number per row that sorts by customer, then by each (codes, how many there are)."""
    key = rows.customer.astype(np.int64)
    for codes, count in minor:
        key *= count
        key += codes
    return key


def _in_order(rows: Rows, products: int, periods: int) -> bool:
    """Whether the rows need no sort: customers are in order, and each one's rows come either
    product by product or period by period, with nothing repeated. Products may be in any order.
    """
    customer, product, period = rows.customer, rows.product, rows.period
    if (customer[1:] < customer[:-1]).any():
        return False
    starts = np.ones(len(rows), dtype=bool)
    starts[1:] = (customer[1:] != customer[:-1]) | (product[1:] != product[:-1])
    if (starts[1:] | (period[1:] > period[:-1])).all():
        first = np.flatnonzero(starts)
        if _distinct(customer[first].astype(np.int64) * products + product[first]):
            return True
    moment = _key(rows, (period, periods))
    return not (moment[1:] < moment[:-1]).any() and _distinct(moment * products + product)


def _distinct(keys: NDArray[np.int64]) -> bool:
    if len(keys) and (span := int(np.ptp(keys)) + 1) < 16 * len(keys):
        seen = np.zeros(span, dtype=bool)
        seen[keys - keys.min()] = True
        return np.count_nonzero(seen) == len(keys)
    keys.sort()
    return not (keys[1:] == keys[:-1]).any()


def _sorted(key: NDArray[np.int64]) -> tuple[Codes, Flags | None]:
    """The order that sorts the keys; and, if any repeats, which then equal the one before."""
    if (span := int(key.max()) + 1) <= 4 * len(key):
        # Most keys that could occur do: dropping each row in its slot beats a sort many times.
        slots = np.zeros(span, dtype=np.uint32)
        slots[key] = np.arange(1, len(key) + 1, dtype=np.uint32)
        order = slots[np.flatnonzero(slots)]
        if len(order) == len(key):
            return np.subtract(order, 1, out=order), None
    rising = np.argsort(key)
    key = key[rising]
    repeats = key[1:] == key[:-1]
    return rising, repeats if repeats.any() else None


def _merged(rows: Rows, repeats: Flags, summed: Collection[str]) -> Rows:
    """Sum each run of repeated keys, smallest value first."""
    first = np.append(True, ~repeats)
    shared = np.flatnonzero(~first | np.append(repeats, False))
    target = (np.cumsum(first) - 1)[shared]
    starts = np.flatnonzero(first[shared])

    def combine(values: Floats, how: np.ufunc = np.add) -> Floats:
        merged, parts = values[first], values[shared]
        merged[target[starts]] = how.reduceat(parts[np.lexsort((parts, target))], starts)
        return merged

    return replace(
        rows,
        customer=rows.customer[first],
        product=rows.product[first],
        period=rows.period[first],
        claims=combine(rows.claims),
        expected=combine(rows.expected),
        extras={
            name: combine(values, np.add if name in summed else np.fmax)
            for name, values in rows.extras.items()
        },
    )
