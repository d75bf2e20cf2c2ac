import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tables.periods import period_warning, time_order


@pytest.mark.parametrize(
    "labels",
    [
        ["-2", "-1", "9", "10"],
        ["2020.25", "2020.5", "2021"],
        ["2020.1", "2020.9", "2020.10"],
        ["2019Q4", "2020Q1", "2020Q2"],
        ["Q4 2019", "Q1 2020"],
        ["Q4-19", "Q1-20"],
        ["4Q99", "1Q00"],
        ["2020-9", "2020-10", "2021-1"],
        ["12/2019", "1/2020", "10/2020"],
        ["2019/20", "2020/21"],
        ["P9", "P10", "P100"],
        ["FY9", "FY10"],
        ["Y1Q4", "Y2Q1", "Y10Q1"],
        ["Dec 2019", "Jan 2020", "February 2020", "Apr 2020"],
        ["Dec-19", "Jan-20", "Feb-20"],
        ["DEC2019", "JAN2020"],
        ["Jan", "Feb", "Mar", "Apr"],
        ["2019-12-31", "2020-01-01"],
        ["31DEC2019", "01JAN2020", "01APR2020"],
        ["31/12/2019", "02/01/2020", "01/02/2020"],
        ["12/31/2019", "01/02/2020", "02/01/2020"],
        ["01/04/2019", "01/01/2020", "01/04/2020"],
        ["11/22", "12/22", "01/23"],
        ["12.22", "01.23"],
        ["22-12", "23-01"],
        ["98/99", "99/00", "00/01"],
        ["12.2022", "01.2023"],
        ["122022", "12023"],
        [f"{year}-{month:02}-01" for year in (2019, 2020) for month in range(1, 13)],
        [],
    ],
    ids=" ".join,
)
def test_labels_sort_in_time(labels):
    assert time_order(labels[::-1]) == labels
    assert period_warning(labels) is None


def test_an_order_that_depends_on_day_or_month_first_is_asked_for():
    labels = ["02/01/2020", "01/02/2020"]
    with pytest.raises(DataError, match="--date-order"):
        time_order(labels)
    assert time_order(labels, "dmy") == labels
    assert time_order(labels, "mdy") == labels[::-1]


def test_an_order_that_depends_on_month_or_year_first_is_asked_for():
    labels = ["11/10", "01/11"]
    with pytest.raises(DataError, match="--date-order mdy or --date-order ymd"):
        time_order(labels)
    assert (time_order(labels, "mdy"), time_order(labels, "ymd")) == (labels, labels[::-1])


@pytest.mark.parametrize(
    "labels", [["spring", "autumn"], ["1122", "1222", "123"], ["W52 22", "W01 23"]], ids=" ".join
)
def test_an_order_that_is_a_guess_is_told(labels):
    assert "do not show their order" in period_warning(time_order(labels))
