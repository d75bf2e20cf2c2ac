"""Policies and their claims: spells of cover, and each claim matched to the spell in force."""

from dataclasses import dataclass, replace

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.table import Check, Source, Table, non_negative, present

POLICY_ROLES = (
    Role("household_id", "id"),
    Role("start_date", "date", required=False),
    Role("end_date", "date", required=False),
    Role("period", "period", required=False),
    Role("deductible", "number"),
)
CLAIM_ROLES = (
    Role("household_id", "id"),
    Role("claim_date", "date", required=False),
    Role("period", "period", required=False),
    Role("loss", "number", required=False),
    Role("paid", "number", required=False),
)
LARGEST_AMOUNT = 1e30


@dataclass(frozen=True)
class Losses:
    """Households are numbered by their place in `ids`, and days from 1 January 1970.

    `spells` has household, start, stop (the day after) and deductible; `claims` has household,
    day, loss and deductible. Both are sorted. With `by_period`, only a claim's year is known, and
    it is dated on the last day of that year in its spell.
    """

    ids: pl.Series
    spells: pl.DataFrame
    claims: pl.DataFrame
    by_period: bool
    set_aside: int
    claims_source: str
    warnings: tuple[str, ...]


def read_losses(policies: Source, claims: Source, options: ReadOptions) -> Losses:
    """Read and check both tables. Losses below the deductible are set aside and counted."""
    covers, filed = read_tables([(policies, POLICY_ROLES), (claims, CLAIM_ROLES)], options)
    covers = _checked_policies(covers)
    ids = covers.frame["household_id"].unique().sort()
    spells = _joined_up(covers.frame.with_columns(_numbered(covers, ids)))

    amount = _amount_role(filed, options)
    by_period = not filed.has("claim_date")
    filed = _in_force(_checked_claims(filed, amount), ids, spells, amount)
    usable, notes = _above_deductible(filed, amount)
    columns = ["household", "day", "loss", "deductible"]
    return Losses(
        covers.as_given("household_id", ids),
        spells,
        usable.select(columns).sort(columns),
        by_period,
        filed.frame.height - usable.height,
        filed.source,
        (*covers.warnings, *filed.warnings, *notes),
    )


def years_as_days(table: Table) -> Table:
    """The table with the `start` and `stop` of each row's period, which must be a year."""
    year = pl.col("period").cast(pl.String).cast(pl.Int32, strict=False)
    wrong = ~year.is_between(1000, 9998).fill_null(False)
    advice = "Give calendar years such as 2024, or use dates."
    table = table.validated(present("period"), Check("period", wrong, "not a year", advice))
    return _with(table, start=_days(pl.date(year, 1, 1)), stop=_days(pl.date(year + 1, 1, 1)))


def _checked_policies(table: Table) -> Table:
    table = table.validated(present("household_id"), *_amount_checks("deductible"))
    if table.has("start_date") and table.has("end_date"):
        backwards = pl.col("end_date") < pl.col("start_date")
        table = table.validated(
            present("start_date"),
            replace(present("end_date"), advice="End an open spell on the last day observed."),
            Check("end_date", backwards, "an end before the start", "Mend the dates."),
        )
        table = _with(table, start=_days(pl.col("start_date")), stop=_days(pl.col("end_date")) + 1)
    elif table.has("period"):
        table = years_as_days(table)
    else:
        raise _no_column(table, "start_date and end_date, or period")
    if table.frame.is_empty():
        raise DataError(f"{table.source}: no policies.\nGive one row for each spell of cover.")
    _reject_overlaps(table, "start_date" if table.has("start_date") else "period")
    return table


def _reject_overlaps(table: Table, role: str) -> None:
    same = pl.col("household_id") == pl.col("household_id").shift()
    rows = (
        table.frame.select("household_id", "start", "stop")
        .with_row_index("row")
        .sort("household_id", "start", "stop", "row")
        .filter(same & (pl.col("start") < pl.col("stop").shift()))["row"]
    )
    if len(rows):
        advice = (
            "A household has one deductible at a time. End dates are inclusive, so end each spell "
            "the day before the next; give a second policy an id of its own."
        )
        bad = pl.int_range(pl.len()).is_in(rows.cast(pl.Int64).implode())
        check = Check(role, bad, "a spell that overlaps another", advice, shown="example")
        _with(table, example=_example(role)).reject(check)


def _joined_up(spells: pl.DataFrame) -> pl.DataFrame:
    """Sorted spells, with renewals at the same deductible run together."""
    renewed = (
        (pl.col("household") == pl.col("household").shift())
        & (pl.col("start") == pl.col("stop").shift())
        & (pl.col("deductible") == pl.col("deductible").shift())
    ).fill_null(False)
    ordered = spells.select("household", "start", "stop", "deductible").sort("household", "start")
    stops = ordered.filter(~renewed.shift(-1, fill_value=False))["stop"]
    return ordered.filter(~renewed).with_columns(stops)


def _amount_role(table: Table, options: ReadOptions) -> str:
    """`loss` where there is a choice, unless the user has mapped `paid` alone."""
    found = [role for role in ("loss", "paid") if table.has(role)]
    if not found:
        raise _no_column(table, "loss or paid")
    return next((role for role in found if role in options.columns), found[0])


def _checked_claims(table: Table, amount: str) -> Table:
    table = table.validated(present("household_id"), *_amount_checks(amount))
    if table.has("claim_date"):
        day = _days(pl.col("claim_date"))
        return _with(table.validated(present("claim_date")), start=day, stop=day + 1)
    if table.has("period"):
        return years_as_days(table)
    raise _no_column(table, "claim_date or period")


def _in_force(table: Table, ids: pl.Series, spells: pl.DataFrame, amount: str) -> Table:
    """The claims with their household, day and deductible.

    Where a claim's year has several spells, the longest that would cover the loss is taken.
    """
    stop = pl.min_horizontal("stop", "stop_spell")
    days = stop - pl.max_horizontal("start", "start_spell")
    short = pl.col(amount) < (pl.col("deductible") if amount == "loss" else 0)
    claims = table.frame.with_columns(_numbered(table, ids)).with_row_index("row")
    matches = (
        claims.select("row", "household", "start", "stop", amount)
        .join(spells, on="household", suffix="_spell")
        .filter(days > 0)
        .sort("row", short, -days, "start_spell")
        .group_by("row")
        .agg(
            pl.col("deductible").first(),
            day=stop.first() - 1,
            doubt=pl.col("deductible").n_unique(),
        )
    )
    role = "claim_date" if table.has("claim_date") else "period"
    matched = claims.join(matches, on="row", how="left", maintain_order="left")
    table = replace(table, frame=matched.with_columns(example=_example(role)))
    stranger = "a claim with no spell in force (its household has no policy)"
    advice = "Check that the policies cover every claim's household and date."
    return table.validated(
        Check("household_id", pl.col("household").is_null(), stranger, advice, shown="example"),
        Check(role, pl.col("day").is_null(), "a claim with no spell in force", advice, "example"),
    )


def _above_deductible(table: Table, amount: str) -> tuple[pl.DataFrame, list[str]]:
    """The claims that the model can use, and warnings about the rest."""
    claims, notes = table.frame, []
    if doubtful := claims.filter(pl.col("doubt") > 1).height:
        notes.append(
            f"{table.source}: the deductible changed in the year of {counted(doubtful, 'claim')}; "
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


def _numbered(table: Table, ids: pl.Series) -> pl.Series:
    """Each row's place in `ids`; null for a stranger."""
    own, known = comparable(table.frame["household_id"], ids)
    places = known.to_frame("id").with_row_index("household")
    found = own.to_frame("id").join(places, on="id", how="left", maintain_order="left")
    return found["household"].cast(pl.Int64)


def _amount_checks(role: str) -> tuple[Check, ...]:
    odd = (pl.col(role) > 0) & ~pl.col(role).is_between(1 / LARGEST_AMOUNT, LARGEST_AMOUNT)
    unreal = Check(role, odd, "an amount too large or small to be money", "Mend the values.")
    return present(role), non_negative(role), unreal


def _no_column(table: Table, wanted: str) -> DataError:
    return DataError(f"{table.source}: no column for {wanted}.\nMap yours with --column ROLE=NAME.")


def _example(role: str) -> pl.Expr:
    return pl.format("household {}, {}", "household_id", pl.col(role).cast(pl.String))


def _days(date: pl.Expr) -> pl.Expr:
    return date.cast(pl.Int64)


def _with(table: Table, **columns: pl.Expr) -> Table:
    return replace(table, frame=table.frame.with_columns(**columns))
