"""Arrow, zip, Delta, SAS, Stata and SPSS, rare column types, and formats that are not read."""

import bz2
import gzip
import io
import lzma
import pickle
import sys
import tarfile
import uuid
import zipfile
from datetime import date, datetime, time, timedelta
from decimal import Decimal
from pathlib import Path

import polars as pl
import pyarrow as pa
import pytest
from pyarrow import feather, parquet

from credsell_cli.core.errors import CredsellError, DataError
from credsell_cli.tables.encode import encode_table
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.reading import statistical, stream

FIXTURES = Path(__file__).parents[2] / "fixtures"
ROLES = [Role("id", "id"), Role("product", "label"), Role("amount", "number"), Role("day", "date")]
BOOK = pl.DataFrame(
    {
        "id": range(1, 101),
        "product": ["motor", "home", None, "motor"] * 25,
        "amount": [0.1, None, 1299.5, 2.0] * 25,
        "day": [date(2020, 2, 29), date(1959, 12, 31), date(9999, 12, 31), None] * 25,
    }
)


def rows(source, roles=ROLES, **options):
    return read_table(source, roles, ReadOptions(**options)).frame.rows()


def zipped(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def as_bytes(write):
    write(file := io.BytesIO())
    return file.getvalue()


def readstat(function, **settings):
    return lambda frame, path: getattr(pytest.importorskip("pyreadstat"), function)(
        frame, str(path), **settings
    )


WRITERS = {
    "a.arrow": lambda frame, path: frame.write_ipc(path, record_batch_size=30),
    "a.arrows": lambda frame, path: frame.write_ipc_stream(path),
    "a.feather": lambda frame, path: feather.write_feather(frame.to_arrow(), path, "zstd"),
    "a.zip": lambda frame, path: zipped(path, {"a.csv": frame.write_csv()}),
    "b.zip": lambda frame, path: zipped(path, {"a.parquet": as_bytes(frame.write_parquet)}),
    "a.xpt": readstat("write_xport"),
    "b.xpt": readstat("write_xport", file_format_version=5),
    "a.dta": readstat("write_dta"),
    "a.sav": readstat("write_sav"),
    "a.zsav": readstat("write_sav", compress=True),
}


@pytest.mark.parametrize("name", WRITERS)
def test_each_format_gives_the_same_table(name, tmp_path, small_pieces, monkeypatch):
    monkeypatch.setattr(statistical, "CELLS_AT_ONCE", 100)
    WRITERS[name](BOOK, path := tmp_path / name)
    table = read_table(path, ROLES)
    assert (table.frame.rows(), table.warnings) == (BOOK.rows(), ())
    assert table.as_given("id", table.frame["id"]).dtype == pl.Int64
    assert 90 <= estimate_rows(path) <= 700
    assert rows(path.rename(tmp_path / "no ending")) == BOOK.rows()


@pytest.mark.parametrize("name", WRITERS)
def test_a_truncated_file_is_never_a_short_table(name, tmp_path):
    WRITERS[name](BOOK, path := tmp_path / name)
    whole = path.read_bytes()
    for size in (0, 30, len(whole) // 2 + 1, len(whole) - 201):
        path.write_bytes(whole[:size])
        estimate_rows(path)
        with pytest.raises(DataError, match=name):
            rows(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_without_rows(name, tmp_path):
    WRITERS[name](BOOK.select("id", "amount").clear(), tmp_path / name)
    assert rows(tmp_path / name, ROLES[:1]) == []


def test_a_sas_data_set(save):
    """The fixture was written by ReadStat. Its last two amounts are SAS's . and .A."""
    pytest.importorskip("pyreadstat")
    path = save(gzip.decompress((FIXTURES / "three_rows.sas7bdat.gz").read_bytes()), "a.sas7bdat")
    table = read_table(path, [Role("customer_id", "id")], keep=True)
    assert table.kept.rows() == [
        (1025, "vélo", 0.1, date(2018, 1, 1), datetime(2018, 1, 1, 1)),
        (7, None, None, date(9999, 12, 31), None),
        (8, "motor", None, None, datetime(1960, 1, 1)),
    ]


def test_stata_times_and_special_missing_values(tmp_path):
    frame = pl.DataFrame({"m": [732.0], "q": [245.0], "d": [21185.0], "c": [86_400_000.0]})
    shown = {"m": "%tm", "q": "%tq", "d": "%tdDD/NN/CCYY", "c": "%tc"}
    readstat("write_dta", variable_format=shown)(frame, tmp_path / "a.dta")
    assert read_table(tmp_path / "a.dta", [], keep=True).kept.rows() == [
        ("2021-01", "2021Q2", date(2018, 1, 1), datetime(1960, 1, 2))
    ]
    frame = pytest.importorskip("pandas").DataFrame({"amount": [1.5, "a"]})
    readstat("write_dta", missing_user_values={"amount": ["a"]})(frame, tmp_path / "a.dta")
    assert rows(tmp_path / "a.dta", ROLES[2:3]) == [(1.5,), (None,)]


def test_spss_labels_and_declared_missing_values(tmp_path):
    frame = pl.DataFrame({"product": [1, 2], "amount": [5, -9], "sold": [0, 1], "age": [30, 99]})
    labels = {"product": {1: "motor", 2: "home"}, "sold": {0: "kept", 1: "sold"}}
    labels |= {"amount": {-9: "refused"}, "age": {99: "unknown"}}
    write = readstat("write_sav", variable_value_labels=labels, missing_ranges={"amount": [-9]})
    write(frame, tmp_path / "a.sav")
    table = read_table(tmp_path / "a.sav", [*ROLES[1:3], Role("sold", "flag"), Role("age", "auto")])
    assert table.frame.rows() == [("motor", 5, False, 30), ("home", None, True, 99)]
    (warning,) = table.warnings
    assert "99 ('unknown')" in warning


def test_a_transport_file_of_two_tables_is_refused(tmp_path):
    WRITERS["b.xpt"](BOOK, path := tmp_path / "a.xpt")
    path.write_bytes(path.read_bytes() + path.read_bytes()[240:])
    with pytest.raises(DataError, match="several tables"):
        rows(path)


def test_a_zip_of_several_tables_is_like_a_folder(tmp_path):
    parts = [part.drop("product") for part in BOOK.iter_slices(40)]
    members = {
        "product=a/1.csv.gz": gzip.compress(parts[0].write_csv().encode()),
        "product=b/2.feather": as_bytes(parts[1].write_ipc),
        "product=c/3.xlsx": as_bytes(parts[2].write_excel),
        "__MACOSX/._1.csv": b"\0",
        "notes.txt": "Made on Monday",
    }
    zipped(tmp_path / "a.zip", members)
    table = read_table(tmp_path / "a.zip", ROLES)
    assert table.frame.drop("product").rows() == BOOK.drop("product").rows()
    assert table.frame["product"].to_list() == [*"a" * 40, *"b" * 40, *"c" * 20]
    assert table.origin.place(99, "id").file.startswith(f"{tmp_path}/a.zip/product=c/3.xlsx")
    assert ["notes.txt" in warning for warning in table.warnings] == [True]


def test_a_zip_with_a_changed_byte_or_a_password(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", BOOK.write_csv())
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b"1299.5", b"1299.6", 1))
    with pytest.raises(DataError, match="damaged"):
        rows(path)
    flags = whole.rindex(b"PK\x01\x02") + 8
    path.write_bytes(whole[:flags] + b"\x01" + whole[flags + 1 :])
    with pytest.raises(DataError, match="password"):
        rows(path)


def test_a_delta_table_gives_only_its_live_rows(tmp_path):
    deltalake = pytest.importorskip("deltalake")
    for mode in ("append", "overwrite"):
        deltalake.write_deltalake(tmp_path / "t", BOOK, mode=mode, partition_by="product")
    deltalake.DeltaTable(tmp_path / "t").delete("id > 90")
    for source in (tmp_path / "t", tmp_path):
        assert sorted(rows(source)) == BOOK.head(90).rows()
        assert estimate_rows(source) == 90


def test_a_delta_table_with_a_percent_sign_is_not_taken_for_its_neighbour(tmp_path):
    deltalake = pytest.importorskip("deltalake")
    deltalake.write_deltalake(tmp_path / "t", BOOK, partition_by="product")
    folder = (tmp_path / "t").rename(tmp_path / "a%20b")
    assert sorted(rows(folder)) == BOOK.rows()
    deltalake.write_deltalake(tmp_path / "a b", BOOK.head(3))
    assert sorted(rows(folder)) == BOOK.rows()


def test_a_delta_table_from_spark_keeps_its_open_ends(tmp_path):
    times = [datetime(9999, 12, 31), datetime(2020, 1, 1), None]
    table = pa.table({"day": pa.array(times, pa.timestamp("us", "UTC"))})
    pytest.importorskip("deltalake").write_deltalake(tmp_path, table)
    (file,), (log,) = tmp_path.glob("*.parquet"), tmp_path.glob("_delta_log/*.json")
    size = f'"size":{file.stat().st_size}'
    parquet.write_table(table, file, use_deprecated_int96_timestamps=True, store_schema=False)
    log.write_text(log.read_text().replace(size, f'"size":{file.stat().st_size}'))
    assert read_table(tmp_path, [], keep=True).kept.equals(pl.DataFrame(table))


@pytest.mark.parametrize(("module", "extra"), [("pyreadstat", "sas"), ("deltalake", "delta")])
def test_a_missing_extra_is_named_with_its_command(module, extra, save, monkeypatch):
    monkeypatch.setitem(sys.modules, module, None)
    path = save("x", "a.dta") if extra == "sas" else save("x", "t/_delta_log/0.json").parents[1]
    with pytest.raises(CredsellError, match=rf"pip install .*credsell\[{extra}\]"):
        rows(path)


def test_int96_reaches_the_open_end(tmp_path):
    table = pa.table({"day": [datetime(9999, 12, 31), datetime(2020, 1, 1), datetime(1, 1, 1)]})
    settings = {"use_deprecated_int96_timestamps": True, "store_schema": False}
    parquet.write_table(table, tmp_path / "a.parquet", **settings)
    assert read_table(tmp_path / "a.parquet", [], keep=True).kept.equals(pl.DataFrame(table))


def test_plain_nanoseconds_and_bytes(save):
    frame = BOOK.with_columns(at=pl.lit(1, pl.Datetime("ns")), raw=pl.lit(b"a"))
    assert read_table(save(frame, "a.parquet"), [], keep=True).kept.equals(frame)


def test_uuids_are_text(tmp_path):
    table = pa.table({"id": pa.array([(key := uuid.UUID(int=2**100 + 7)).bytes], pa.uuid())})
    parquet.write_table(table, tmp_path / "a.parquet", store_schema=False)
    assert rows(tmp_path / "a.parquet", ROLES[:1]) == [(str(key),)]


@pytest.mark.parametrize("period", ["2021", "1969Q4", "2021-03", "2021-03-05"])
def test_pandas_periods(period, tmp_path):
    pandas = pytest.importorskip("pandas")
    pandas.DataFrame({"x": [pandas.Period(period)]}).to_parquet(path := tmp_path / "a.parquet")
    for source in (path, pl.read_parquet(path)):
        assert rows(source, [Role("x", "label")]) == [(period,)]


def test_parquet_intervals_do_not_stop_the_other_columns(tmp_path, capfd):
    table = pa.table({"id": [1], "x": pa.array([bytes(12)], pa.binary(12))})
    plain = as_bytes(lambda file: parquet.write_table(table, file, store_schema=False))
    # PyArrow cannot write one, so add the type to the footer: field 6, INTERVAL, after the name.
    marked = plain.replace(b"\x18\x01x\x00", b"\x18\x01x\x25\x2a\x00", 1)
    size = int.from_bytes(plain[-8:-4], "little") + 2
    (path := tmp_path / "a.parquet").write_bytes(marked[:-8] + size.to_bytes(4, "little") + b"PAR1")
    assert str(parquet.ParquetFile(path).schema.column(1).logical_type) == "Interval"
    assert rows(path, ROLES[:1]) == [(1,)]
    assert not capfd.readouterr().err


RARE = [
    (timedelta(days=3, seconds=2), None, "P3DT2S"),
    (time(1, 2), None, "01:02:00.000000000"),
    (b"\xff\x00", None, "ff00"),
    ([1, 2], None, "[1,2]"),
    ([b"\xff"], None, '["ff"]'),
    ([1, 2], pa.list_(pa.int8(), 2), "[1,2]"),
    ([1, 2], pa.list_view(pa.int8()), "[1,2]"),
    ({"a": date(2020, 1, 1)}, None, '{"a":"2020-01-01"}'),
    ([("a", 1)], pa.map_(pa.string(), pa.int8()), '{"a":1}'),
    (1.5, pa.float16(), "1.5"),
    (Decimal("1.50"), pa.decimal256(60, 2), "1.5"),
    (Decimal("1025.00"), pa.decimal256(60, 2), "1025"),
    ("{}", pa.json_(), "{}"),
    (0, pa.timestamp("ms", "+05:30"), "1970-01-01T05:30:00.000"),
    (2**62, pa.timestamp("ms"), "9999-12-31T23:59:59.999"),
    (2**31 - 1, pa.date32(), "9999-12-31"),
    ((1, 2, 3), pa.month_day_nano_interval(), "MonthDayNano(months=1, days=2, nanoseconds=3)"),
]


@pytest.mark.parametrize(("value", "dtype", "text"), RARE, ids=[text for *_, text in RARE])
def test_any_column_is_carried_to_csv_and_is_used_or_refused(value, dtype, text, tmp_path, capfd):
    table = pa.table({"id": [1, 2], "x": pa.array([value, None], dtype)})
    feather.write_feather(table, tmp_path / "a.arrow")
    if not pa.types.is_interval(table["x"].type):
        parquet.write_table(table, tmp_path / "a.parquet")
    for path in tmp_path.iterdir():
        kept = read_table(path, ROLES[:1], keep=True).kept
        written = as_bytes(lambda file, kept=kept: encode_table(kept, "a.csv", file))
        assert pl.read_csv(written, infer_schema=False)["x"].to_list() == [text, None]
        assert pl.read_parquet(as_bytes(lambda f, k=kept: encode_table(k, "a.parquet", f))).height
        for kind in ("id", "label", "period", "number", "date", "flag", "auto"):
            try:
                assert len(rows(path, [Role("x", kind)])) == 2
            except DataError as error:
                assert "column 'x'" in str(error)
    assert "panicked" not in capfd.readouterr().err


def tar(file):
    with tarfile.open(fileobj=file, mode="w:gz") as archive:
        archive.addfile(tarfile.TarInfo("a.csv"))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lzma.compress(b"id\n1\n"), "xz"),
        (bz2.compress(b"id\n1\n", 1), "bzip2"),
        (as_bytes(tar), "tar archive"),
        (pickle.dumps({"id": [1]}), "pickle"),
        (gzip.compress(b"X\n\0\0\0\x03\0\x04"), "R data"),
        (gzip.compress(as_bytes(BOOK.write_parquet)), "Parquet file"),
        (as_bytes(BOOK.write_avro), "Avro"),
        (BOOK.write_json().encode(), "JSON"),
        (BOOK.write_ndjson().encode(), "JSON"),
        (b"<html><table>", "HTML"),
        (b"SQLite format 3\0", "--database"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_format_that_is_not_read_is_named(content, words, save):
    with pytest.raises(DataError, match=f"(?s)not CSV text but.*{words}"):
        rows(save(content, "book.xls"))


@pytest.mark.parametrize("first", ["ORC", "PARE", "[id]", "{x}", "<b>", "X", "Obj", "0"])
def test_text_that_starts_like_another_format_is_text(first, save):
    assert rows(save(f"{first}\tid\n1\t2\n"), ROLES[:1]) == [(2,)]


@pytest.mark.parametrize("members", [1, 2, 400])
def test_the_size_of_a_gzip_file_of_several_members(members, save):
    lines = pl.select(id=pl.int_range(400_000).hash()).iter_slices(400_000 // members)
    packed = [gzip.compress(part.write_csv(include_header=False).encode(), 1) for part in lines]
    path = save(b"".join([gzip.compress(b"id\n"), *packed]), "a.csv.gz")
    assert estimate_rows(path) == pytest.approx(400_000, rel=0.05)


@pytest.mark.parametrize(
    "blank", [b"\n", b"\r\n", b",\n", b"  \n", b"\n" * 5000 + b"1,2\n"], ids=len
)
def test_endless_blank_lines_are_refused(blank, save, monkeypatch):
    monkeypatch.setattr(stream, "MAX_BLANK_LINES", 10_000)
    with pytest.raises(DataError, match="blank lines"):
        rows(save(gzip.compress(b"id,x\n1,2\n" + blank * (100_000 // len(blank)))), ROLES[:1])
    assert len(rows(save(b"id" + b",x%d" * 30 % tuple(range(30)) + (b"\n1" + b"," * 30) * 20_000),
                    ROLES[:1])) == 20_000  # fmt: skip
