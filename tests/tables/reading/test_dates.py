from datetime import date, datetime

import polars as pl
import pytest

from credsell_cli.tables.dates import OPEN_DATE
from credsell_cli.tables.options import Role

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
