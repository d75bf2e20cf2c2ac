"""From a panel's rows to each customer's history, and what the user should know of the step."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.core.errors import counted, listed
from credsell_cli.core.parallel import blocks, thread_map
from credsell_cli.panel.arrange import Rows
from credsell_cli.panel.history import History
from credsell_cli.panel.households import household_numbers
from credsell_cli.panel.sums import Totals
from credsell_cli.panel.table import Panel

CUSTOMER_BLOCK = 8192


def sum_rows(panel: Panel, rows: Rows | None = None, *, for_fitting: bool = True) -> History:
    """Sum `rows` (by default all of the panel's) over periods, for every customer and product."""
    rows = panel.rows if rows is None else rows
    products = len(panel.products)
    sums = np.empty((4 if for_fitting else 2, products, len(panel.ids)))

    def add(block: slice) -> None:
        bounds = np.array([block.start, block.stop], dtype=rows.customer.dtype)
        part = rows.take(slice(*np.searchsorted(rows.customer, bounds)))
        width = block.stop - block.start
        cell = part.product.astype(np.intp) * width
        cell += part.customer - block.start

        def total(values: Floats | None) -> Floats:
            return np.bincount(cell, values, products * width)  # type: ignore[return-value]

        totals = [total(part.claims), total(part.expected)]
        if for_fitting:
            mean = totals[0] / (totals[1] + (totals[1] == 0))
            residual = part.claims - part.expected * mean[cell]
            totals += [total(None), total(residual * residual / part.expected)]
        for destination, values in zip(sums, totals, strict=True):
            destination[:, block] = values.reshape(products, width)

    thread_map(add, blocks(len(panel.ids), CUSTOMER_BLOCK))
    homes = None if panel.household_ids is None else household_numbers(panel.household_ids)
    return History(panel.products, sums[0], sums[1], homes, *sums[2:])


@dataclass(frozen=True)
class Layout:
    """How a panel's products become a model's: `sources` gives each one's place in the panel
    (None if absent), and `frequency` turns exposure into expected claims.
    """

    products: tuple[str, ...]
    sources: tuple[int | None, ...]
    frequency: Floats | None = None

    @classmethod
    def between(cls, found: tuple[str, ...], wanted: tuple[str, ...]) -> Self:
        """From products `found` to those `wanted`, by name."""
        return cls(wanted, tuple(found.index(name) if name in found else None for name in wanted))

    def totals(self, totals: Totals) -> Totals:
        """The totals of a history, as they are after this layout."""
        pick = np.array(
            [[k == source for k in range(len(totals.claims))] for source in self.sources]
        )
        frequency = 1.0 if self.frequency is None else self.frequency
        return Totals(
            customers=totals.customers,
            claims=pick @ totals.claims,
            expected=pick @ totals.expected * frequency,
            periods=pick @ totals.periods,
            scatter=pick @ totals.scatter / frequency,
            joint_holders=pick @ totals.joint_holders @ pick.T,
        )

    def __call__(self, history: History) -> History:
        def placed(values: Floats) -> Floats:
            if self.sources == tuple(range(len(values))):
                return values
            absent = np.zeros(history.customers)
            return np.array([absent if k is None else values[k] for k in self.sources])

        expected = placed(history.expected)
        scatter = None if history.scatter is None else placed(history.scatter)
        if self.frequency is not None:
            expected = expected * self.frequency[:, None]
            scatter = None if scatter is None else scatter / self.frequency[:, None]
        periods = None if history.periods is None else placed(history.periods)
        return History(
            self.products, placed(history.claims), expected, history.households, periods, scatter
        )


def flat_frequency(claims: Floats, exposure: Floats) -> Floats:
    """Claims per unit of exposure. No claims count as half a claim, so that holders stay so."""
    return ratio(np.where(claims > 0, claims, 0.5), exposure, 1.0)


def flat_frequency_warning(products: Sequence[str], frequency: Floats, origin: str = "") -> str:
    rates = (f"{name} {rate:.4g}" for name, rate in zip(products, frequency, strict=True))
    return (
        f"No 'expected' column: a flat frequency{origin} times exposure stands in "
        f"({listed(rates)}). Profiles then include what a tariff would already charge for; "
        "credsell fit-tariff makes one."
    )


def row_warnings(merged_rows: int, moved_customers: int) -> list[str]:
    """What was done to a panel's rows on the way in."""
    warnings = []
    if merged_rows:
        warnings.append(
            f"{counted(merged_rows, 'row')} repeated the customer, period and product of "
            "another, and such rows were summed."
        )
    if moved_customers:
        warnings.append(
            f"{counted(moved_customers, 'customer')} changed household; the latest is used."
        )
    return warnings
