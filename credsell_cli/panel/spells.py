"""Read dated spells of cover, and match each claim to the spell in force.

Households are numbered by their place among the sorted ids, and days from 1 January 1970. A spell
runs from `start` up to, not including, `stop`. Its `term` is a column that holds throughout it,
such as a deductible; nothing here depends on what that column means.
"""

from dataclasses import replace
from datetime import date, datetime

import polars as pl

from credsell_cli.core.errors import DataError, UsageError, counted
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.options import Role
from credsell_cli.tables.table import Check, Table, present

SPELL_ROLES = (
    Role("household_id", "id"),
    Role("start_date", "date", required=False),
    Role("end_date", "date", required=False),
    Role("period", "period", required=False),
)
DATED_CLAIM_ROLES = (
    Role("household_id", "id"),
    Role("claim_date", "date", required=False),
    Role("period", "period", required=False),
)
FAR_FUTURE = date(2079, 1, 1)
"""An end from this day on stands for none. The earliest in common use is SQL Server's, in 2079."""
EPOCH = date(1970, 1, 1)


def last_day(as_of: date | str | None) -> date | None:
    """The day that `--as-of` names."""
    if as_of is None:
        return None
    try:
        day = date.fromisoformat(as_of) if isinstance(as_of, str) else as_of
    except ValueError:
        day = None
    day = day.date() if isinstance(day, datetime) else day
    if not isinstance(day, date) or not date(1900, 1, 1) <= day < FAR_FUTURE:
        raise UsageError(f"--as-of {as_of}: give the last day observed, such as 2024-12-31.")
    return day


def spells_of(
    table: Table, term: str, as_of: date | str | None = None
) -> tuple[Table, pl.Series, pl.DataFrame]:
    """The checked table, its sorted ids, and its spells: household, start, stop and `term`.

    All cover ends on `as_of`, which is required if any end is open.
    """
    table = _dated_spells(table, last_day(as_of))
    _reject_overlaps(table, term)
    ids = table.frame["household_id"].unique().sort()
    return table, ids, _joined_up(table.frame.with_columns(_numbered(table, ids)), term)


def match_claims(
    table: Table,
    ids: pl.Series,
    spells: pl.DataFrame,
    term: str,
    *last_resort: pl.Expr,
    as_of: date | str | None = None,
) -> Table:
    """The claims with their `household`, `day` and `term`, and an `example` for messages.

    A claim known only by its year takes that year's longest spell, passing over those for which
    a `last_resort` holds if it can, and is dated on that spell's last day in the year.
    `terms_in_year` counts the distinct terms that there were to choose from. Claims after `as_of`
    are left out, with a warning.
    """
    table = _until(_dated_claims(table), last_day(as_of), "claim")
    stop = pl.min_horizontal("stop", "stop_spell")
    days = stop - pl.max_horizontal("start", "start_spell")
    claims = table.frame.with_columns(_numbered(table, ids)).with_row_index("row")
    needed = {name for rule in last_resort for name in rule.meta.root_names()} - set(spells.columns)
    matches = (
        claims.select("row", "household", "start", "stop", *needed)
        .join(spells, on="household", suffix="_spell")
        .filter(days > 0)
        .sort("row", *last_resort, -days, "start_spell")
        .group_by("row")
        .agg(pl.col(term).first(), day=stop.first() - 1, terms_in_year=pl.col(term).n_unique())
    )
    role = "claim_date" if table.has("claim_date") else "period"
    matched = claims.join(matches, on="row", how="left", maintain_order="left")
    table = replace(table, frame=matched.with_columns(example=_example(role)))
    unknown = "a claim with no spell in force (its household has no policy)"
    advice = "Check that the policies cover every claim's household and date."
    return table.validated(
        Check("household_id", pl.col("household").is_null(), unknown, advice, shown="example"),
        Check(role, pl.col("day").is_null(), "a claim with no spell in force", advice, "example"),
    )


def years_as_days(table: Table) -> Table:
    """The table with the `start` and `stop` of each row's period, which must be a year."""
    year = pl.col("period").cast(pl.String).cast(pl.Int32, strict=False)
    wrong = ~year.is_between(1000, 9998).fill_null(False)
    advice = "Give calendar years such as 2024, or use dates."
    table = table.validated(present("period"), Check("period", wrong, "not a year", advice))
    return _with(table, start=_days(pl.date(year, 1, 1)), stop=_days(pl.date(year + 1, 1, 1)))


def no_column(table: Table, wanted: str) -> DataError:
    return DataError(f"{table.source}: no column for {wanted}.\nMap yours with --column ROLE=NAME.")


def _dated_spells(table: Table, as_of: date | None) -> Table:
    if table.has("start_date") and table.has("end_date"):
        backwards = pl.col("end_date") < pl.col("start_date")
        table = table.validated(
            present("start_date"),
            Check("end_date", backwards, "an end before the start", "Mend the dates."),
        )
        end = pl.col("end_date").fill_null(FAR_FUTURE)
        if as_of is None:
            advice = "Give the last day observed with --as-of DATE. All cover then ends on it."
            table.reject(Check("end_date", end >= FAR_FUTURE, "an open end", advice))
        table = _with(table, start=_days(pl.col("start_date")), stop=_days(end) + 1)
    elif table.has("period"):
        table = years_as_days(table)
    else:
        raise no_column(table, "start_date and end_date, or period")
    if table.frame.is_empty():
        raise DataError(f"{table.source}: no policies.\nGive one row for each spell of cover.")
    table = _until(table, as_of, "spell")
    if table.frame.is_empty():
        raise DataError(f"{table.source}: all cover starts after {as_of}.\nGive a later --as-of.")
    return table


def _until(table: Table, as_of: date | None, noun: str) -> Table:
    """The rows that start by `as_of`, ending on it at the latest."""
    if as_of is None:
        return table
    stop = (as_of - EPOCH).days + 1
    kept = _with(table.where(pl.col("start") < stop), stop=pl.col("stop").clip(upper_bound=stop))
    if later := table.frame.height - kept.frame.height:
        warning = f"{table.source}: left out {counted(later, noun)} after --as-of {as_of}."
        kept = replace(kept, warnings=(*kept.warnings, warning))
    return kept


def _reject_overlaps(table: Table, term: str) -> None:
    role = "start_date" if table.has("start_date") else "period"
    same = pl.col("household_id") == pl.col("household_id").shift()
    rows = (
        table.frame.select("household_id", "start", "stop")
        .with_row_index("row")
        .sort("household_id", "start", "stop", "row")
        .filter(same & (pl.col("start") < pl.col("stop").shift()))["row"]
    )
    if len(rows):
        advice = (
            f"A household has one {term} at a time. End dates are inclusive, so end each spell "
            "the day before the next; give a second policy an id of its own."
        )
        bad = pl.int_range(pl.len()).is_in(rows.cast(pl.Int64).implode())
        check = Check(role, bad, "a spell that overlaps another", advice, shown="example")
        _with(table, example=_example(role)).reject(check)


def _joined_up(spells: pl.DataFrame, term: str) -> pl.DataFrame:
    """Sorted spells, with renewals on the same term run together."""
    renewed = (
        (pl.col("household") == pl.col("household").shift())
        & (pl.col("start") == pl.col("stop").shift())
        & (pl.col(term) == pl.col(term).shift())
    ).fill_null(False)
    ordered = spells.select("household", "start", "stop", term).sort("household", "start")
    stops = ordered.filter(~renewed.shift(-1, fill_value=False))["stop"]
    return ordered.filter(~renewed).with_columns(stops)


def _dated_claims(table: Table) -> Table:
    if table.has("claim_date"):
        day = _days(pl.col("claim_date"))
        return _with(table.validated(present("claim_date")), start=day, stop=day + 1)
    if table.has("period"):
        return years_as_days(table)
    raise no_column(table, "claim_date or period")


def _numbered(table: Table, ids: pl.Series) -> pl.Series:
    """Each row's place in `ids`; null for an unknown id."""
    own, known = comparable(table.frame["household_id"], ids)
    places = known.to_frame("id").with_row_index("household")
    found = own.to_frame("id").join(places, on="id", how="left", maintain_order="left")
    return found["household"].cast(pl.Int64)


def _example(role: str) -> pl.Expr:
    return pl.format("household {}, {}", "household_id", pl.col(role).cast(pl.String))


def _days(dates: pl.Expr) -> pl.Expr:
    return dates.cast(pl.Int64)


def _with(table: Table, **columns: pl.Expr) -> Table:
    return replace(table, frame=table.frame.with_columns(**columns))
