"""Advice on invalid rows is safe to follow."""

import random
from collections import Counter

import polars as pl
import pytest

from credsell_cli import DataError, ReadOptions, Workspace
from credsell_cli.panel import book as books
from credsell_cli.tables.batches import BatchedInput, Survey
from credsell_cli.tables.options import Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.reading import typed
from credsell_cli.tables.table import non_negative
from tests.books import book_of, panel_of, random_panel, shuffled

NET = ReadOptions(net_reversals=True)
ROLES = [Role("id", "id"), Role("claims", "number")]
GOOD = [(n, 2020, "a", n % 2, 1.0) for n in range(200)]


def refusal(frame, read=None):
    with pytest.raises(DataError) as error:
        book_of(frame, read)
    return str(error.value)


def test_reversals_get_the_advice_to_net_and_not_to_drop():
    message = refusal(panel_of(*GOOD, (1, 2020, "a", -1, 0)))
    assert "--net-reversals" in message and "--drop-invalid" not in message


@pytest.mark.parametrize("seed", range(10))
def test_netting_gives_the_plain_sums(seed):
    rng = random.Random(seed)
    rows = [(rng.randrange(15), rng.choice([1, 2, 3, -1, -2, -3])) for _ in range(40)]
    frame = pl.DataFrame([(n, x / 10) for n, x in rows], ["id", "claims"], orient="row")
    sums, reversed_ids = Counter(), {n for n, x in rows if x < 0}
    for n, x in rows:
        sums[n] += x
    plain = [(n, x / 10) for n, x in rows if n not in reversed_ids]
    plain += [(n, sums[n] / 10) for n in reversed_ids if sums[n]]
    table = read_table(frame, ROLES, NET, keep=True)
    assert sorted(table.frame.rows()) == sorted(plain) == sorted(table.kept.rows())


@pytest.mark.parametrize("memory", [None, "4MiB"])
def test_a_reversal_finds_its_booking_in_another_batch(monkeypatch, memory):
    monkeypatch.setattr(typed, "PIECE_ROWS", 200)
    monkeypatch.setattr(books, "BATCH_ROWS", 200)
    clean = random_panel(0, customers=300)
    twice = clean.gather_every(7)
    reversals = twice.with_columns(-pl.col("claims", "expected"))
    ledger = pl.concat([shuffled(pl.concat([clean, twice])), reversals])
    with Workspace(memory) as workspace:
        found, right = book_of(ledger, NET, workspace=workspace), book_of(clean)
        assert found.rows == right.rows
        assert found.totals.claims == pytest.approx(right.totals.claims)
        assert found.totals.expected == pytest.approx(right.totals.expected)


def checked_batches(rows, *, bounded):
    frame = pl.DataFrame(rows, ["id", "claims"], orient="row")
    batched = BatchedInput(frame, ROLES, NET, lambda _: [], 2, bounded=bounded)
    return pl.concat(batched.frames(Survey())).rows()


@pytest.mark.parametrize("step", [1, -1])
def test_batches_that_are_not_netted_again_are_netted_as_one_or_refused(monkeypatch, step):
    monkeypatch.setattr(typed, "PIECE_ROWS", 2)
    ledger = [(1, 1), (2, 1), (3, 1), (4, 1), (1, -1)][::step]
    assert sorted(checked_batches(ledger, bounded=False)) == [(2, 1), (3, 1), (4, 1)]
    with pytest.raises(DataError, match="--net-reversals needs this whole table"):
        checked_batches(ledger, bounded=True)


def test_one_batch_or_no_reversal_needs_no_refusal(monkeypatch):
    monkeypatch.setattr(typed, "PIECE_ROWS", 2)
    assert checked_batches([(1, 3), (1, -1)], bounded=True) == [(1, 2)]
    assert len(checked_batches([(n, 1) for n in range(5)], bounded=True)) == 5


def test_a_net_that_is_negative_is_still_invalid():
    frame = panel_of(*GOOD, (1, 2020, "a", -3, 0))
    assert "such as row 2 (-2).\nMore was reversed than was booked" in refusal(frame, NET)
    book = book_of(frame, ReadOptions(net_reversals=True, drop_invalid=True))
    assert (book.rows, book.warnings[0][:7]) == (199, "Dropped")


def test_dropping_many_rows_says_how_the_frequency_changes():
    frame = panel_of(*GOOD, *((n, 2021, "a", None, 1.0) for n in range(50)))
    words = "20.0% of the rows; without them the claim frequency goes from 0.4 to 0.5 per expected"
    assert words in refusal(frame)
    assert words in book_of(frame, ReadOptions(drop_invalid=True)).warnings[0]


def test_one_row_matters_if_it_has_many_of_the_claims():
    assert "from 0.55 to 0.5" in refusal(panel_of(*GOOD, (1, 2021, "a", 10, 0)))
    assert "frequency" not in refusal(panel_of(*GOOD, (1, 2021, "a", None, 1)))


def test_most_of_a_table_is_not_offered_for_dropping():
    frame = panel_of(*GOOD, *((n, 2021, "a", None, 1.0) for n in range(300)))
    assert "--drop-invalid" not in refusal(frame)


def test_dropping_from_a_list_of_claims_says_their_share():
    frame = pl.DataFrame({"id": range(10), "loss": [-1.0] + [5.0] * 9})
    table = read_table(frame, [Role("id", "id"), Role("loss", "number")])
    with pytest.raises(DataError, match=r"10\.0% of the claims"):
        table.validated(non_negative("loss"))


@pytest.mark.parametrize("dash", [" -   ", "\u2013", "$ -", "- €"])
def test_a_dash_may_be_zero(dash):
    frame = pl.DataFrame({"id": [1, 2], "claims": [dash, "2"]})
    with pytest.raises(DataError, match="--dash-is-zero") as error:
        read_table(frame, ROLES)
    assert "--drop-invalid" not in str(error.value)
    assert read_table(frame, ROLES, ReadOptions(dash_is_zero=True)).frame.rows() == [(1, 0), (2, 2)]
