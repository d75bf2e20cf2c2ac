"""Dates that were stored as moments in UTC, where local midnight is the evening before."""

import polars as pl

_STAMP = r"^[0-9]{4}-[0-9]{2}-[0-9]{2}[T ][0-9]{2}:[0-9]{2}:[0-9]{2}"
_UTC_TIME = r"[T ]([0-9]{2}:[0-9]{2}:[0-9]{2})(?:\.0+)? ?(?:Z|UTC|\+00(?::?00)?)?$"
_EVENING = r"^(?:1[3-9]|2[0-3]):(?:00|15|30|45):00$"
_TEXT = pl.String | pl.Categorical | pl.Enum
_SAMPLE = 1_000


def local_days(column: pl.Series, zone: str) -> pl.Series:
    """The column with each moment as its day in `zone`. Other cells stay as they are.

    A time without a zone is taken as local, unless it is the zone's midnight written in UTC.
    """
    if isinstance(column.dtype, pl.Datetime):
        return _days(column, zone)
    if not isinstance(column.dtype, _TEXT):
        return column
    text = column.cast(pl.String)
    if not text.str.contains(_STAMP).any():
        return column
    stamps = text.str.replace(" ?UTC$", "Z").str.replace("T", " ").str.replace(" ([-+])", "${1}")
    days = [
        _days(stamps.str.to_datetime(f"%Y-%m-%d %H:%M:%S%.f{offset}", strict=False), zone)
        for offset in ("%#z", "")
    ]
    return pl.select(pl.coalesce(*(each.cast(pl.String) for each in days), text)).to_series()


def _days(moments: pl.Series, zone: str) -> pl.Series:
    if getattr(moments.dtype, "time_zone", None):
        return moments.dt.convert_time_zone(zone).dt.date()
    local = moments.dt.replace_time_zone("UTC").dt.convert_time_zone(zone)
    at_midnight = (local.dt.time().to_physical() == 0).fill_null(False)
    return local.dt.date().zip_with(at_midnight, moments.dt.date())


def shifted_midnight(column: pl.Series) -> str | None:
    """A time such as 23:00, if the first cells keep to it and to its summer time."""
    if not isinstance(column.dtype, pl.Datetime | _TEXT):
        return None
    first = column.head(_SAMPLE).drop_nulls().cast(pl.String)
    times = first.filter(~first.str.starts_with("9999")).str.extract(_UTC_TIME).drop_nulls()
    times = times.filter(times != "00:00:00")
    evening = times.filter(times.str.contains(_EVENING))
    if len(evening) <= 0.9 * len(times) or evening.n_unique() > 2:
        return None
    return str(evening.max())[:5]
