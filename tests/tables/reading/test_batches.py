import csv
import gzip
import io
import random

import polars as pl
import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tables.batches import BatchedInput, Survey, joined_surveys
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_batches, read_table, read_tables
from credsell_cli.tables.table import add_up_dropped, non_negative

pytestmark = pytest.mark.usefixtures("small_pieces")
ROLES = [Role("id", "id"), Role("product", "label"), Role("x", "number")]


def untidy_file(seed):
    """Bytes in a random dialect, the rows that they hold, and the line of each."""
    rng = random.Random(seed)
    separator, end = rng.choice(",;\t|"), rng.choice(["\n", "\r\n", "\r"])
    mark, blanks = rng.choice(".,"), rng.choice([0, 0.02])
    notes = rng.choice([["a"], ["", "a"], ["é", "a,b;c|d\te", 'say "x"', "two\nlines"]])
    text = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", quoting=quoting)
    text.write(rng.choice(["", "The book\n\n"]))
    writer.writerow(["id", "product", "x", "note"])
    rows, lines = [], []
    for number in range(400):
        text.write("\n" * (rng.random() < blanks))
        rows.append((number, rng.choice(["home", "motor"]), round(rng.random(), 2)))
        lines.append(text.getvalue().count("\n") + 1)
        writer.writerow([*rows[-1][:2], str(rows[-1][2]).replace(".", mark), rng.choice(notes)])
    if rng.random() < 0.5:
        writer.writerow(["Total", "", "200", ""])
    content = text.getvalue().replace("\n", end).encode(rng.choice(["utf-8", "utf-16", "cp1252"]))
    return rng.choice([bytes, gzip.compress])(content), rows, lines


@pytest.mark.parametrize("seed", range(25))
def test_rows_and_their_lines_are_right_whole_and_in_batches(save, seed):
    content, rows, lines = untidy_file(seed)
    whole = read_table(save(content), ROLES)
    batches = list(read_batches(save(content), ROLES, rows=100))
    assert len(batches) > 2 and max(batch.frame.height for batch in batches) < 200
    for tables in ([whole], batches):
        assert [row for table in tables for row in table.frame.rows()] == rows
        places = [t.origin.place(n, "x") for t in tables for n in range(t.frame.height)]
        assert [place.position for place in places] == [f"line {line}" for line in lines]
    assert tuple(warning for batch in batches for warning in batch.warnings) == whole.warnings


def test_parquet_rows_are_numbered_across_batches_and_drops(save):
    x = [-1.0 if row in (10, 250, 251) else 1.0 for row in range(1, 301)]
    path = save(pl.DataFrame({"x": x}), "a.parquet")
    options, check = ReadOptions(drop_invalid=True), non_negative("x")
    batches = [t.validated(check) for t in read_batches(path, ROLES[2:], options, rows=100)]
    whole = read_table(path, ROLES[2:], options).validated(check)
    assert "in 2 rows, such as row 250" in batches[-1].warnings[0]
    assert add_up_dropped(found for t in batches for found in t.dropped) == list(whole.warnings)
    twice = whole.where(pl.int_range(pl.len()) >= 248)
    assert [twice.origin.place(n, "x").position for n in (0, 1)] == ["row 252", "row 253"]


@pytest.mark.parametrize(("line", "words"), [(b"1;2", "a short row"), (b"1;\x81;1", "the byte")])
def test_a_late_fault_has_its_true_line(save, line, words):
    content = b"id;product;x\n" + b"1;a;1\n" * 700 + line + b"\n" + b"1;a;1\n" * 300
    with pytest.raises(DataError, match=f"line 702: {words}"):
        read_table(save(content), ROLES)


def test_the_decimal_mark_never_changes_between_batches(save):
    path = save("id,x\n" + "1,1.299\n" * 400 + '1,"0,5"\n' * 400)
    with pytest.raises(DataError, match=r"not a number.*'0,5'"):
        list(read_batches(path, ROLES[2:], rows=100))


def test_a_product_is_spelt_alike_in_all_batches(save):
    path = save("product\n" + "Motor\n" * 400 + "MOTOR\n" * 400)
    batches = list(read_batches(path, ROLES[1:2], rows=100))
    assert {name for batch in batches for name in batch.frame["product"]} == {"Motor"}
    assert sum(len(batch.warnings) for batch in batches) == 1


def test_an_id_never_means_two_things_in_two_batches(save):
    floats, texts = "1.0\n" * 400, "1.1\n" * 400
    batches = read_batches(save("id\n" + texts + floats), ROLES[:1], rows=100)
    assert {value for batch in batches for value in batch.frame["id"]} == {"1.0", "1.1"}
    with pytest.raises(DataError, match="one way"):
        list(read_batches(save("id\n" + floats + texts), ROLES[:1], rows=100))


def test_one_mapping_serves_two_tables():
    scores, offers = pl.DataFrame({"id": [1]}), pl.DataFrame({"Key": [1], "Prem": [5]})
    roles = [Role("id", "id"), Role("premium", "number", required=False)]
    inputs = [(scores, roles), (offers, roles)]
    tables = read_tables(inputs, ReadOptions({"id": "Key", "premium": "Prem"}))
    assert [table.frame.rows() for table in tables] == [[(1,)], [(1, 5)]]
    with pytest.raises(DataError, match="no column 'Price'"):
        read_tables(inputs, ReadOptions({"id": "Key", "premium": "Price"}))


def test_rows_are_estimated_without_reading_them(save):
    rng = random.Random(0)
    frame = pl.DataFrame({name: [rng.random() for _ in range(30_000)] for name in ("NA", "NB")})
    text = frame.write_csv()
    for content in (text, text.encode("utf-16"), gzip.compress(text.encode(), 1)):
        assert estimate_rows(save(content)) == pytest.approx(30_000, rel=0.05)
    assert estimate_rows(frame) == estimate_rows(save(frame, "a.parquet")) == 30_000
    assert estimate_rows(frame, ReadOptions({"claims": "N{product}"})) == 60_000
    assert estimate_rows("-") is None


@pytest.mark.parametrize(
    ("kind", "first", "later"),
    [
        ("number", "1,299", "0,5"),
        ("number", "1.299", "0,5"),
        ("date", "01/02/2020", "13/02/2020"),
        ("period", "01/02/2020\n1;02/01/2020", "13/02/2020"),
        ("id", "1.0", "1.1"),
    ],
)
def test_a_first_batch_in_doubt_waits_for_the_later_rows(save, kind, first, later):
    path, roles = save("n;x\n" + f"1;{first}\n" * 400 + f"1;{later}\n" * 400), [Role("x", kind)]
    batches = read_batches(path, roles, rows=100, bounded=False)
    whole = read_table(path, roles).frame["x"].to_list()
    assert [value for batch in batches for value in batch.frame["x"]] == whole


def test_files_read_apart_warn_of_lookalike_products(save):
    save("product\nmotor\n", "book/a.csv")
    folder = save("product\nmotor.\n", "book/b.csv").parent
    surveys = []
    for file in BatchedInput(folder, ROLES[1:2], ReadOptions(), None, 100).by_file():
        surveys.append(Survey())
        list(file.frames(surveys[-1]))
    assert len(surveys) == 2
    assert joined_surveys(surveys).warnings == read_table(folder, ROLES[1:2]).warnings != ()
