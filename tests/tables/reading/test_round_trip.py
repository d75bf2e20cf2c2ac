"""A random table comes back from every dialect and format, and no text breaks the parser."""

import contextlib
import csv
import gzip
import io
import random
from datetime import date, timedelta

import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credsell_cli.core.errors import DataError
from credsell_cli.tables.encode import encode_table
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.reading.part import LineError
from credsell_cli.tables.reading.splitter import Splitter
from tests.tables.reading.test_sources import WRITERS

KINDS = {"id": "id", "product": "label", "period": "period", "x": "number", "day": "date"}
ROLES = [*(Role(*each) for each in KINDS.items()), Role("sold", "flag")]
NAMES = [role.name for role in ROLES]
PRODUCTS = ["motor", "bâti", "a,b;c|d", 'the "best"', "two\nlines", "l'été", "=x"]
SWAPPED = str.maketrans(",.", ".,")

DIALECT = {
    "separator": [",", ";", "\t", "|"],
    "end": ["\n", "\r\n", "\r"],
    "encoding": ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"],
    "quoting": [csv.QUOTE_MINIMAL, csv.QUOTE_ALL, "backslash"],
    "top": ["", "The book\n\n", "sep", "rule", "row names"],
    "bottom": ["", "\n\n", "Total\n", "\n(60 rows affected)\n"],
    "empty": ["", "NA", "NULL", ".", "\\N"],
    "pack": [bytes, gzip.compress],
    "flags": [("0", "1"), ("no", "Yes"), ("FALSE", "TRUE")],
    "number": [
        repr,
        "{:.10e}".format,
        "${:,.2f}".format,
        lambda x: f"{x:,.2f}".translate(SWAPPED),
        lambda x: f"{x:,.2f} €".translate(SWAPPED).replace(".", " "),
        lambda x: f"({-x})" if x < 0 else f" {x} ",
    ],
    "date": [
        *("%Y-%m-%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%d%b%Y", "%b %d, %Y"),
        *("%Y-%m-%dT08:15:00Z", "%d-%b-%y 12.00.00.000000 AM", "%Y-%m-%d-00.00.00.000000"),
    ],
}


def random_rows(rng):
    form = rng.choice([int, "{:05}".format, "C-{}".format, lambda n: str(10**19 + n)])
    return [
        (
            form(n),
            rng.choice(PRODUCTS),
            str(rng.randrange(2018, 2024)),
            rng.choice([None, 0.0, *[rng.randrange(-(10**6), 10**8) / 100] * 4]),
            rng.choice([None, *[date(2015, 1, 1) + timedelta(rng.randrange(4000))] * 4]),
            rng.random() < 0.5,
        )
        for n in range(60)
    ]


def as_text(rows, dialect):
    separator, top, empty = dialect["separator"], dialect["top"], dialect["empty"]
    text = io.StringIO()
    text.write({"sep": f"sep={separator}\n", "rule": "", "row names": ""}.get(top, top))
    quoting = {"quoting": dialect["quoting"]}
    if dialect["quoting"] == "backslash":
        quoting = {"quoting": csv.QUOTE_ALL, "doublequote": False, "escapechar": "\\"}
        empty = ""
    writer = csv.writer(text, delimiter=separator, lineterminator="\n", **quoting)
    writer.writerow(NAMES)
    writer.writerows([["-" * len(name) for name in NAMES]] * (top == "rule"))
    for number, (*keys, x, day, sold) in enumerate(rows, 1):
        x = empty if x is None else dialect["number"](x)
        day = empty if day is None else day.strftime(dialect["date"])
        writer.writerow([*[number] * (top == "row names"), *keys, x, day, dialect["flags"][sold]])
    text.write(dialect["bottom"])
    return dialect["pack"](
        text.getvalue().replace("\n", dialect["end"]).encode(dialect["encoding"])
    )


@pytest.mark.usefixtures("small_pieces")
@pytest.mark.parametrize("seed", range(40))
def test_a_table_comes_back_from_every_dialect(save, seed):
    rng = random.Random(seed)
    rows, dialect = random_rows(rng), {name: rng.choice(each) for name, each in DIALECT.items()}
    name, value = [(name, v) for name, each in DIALECT.items() for v in each][-seed - 1]
    assert read_table(save(as_text(rows, dialect | {name: value})), ROLES).frame.rows() == rows


def write_workbook(frame, path):
    with pytest.importorskip("xlsxwriter").Workbook(path, {"strings_to_formulas": False}) as book:
        frame.write_excel(book)


def write_own(frame, path):
    with path.open("wb") as file:
        encode_table(frame, path.name, file)


FORMATS = {
    **dict.fromkeys(["a.csv", "a.tsv", "a.csv.gz", "a.parquet"], write_own),
    "a.xlsx": write_workbook,
    **WRITERS,
}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", FORMATS)
def test_a_table_comes_back_from_every_format(tmp_path, name, seed):
    rows = random_rows(random.Random(seed))
    FORMATS[name](pl.DataFrame(rows, NAMES, orient="row"), tmp_path / name)
    table = read_table(tmp_path / name, ROLES)
    assert (table.frame.rows(), table.warnings) == (rows, ())


TOKENS = [
    *(",", ",", ",", "\n", "\n", ";", "\t", "\r", '"', '""', "\\", " ", "\0", "\ufeff", "'", "é"),
    *("1", "007", "0.5", "1,299", "-", "--", "1e400", "nan", "NA", "Total", "#REF!", "1.0"),
    *("2020", "01/02/2020", "12/22", "9999-12-31", "2020-01-01 23:00:00", "sep=", "id", "*", "^a$"),
]
TEXT = st.lists(st.sampled_from(TOKENS), max_size=25).map("".join)
CELL = st.lists(st.sampled_from(TOKENS[10:]), max_size=2).map("".join).map('"{}"'.format)
BODY = st.lists(st.lists(CELL, min_size=2, max_size=2).map(",".join), max_size=5).map("\n".join)
BRIEFLY = settings(
    max_examples=100, derandomize=True, database=None, deadline=timedelta(seconds=20)
)


@BRIEFLY
@given(
    st.one_of(TEXT, *(each.map("id,claims\n{}".format) for each in (TEXT, BODY, BODY))).map(
        str.encode
    )
    | st.binary(max_size=30),
    st.lists(st.sampled_from([*KINDS.values(), "flag", "auto"]), min_size=2, max_size=2),
    st.booleans(),
)
def test_any_text_is_read_or_refused_clearly(tmp_path_factory, content, kinds, lenient):
    path = tmp_path_factory.getbasetemp() / "fuzz.csv"
    path.write_bytes(content)
    roles = [Role("id", kinds[0]), Role("claims", kinds[1])]
    switches = dict.fromkeys(["drop_invalid", "loose_ids", "dash_is_zero", "net_reversals"], True)
    options = ReadOptions(**switches, time_zone="Europe/Berlin", group_periods="month")
    with contextlib.suppress(DataError):
        table = read_table(path, roles, options if lenient else ReadOptions())
        assert table.frame.columns == ["id", "claims"]


@settings(BRIEFLY, max_examples=300)
@given(st.lists(st.sampled_from([",", ",", "\n", '"', '""', " ", "a", "1"]), max_size=14))
def test_the_quick_splitter_agrees_with_the_strict_one(tokens):
    block = "".join([*tokens, "\n"]).encode()
    splitter = Splitter(",", ["a", "b"], {"a": "text", "b": "text"})

    def cells(split):
        try:
            return [[(cell or "").strip() for cell in row] for row in split(block).frame.rows()]
        except LineError:
            return None

    strict, quick = cells(splitter.strictly), cells(splitter.split)
    if strict is None and quick is not None:  # Polars takes a quote out of place inside a field.
        assert b'"' in block and len(quick) == block.count(b"\n")
    else:
        assert quick == strict
