import random
from datetime import date

import polars as pl
import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tables.options import Role
from credsell_cli.tables.table import present


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["0,25", "3"], [0.25, 3]),
        (["1.299,99", "1.000"], [1299.99, 1000]),
        (["1,299.99", "1,000"], [1299.99, 1000]),
        (["1 299,99", "1\xa0000", "2\u202f000"], [1299.99, 1000, 2000]),
        (["1'299.50", "12,34,567.5"], [1299.5, 1234567.5]),
        (["1.234.567", "1.000"], [1234567, 1000]),
        (["2.0", "1e-3", "1E+2", ".5", "+4"], [2, 0.001, 100, 0.5, 4]),
        (["6.9%", "100 %"], [0.069, 1]),
        (["6,9%", "1,5E-3"], [0.069, 0.0015]),
        (["$1,299.99", "€ 5", "7 EUR", "-£3", "US$2", "$-1"], [1299.99, 5, 7, -3, 2, -1]),
        (["kr. 1.299,50", "12,50 €"], [1299.5, 12.5]),
        (["(5)", "5-", "\u22125", "($5.50)", "\uff15"], [-5, -5, -5, -5.5, 5]),
        (["1", "NA", "NULL", ".", "", " ", "n/a", '""'], [1, *[None] * 7]),
    ],
)
def test_numbers_as_people_write_them(column, cells, numbers):
    assert column("number", cells).to_list() == numbers


@pytest.mark.parametrize(
    "cell", ["about 3", "1,2,3", "12 34", "0,25", "#DIV/0!", "%", "€", "5k", "1-2", "--5"]
)
def test_other_text_is_never_made_a_number(column, cell):
    with pytest.raises(DataError, match=r"not a number in 1 row, such as line 4 \(") as error:
        column("number", ["0.5", "0.75", cell])
    assert repr(cell) in str(error.value)


def test_such_text_is_dropped_and_counted_on_request(read):
    roles = [Role("a", "number"), Role("b", "date")]
    content = "a,b\n1,2020-01-01\nx,2020-01-02\ny,2020-01-03\n4,soon\n"
    table = read(content, roles, drop_invalid=True)
    assert table.frame.rows() == [(1, date(2020, 1, 1))]
    assert "not a number in 2 rows, such as line 3 ('x')" in table.warnings[0]
    assert "not a date in 1 row, such as line 5 ('soon')" in table.warnings[1]


@pytest.mark.parametrize("cell", ["1,299", "1.299"])
def test_thousands_or_decimals_is_asked_and_not_guessed(column, cell):
    with pytest.raises(DataError, match="--decimal"):
        column("number", [cell, "5"])
    assert column("number", [cell], decimal=cell[1]).to_list() == [1.299]
    assert column("number", [cell], decimal=".,".replace(cell[1], "")).to_list() == [1299]


def test_a_point_in_a_comma_separated_file_is_a_decimal_point(column):
    assert column("number", ["1.299", "5"], separator=",").to_list() == [1.299, 5]


def test_a_column_that_shows_no_decimal_mark_takes_its_neighbour_s(read):
    table = read("a;b\n1.299;0,5\n", [Role("a", "number"), Role("b", "number")])
    assert table.frame.rows() == [(1299, 0.5)]


@pytest.mark.parametrize(("last", "value"), [("0.5", 0.5), ("0,5", 0.5), ("1.000,5", 1000.5)])
def test_a_first_fraction_after_many_whole_numbers(column, last, value):
    assert column("number", ["1"] * 100_000 + [last]).sum() == 100_000 + value


def test_the_last_row_can_settle_the_first(column, small_pieces):
    assert column("number", ["1.299"] * 500 + ["0,5"])[0] == 1299


@pytest.mark.parametrize("marks", [",.", ".,", " ,", "'."])
def test_formatted_amounts_come_back_exactly(column, marks):
    rng = random.Random(1)
    amounts = [round(rng.choice([1, -1]) * 10 ** rng.uniform(-1, 9), 2) for _ in range(300)]
    cells = [f"{amount:,.2f}".translate(str.maketrans(",.", marks)) for amount in amounts]
    assert column("number", cells).to_list() == amounts


@pytest.mark.parametrize(
    ("cells", "ids"),
    [
        (["7", "-3", "0", " 12 "], [7, -3, 0, 12]),
        (["007", "7"], ["007", "7"]),
        (["+7", "7"], ["+7", "7"]),
        (["-0", "0"], ["-0", "0"]),
        (["12345678901234567890", "1"], ["12345678901234567890", "1"]),
        (["1E5", "a b ", "'=x"], ["1E5", "a b", "=x"]),
        (["1", "NULL", "NA", ".", ""], [1, None, None, None, None]),
        (["null", "Na", "None"], ["null", "Na", "None"]),
    ],
)
def test_ids(column, cells, ids):
    assert column("id", cells).to_list() == ids


def test_one_late_text_id_makes_all_text(column, small_pieces):
    cells = [*map(str, range(400)), "007"]
    assert column("id", cells).to_list() == cells


def test_ids_that_a_program_formatted_are_kept_and_told(read):
    table = read("x\n38.00\n39\n", [Role("x", "id")])
    assert table.frame["x"].to_list() == ["38.00", "39"]
    assert "formatted numbers" in table.warnings[0]
    assert not read("x\n38.0\n38.1\n", [Role("x", "id")]).warnings


def test_ids_saved_as_floats_are_integers_and_come_out_as_they_went_in(read):
    content = "x\n38.0\n999999999999999.0\n"
    table = read(content, [Role("x", "id")])
    assert table.frame["x"].to_list() == [38, 999_999_999_999_999]
    assert table.as_given("x", table.frame["x"]).to_frame().write_csv() == content


def test_ids_that_a_spreadsheet_rounded_are_refused(column):
    with pytest.raises(DataError, match="rounded"):
        column("id", ["17", "1.23457E+19"])


@pytest.mark.parametrize("kind", ["id", "label"])
def test_namibia_is_empty_until_the_user_says_otherwise(read, kind):
    content, roles = "n,x\n1,ZA\n2,NA\n", [Role("x", kind)]
    with pytest.raises(DataError, match=r"line 3 \(empty\).*--na-is-text"):
        read(content, roles).validated(present("x"))
    assert read(content, roles, na_is_text=True).frame["x"].to_list() == ["ZA", "NA"]


def test_a_product_takes_its_commonest_spelling_in_any_order(column):
    cells = ["motor", "MOTOR", "Motor ", "Motor ", "home"]
    for order in (cells, cells[::-1]):
        assert column("label", order, name="product").dtype == pl.Enum(["Motor", "home"])


@pytest.mark.parametrize("odd", ["motor.", "Motor:", "'motor"])
def test_a_stray_mark_on_a_product_is_told(read, odd):
    table = read(f"n,product\n1,motor\n2,{odd}\n3,motor+\n4,home.\n", [Role("product", "label")])
    assert table.frame["product"].to_list() == ["motor", odd, "motor+", "home."]
    (warning,) = table.warnings
    assert f"{odd!r} and 'motor' are read as two products" in warning


def test_other_labels_keep_their_case(column):
    assert column("label", ["b", "B", " b"]).dtype == pl.Enum(["B", "b"])


@pytest.mark.parametrize("count", [1, 2, 5, 40, 300])
@pytest.mark.parametrize("prefix", ["", "P"])
def test_labels_are_right_however_many_and_late_they_come(column, small_pieces, count, prefix):
    rng = random.Random(count)
    cells = [f"{prefix}{250 + rng.randrange(1 + count * n // 900)}" for n in range(900)]
    periods = column("period", cells)
    assert periods.to_list() == cells
    assert periods.dtype.categories.to_list() == sorted(set(cells))


def test_one_period_has_one_spelling(column):
    periods = column("period", ["2020", "2020.0", "2,020", " 2020", "2.02e+03", "NA", "NaN"])
    assert periods.to_list() == [*["2020"] * 5, None, None]


def test_a_word_among_years_is_told(read):
    assert "such as 'later'" in read("x\n2020\nlater\n", [Role("x", "period")]).warnings[0]


@pytest.mark.parametrize(
    "cell",
    [
        *("2023-12-31", "2023/12/31", "20231231", "2023-12-31T23:30:00+01:00", "2023-12-31 00:00"),
        *("31/12/2023", "31.12.2023", "31-12-2023", "31/12/23", "12/31/2023", "12/31/23 1:05 PM"),
        *("31DEC2023", "31dec23", "31DEC2023:00:00:00", "31-Dec-23", "31 December 2023"),
        *("Dec 31, 2023", "December 31st, 2023", "31. Dezember 2023", "45291", "45291.75"),
    ],
)
def test_dates(column, cell):
    assert column("date", [cell, "."]).to_list() == [date(2023, 12, 31), None]


@pytest.mark.parametrize("cell", ["2023-02-30", "2023", "23375", "32/01/2023", "1 Foo 2023"])
def test_other_text_is_never_made_a_date(column, cell):
    with pytest.raises(DataError, match="not a date"):
        column("date", [cell])


@pytest.mark.parametrize("cells", [["01/02/2024"], ["13/01/2024", "01/13/2024"], ["20-01-15"]])
def test_day_and_month_are_never_guessed(column, cells):
    with pytest.raises(DataError, match="--date-order"):
        column("date", cells)


def test_the_order_comes_from_the_flag_or_from_any_date_in_the_file(column, read):
    assert column("date", ["01/02/2024"], date_order="mdy")[0] == date(2024, 1, 2)
    assert column("date", ["01/01/2024"])[0] == date(2024, 1, 1)
    table = read("a,b\n01/02/2024,31/12/2024\n", [Role("a", "date"), Role("b", "date")])
    assert table.frame["a"][0] == date(2024, 2, 1)


def test_excel_s_day_numbers_are_told(read):
    assert "45291 is 2023-12-31" in read("x\n45291\n", [Role("x", "date")]).warnings[0]


def test_flags(column):
    cells = ["1", "TRUE", "Yes", "1.0", "0", "false", "N", ""]
    assert column("flag", cells).to_list() == [*[True] * 4, *[False] * 3, None]
    with pytest.raises(DataError, match="neither yes nor no"):
        column("flag", ["1", "2"])


def test_auto_is_a_number_or_a_label(column, read, small_pieces):
    assert column("auto", ["0,5", "NA", "3"]).to_list() == [0.5, None, 3]
    assert column("auto", ["01", "2A", ""]).to_list() == ["01", "2A", None]
    table = read("x\n" + "1.50\n" * 300 + "unknown\n", [Role("x", "auto")])
    assert table.frame["x"].dtype == pl.Enum(["1.50", "unknown"])
    assert "because of 1 value such as 'unknown'" in table.warnings[0]


def test_a_verbatim_column_is_as_it_came(column, read):
    assert column("verbatim", ["007 ", "NA", "'=1"]).to_list() == ["007 ", "NA", "=1"]
    frame = pl.DataFrame({"x": [1.5]}, {"x": pl.Float32})
    assert read(frame, [Role("x", "verbatim")]).frame.schema == frame.schema


def test_decimal_ids_come_out_without_their_places(read):
    table = read(pl.DataFrame({"x": [1025]}).cast(pl.Decimal(38, 10)), [Role("x", "id")])
    assert table.as_given("x", table.frame["x"]).cast(pl.String).item() == "1025"
