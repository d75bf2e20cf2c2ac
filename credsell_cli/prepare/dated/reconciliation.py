"""What went in, what was set aside and why, and what came out. The shards' figures add up."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats

REASONS = {
    "invalid": "invalid rows",
    "other_product": "other products",
    "not_held": "not held, or no day of cover",
    "cancelled": "cancelled",
    "overlap": "overlapping or repeated",
    "before_since": "before --since",
    "after_as_of": "after --as-of",
    "reporting_lag": "within --reporting-lag",
    "nil": "nil claims",
    "unknown_policy": "unknown policy or customer",
    "unknown_product": "unknown product",
    "unclear_product": "no product given",
    "product_not_held": "product not held",
    "outside_term": "date outside the term",
}
"""Why something is set aside, in the order in which it is."""
DECIMALS = 6
"""Totals are rounded, so that they do not depend on how a book was split."""


@dataclass(frozen=True)
class Quantity:
    """Some `rows` of an input, with their `years` of cover, or their `claims` and `amount`."""

    rows: int = 0
    years: float = 0.0
    claims: int = 0
    amount: float = 0.0

    def __add__(self, other: "Quantity") -> "Quantity":
        return Quantity(*(value + getattr(other, name) for name, value in vars(self).items()))

    def facts(self, names: Sequence[str]) -> dict[str, float]:
        return {name: round(getattr(self, name), DECIMALS) for name in names}


@dataclass(frozen=True)
class Account:
    """One input. What was `given` is what is `kept` plus what was `set_aside`, by reason."""

    given: Quantity = Quantity()
    set_aside: dict[str, Quantity] = field(default_factory=dict)
    kept: Quantity = Quantity()

    def __add__(self, other: "Account") -> "Account":
        none = Quantity()
        both = {r: self.set_aside.get(r, none) + other.set_aside.get(r, none) for r in REASONS}
        aside = {reason: total for reason, total in both.items() if total != none}
        return Account(self.given + other.given, aside, self.kept + other.kept)

    def with_invalid(self, rows: int) -> "Account":
        """With the rows that were dropped as they were read, whose contents are not known."""
        return self + Account(Quantity(rows), {"invalid": Quantity(rows)})

    def facts(self, *names: str) -> dict[str, Any]:
        return {
            "in": self.given.facts(names),
            "set_aside": {reason: each.facts(names) for reason, each in self.set_aside.items()},
            "out": self.kept.facts(names),
        }


@dataclass(frozen=True)
class Sighting:
    """How often something was seen, with an `example`. A claim's has its `row` in the source."""

    count: int
    example: str = ""
    row: int = 0


@dataclass(frozen=True)
class Experience:
    """Days of cover, claims and amounts in millionths, as (products, periods) of some calendar."""

    days: Floats
    claims: Floats
    amounts: Floats

    def __add__(self, other: "Experience") -> "Experience":
        return Experience(*(value + getattr(other, name) for name, value in vars(self).items()))

    def table(self, products: Sequence[str], labels: pl.Series, year_days: Any) -> pl.DataFrame:
        """A row for each period and product that has cover, in time order."""
        exposure = (self.days / year_days).round(DECIMALS)
        period, product = np.nonzero(((exposure > 0) | (self.claims > 0)).T)
        return pl.DataFrame(
            {
                "period": labels.gather(period),
                "product": pl.Series(products, dtype=pl.String).gather(product),
                "exposure": exposure[product, period],
                "claims": self.claims[product, period].astype(np.int64),
                "amount": self.amounts[product, period],
            }
        ).with_columns(frequency=pl.col("claims") / pl.col("exposure"))


@dataclass(frozen=True)
class Reconciliation:
    """The accounts of both inputs, the `seen` oddities by name, and the panel's totals."""

    policies: Account
    claims: Account
    seen: dict[str, Sighting]
    by_period: Experience
    by_month: Experience
    panel_rows: int

    def __add__(self, other: Self) -> "Reconciliation":
        pairs = {
            name: [each[name] for each in (self.seen, other.seen) if name in each]
            for name in self.seen | other.seen
        }
        return Reconciliation(
            self.policies + other.policies,
            self.claims + other.claims,
            {name: _together(pair) for name, pair in pairs.items()},
            self.by_period + other.by_period,
            self.by_month + other.by_month,
            self.panel_rows + other.panel_rows,
        )

    def count(self, name: str) -> int:
        return self.seen[name].count if name in self.seen else 0


def _together(sightings: Iterable[Sighting]) -> Sighting:
    first, *others = sorted(sightings, key=lambda each: (each.row, each.example))
    return replace(first, count=first.count + sum(each.count for each in others))
