"""Arrow's rarer column types, as ones that Polars and the rest of the reader know."""

import json
from typing import Any

import polars as pl
import pyarrow as pa
from pyarrow import types

from credsell_cli.core.errors import require
from credsell_cli.tables.encode import python_text

_PERIOD_MONTHS = {"Y": 12, "A": 12, "Q": 3, "M": 1}


def _polars_knows(dtype: Any) -> bool:
    """Whether Polars takes a type as it is meant. It panics on some of the others."""
    if isinstance(dtype, pa.BaseExtensionType):
        return False
    if types.is_timestamp(dtype):
        return dtype.tz is None or _is_zone(dtype.tz)
    if types.is_dictionary(dtype):
        return _polars_knows(dtype.value_type)
    if types.is_decimal(dtype):
        return not types.is_decimal256(dtype) and 0 <= dtype.scale <= dtype.precision
    odd = ("list_view", "large_list_view", "union", "run_end_encoded", "interval")
    if any(getattr(types, f"is_{name}")(dtype) for name in odd):
        return False
    return all(_polars_knows(dtype.field(place).type) for place in range(dtype.num_fields))


def _is_zone(name: str) -> bool:
    try:
        pl.select(pl.lit(0).cast(pl.Datetime).dt.convert_time_zone(name))
    except pl.exceptions.PolarsError:
        return False
    return True


def plain_frame(batch: Any) -> pl.DataFrame:
    """An Arrow batch as a frame."""
    columns = zip(batch.schema, batch.columns, strict=True)
    return pl.DataFrame([_plain(field, array).alias(field.name) for field, array in columns])


def _plain(field: Any, array: Any) -> pl.Series:
    dtype, notes = array.type, field.metadata or {}
    if isinstance(dtype, pa.BaseExtensionType):
        storage = _plain(pa.field("", dtype.storage_type), array.storage)
        details = getattr(dtype, "__arrow_ext_serialize__", bytes)()
        return plain_extension(dtype.extension_name, details.decode(errors="replace"), storage)
    if name := notes.get(b"ARROW:extension:name"):  # one that no imported library has registered
        details = notes.get(b"ARROW:extension:metadata", b"").decode(errors="replace")
        return plain_extension(name.decode(), details, _plain(field.remove_metadata(), array))
    if _polars_knows(dtype):
        return pl.Series(array)
    if types.is_timestamp(dtype):  # An offset such as +05:30: keep the clock's time there.
        from pyarrow import compute

        return pl.Series(compute.local_timestamp(array))
    if types.is_run_end_encoded(dtype):
        from pyarrow import compute

        return _plain(field, compute.run_end_decode(array))
    if types.is_decimal(dtype):
        return numbers_from_text(python_text(array))
    return python_text(array)


def numbers_from_text(text: pl.Series) -> pl.Series:
    """Decimals of any precision. Whole ones may be ids, so they keep every digit."""
    digits = text.alias("").str.replace(r"\.0*$", "").str.replace(r"^0E-[0-9]+$", "0")
    for dtype in (pl.Int64(), pl.Decimal(38, 0)):
        if digits.str.contains(r"^-?[0-9]+$").all():
            whole = digits.cast(dtype, strict=False)
            if whole.null_count() == text.null_count():
                return whole.alias(text.name)
    return text.cast(pl.Float64)


def plain_extension(name: str, details: str | None, storage: pl.Series) -> pl.Series:
    """The values of an extension type, which are stored as `storage`."""
    if name == "arrow.uuid":
        groups = "(.{8})(.{4})(.{4})(.{4})"
        return storage.bin.encode("hex").str.replace(groups, "${1}-${2}-${3}-${4}-")
    if name == "arrow.bool8":
        return storage != 0
    if name == "pandas.period":
        return _periods(storage, json.loads(details or "{}").get("freq", "D"))
    if name == "pandas.interval":
        closed = json.loads(details or "{}").get("closed")
        start = "[" if closed in ("left", "both") else "("
        end = "]" if closed in ("right", "both") else ")"
        left, right = (storage.struct.field(side).cast(pl.String) for side in ("left", "right"))
        return start + left + ", " + right + end
    return storage


def _periods(ordinals: pl.Series, frequency: str) -> pl.Series:
    """pandas counts its periods from 1970."""
    unit = frequency.partition("-")[0].lstrip("0123456789")
    if unit in _PERIOD_MONTHS:
        return periods_since(1970, _PERIOD_MONTHS[unit], ordinals)
    if unit == "D":
        return ordinals.cast(pl.Int32).cast(pl.Date)
    pandas = require("pandas", extra="tariff", purpose=f"Reading pandas periods of '{frequency}'")
    distinct = ordinals.drop_nulls().unique()
    starts = pandas.PeriodIndex.from_ordinals(distinct.to_numpy(), freq=frequency).start_time
    return ordinals.replace_strict(distinct, pl.Series(starts.to_numpy()), default=None)


def periods_since(year: int, months: int, counts: pl.Series) -> pl.Series:
    """Periods of so many `months`, counted from `year`, as 2021, 2021H1, 2021Q1 or 2021-01."""
    years, within = counts // (12 // months) + year, (counts % (12 // months) + 1).cast(pl.String)
    if months == 12:
        return years
    part = {6: "H" + within, 3: "Q" + within, 1: "-" + within.str.zfill(2)}[months]
    return years.cast(pl.String) + part
