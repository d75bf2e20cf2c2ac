"""A panel's sums as a job sees them, and what the user should know of how they were made."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.core.errors import counted, listed
from credsell_cli.panel.history import History
from credsell_cli.panel.rows import Rows
from credsell_cli.panel.sums import Totals

MERGED_ROWS = "repeated the customer, period and product of another, and such rows were summed."


@dataclass(frozen=True)
class Layout:
    """How a panel's products become a model's: `sources` gives each one's place in the panel
    (None if absent), and `frequency` turns exposure into expected claims.
    """

    products: tuple[str, ...]
    sources: tuple[int | None, ...]
    frequency: Floats | None = None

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
        expected = self._placed(history.expected)
        scatter = None if history.scatter is None else self._placed(history.scatter)
        if self.frequency is not None:
            expected = expected * self.frequency[:, None]
            scatter = None if scatter is None else scatter / self.frequency[:, None]
        return History(
            products=self.products,
            claims=self._placed(history.claims),
            expected=expected,
            households=history.households,
            periods=None if history.periods is None else self._placed(history.periods),
            scatter=scatter,
            rows=None if history.rows is None else self._rows(history.rows, len(history.products)),
        )

    def _placed(self, values: Floats) -> Floats:
        if self.sources == tuple(range(len(values))):
            return values
        absent = np.zeros(values.shape[1:])
        return np.array([absent if k is None else values[k] for k in self.sources])

    def _rows(self, rows: Rows, found: int) -> Rows:
        if self.sources != tuple(range(found)):
            places = [self.sources.index(k) if k in self.sources else -1 for k in range(found)]
            rows = replace(rows, product=np.array(places, dtype=np.int16)[rows.product])
            rows = rows.take(rows.product >= 0)
        if self.frequency is None:
            return rows
        return replace(rows, expected=rows.expected * self.frequency[rows.product])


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
        warnings.append(f"{counted(merged_rows, 'row')} {MERGED_ROWS}")
    if moved_customers:
        warnings.append(
            f"{counted(moved_customers, 'customer')} changed household; the latest is used."
        )
    return warnings
