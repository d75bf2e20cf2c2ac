from datetime import date

import polars as pl
import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.panel.exclusions import read_exclusions
from credsell_cli.tables.options import ReadOptions

PEOPLE = pl.DataFrame(
    {
        "customer_id": [1, 1, 2, 3, 4],
        "product": ["motor", "Home Cover", "motor", "motor", "motor"],
        "household_id": ["a", "a", "a", "b", "c"],
    }
)


def applied(lists, people=PEOPLE, **settings):
    """The excluded rows and the warnings, which must not depend on how the rows are split."""
    exclusions = read_exclusions(lists, **settings)
    excluded, matches = exclusions.match(people)
    marks, parts = zip(*(exclusions.match(row) for row in people.iter_slices(1)), strict=True)
    assert pl.concat(marks).equals(excluded)
    assert exclusions.review(parts) == exclusions.review([matches])
    return excluded.arg_true().to_list(), " ".join(exclusions.review(parts))


@pytest.mark.parametrize(
    ("entries", "rows"),
    [
        ({"customer_id": [1, 1, 99]}, [0, 1]),
        ({"customer_id": ["3", "x"]}, [3]),
        ({"customer_id": [1, 3], "product": ["home  cover", None]}, [1, 3]),
        ({"household_id": ["a"], "product": ["MOTOR"]}, [0, 2]),
        ({"customer_id": [4, None], "household_id": [None, "b"]}, [3, 4]),
        ({"customer_id": [2], "household_id": ["a"]}, [0, 1, 2]),
    ],
)
def test_entries_by_customer_household_and_product(entries, rows):
    assert applied(pl.DataFrame(entries)) == (rows, "")


def test_a_row_without_a_product_is_excluded_by_any_entry():
    entries = pl.DataFrame({"customer_id": [3], "product": "boat"})
    assert applied(entries, PEOPLE.drop("product")) == ([3], "")
    rows, warning = applied(entries)
    assert rows == []
    assert "'boat' exclude nobody" in warning


def test_an_entry_holds_through_its_last_day_and_never_ends_by_the_clock():
    entries = pl.DataFrame({"customer_id": [2, 3, 4], "until": ["2001-03-01", "2001-02-28", None]})
    assert applied(entries, as_of="2001-03-01") == ([2, 4], "")
    assert read_exclusions(entries, as_of=date(2001, 3, 2)).expired == 2
    assert applied(entries.fill_null("1970-01-01"), as_of="2001-03-01") == ([2, 4], "")
    assert applied(entries.head(2), as_of="2001-03-02") == ([], "")
    rows, warning = applied(entries)
    assert rows == [2, 3, 4]
    assert "--as-of" in warning
    rows, warning = applied(entries.rename({"until": "End Date"}), as_of="2020-01-01")
    assert rows == [2, 3, 4]
    assert "never end" in warning


@pytest.mark.parametrize("ids", [[99], []])
def test_each_list_that_matches_nobody_is_named(ids):
    lists = [pl.DataFrame({"customer_id": each}, {"customer_id": pl.Int64}) for each in ([2], ids)]
    rows, warning = applied(lists)
    assert rows == [2]
    assert warning.count("matches nobody") == warning.count("(list 2)") == 1


@pytest.mark.parametrize(
    "entries",
    [{"customer_id": ["2", "003"]}, {"customer_id": ["x", "3.0"]}, {"household_id": ["B"]}],
)
def test_ids_that_nearly_match_are_an_error(entries):
    with pytest.raises(DataError, match="1 id differs"):
        applied(pl.DataFrame(entries))


def test_near_ids_pass_where_nobody_can_be_missed():
    assert applied(pl.DataFrame({"customer_id": ["3", "003"]})) == ([3], "")
    people = pl.DataFrame({"customer_id": ["007", "7"]})
    assert applied(pl.DataFrame({"customer_id": [7]}), people) == ([1], "")
    with pytest.raises(DataError, match="'7' and '007'"):
        applied(pl.DataFrame({"customer_id": [7]}), people.head(1))


def test_households_must_be_known():
    entries = pl.DataFrame({"household_id": ["b"]})
    with pytest.raises(DataError, match="who is in them"):
        applied(entries, PEOPLE.drop("household_id"))
    rows, warning = applied(entries.with_columns(customer_id=3), PEOPLE.drop("household_id"))
    assert rows == [3]
    assert "household of 5 prospects is unknown" in warning


@pytest.mark.parametrize(
    ("entries", "problem"),
    [
        ({"customer_id": [1], "until": ["soon"]}, "not a date"),
        ({"customer_id": [1, None], "product": "motor"}, "names nobody"),
        ({"client": [1]}, "no column 'customer_id'"),
    ],
)
def test_no_entry_is_ever_dropped(entries, problem):
    with pytest.raises(DataError, match=problem) as caught:
        read_exclusions(pl.DataFrame(entries), ReadOptions(drop_invalid=True))
    assert "--drop-invalid" not in str(caught.value)


@pytest.mark.parametrize("name", ["Client", "customer_id"])
def test_a_list_may_use_the_mapped_name_or_the_role(name):
    options = ReadOptions(columns={"customer_id": "Client", "product": "Line"})
    assert applied(pl.DataFrame({name: [2]}), options=options) == ([2], "")
