"""Dated spells of cover, and the spell in force for each claim.

Days are numbered from 1 January 1970. A spell runs from `start` up to, not including, `stop`, and
so does the time in which a claim is known to lie: its day, or its year. Spells belong to a
numbered holder, such as a household or one policy.

`spells_of` and `match_claims` read a book in which a household has one spell at a time. Its `terms`
are columns that hold throughout a spell, such as a deductible. `build-panel`, whose spells may run
side by side, shares the steps below those two.
"""

from collections.abc import Sequence
from dataclasses import replace
from datetime import date, datetime

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Ints
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.core.options import as_list
from credsell_cli.tables.dates import OPEN_DATE, is_open
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.options import Role
from credsell_cli.tables.read import OpenTable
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
EPOCH = date(1970, 1, 1)
OPEN_DAY = (OPEN_DATE - EPOCH).days
_ALL_DAYS = 1 << 22
"""More days than lie between any two dates."""


def spells_of(
    table: Table, terms: str | Sequence[str], as_of: date | str | None = None
) -> tuple[Table, pl.Series, pl.DataFrame]:
    """The checked table, its sorted ids, and its spells: household, start, stop and `terms`.

    A household is numbered by its place among the ids. All cover ends on `as_of`, which is
    required if any end is open.
    """
    names: list[str] = as_list(terms)
    table = _dated_spells(table, parse_day(as_of))
    ids = table.frame["household_id"].unique().sort()
    spells = table.frame.select(_numbered(table, ids), "start", "stop", *names)
    spells = in_time_order(spells.with_row_index("row"), "household")
    _reject_overlaps(table, spells, names[0])
    return table, ids, _joined_up(spells.drop("row"), names)


def match_claims(
    table: Table,
    ids: pl.Series,
    spells: pl.DataFrame,
    terms: str | Sequence[str],
    *last_resort: pl.Expr,
    as_of: date | str | None = None,
) -> Table:
    """The claims with their `household`, `day` and `terms`, and an `example` for messages.

    A claim known only by its year takes that year's longest spell, passing over those for which
    a `last_resort` holds if it can, and is dated on that spell's last day in the year.
    `terms_in_year` counts the values of the first term that there were to choose from. Claims
    after `as_of` are left out, with a warning.
    """
    names: list[str] = as_list(terms)
    table = _until(_dated_claims(table), parse_day(as_of), "claim")
    stop = pl.min_horizontal("stop", "stop_spell")
    days = stop - pl.max_horizontal("start", "start_spell")
    claims = table.frame.with_columns(_numbered(table, ids)).with_row_index("row")
    needed = {name for rule in last_resort for name in rule.meta.root_names()} - set(spells.columns)
    first, after = in_force(spells, claims, "household")
    matches = (
        claims.select(
            "row", "start", "stop", *needed, spell=pl.int_ranges(*map(pl.lit, (first, after)))
        )
        .filter(first < after)
        .explode("spell")
        .join(spells.with_columns(spell=pl.int_range(pl.len())), on="spell", suffix="_spell")
        .sort("row", *last_resort, -days, "start_spell")
        .group_by("row")
        .agg(pl.col(names).first(), day=stop.first() - 1, terms_in_year=pl.col(names[0]).n_unique())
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


def in_time_order(spells: pl.DataFrame, holder: str) -> pl.DataFrame:
    """Spells sorted by holder and start; ties keep their order."""
    return spells.sort(_on_line(holder, "start"), maintain_order=True)


def in_force(spells: pl.DataFrame, claims: pl.DataFrame, holder: str) -> tuple[Ints, Ints]:
    """For each claim, the first of its holder's spells that is in force, and the place after the
    last. If none is, the first is not below the second. `spells` are `in_time_order`.
    """
    reach = np.maximum.accumulate(_in_line(spells, holder, "stop"))
    first = np.searchsorted(reach, _in_line(claims, holder, "start"), "right")
    after = np.searchsorted(_in_line(spells, holder, "start"), _in_line(claims, holder, "stop"))
    return first, after


def count_in_force(spells: pl.DataFrame, claims: pl.DataFrame, holder: str) -> Ints:
    """How many of its holder's spells are in force for each claim."""
    started = np.searchsorted(_in_line(spells, holder, "start"), _in_line(claims, holder, "stop"))
    stops = np.sort(_in_line(spells, holder, "stop"))
    return started - np.searchsorted(stops, _in_line(claims, holder, "start"), "right")


def covered_until(holder: str) -> pl.Expr:
    """The latest stop among the holder's earlier spells; for a first spell, a day long past.

    The spells are `in_time_order`.
    """
    return _on_line(holder, "stop").cum_max().shift() - pl.col(holder).cast(pl.Int64) * _ALL_DAYS


def _on_line(holder: str, day: str) -> pl.Expr:
    """The holders' days end to end, so that one sorted column orders both."""
    return pl.col(holder).cast(pl.Int64).fill_null(-1) * _ALL_DAYS + pl.col(day)


def _in_line(frame: pl.DataFrame, holder: str, day: str) -> Ints:
    return frame.select(_on_line(holder, day)).to_series().to_numpy()


def parse_day(value: date | str | None, flag: str = "--as-of") -> date | None:
    """The day that an option names."""
    if value is None:
        return None
    try:
        day = date.fromisoformat(value) if isinstance(value, str) else value
    except ValueError:
        day = None
    day = day.date() if isinstance(day, datetime) else day
    if not isinstance(day, date) or not 1900 < day.year < 2079:
        raise UsageError(f"{flag} {value}: give a day from 1901 to 2078, as in 2024-12-31.")
    return day


def day_number(day: date) -> int:
    return (day - EPOCH).days


def day_of(role: str) -> pl.Expr:
    """A column of dates as day numbers. An empty end is as far off as any open one."""
    return pl.col(role).fill_null(OPEN_DATE).cast(pl.Int32)


def date_checks(table: Table) -> list[Check]:
    """A spell has a start, and does not end before it."""
    start, end = pl.col("start_date"), pl.col("end_date")
    backwards = Check("end_date", end < start, "an end before the start", "Mend the dates.")
    return [
        present("start_date"),
        Check("start_date", start == OPEN_DATE, "a start in the far future", "Mend the dates."),
        *[backwards] * table.has("end_date"),
    ]


def open_end(*ends: str) -> Check:
    """The check, for when there is no as-of day, that one of the `ends` closes each spell."""
    advice = "Give the last day observed with --as-of DATE. All cover then ends on it."
    is_unended = pl.all_horizontal(is_open(pl.col(role)) for role in ends)
    return Check(ends[0], is_unended, "an open end", advice, strays=False)


def year_checks(first: int = 1000, last: int = 9998) -> list[Check]:
    """The period is a year."""
    wrong = ~_year().is_between(first, last).fill_null(False)
    advice = "Give calendar years such as 2024, or use dates."
    return [present("period"), Check("period", wrong, "not a year", advice)]


def year_bounds(month: int = 1, day: int = 1) -> list[pl.Expr]:
    """The `start` and `stop` of the period, a year that starts on that day."""
    return [
        pl.date(_year().clip(1000, 9998) + later, month, day).cast(pl.Int32).alias(name)
        for later, name in enumerate(("start", "stop"))
    ]


def years_as_days(table: Table) -> Table:
    """The table with the `start` and `stop` of each row's period, which must be a year."""
    return _with_days(table.validated(*year_checks()), *year_bounds())


def no_column(table: Table | OpenTable, wanted: str) -> DataError:
    source, columns = table.source if isinstance(table, Table) else table.name, ""
    if isinstance(table, OpenTable):
        columns = f"Its columns are {listed(table.first_part.columns, 30)}.\n"
    return DataError(
        f"{source}: no column for {wanted}.\n{columns}Map yours with --column ROLE=NAME."
    )


def _year() -> pl.Expr:
    return pl.col("period").cast(pl.String).cast(pl.Int32, strict=False)


def _dated_spells(table: Table, as_of: date | None) -> Table:
    if table.has("start_date") and table.has("end_date"):
        table = table.validated(*date_checks(table))
        if as_of is None:
            table.reject(open_end("end_date"))
        table = _with_days(table, day_of("start_date"), day_of("end_date") + 1)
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


def _dated_claims(table: Table) -> Table:
    if table.has("claim_date"):
        day = day_of("claim_date")
        return _with_days(table.validated(present("claim_date")), day, day + 1)
    if table.has("period"):
        return years_as_days(table)
    raise no_column(table, "claim_date or period")


def _until(table: Table, as_of: date | None, noun: str) -> Table:
    """The rows that start by `as_of`, ending on it at the latest."""
    if as_of is None:
        return table
    stop = day_number(as_of) + 1
    kept = table.where(pl.col("start") < stop)
    if later := table.frame.height - kept.frame.height:
        warning = f"{table.source}: left out {counted(later, noun)} after --as-of {as_of}."
        kept = replace(kept, warnings=(*kept.warnings, warning))
    return _with_days(kept, pl.col("start"), pl.col("stop").clip(upper_bound=stop))


def _reject_overlaps(table: Table, spells: pl.DataFrame, term: str) -> None:
    role = "start_date" if table.has("start_date") else "period"
    rows = spells.filter(pl.col("start") < covered_until("household"))["row"]
    if len(rows):
        advice = (
            f"A household has one {term} at a time. End dates are inclusive, so end each spell "
            "the day before the next; give a second policy an id of its own."
        )
        bad = pl.int_range(pl.len()).is_in(rows.cast(pl.Int64).implode())
        check = Check(role, bad, "a spell that overlaps another", advice, shown="example")
        replace(table, frame=table.frame.with_columns(example=_example(role))).reject(check)


def _joined_up(spells: pl.DataFrame, terms: Sequence[str]) -> pl.DataFrame:
    """Sorted spells, with renewals on the same terms run together."""
    same = [pl.col(name) == pl.col(name).shift() for name in ("household", *terms)]
    renewed = pl.all_horizontal(*same, pl.col("start") == pl.col("stop").shift()).fill_null(False)
    stops = spells.filter(~renewed.shift(-1, fill_value=False))["stop"]
    return spells.filter(~renewed).with_columns(stops)


def _numbered(table: Table, ids: pl.Series) -> pl.Series:
    """Each row's place in `ids`; null for an unknown id."""
    own, known = comparable(table.frame["household_id"], ids)
    places = known.to_frame("id").with_row_index("household")
    found = own.to_frame("id").join(places, on="id", how="left", maintain_order="left")
    return found["household"].cast(pl.Int64)


def _example(role: str) -> pl.Expr:
    return pl.format("household {}, {}", "household_id", pl.col(role).cast(pl.String))


def _with_days(table: Table, start: pl.Expr, stop: pl.Expr) -> Table:
    days = {"start": start.cast(pl.Int64), "stop": stop.cast(pl.Int64)}
    return replace(table, frame=table.frame.with_columns(**days))
