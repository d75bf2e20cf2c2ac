import gzip
import os
import threading

import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table

HEADER = "customer_id,period,product,claims,expected\n"
BODY = "1,2020,bâti,0,0.25\n1,2021,motor,2,1299.5\n20,2020,motor,1,0.125\n"
CLEAN = HEADER + BODY
ROWS = [
    (1, "2020", "bâti", 0, 0.25),
    (1, "2021", "motor", 2, 1299.5),
    (20, "2020", "motor", 1, 0.125),
]
SEMICOLONS = CLEAN.replace(",", ";")

SAME = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 big end": b"\xfe\xff" + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "utf-32": CLEAN.encode("utf-32"),
    "separate accents": CLEAN.replace("â", "a\u0302"),
    "semicolons": SEMICOLONS,
    "decimal commas": SEMICOLONS.replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "sep line": "sep=;\r\n" + SEMICOLONS,
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "cr cr lf": CLEAN.replace("\n", "\r\r\n"),
    "no last line end": CLEAN.rstrip(),
    "dos end mark": CLEAN + "\x1a",
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip members": gzip.compress(HEADER.encode()) + gzip.compress(BODY.encode()),
    "gzip utf-16": gzip.compress(CLEAN.encode("utf-16")),
    "blank rows": "\n\n" + CLEAN.replace("\n", "\n\n  \n,,,,\n"),
    "header case": " Customer ID ,PERIOD,Product,claims ,Expected\n" + BODY,
    "spaces": CLEAN.replace(",", " , "),
    "quotes": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "spaces and quotes": '"' + CLEAN.replace(",", '", "').replace("\n", '"\n"')[:-1],
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing in header": HEADER.replace("\n", ",\n") + BODY,
    "trailing in rows": HEADER + BODY.replace("\n", ",\n"),
    "unnamed index": "".join(f"{n or ''},{line}" for n, line in enumerate(CLEAN.splitlines(True))),
    "inch marks": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ',a 5" pipe\n'),
    "line breaks": HEADER.replace("\n", ",note\n") + BODY.replace("\n", ',"a,\n""b"""\n'),
}
TOLD = {
    "title": ("Claims by year, 2024\n\n" + CLEAN, "skipped 1 row above the header"),
    "padded title": ("Claims,,,,\nExported,2024-01-01,,,\n" + CLEAN, "skipped 2 rows above"),
    "group names": ("Key,Key,Key,Value,Value\n" + CLEAN, "skipped 1 row above"),
    "totals": (CLEAN + "Total,,,3,1299.875\n\n", "skipped the totals row"),
    "short totals": (CLEAN + "\nGrand total:,3\n", "skipped the totals row"),
    "full totals": (CLEAN + "Total,6061,3,3,1299.875\n", "skipped the totals row"),
    "row count": (CLEAN + "\n(3 rows affected)\n", "skipped the totals row"),
    "windows-1252": (CLEAN.encode("cp1252"), "read as Windows-1252"),
    "product case": (
        CLEAN.replace("1,motor", "1, Motor").replace("0,motor", "0,motor"),
        "as 'motor'",
    ),
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_dialect_gives_the_clean_table_without_a_word(read, content):
    table = read(content)
    assert (table.frame.rows(), table.warnings) == (ROWS, ())


@pytest.mark.parametrize(("content", "words"), TOLD.values(), ids=TOLD)
def test_what_is_skipped_merged_or_assumed_is_told(read, content, words):
    table = read(content)
    assert table.frame.rows() == ROWS
    assert [words in warning for warning in table.warnings] == [True]


def test_a_customer_called_total_is_kept(read):
    table = read(HEADER + "Shell,2020,motor,0,1\nTotal,2020,motor,1,1\n")
    assert table.frame["customer_id"].to_list() == ["Shell", "Total"]
    assert "read as data" in table.warnings[0]


def test_a_stated_encoding_and_delimiter_are_used(read):
    content = CLEAN.replace("bâti", "дом").replace(",", "^").encode("cp1251")
    table = read(content, encoding="cp1251", delimiter="^")
    assert (table.frame["product"][0], table.warnings) == ("дом", ())


@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_stated_dialect_also_suits_credsell_s_own_outputs(read, encoding):
    theirs = SEMICOLONS.replace(".", ",").encode(encoding)
    for content in (theirs, CLEAN):
        table = read(content, encoding=encoding, delimiter=";", decimal=",")
        assert (table.frame.rows(), table.warnings) == (ROWS, ())


def test_a_stated_encoding_may_take_several_bytes_a_letter(read):
    content = CLEAN.replace("bâti", "表ポ").replace(",", "|").encode("cp932")
    assert read(content, encoding="cp932").frame["product"][0] == "表ポ"


BAD = {
    "empty": ("", "the file is empty"),
    "only blank lines": ("\ufeff\n \n", "the file is empty"),
    "short row": (CLEAN.replace(",2,1299.5", ",2"), "line 3: a short row, with 4 fields"),
    "cut off": (CLEAN[:-12], "line 4: a short row"),
    "long row": (CLEAN.replace("1299.5", "1299,5"), "line 3: a long row, with 6 fields"),
    "all rows long": (CLEAN.replace(".", ","), "line 2: a long row"),
    "short and long": (
        HEADER[:-1] + ",z\n1,2,a,0,1,z\n1,2,a,0,1\n1,2,a,0,1,z,z\n",
        "line 3: a short",
    ),
    "open quote": (CLEAN.replace("motor,2", '"motor,2'), "line 3: a quote is never closed"),
    "repeated name": (CLEAN.replace("expected", "claims"), "2 columns named 'claims'"),
    "names alike": (HEADER.replace("claims", "Claims,CLAIMS"), "any of the columns Claims, CLAIMS"),
    "missing": (CLEAN.replace("claims", "nclaims"), "no column 'claims'. The nearest is 'nclaims'"),
    "no header": (BODY, "no column 'customer_id'"),
    "other separator": (CLEAN.replace(",", "^"), "--delimiter"),
    "cut gzip": (gzip.compress(CLEAN.encode())[:-12], "truncated or damaged"),
    "cut utf-16": (CLEAN.encode("utf-16")[:-1], "truncated"),
    "two encodings": (CLEAN.encode() + b"3,2020,b\xe2ti,0,1\n", "line 5: the byte 0xe2"),
    "zip": (b"PK\x03\x04" + bytes(100), "zip archive"),
    "binary": (bytes(1000), "not CSV text"),
    "long field": (CLEAN.replace("bâti", "x" * 100_001), "line 2: a field is longer"),
    "very long field": (CLEAN.replace("bâti", "x" * 200_000), "line 2: a field is longer"),
    "many columns": (",".join(f"c{n}" for n in range(20_001)), "limit of 20,000"),
    "many products": (HEADER + "".join(f"1,1,p{n},0,1\n" for n in range(1001)), "limit of 1,000"),
}


@pytest.mark.parametrize(("content", "words"), BAD.values(), ids=BAD)
def test_a_broken_file_is_refused_with_its_name_and_the_cause(read, content, words):
    with pytest.raises(DataError, match=r"book\.csv") as error:
        read(content)
    assert words in str(error.value)


def test_a_header_alone_is_a_table_of_no_rows(read):
    frame = read(HEADER).frame
    assert frame.height == 0
    assert frame.dtypes == [pl.Int64, pl.Enum([]), pl.Enum([]), pl.Float64, pl.Float64]


def test_one_column_is_a_table(read):
    assert read("x\n1\n\n2\n", [Role("x", "number")]).frame["x"].to_list() == [1, 2]


def test_a_mapped_optional_column_must_be_there(read):
    roles = [Role("claims", "number"), Role("exposure", "number", required=False)]
    assert not read(CLEAN, roles).has("exposure")
    with pytest.raises(DataError, match="no column 'Years' for exposure"):
        read(CLEAN, roles, columns={"exposure": "Years"})


def test_a_misspelt_column_never_falls_back_on_the_role_s_own_name(read):
    with pytest.raises(DataError, match="no column 'claims2'"):
        read(CLEAN, columns={"claims": "claims2"})


def test_a_misspelt_role_is_refused(read):
    with pytest.raises(UsageError, match="The nearest is 'expected'"):
        read(CLEAN, columns={"expectd": "claims"})


@pytest.mark.parametrize(
    "option",
    [{"decimal": "x"}, {"delimiter": ";;"}, {"encoding": "zip"}, {"date_order": "ydm"}],
)
def test_options_are_checked(option):
    with pytest.raises(UsageError, match="--" + next(iter(option)).replace("_", "-")):
        ReadOptions(**option)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="no named pipes here")
def test_a_named_pipe_is_read_once(tmp_path, panel_roles):
    os.mkfifo(pipe := tmp_path / "pipe")
    writer = threading.Thread(target=pipe.write_bytes, args=[SAME["gzip utf-16"]])
    writer.start()
    assert read_table(pipe, panel_roles).frame.rows() == ROWS
    writer.join()


@pytest.mark.parametrize(
    "rule", ["-----------,------,-------,------,--------", "---+---", "=== =="]
)
def test_a_line_under_the_header_is_no_row(read, rule):
    table = read(CLEAN.replace("\n", f"\n{rule}\n", 1))
    assert (table.frame.rows(), table.origin.place(0, "claims").position) == (ROWS, "line 3")


@pytest.mark.parametrize(
    ("field", "value"),
    [
        (r'"17\" rims, alloy"', '17" rims, alloy'),
        (r'"say \"no\""', 'say "no"'),
        (r'"17\""', '17"'),
        (r'"C:\"', "C:\\"),
        (r'"a\""b"', r"a\"b"),
    ],
)
def test_a_backslash_escapes_a_quote_only_if_it_must(column, field, value):
    assert column("verbatim", [field, "b", field], ",").to_list() == [value, "b", value]


@pytest.mark.parametrize("name", ['"{}"', "{}"])
def test_r_s_row_names(read, name):
    header, *rows = CLEAN.splitlines()
    table = read("\n".join([header, *(f"{name.format(n)},{r}" for n, r in enumerate(rows, 1))]))
    assert (table.frame.rows(), "row names" in table.warnings[0]) == (ROWS, True)


def test_unquoted_decimal_commas_are_not_taken_for_row_names(read):
    with pytest.raises(DataError, match="a long row"):
        read(HEADER + "1,2020,motor,0,0,25\n2,2020,motor,1,0,5\n")


@pytest.mark.parametrize("gap", ["", "\n"], ids=["regular", "with a blank line"])
def test_more_than_a_thousand_columns(read, gap):
    header = "id," + ",".join(f"N{period}" for period in range(1, 1202))
    rows = [f"{n}," + ",".join(str(n * period) for period in range(1, 1202)) for n in (1, 2)]
    roles = [Role("id", "id"), Role("period", "period"), Role("claims", "number")]
    text = f"{header}\n{rows[0]}\n{gap}{rows[1]}\n"
    frame = read(text, roles, columns={"claims": "N{period}"}).frame
    assert frame.rows() == [(n, str(p), n * p) for n in (1, 2) for p in range(1, 1202)]
    assert read(text, roles[:1], keep=True).kept.shape == (2, 1202)


@pytest.mark.parametrize("place", range(5))
def test_a_spreadsheet_s_error_is_invalid_in_any_column(read, place):
    cells = ["5", "2020", "motor", "0", "1"]
    cells[place] = "#REF!"
    text = CLEAN + ",".join(cells)
    with pytest.raises(DataError, match=r"line 5 \('#REF!'\)"):
        read(text)
    assert read(text, drop_invalid=True).frame.equals(read(CLEAN).frame)
