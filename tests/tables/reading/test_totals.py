import polars as pl
import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.read import read_batches, read_table

KEYS = ["customer_id", "period", "product"]
CLEAN = pl.DataFrame(
    [
        (str(n), period, product, float((n + len(product)) % 3), 0.25 * (len(product) + n % 4))
        for n in range(1, 31)
        for period in ("31/12/2020", "01/01/2021")
        for product in ("home", "motor")
    ],
    schema=[*KEYS, "claims", "expected"],
    orient="row",
)


def with_totals(frame, over, word):
    """The frame with a subtotal over one key for each value of the others, by customer."""
    sums = frame.group_by(key for key in KEYS if key != over).agg(pl.sum("claims", "expected"))
    both = pl.concat([frame, sums.with_columns(word.alias(over))], how="diagonal")
    return both.sort(pl.col("customer_id").cast(int, strict=False), maintain_order=True)


def assert_clean(table, roles):
    clean = read_table(CLEAN, roles).frame
    assert table.frame.schema == clean.schema
    assert table.frame.sort(KEYS).equals(clean.sort(KEYS))


@pytest.mark.parametrize("word", ["Total", "GRAND TOTAL", "Gesamt", "All"])
@pytest.mark.parametrize("over", KEYS)
def test_subtotals_anywhere_are_skipped_and_told(read, panel_roles, over, word):
    table = read(with_totals(CLEAN, over, pl.lit(word)).write_csv())
    assert_clean(table, panel_roles)
    assert [f"'{over}': skipped" in warning for warning in table.warnings] == [True]


def test_a_pivot_table_with_totals_on_every_side(panel_roles):
    frame = CLEAN
    for over in KEYS:
        frame = with_totals(frame, over, pl.lit("Total"))
    assert_clean(read_table(frame, panel_roles), panel_roles)


@pytest.mark.parametrize("row", ["7 Total,,,3,2", "Total for 7,,,3,2", ",,home total,3,2"])
def test_the_subtotals_that_a_spreadsheet_inserts(read, panel_roles, row):
    header, body = CLEAN.write_csv().split("\n", 1)
    assert_clean(read(f"{header}\n{row}\n{body}"), panel_roles)


def test_a_product_called_total_is_kept_unless_the_user_says(read):
    text = CLEAN.write_csv().replace("home", "Total")
    assert (read(text).frame.height, "read as data" in read(text).warnings[0]) == (120, True)
    for rule, rows in (("keep", 120), ("skip", 60)):
        table = read(text, totals=rule)
        assert (table.frame.height, table.warnings) == (rows, ())


@pytest.mark.parametrize("name", ["Total loss", "all"])
def test_everyday_names_are_not_totals(read, name):
    table = read(CLEAN.write_csv().replace("home", name))
    assert (table.frame.height, table.warnings) == (120, ())


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("bounded", [True, False])
@pytest.mark.parametrize("order", ["customer_id", "product"])
def test_batches_give_the_verdict_of_the_whole(panel_roles, order, bounded):
    frame = with_totals(CLEAN, "product", pl.lit("Total")).sort(order)
    batches = list(read_batches(frame, panel_roles, rows=40, bounded=bounded))
    assert sum(batch.frame.height for batch in batches) == CLEAN.height
    assert batches[-1].warnings == read_table(frame, panel_roles).warnings


@pytest.mark.usefixtures("small_pieces")
def test_batches_never_lose_a_real_product_called_total(panel_roles):
    frame = CLEAN.with_columns(pl.col("product").replace("home", "Total"))

    def rows(**how):
        return sum(t.frame.height for t in read_batches(frame, panel_roles, rows=40, **how))

    assert rows(bounded=False) == rows(options=ReadOptions(totals="keep")) == 120
    with pytest.raises(DataError, match="--totals keep"):
        rows()
