import polars as pl
import pytest

from credsell_cli.tables.ids import NearIds, comparable, near_ids, near_ids_within
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_tables


def test_integers_match_the_same_ids_as_text():
    a, b = comparable(pl.Series([7, 7]), pl.Series(["7", "007"]))
    assert (a == b).to_list() == [True, False]


def test_integers_stay_integers():
    assert [ids.dtype for ids in comparable(pl.Series([1]), pl.Series([2]))] == [pl.Int64] * 2


@pytest.mark.parametrize(
    ("one", "other"), [("007", 7), ("7.0", 7), (7, "0007"), ("ab1", "AB1"), ("000", 0)]
)
def test_ids_that_nearly_match_are_found(one, other):
    assert near_ids(pl.Series([one, one, None]), pl.Series([other])) == NearIds(
        1, str(one), str(other)
    )
    assert near_ids_within(pl.Series([str(one), str(other), "70", None])).count == 1


def test_an_id_with_an_exact_match_or_none_at_all_is_not_near():
    assert near_ids(pl.Series(["007", "70", "7.5"]), pl.Series(["007", "7"])) is None
    assert near_ids_within(pl.Series(["007", "007", "70"])) is None


def test_tables_read_together_warn_of_near_ids_or_join_them():
    roles = [Role("id", "id")]
    inputs = [(pl.DataFrame({"id": [7, 8]}), roles), (pl.DataFrame({"id": ["007"]}), roles)]
    (warning,) = read_tables(inputs)[1].warnings
    assert "'007' and '7'" in warning
    assert "--loose-ids" in warning
    joined = read_tables(inputs, ReadOptions(loose_ids=True))[1]
    assert (joined.frame["id"].to_list(), joined.warnings) == ([7], ())
