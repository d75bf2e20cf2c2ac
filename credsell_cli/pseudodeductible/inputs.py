"""Read the policies with their deductibles and the claims with their amounts."""

from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import counted
from credsell_cli.panel.spells import (
    DATED_CLAIM_ROLES,
    SPELL_ROLES,
    match_claims,
    no_column,
    spells_of,
)
from credsell_cli.pseudodeductible.model.book import (
    Claims,
    LossBook,
    PriceIndex,
    Spells,
    in_units,
    new_years,
)
from credsell_cli.pseudodeductible.options import LARGEST_AMOUNT
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.table import Check, Source, Table, non_negative, present

POLICY_ROLES = (*SPELL_ROLES, Role("deductible", "number"))
CLAIM_ROLES = (
    *DATED_CLAIM_ROLES,
    Role("loss", "number", required=False),
    Role("paid", "number", required=False),
)


@dataclass(frozen=True)
class LossData:
    """`book` is in the user's money, at the prices of its own days, and numbered as `ids` is."""

    ids: pl.Series
    book: LossBook
    set_aside: int
    claims_source: str
    warnings: tuple[str, ...]

    def restated(self, index: PriceIndex | None, unit: float, mean_size: float) -> "RestatedLosses":
        book = self.book.restated(index, unit, mean_size)
        return RestatedLosses(self.ids, self.book, book, unit, mean_size)


@dataclass(frozen=True)
class RestatedLosses:
    """A `nominal` book, and the same `book` as the model takes it, in `unit`s and mean sizes."""

    ids: pl.Series
    nominal: LossBook
    book: LossBook
    unit: float
    mean_size: float

    @property
    def present(self) -> Floats:
        """Each household's latest deductible, which no price index raises, in `unit`s."""
        return in_units(self.nominal.spells.latest.deductible, self.unit)


def read_losses(
    policies: Source,
    claims: Source,
    options: ReadOptions,
    size: str | None = None,
    as_of: date | str | None = None,
) -> LossData:
    """Read and check both tables. Losses below the deductible are set aside and counted."""
    roles: tuple[Role, ...] = POLICY_ROLES
    if size is not None:
        roles = (*roles, Role("size", "number"))
        options = replace(options, columns={**options.columns, "size": size})
    covers, filed = read_tables([(policies, roles), (claims, CLAIM_ROLES)], options)
    covers = _with_sizes(_with_amounts(covers, "deductible"))
    covers, ids, rows = spells_of(covers, ["deductible", "size"], as_of)

    amount = _amount_role(filed, options)
    by_period = not filed.has("claim_date")
    uncovered = pl.col(amount) < (pl.col("deductible") if amount == "loss" else 0)
    filed = match_claims(
        _with_amounts(filed, amount), ids, rows, "deductible", uncovered, as_of=as_of
    )
    usable, notes = _above_deductible(filed, amount)

    spells = Spells(**_arrays(rows))
    if by_period:
        spells = spells.cut_at(new_years(spells))
    columns = ["household", "day", "loss", "deductible"]
    return LossData(
        covers.as_given("household_id", ids),
        LossBook(spells, Claims(**_arrays(usable.select(columns).sort(columns))), by_period),
        filed.frame.height - usable.height,
        filed.source,
        (*covers.warnings, *filed.warnings, *notes),
    )


def _amount_role(table: Table, options: ReadOptions) -> str:
    """`loss` where there is a choice, unless the user has mapped `paid` alone."""
    found = [role for role in ("loss", "paid") if table.has(role)]
    if not found:
        raise no_column(table, "loss or paid")
    return next((role for role in found if role in options.columns), found[0])


def _with_amounts(table: Table, role: str) -> Table:
    odd = (pl.col(role) > 0) & ~pl.col(role).is_between(1 / LARGEST_AMOUNT, LARGEST_AMOUNT)
    unreal = Check(role, odd, "an amount too large or small to be money", "Mend the values.")
    return table.validated(present("household_id"), present(role), non_negative(role), unreal)


def _with_sizes(table: Table) -> Table:
    """Without a column for it, every spell has a size of 1."""
    if not table.has("size"):
        return replace(table, frame=table.frame.with_columns(size=1.0))
    unusable = ~pl.col("size").is_between(1 / LARGEST_AMOUNT, LARGEST_AMOUNT)
    check = Check("size", unusable, "a size that cannot multiply a rate", "Give numbers above 0.")
    return table.validated(present("size"), check)


def _above_deductible(table: Table, amount: str) -> tuple[pl.DataFrame, list[str]]:
    """The claims that the model can use, and warnings about the rest."""
    claims, notes = table.frame, []
    if ambiguous := claims.filter(pl.col("terms_in_year") > 1).height:
        notes.append(
            f"{table.source}: the deductible changed in the year of {counted(ambiguous, 'claim')}; "
            "each got the one longest in force that covers it. Claim dates would settle this."
        )
    # A payment of nothing does not say how far below the deductible the loss was.
    usable = pl.col(amount) > 0
    if amount == "loss":
        usable &= pl.col("loss") >= pl.col("deductible")
    if (aside := claims.filter(~usable)).height:
        example = aside.sort("household", "day", amount).row(0, named=True)
        notes.append(
            f"{table.source}: set aside {aside.height:,} of {counted(claims.height, 'claim')} "
            f"{'below the deductible' if amount == 'loss' else 'with nothing paid'}, such as "
            f"{example['example']} ({amount} {example[amount]:,.15g}, "
            f"deductible {example['deductible']:,.15g})."
        )
    loss = pl.col("loss") if amount == "loss" else pl.col("paid") + pl.col("deductible")
    return claims.filter(usable).with_columns(loss=loss), notes


def _arrays(frame: pl.DataFrame) -> dict[str, np.ndarray]:
    return {column.name: column.to_numpy() for column in frame}
