import numpy as np
import polars as pl
import pytest

from credsell_cli import DataError, ReadOptions
from credsell_cli.panel.checks import PanelNeeds
from tests.books import book_of, history_of, panel_of, random_panel, shuffled

GOOD = (1, 2020, "a", 1, 0.5)
ORDERS = {
    "shuffled": shuffled,
    "by period": lambda frame: frame.sort("period"),
    "customer, period": lambda frame: frame.sort("customer_id", "period"),
    "customers reversed": lambda frame: frame.sort("customer_id", descending=True),
    "periods reversed": lambda frame: frame.sort("customer_id", "product", -pl.col("period")),
    "products reversed": lambda frame: frame.sort(
        "customer_id", "product", "period", descending=[False, True, False]
    ),
}
IDS = {
    "consecutive": pl.col("customer_id"),
    "far apart": (pl.col("customer_id") - 30) * 10**17,
    "text": "c" + pl.col("customer_id").cast(pl.String),
}


@pytest.mark.parametrize("repeats", [False, True])
@pytest.mark.parametrize("ids", IDS)
@pytest.mark.parametrize("order", ORDERS)
def test_sums_are_the_same_to_the_last_bit_in_any_order(order, ids, repeats, monkeypatch):
    monkeypatch.setattr("credsell_cli.panel.book.SHARD_ROWS", 150)
    frame = pl.concat([random_panel(seed) for seed in range(4 if repeats else 1)])
    frame = frame.with_columns(customer_id=IDS[ids])
    found, first = history_of(ORDERS[order](frame)), history_of(frame)
    for name in ("claims", "expected", "periods", "scatter"):
        assert np.array_equal(getattr(found, name), getattr(first, name))

    plain = frame.group_by("customer_id").agg(
        pl.col("expected").sum(),
        periods=pl.struct("product", "period").filter(pl.col("expected") > 0).n_unique(),
    )
    assert found.expected.sum(axis=0) == pytest.approx(plain.sort("customer_id")["expected"])
    assert found.periods.sum(axis=0).tolist() == plain.sort("customer_id")["periods"].to_list()


@pytest.mark.parametrize("between", [[], [(1, 2020, "b", 0, 1)], [(1, 2021, "a", 0, 1)]])
def test_repeated_rows_are_summed_and_counted(between):
    panel = book_of(panel_of(GOOD, *between, (1, 2020, "a", 2, 0.25)), by_period=True)
    assert panel.warnings[0].startswith("1 row repeated")
    rows = panel.in_memory().history.rows
    assert (rows.claims[0], rows.expected[0]) == (3, 0.75)


@pytest.mark.parametrize(
    ("row", "words"),
    [
        ((2, 2020, "a", -1, 1), "negative"),
        ((2, 2020, "a", 0, -1), "negative"),
        ((2, 2020, "a", float("inf"), 1), "non-finite"),
        ((2, 2020, "a", 0, float("inf")), "non-finite"),
        ((2, 2020, "a", float("nan"), 1), "non-finite"),
        ((2, 2020, "a", 0, float("nan")), "non-finite"),
        ((2, 2020, "a", None, 1), "empty claim count"),
        ((2, 2020, "a", 0, None), "empty value"),
        ((2, 2020, "a", 1, 0), "nothing expected"),
        ((2, 2020, "a", 1e200, 1), "too large"),
        ((2, 2020, "a", 1, 1e-200), "too small"),
        ((None, 2020, "a", 0, 1), "customer_id"),
        ((2, None, "a", 0, 1), "period"),
        ((2, 2020, None, 0, 1), "product"),
    ],
)
def test_an_invalid_row_is_refused_or_dropped_aloud(row, words):
    with pytest.raises(DataError, match=f"(?s){words}.*1 row.*--drop-invalid"):
        book_of(panel_of(GOOD, row))
    panel = book_of(panel_of(GOOD, row), ReadOptions(drop_invalid=True))
    assert panel.in_memory().ids.to_list() == [1]
    assert words in panel.warnings[0]


def test_empty_claims_beside_nothing_expected_mean_not_held():
    panel = book_of(panel_of(GOOD, (2, 2020, "a", None, 0), (3, 2020, "a", None, None)))
    assert panel.in_memory().ids.to_list() == [1, 2, 3]
    assert panel.rows == 1
    assert not panel.warnings


def test_a_panel_needs_expected_or_exposure():
    with pytest.raises(DataError, match="--column exposure=NAME"):
        book_of(panel_of(GOOD).drop("expected"))


def test_too_many_products_are_refused():
    with pytest.raises(DataError, match="201 different products"):
        book_of(panel_of(*((1, 1, f"p{k}", 0, 1) for k in range(201))))


def homes(*listings, latest=False):
    frame = panel_of(*((who, when, f"p{k}", 0, 1) for k, (who, when, _) in enumerate(listings)))
    frame = frame.with_columns(household_id=pl.Series([home for *_, home in listings]))
    return book_of(frame, columns=PanelNeeds(households=True, latest_household=latest))


def test_customers_without_a_household_are_alone():
    panel = homes((1, 1, "x"), (2, 1, None), (3, 1, None), (4, 1, None), (4, 2, "x"))
    assert panel.in_memory().history.households.tolist() == [0, 1, 2, 0]


def test_two_households_are_an_error_unless_the_latest_is_asked_for():
    listings = [(1, 9, "x"), (1, 10, "y"), (2, 9, "x"), (3, 9, "y")]
    with pytest.raises(DataError, match=r"(?s)such as 1 \(in x, y\).*--latest-household"):
        homes(*listings)
    panel = homes(*listings, latest=True)
    assert panel.in_memory().history.households.tolist() == [0, 1, 0]
    assert panel.warnings[0].startswith("1 customer changed household")
    with pytest.raises(DataError, match="in their last period"):
        homes((1, 9, "x"), (1, 9, "y"), latest=True)
