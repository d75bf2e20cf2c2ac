import polars as pl

from credsell_cli.tables.ids import comparable


def test_integers_match_the_same_ids_as_text():
    a, b = comparable(pl.Series([7, 7]), pl.Series(["7", "007"]))
    assert (a == b).to_list() == [True, False]


def test_integers_stay_integers():
    assert [ids.dtype for ids in comparable(pl.Series([1]), pl.Series([2]))] == [pl.Int64] * 2
