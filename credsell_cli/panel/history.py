"""Customers' claims experience as arrays: what a risk model sees of a panel."""

from dataclasses import dataclass, replace
from typing import Self

from credsell_cli.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class History:
    """Each customer's experience in each product, summed over periods.

    `claims` and `expected` are (products, customers); zero expected means not held.
    `households` is a number per customer (in any order, with gaps), or None where everyone
    is alone. `periods` counts the periods held and `scatter` is the sum over them of
    expected x (ratio - the customer's mean ratio)^2; only fitting needs those two.
    """

    products: tuple[str, ...]
    claims: Floats
    expected: Floats
    households: Ints | None = None
    periods: Floats | None = None
    scatter: Floats | None = None

    @property
    def customers(self) -> int:
        return self.claims.shape[1]

    def take(self, chosen: Flags | Ints | slice) -> Self:
        """The history of some of the customers."""
        return replace(
            self,
            claims=self.claims[:, chosen],
            expected=self.expected[:, chosen],
            households=None if self.households is None else self.households[chosen],
            periods=None if self.periods is None else self.periods[:, chosen],
            scatter=None if self.scatter is None else self.scatter[:, chosen],
        )

    def only(self, visible: Flags) -> Self:
        """The history with all but the `visible` cells hidden: (products, 1 or customers)."""
        return replace(
            self,
            claims=self.claims * visible,
            expected=self.expected * visible,
            periods=None,
            scatter=None,
        )
