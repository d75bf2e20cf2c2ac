"""Put a panel's rows in one order, so that no sum depends on the order in the file."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
import polars as pl
from numpy.typing import NDArray

from credsell_cli.core.parallel import thread_map
from credsell_cli.panel.numbering import Codes

Values = NDArray[np.float64]
ROW_BLOCK = 1 << 17


@dataclass(frozen=True)
class Rows:
    """Parallel arrays, one entry per row. The codes index a panel's ids, products and periods."""

    customer: Codes
    product: Codes
    period: Codes
    claims: Values
    expected: Values
    exposure: Values | None = None
    extras: dict[str, Values] | None = None

    def __len__(self) -> int:
        return len(self.customer)

    def take(self, chosen: NDArray[np.bool_] | Codes | slice) -> Self:
        def pick(values: Any) -> Any:
            if isinstance(values, dict):
                return {name: pick(column) for name, column in values.items()}
            return None if values is None else values[chosen]

        columns = [getattr(self, field.name) for field in fields(self)]
        picked = map(pick, columns) if isinstance(chosen, slice) else thread_map(pick, columns)
        return type(self)(*picked)


def arrange(rows: Rows, products: int, periods: int) -> tuple[Rows, int]:
    """Group the rows by customer with each product's periods in order, and sum rows that share
    all three. Also returns how many rows were merged into another.
    """
    if _in_order(rows, products, periods):
        return rows, 0
    order, repeats = _sorted(_key(rows, (rows.product, products), (rows.period, periods)))
    rows = rows.take(order)
    return (rows, 0) if repeats is None else (_merged(rows, repeats), int(repeats.sum()))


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
    customer = rows.customer
    if (customer[1:] < customer[:-1]).any():
        return False
    cuts = np.append(np.searchsorted(customer, customer[::ROW_BLOCK]), len(rows))

    def block_in_order(block: slice) -> bool:
        part = rows.take(block)
        starts = np.ones(len(part), dtype=bool)
        np.not_equal(part.customer[1:], part.customer[:-1], out=starts[1:])
        starts[1:] |= part.product[1:] != part.product[:-1]
        if (starts[1:] | (part.period[1:] > part.period[:-1])).all():
            first = np.flatnonzero(starts)
            if _distinct(part.customer[first].astype(np.int64) * products + part.product[first]):
                return True
        moment = _key(part, (part.period, periods))
        return not (moment[1:] < moment[:-1]).any() and _distinct(moment * products + part.product)

    return all(thread_map(block_in_order, map(slice, cuts[:-1], cuts[1:])))


def _distinct(keys: NDArray[np.int64]) -> bool:
    if len(keys) and (span := int(np.ptp(keys)) + 1) < 16 * len(keys):
        seen = np.zeros(span, dtype=bool)
        seen[keys - keys.min()] = True
        return np.count_nonzero(seen) == len(keys)
    keys.sort()
    return not (keys[1:] == keys[:-1]).any()


def _sorted(key: NDArray[np.int64]) -> tuple[Codes, NDArray[np.bool_] | None]:
    """The order that sorts the keys; and, if any repeats, which then equal the one before."""
    if (span := int(key.max()) + 1) <= 4 * len(key):
        # Most keys that could occur do: dropping each row in its slot beats a sort many times.
        slots = np.zeros(span, dtype=np.uint32)
        slots[key] = np.arange(1, len(key) + 1, dtype=np.uint32)
        order = slots[np.flatnonzero(slots)]
        if len(order) == len(key):
            return np.subtract(order, 1, out=order), None
    order = pl.Series(key).arg_sort().to_numpy()
    key = key[order]
    repeats = key[1:] == key[:-1]
    return order, repeats if repeats.any() else None


def _merged(rows: Rows, repeats: NDArray[np.bool_]) -> Rows:
    """Sum each run of repeated keys, smallest value first. Extra roles keep their largest."""
    first = np.append(True, ~repeats)
    shared = np.flatnonzero(~first | np.append(repeats, False))
    target = (np.cumsum(first) - 1)[shared]
    starts = np.flatnonzero(first[shared])

    def combine(values: Values, how: np.ufunc = np.add) -> Values:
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
        exposure=None if rows.exposure is None else combine(rows.exposure),
        extras={name: combine(values, np.fmax) for name, values in (rows.extras or {}).items()},
    )
