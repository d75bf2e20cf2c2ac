from datetime import date, datetime
from decimal import Decimal

import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import non_negative

BOOK = pl.DataFrame(
    {
        "customer_id": [1, 1, 20],
        "period": [9, 10, 9],
        "product": ["home", "motor", "motor"],
        "claims": [0, 2, 1],
        "expected": [0.25, 1299.5, 0.125],
    }
)
ROWS = [(1, "9", "home", 0, 0.25), (1, "10", "motor", 2, 1299.5), (20, "9", "motor", 1, 0.125)]
TYPES = [
    *(("customer_id", t) for t in (pl.UInt8, pl.Float64, pl.Decimal(20, 0), pl.String, pl.UInt64)),
    *(("period", t) for t in (pl.Int8, pl.Float32, pl.Decimal(6, 2), pl.String)),
    *(("product", t) for t in (pl.Categorical, pl.Enum(["x", "motor", "home"]), pl.Binary)),
    *(("expected", t) for t in (pl.Float32, pl.Decimal(10, 3), pl.String)),
]


@pytest.mark.parametrize(("name", "dtype"), TYPES, ids=str)
def test_any_column_type_gives_the_same_table(save, panel_roles, name, dtype):
    book = BOOK.cast({name: dtype})
    for source in (book, book.lazy(), save(book, "book.parquet")):
        table = read_table(source, panel_roles)
        assert table.frame.rows() == ROWS
        assert table.frame.dtypes[:3] == [
            pl.Int64,
            pl.Enum(["9", "10"]),
            pl.Enum(["home", "motor"]),
        ]
        assert table.as_given("customer_id", table.frame["customer_id"]).equals(
            book["customer_id"], check_dtypes=True
        )


@pytest.mark.parametrize("ids", [[2**63 + 1, 1], [Decimal(10**20), Decimal(1)], ["007", "NA"]])
def test_ids_that_are_not_int64_come_back_as_given(ids):
    given = pl.Series("x", ids, dtype=pl.UInt64 if isinstance(ids[0], int) else None)
    table = read_table(given.to_frame(), [Role("x", "id")])
    assert table.frame["x"].to_list() == [str(value) for value in ids]
    assert table.as_given("x", table.frame["x"]).equals(given, check_dtypes=True)


@pytest.mark.parametrize(("values", "words"), [([1e19], "lose digits"), ([[1]], "cannot be used")])
def test_columns_that_cannot_be_ids(values, words):
    with pytest.raises(DataError, match=words):
        read_table(pl.DataFrame({"x": values}), [Role("x", "id")])


@pytest.mark.parametrize("value", [date(2023, 12, 31), datetime(2023, 12, 31)])
def test_typed_dates_are_dates_and_periods(value):
    roles = [Role("x", "date"), Role("period", "period")]
    table = read_table(pl.DataFrame({"x": [value]}), roles, ReadOptions({"period": "x"}))
    assert table.frame.rows() == [(date(2023, 12, 31), "2023-12-31")]


@pytest.mark.parametrize("kind", ["id", "label", "period", "number", "date", "flag", "auto"])
@pytest.mark.parametrize("values", [[], [None]])
def test_a_column_with_nothing_in_it(save, kind, values):
    frame = pl.DataFrame({"x": values, "n": [1] * len(values)})
    for source in (frame, save(frame, "a.parquet"), save(frame.write_csv())):
        assert read_table(source, [Role("x", kind)]).frame["x"].to_list() == values


def test_names_that_look_like_patterns_are_only_names(save):
    frame = pl.DataFrame({"*": [1], "^a.*$": [2], "ab": [3]})
    options = ReadOptions({"x": "*", "y": "^a.*$"})
    for source in (save(frame, "[a].parquet"), save("*,^a.*$,ab\n1,2,3\n", "[a].csv")):
        table = read_table(source, [Role("x", "number"), Role("y", "number")], options, keep=True)
        assert (table.frame.rows(), table.kept.columns) == ([(1, 2)], frame.columns)


def test_a_partitioned_folder_or_glob(save, tmp_path, panel_roles):
    for (period, product), part in BOOK.group_by("period", "product"):
        save(part.drop("period", "product"), f"book/Period={period}/product={product}/0.parquet")
    save("", "book/_SUCCESS")
    for source in (tmp_path / "book", f"{tmp_path}/book/**/*"):
        assert sorted(read_table(source, panel_roles).frame.rows()) == sorted(ROWS)


def test_files_of_one_folder_may_differ_in_format_and_errors_name_the_file(save, panel_roles):
    save(BOOK[:2], "book/a.parquet")
    last = BOOK[2:, ::-1].write_csv(separator=";", decimal_comma=True)
    folder = save(last, "book/b.csv").parent
    assert read_table(folder, panel_roles).frame.rows() == ROWS
    save(last.replace("0,125", "-1"), "book/b.csv")
    with pytest.raises(DataError, match=r"line 2 of .*b\.csv \(-1\)"):
        read_table(folder, panel_roles).validated(non_negative("expected"))


def test_an_optional_column_must_be_in_all_files_or_none(save):
    save("a,b\n1,2\n", "book/1.csv")
    roles = [Role("a", "number"), Role("b", "number", required=False)]
    with pytest.raises(DataError, match="has a column for b"):
        read_table(save("a\n1\n", "book/2.csv").parent, roles)


@pytest.mark.parametrize("name", ["book.parquet", "book.xlsx"])
def test_a_truncated_file(save, panel_roles, name):
    start = save(BOOK, "whole.parquet").read_bytes()[:-20]
    with pytest.raises(DataError, match="truncated"):
        read_table(save(start, name), panel_roles)


def test_only_frames_and_paths_are_tables(panel_roles):
    with pytest.raises(UsageError, match="not dict"):
        read_table(BOOK.to_dict(), panel_roles)


@pytest.fixture
def workbook(tmp_path):
    xlsxwriter = pytest.importorskip("xlsxwriter")

    def write(**sheets):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            for title, rows in sheets.items():
                sheet = book.add_worksheet(title)
                for number, row in enumerate(rows):
                    for place, cell in enumerate(row, 1):
                        extra = (None, "#DIV/0!") if cell == "=1/0" else ()
                        sheet.write(number, place, cell, *extra)
        return path

    return write


def test_a_workbook_with_notes_a_title_and_totals(workbook, panel_roles):
    rows = [[], ["Claims"], [], BOOK.columns, *BOOK.rows(), [], ["Total", None, None, 3, 1300]]
    table = read_table(workbook(Notes=[["Read me"]], Empty=[], Data=rows), panel_roles)
    assert (table.frame.rows(), len(table.warnings)) == (ROWS, 3)
    assert "read the sheet 'Data', and not 'Notes'." in table.warnings[-1]
    assert table.origin.place(2, "claims").position == "row 7"


def test_cells_keep_their_digits_zeros_and_dates(workbook):
    rows = [["a", "b", "c"], ["007", 0.1234567890123, date(2023, 2, 1)], [7, 1e-12, "NA"]]
    roles = [Role("a", "id"), Role("b", "number"), Role("c", "date")]
    assert read_table(workbook(Data=rows), roles).frame.rows() == [
        ("007", 0.1234567890123, date(2023, 2, 1)),
        ("7", 1e-12, None),
    ]


def test_a_formula_that_failed_is_not_an_empty_cell(workbook):
    with pytest.raises(DataError, match="not a number in 1 row, such as row 4"):
        read_table(workbook(Data=[[], ["a", "b"], [1, 2], [1, "=1/0"]]), [Role("b", "number")])


def test_the_choice_of_sheet(workbook):
    path, roles = workbook(Old=[["a"], [1]], New=[["a"], [2]], Bare=[["a"]]), [Role("a", "number")]
    for sheet, values in (("new", [2]), ("2", [2]), ("Bare", [])):
        assert read_table(path, roles, ReadOptions(sheet=sheet)).frame["a"].to_list() == values
    for sheet in (None, "Newer"):
        with pytest.raises(DataError, match=r"(?s)Old, New.*--sheet"):
            read_table(path, roles, ReadOptions(sheet=sheet))
