from datetime import date, datetime

import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.dates import OPEN_DATE
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table

DAY = [Role("x", "date")]


@pytest.mark.parametrize(
    "cell",
    [
        *("9999-12-31", "31/12/9999", "12/31/9999", "99991231", "31DEC9999", "9999-01-01"),
        *("9999-12-31 23:59:59.997", "2999-12-31", "31-DEC-4712", "2099-12-31", "2262-04-11"),
        *("2079-06-06", "99999999", "9999-99-99", "infinity", "Open", "2958465", "401768"),
    ],
)
def test_every_mark_of_no_end_is_the_open_date(column, cell):
    assert column("date", [cell, "2078-12-31"]).to_list() == [OPEN_DATE, date(2078, 12, 31)]


def test_typed_marks_of_no_end_are_the_open_date(read):
    frame = pl.DataFrame({"x": [datetime(2262, 4, 11), datetime(9999, 12, 31, 23, 59)]})
    assert read(frame, DAY).frame["x"].to_list() == [OPEN_DATE] * 2


@pytest.mark.parametrize(
    "cell", ["0000-00-00", "00000000", "0", "0001-01-01", "1753-01-01", "1899-12-30", "01.01.1900"]
)
def test_every_mark_of_no_date_is_empty_and_told(read, cell):
    table = read(f"n,x\n1,{cell}\n2,2020-01-01\n", DAY)
    assert table.frame["x"].to_list() == [None, date(2020, 1, 1)]
    assert "as empty" in table.warnings[0]


@pytest.mark.parametrize(
    ("cell", "options"),
    [
        ("31-DEC-20 12.00.00.000000 AM", {}),
        ("31-DEC-20 11.59.59.000000000 PM +01:00", {}),
        ("2020-12-31-00.00.00.000000", {}),
        ("Dec 31 2020 12:00:00:000AM", {}),
        ("31.12.20", {}),
        ("20-12-31", {"date_order": "ymd"}),
        ("22280", {"day_numbers": "sas"}),
        ("18627", {"day_numbers": "r"}),
        ("44196", {"day_numbers": "excel"}),
    ],
)
def test_dates_from_databases_and_statistics_programs(read, cell, options):
    table = read(f"n,x\n1,{cell}\n", DAY, **options)
    assert (table.frame["x"].to_list(), table.warnings) == ([date(2020, 12, 31)], ())


def test_sas_s_day_numbers_name_their_flag(column):
    with pytest.raises(DataError, match="--day-numbers sas") as error:
        column("date", ["21185"])
    assert "--drop-invalid" not in str(error.value)


@pytest.mark.parametrize(("start", "end"), [("20", OPEN_DATE), ("98", date(1999, 12, 31))])
def test_a_short_year_99_is_open_if_it_cannot_be_1999(read, start, end):
    roles = [Role("start_date", "date"), Role("end_date", "date")]
    table = read(f"start_date,end_date\n01JAN{start},31DEC99\n01JAN97,31DEC99\n", roles)
    assert table.frame["end_date"].to_list() == [end, end]


@pytest.mark.parametrize("end", ["1999-12-31", "31DEC1999"])
def test_1999_in_full_is_never_open(read, end):
    roles = [Role("start_date", "date"), Role("end_date", "date")]
    assert read(f"start_date,end_date\n2020-01-01,{end}\n", roles).frame[0, 1].year == 1999


EVENINGS = pl.Series("x", [datetime(2022, 12, 31, 23), datetime(2023, 6, 30, 22), None])


@pytest.mark.parametrize("kind", ["date", "period"])
@pytest.mark.parametrize(
    "cells",
    [
        EVENINGS,
        EVENINGS.dt.replace_time_zone("UTC"),
        *(EVENINGS.dt.to_string(form) for form in ("%FT%TZ", "%F %T.000+00", "%F %T UTC", "%F %T")),
    ],
)
def test_local_midnight_in_utc_is_told_or_put_right(cells, kind):
    roles = [Role("x", kind)]
    assert "--time-zone" in read_table(cells.to_frame(), roles).warnings[0]
    table = read_table(cells.to_frame(), roles, ReadOptions(time_zone="Europe/Berlin"))
    assert table.frame["x"].cast(pl.String).to_list() == ["2023-01-01", "2023-07-01", None]
    assert table.warnings == ()


def test_local_times_are_left_alone(read):
    text = "x\n2023-01-01 00:00:00\n2023-01-01 23:41:07\n2023-01-01 12:00:00\n2023-01-01\n"
    for zone in (None, "America/Chicago", "Europe/Berlin"):
        table = read(text, DAY, time_zone=zone)
        assert (set(table.frame["x"]), table.warnings) == ({date(2023, 1, 1)}, ())
    with pytest.raises(UsageError, match="--time-zone"):
        ReadOptions(time_zone="Berlin")


def test_renewal_dates_are_told_or_grouped(read):
    text = "x\n" + "".join(f"{day}/0{month}/2020\n" for day in range(9, 19) for month in (3, 4))
    roles = [Role("x", "period")]
    assert "each of 20 dates" in read(text, roles).warnings[0]
    groups = {"year": ["2020"], "quarter": ["2020Q1", "2020Q2"], "month": ["2020-03", "2020-04"]}
    for length, periods in groups.items():
        table = read(text, roles, group_periods=length)
        assert (table.frame["x"].dtype, table.warnings) == (pl.Enum(periods), ())
