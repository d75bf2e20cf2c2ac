import csv
import io
import itertools

import polars as pl
import pytest

from credsell_cli.tables.encode import encode_table
from credsell_cli.tables.options import Role
from credsell_cli.tables.read import read_table

FORMULAS = ["=1+1", "+A1", "-A1", "@SUM(A1)", "-1+1", "\t=1", " =1"]
HARMLESS = ["-5", "+1.5e3", "-0,25", "a=b", "'quoted"]
TEXT_TYPES = [
    pl.String,
    pl.Categorical,
    pl.Categorical("own"),
    pl.Enum(FORMULAS + HARMLESS),
]


def encoded(frame, name):
    encode_table(frame, name, file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize("dtype", TEXT_TYPES, ids=["text", "category", "own category", "enum"])
def test_formulas_are_guarded_in_csv_and_left_in_parquet(dtype):
    frame = pl.DataFrame({"=x": pl.Series(FORMULAS + HARMLESS, dtype=dtype), "n": -1.5})
    header, *rows = csv.reader(io.StringIO(encoded(frame, "a.csv").decode()))
    assert header == ["'=x", "n"]
    assert rows == [[cell, "-1.5"] for cell in [*("'" + text for text in FORMULAS), *HARMLESS]]
    stored = pl.read_parquet(encoded(frame, "a.parquet"))["=x"]
    assert (stored.dtype, stored.to_list()) == (pl.String, FORMULAS + HARMLESS)


@pytest.mark.parametrize("name", ["a.csv", "a.tsv", "a.csv.gz"])
def test_the_reader_restores_every_text(tmp_path, name):
    texts = ["".join(c) for size in (1, 2, 3) for c in itertools.product("'=-1a,\"", repeat=size)]
    frame = pl.DataFrame({"@id": texts, "label": texts})
    (tmp_path / name).write_bytes(encoded(frame, name))
    table = read_table(tmp_path / name, [Role("@id", "id"), Role("label", "label")], keep=True)
    assert table.frame.rows() == table.kept.rows() == frame.rows()
