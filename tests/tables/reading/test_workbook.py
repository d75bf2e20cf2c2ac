"""What a sheet's values do not show: formulas, merged cells, long numbers and other sheets."""

import re
import zipfile
from datetime import date

import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tables.dates import OPEN_DATE
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.reading import sheet_xml

xlsxwriter = pytest.importorskip("xlsxwriter")
ID, CLAIMS = Role("id", "id"), Role("claims", "number")
HEADER = ["id", "claims"]


@pytest.fixture
def workbook(tmp_path):
    """Write sheets of rows from cell B1. `edit` adds to the first, and `xml` rewrites it."""

    def write(*sheets, edit=None, xml=None):
        path = tmp_path / "book.xlsx"
        with xlsxwriter.Workbook(path, {"default_date_format": "dd/mm/yyyy"}) as book:
            for rows in sheets:
                sheet = book.add_worksheet()
                for number, row in enumerate(rows):
                    sheet.write_row(number, 1, row)
            if edit:
                edit(book.worksheets()[0])
        if xml:
            with zipfile.ZipFile(path) as archive:
                members = {name: archive.read(name) for name in archive.namelist()}
            with zipfile.ZipFile(path, "w") as archive:
                for name, content in members.items():
                    archive.writestr(name, xml(content) if "sheet1.xml" in name else content)
        return path

    return write


def prefixed(xml):
    return re.sub(rb"<(/?)(\w)", rb"<\1x:\2", xml).replace(b"xmlns=", b"xmlns:x=")


@pytest.mark.parametrize(
    "xml",
    [None, lambda xml: xml.replace(b"</f><v>0</v>", b"</f><v />"), prefixed],
    ids=["stored as 0", "stored as nothing", "prefixed tags"],
)
def test_formulas_never_calculated_are_refused_where_they_are_read(workbook, xml, monkeypatch):
    monkeypatch.setattr(sheet_xml, "_BLOCK_BYTES", 300)
    path = workbook([HEADER, [1, 2], [2, "=B3"], [3, "=B4"]], xml=xml)
    with pytest.raises(DataError, match=r"'claims': 2 formulas were never calculated.* row 3"):
        read_table(path, [ID, CLAIMS])
    assert read_table(path, [ID]).frame["id"].to_list() == [1, 2, 3]


def test_a_calculated_zero_and_a_formula_in_the_totals_row_are_no_fault(workbook):
    rows = [HEADER, [1, "=0"], [2, 0]]
    path = workbook(rows, edit=lambda sheet: sheet.write_formula("C3", "=B3", None, 2))
    assert read_table(path, [CLAIMS]).frame["claims"].to_list() == [0, 2]
    assert read_table(workbook([HEADER, [1, 2], ["Total", "=C2"]]), [CLAIMS]).frame.rows() == [(2,)]


def test_a_merged_key_holds_for_each_of_its_rows(workbook):
    rows = [HEADER, [7, 0], [None, 1], [None, 2], [None, 3], [9, 4], [None, 5]]

    def merge(sheet):
        sheet.merge_range("B2:B4", 7)
        sheet.merge_range("B6:B7", 9)

    frame = read_table(workbook(rows, edit=merge), [ID, CLAIMS]).frame
    assert frame["id"].to_list() == [7, 7, 7, None, 9, 9]


def test_a_merged_count_is_not_counted_twice(workbook):
    path = workbook([HEADER, [1], [2]], edit=lambda sheet: sheet.merge_range("C2:C3", 4))
    with pytest.raises(DataError, match="merged cells, such as that in row 2"):
        read_table(path, [ID, CLAIMS])


def test_a_header_of_several_rows_is_named(workbook):
    path = workbook([[None, "claims", "claims paid"], ["id"], [1, 0, 0]])
    with pytest.raises(DataError, match="span several rows"):
        read_table(path, [ID, CLAIMS])


@pytest.mark.parametrize("number", [1.23456789012346e19, 1234567890123450])
def test_ids_that_lost_digits_are_refused(workbook, number):
    with pytest.raises(DataError, match="keeps 15 digits"):
        read_table(workbook([HEADER, [number, 0]]), [ID])
    whole = workbook([HEADER, ["12345678901234600000", number], [123456789012345, 0]])
    ids = read_table(whole, [ID, CLAIMS]).frame["id"]
    assert ids.to_list() == ["12345678901234600000", "123456789012345"]


def test_an_error_is_no_id(workbook):
    rows = [HEADER, [1, 0], [2, 1]]
    path = workbook(rows, edit=lambda sheet: sheet.write_formula("B3", "=Z", None, "#REF!"))
    with pytest.raises(DataError, match="a spreadsheet's error in 1 row, such as row 3"):
        read_table(path, [ID])
    assert read_table(path, [ID], ReadOptions(drop_invalid=True)).frame["id"].to_list() == [1]


def test_a_stray_far_cell_is_named_before_the_sheet_is_loaded(workbook):
    path = workbook([HEADER, [1, 0]], edit=lambda sheet: sheet.write("XFD1048576", " "))
    with pytest.raises(DataError, match="stray value in cell XFD1048576"):
        read_table(path, [ID])


def test_an_open_date_in_a_date_cell(workbook):
    path = workbook([["end"], [date(9999, 12, 31)]])
    assert read_table(path, [Role("end", "date")]).frame.item() == OPEN_DATE


@pytest.mark.parametrize("second", [[HEADER, [2, 1]], [[2, 1]]], ids=["header", "no header"])
def test_several_sheets_are_one_table(workbook, second):
    path = workbook([HEADER, [1, 0]], second)
    table = read_table(path, [ID, CLAIMS], ReadOptions(sheet=["1", "sheet2", "Sheet1"]))
    assert table.frame.rows() == [(1, 0), (2, 1)]
    place = table.origin.place(1, "id")
    assert (place.file, place.position) == (f"{path}, sheet 'Sheet2'", f"row {len(second)}")


def test_a_sheet_that_is_not_read_is_named_unless_the_user_chose(workbook):
    path = workbook([HEADER, [1, 0]], [[2, 1]], [])
    assert "and not 'Sheet2'." in read_table(path, [ID]).warnings[0]
    assert read_table(path, [ID], ReadOptions(sheet="1")).warnings == ()
