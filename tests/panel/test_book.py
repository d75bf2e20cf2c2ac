"""One read gives every summary, for any customers and periods, wherever the work runs."""

import numpy as np
import polars as pl
import pytest

from credsell_cli import DataError, ReadOptions, Workspace
from credsell_cli.panel import book as books
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.layout import Layout
from credsell_cli.tables import batches
from credsell_cli.tables.options import Role
from credsell_cli.tables.reading import typed
from tests.books import book_of, history_of, panel_of, random_panel, shuffled

ID, PERIOD = pl.col("customer_id"), pl.col("period")
PANEL = random_panel(0, customers=400).with_columns(household_id=ID % 150, amount=ID + PERIOD / 1e4)
COLUMNS = PanelNeeds(households=True, extra_roles=[Role("amount", "number")], summed=["amount"])
EVERYTHING = {"dependence": True, "by_period": True}
LAYOUT = Layout(("p2", "absent", "p0"), (2, None, 0), np.array([2.0, 1.0, 0.5]))
ORDERS = {
    "by customer": lambda frame: frame,
    "by period": lambda frame: frame.sort("period", "customer_id"),
    "shuffled": shuffled,
    "last row out of place": lambda frame: pl.concat([frame[1:], frame[:1]]),
}


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(typed, "PIECE_ROWS", 200)
    monkeypatch.setattr(books, "BATCH_ROWS", 200)
    monkeypatch.setattr(books, "SHARD_ROWS", 330)


@pytest.fixture(params=[None, "4MiB"], ids=["in memory", "in shards"])
def workspace(request):
    with Workspace(request.param) as opened:
        yield opened


def assert_is_history_of(frame, ids, history, frequency=(1, 1, 1)):
    """Compare with sums over a full array of products, customers and periods."""
    n, w, amount = np.zeros((3, 3, len(ids), 4))
    place = {customer: i for i, customer in enumerate(ids)}
    for row in frame.filter(pl.col("expected") > 0).iter_rows(named=True):
        if row["product"] in history.products and row["customer_id"] in place:
            k = history.products.index(row["product"])
            cell = k, place[row["customer_id"]], row["period"] - 2020
            n[cell], w[cell] = row["claims"], row["expected"] * frequency[k]
            amount[cell] = row["amount"]
    np.testing.assert_allclose([history.claims, history.expected], [n.sum(2), w.sum(2)])
    if history.scatter is not None:
        mean = n.sum(2, keepdims=True) / np.maximum(w.sum(2, keepdims=True), 1e-300)
        scatter = ((n - w * mean) ** 2 / np.where(w > 0, w, 1)).sum(2)
        np.testing.assert_allclose(history.scatter, scatter, atol=1e-12)
        assert np.array_equal(history.periods, (w > 0).sum(2))
    for found, plain in zip(history.by_period(), (n, w), strict=True):
        np.testing.assert_allclose(found.swapaxes(1, 2), plain[..., : found.shape[1]])
    rows = history.rows
    cells = rows.product, rows.customer, rows.period
    assert len(rows) == np.count_nonzero(w) and (np.diff(rows.customer.astype(int)) >= 0).all()
    found = rows.claims, rows.expected, rows.extras["amount"]
    np.testing.assert_allclose(found, [n[cells], w[cells], amount[cells]])


def assert_is_book_of(frame, book):
    parts = book.map("Loading", lambda customers: customers)
    assert (len(parts) > 1) == book.workspace.sharded
    for part in parts:
        assert_is_history_of(frame, part.ids, part.history, LAYOUT.frequency)
    assert (
        sorted(i for part in parts for i in part.ids)
        == PANEL["customer_id"].unique().sort().to_list()
    )
    assert sum(len(set(part.history.households)) for part in parts) == 150
    assert book.totals.claims[0] == frame.filter(product="p2")["claims"].sum()


@pytest.mark.parametrize("order", ORDERS)
def test_a_book_has_every_summary_for_any_periods(order, workspace):
    book = book_of(ORDERS[order](PANEL), None, COLUMNS, workspace, **EVERYTHING).arranged(LAYOUT)
    assert_is_book_of(PANEL, book)
    assert_is_book_of(PANEL.filter(PERIOD.is_in([2020, 2022])), book.during([0, 2]))
    assert_is_book_of(PANEL.clear(), book.during([]))


def test_a_book_is_split_by_period_on_dask(tmp_path):
    pytest.importorskip("distributed")
    PANEL.write_parquet(tmp_path / "book.parquet")
    with Workspace(scheduler="local") as cluster:
        book = book_of(tmp_path / "book.parquet", None, COLUMNS, cluster, **EVERYTHING)
        assert_is_book_of(PANEL.filter(PERIOD < 2023), book.arranged(LAYOUT).during(range(3)))


@pytest.mark.parametrize("chosen", [slice(5, 90), np.array([7, 3, 3, 200]), np.array([], int)])
def test_a_history_is_split_by_customer_period_and_product_in_any_order(chosen):
    customers = book_of(PANEL, None, COLUMNS, **EVERYTHING).in_memory()
    history, ids = LAYOUT(customers.history), customers.ids.to_numpy()[chosen]
    early = PANEL.filter(PERIOD < 2022)
    splits = history.take(chosen).during(range(2)), history.during(range(2)).take(chosen)
    assert np.array_equal(*(split.rows.expected for split in splits))
    assert np.array_equal(*(split.claims for split in splits))
    if len(set(ids)) == len(ids):
        for split in splits:
            assert_is_history_of(early, ids, split, LAYOUT.frequency)
            hidden = split.only(np.array([[False], [True], [True]]))
            assert_is_history_of(early.filter(product="p0"), ids, hidden, LAYOUT.frequency)


def test_summaries_that_nobody_asked_for_are_not_kept():
    history = history_of(PANEL, for_fitting=False)
    assert (history.periods, history.scatter, history.rows) == (None,) * 3
    with pytest.raises(ValueError, match="by_period"):
        history.during([0])


def test_a_book_in_which_nothing_is_held_has_no_rows():
    assert len(history_of(panel_of((1, 2020, "a", 0, 0)), **EVERYTHING).rows) == 0


def test_merged_rows_add_their_amounts_and_keep_the_largest_of_other_columns():
    frame = panel_of(*[(1, 2020, "a", 1, 1)] * 2)
    frame = frame.with_columns(amount=pl.Series([3, 4]), wealth=pl.Series([3, 4]))
    roles = [Role("amount", "number"), Role("wealth", "number")]
    columns = PanelNeeds(extra_roles=roles, summed=["amount"])
    extras = history_of(frame, columns=columns, by_period=True).rows.extras
    assert (extras["amount"].item(), extras["wealth"].item()) == (7, 4)


@pytest.mark.parametrize("order", ORDERS)
def test_the_input_is_read_once_whatever_is_wrong_with_it(order, workspace, monkeypatch):
    reads, read = [], batches.read_batches
    monkeypatch.setattr(batches, "read_batches", lambda *a, **k: reads.append(1) or read(*a, **k))
    frame = pl.concat([PANEL, PANEL.filter(ID % 50 == 0)]).sort("customer_id")
    frame = frame.with_columns(claims=pl.when(ID % 70 == 1).then(-1).otherwise("claims"))
    book = book_of(ORDERS[order](frame), ReadOptions(drop_invalid=True), workspace=workspace)
    assert len(reads) == 1
    assert f"in {frame.filter(claims=-1).height} rows" in book.warnings[-2]
    repeated = PANEL.filter(ID % 50 == 0, pl.col("expected") > 0).height
    assert book.warnings[-1].startswith(f"{repeated} rows repeated")


@pytest.mark.parametrize(
    "fault",
    [
        {"claims": pl.when(ID % 40 == 0).then(-1).otherwise("claims")},
        {"claims": pl.when(ID % 40 == 0, pl.col("expected") > 0).then(0.5).otherwise("claims")},
        {"claims": pl.when(ID % 40 == 0).then(pl.lit("x")).otherwise(pl.lit("0"))},
        {"household_id": pl.when(ID % 40 == 0).then(PERIOD).otherwise(0)},
        {
            "expected": pl.when(ID % 40 == 0).then(-1).otherwise("expected"),
            "claims": pl.when(ID % 80 == 0).then(-1).otherwise("claims"),
        },
    ],
    ids=["negative", "fractional", "text", "two households", "two faults"],
)
def test_an_error_counts_the_whole_file(fault, workspace, monkeypatch):
    frame, columns = PANEL.with_columns(**fault), PanelNeeds(whole_counts=True, households=True)
    with pytest.raises(DataError, match=r"\n[A-Z]") as in_batches:
        book_of(frame, None, columns, workspace)
    monkeypatch.setattr(books, "BATCH_ROWS", 10**6)
    monkeypatch.setattr(books, "SHARD_ROWS", 10**6)
    with pytest.raises(DataError) as at_once:
        book_of(frame, None, columns)
    assert str(in_batches.value) == str(at_once.value)


@pytest.mark.parametrize("claims", [255, 256, 0.5, 1e20])
@pytest.mark.parametrize("customer", [2**31 - 1, 2**31, 2**62])
def test_rows_are_kept_without_loss(customer, claims, workspace):
    frame = panel_of((-5, 2020, "a", 0, 1), (customer, 2020, "a", claims, 1))
    (found,) = book_of(frame, workspace=workspace).map("Loading", lambda customers: customers)
    assert (found.ids.to_list(), found.history.claims.tolist()) == ([-5, customer], [[0, claims]])


def test_ids_that_nearly_match_are_told_or_joined(workspace):
    text = ID.cast(pl.String)
    padded = pl.when(pl.col("product") == "p0").then(text.str.zfill(7)).otherwise(text)
    frame = PANEL.with_columns(customer_id=padded).sort("product")
    book = book_of(frame, workspace=workspace)
    surplus = book.customers - PANEL["customer_id"].n_unique()
    assert f"{surplus} ids differ" in book.warnings[-1] and "--loose-ids" in book.warnings[-1]
    joined = book_of(frame, ReadOptions(loose_ids=True), workspace=workspace)
    assert joined.customers == book.customers - surplus


def test_a_panel_without_periods_is_one_period_unless_its_rows_repeat(workspace):
    book = book_of(PANEL.filter(period=2020).drop("period"), workspace=workspace)
    assert len(book.periods) == 1 and "taken as one period" in book.warnings[-1]
    with pytest.raises(DataError, match="no column 'period'") as error:
        book_of(PANEL.rename({"period": "year"}).sort(ID), workspace=workspace)
    assert "nearest is 'product'" not in str(error.value)
