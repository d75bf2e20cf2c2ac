import polars as pl
import pytest

from credsell_cli import Workspace
from credsell_cli.engine.shards import id_hash
from credsell_cli.tables.ids import NearIds, comparable, id_forms, near_ids, near_ids_within
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.reading import typed
from tests.books import book_of, panel_of, shuffled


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


@pytest.mark.parametrize(
    ("one", "other"), [("007", "7"), ("7.0", "7"), ("ab", "AB"), ("07", "007")]
)
def test_ids_that_nearly_match_have_neither_a_form_nor_a_hash_in_common(one, other):
    assert not id_forms(pl.Series([one])) & id_forms(pl.Series([other]))
    assert id_hash(pl.Series([one, other])).n_unique() == 2


def test_an_integer_and_its_text_have_one_hash():
    assert id_hash(pl.Series([7, -7, 0])).equals(id_hash(pl.Series(["7", "-7", "0"])))


@pytest.mark.parametrize("forms", [("AB{}", "ab{}"), ("{}", "{}.0"), ("0X{}", "X{}")])
@pytest.mark.parametrize("order", [shuffled, lambda panel: panel.sort("customer_id")])
def test_ids_that_nearly_match_are_found_in_a_book_of_many_shards(forms, order, monkeypatch):
    monkeypatch.setattr(Workspace, "shard_rows", lambda *_: 100)
    monkeypatch.setattr(typed, "PIECE_ROWS", 100)
    rows = [(n, 2020, "a", 1, 1.0) for n in range(400)]
    ids = pl.Series([form.format(n) for form in forms for n in range(200)])
    panel = order(panel_of(*rows).with_columns(customer_id=ids))
    with Workspace("4MiB") as workspace:  # A lazy frame has no known size, so it is split.
        book = book_of(panel.lazy(), workspace=workspace)
        assert len(book.parts) > 1
        assert "200 ids differ" in book.warnings[-1]
