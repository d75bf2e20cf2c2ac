"""The panel's columns, and the checks that each row passes by itself."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.options import Role
from credsell_cli.tables.table import Check, Table, non_negative, present

_KEYS = ("customer_id", "period", "product")
LARGEST = 1e30
"""Values beyond this, or nearer zero than its inverse, would overflow when squared and summed."""


@dataclass(frozen=True)
class PanelNeeds:
    """What a job wants of a panel beyond customers, periods, products, claims and expected.

    `exposure` and `extra_roles` become the `extras` of its rows. Where rows are merged, exposure
    and the roles named in `summed` are added up, and the others keep their largest value.
    Without `refuse_doubtful_households`, customers are in their latest household, or else alone.
    """

    whole_counts: bool = False
    households: bool = False
    latest_household: bool = False
    exposure: bool = False
    extra_roles: Sequence[Role] = ()
    summed: Sequence[str] = ()
    refuse_doubtful_households: bool = True

    @property
    def roles(self) -> list[Role]:
        return [
            Role("customer_id", "id"),
            Role("period", "period", fallback="1"),
            Role("product", "label", required=False),
            Role("claims", "number"),
            Role("expected", "number", required=False),
            Role("exposure", "number", required=False),
            *([Role("household_id", "id", required=False)] if self.households else []),
            *self.extra_roles,
        ]

    @property
    def refusals(self) -> list[Check]:
        """The checks that dropping rows cannot mend."""
        advice = (
            "This model counts claims as Poisson events, so it needs whole numbers. "
            "The credibility model also takes fractions and amounts."
        )
        fractional = pl.col("claims") != pl.col("claims").floor()
        return [Check("claims", fractional, "a fractional claim count", advice)] * self.whole_counts


def weight_role(table: Table) -> str:
    """The role that says how much of a product is held."""
    for role in ("expected", "exposure"):
        if table.has(role):
            return role
    raise DataError(
        f"{table.source}: no column 'expected' (the tariff's expected claims) or 'exposure'.\n"
        "Name yours with --column expected=NAME or --column exposure=NAME, "
        "or add one with credsell fit-tariff and apply-tariff."
    )


def row_checks(needs: PanelNeeds, table: Table) -> list[Check]:
    """The checks that each row must pass, unless it is to be dropped."""
    role = weight_role(table)
    held = pl.col(role) > 0
    checks = [] if _plainly_valid(table.frame, role) else _basic_checks(table, role)
    if needs.exposure and role == "expected" and table.has("exposure"):
        unexposed = held & (pl.col("exposure").fill_null(0) == 0)
        checks += [
            non_negative("exposure"),
            Check("exposure", unexposed, "no exposure beside expected claims", "Fill it in."),
        ]
    checks += [
        Check(name, ~(pl.col(name).abs() <= LARGEST), "a non-finite value", "Correct it.")
        for name in (extra.name for extra in needs.extra_roles)
        if table.has(name)
    ]
    return checks


def _plainly_valid(frame: pl.DataFrame, role: str) -> bool:
    """Whether the columns' extremes show that no basic check can fail, in a tenth of the time."""

    def within(column: pl.Series, least: float) -> bool:
        # The sum stands in for the maximum, which would pass over a NaN.
        return least <= cast(float, column.min()) and column.sum() <= LARGEST

    needed = (frame[name] for name in (*_KEYS, "claims", role) if name in frame)
    whole = frame.height > 0 and not any(column.has_nulls() for column in needed)
    return whole and within(frame["claims"], 0) and within(frame[role], 1 / LARGEST)


def _basic_checks(table: Table, role: str) -> list[Check]:
    claims, weight = pl.col("claims"), pl.col(role)
    held = weight > 0
    return [
        *(present(key) for key in _KEYS if table.has(key)),
        non_negative("claims"),
        non_negative(role),
        Check(
            "claims",
            claims.is_null() & held,
            "an empty claim count for a product that is held",
            "Write 0 where there were no claims.",
        ),
        Check(
            role,
            weight.is_null() & claims.is_not_null(),
            "an empty value beside a claim count",
            "Fill it in, with 0 where the product is not held.",
        ),
        Check(
            "claims",
            (claims > 0) & (weight == 0),
            f"claims with nothing expected ('{table.names[role]}' is 0)",
            "A claim needs cover: correct the claims or the cover.",
        ),
        Check("claims", claims > LARGEST, "a value too large to compute with", "Correct it."),
        Check(
            role,
            (weight > LARGEST) | (held & (weight < 1 / LARGEST)),
            "a value too large or too small to compute with",
            "Correct it.",
        ),
    ]
