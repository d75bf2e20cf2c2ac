"""Queries against SQLite, and against a PostgreSQL server that these tests start on loopback."""

import os
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import traceback
from contextlib import closing
from datetime import date
from pathlib import Path
from urllib.parse import quote
from uuid import UUID

import polars as pl
import pytest

from credsell_cli.cli.run import command_line
from credsell_cli.core.errors import CredsellError, DataError, UsageError
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_batches, read_table
from credsell_cli.tables.reading import database

PASSWORD = "zq@w/x:j?k#v%y"
PARTS = ("zq", "j?k", quote(PASSWORD, safe=""))
N = [Role("n", "number")]


@pytest.fixture(autouse=True)
def no_other_database(monkeypatch):
    for name in [name for name in os.environ if name.startswith("PG")] + [database.VARIABLE]:
        monkeypatch.delenv(name, raising=False)


@pytest.fixture(scope="module")
def panel(samples):
    return pl.read_csv(samples / "simulated_panel.csv")


def execute(address, statement):
    from adbc_driver_postgresql import dbapi

    with dbapi.connect(address, autocommit=True) as connection, connection.cursor() as cursor:
        cursor.execute(statement)
        return cursor.fetchall()


@pytest.fixture(scope="module")
def postgres(panel):
    """The address of a throwaway server, with the sample panel as the table `panel`."""
    driver = pytest.importorskip("adbc_driver_postgresql.dbapi")
    initdb = shutil.which("initdb") or max(
        Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=""
    )
    if not initdb:
        pytest.skip("PostgreSQL's server is not installed")
    user = "nobody" if os.geteuid() == 0 else None  # The server refuses to run as root.
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "password").write_text(PASSWORD)
        for path in (folder, Path(folder, "password")) if user else ():
            shutil.chown(path, user)

        def run(program, *arguments):
            command = [Path(initdb).resolve().with_name(program), "-D", "data", *arguments]
            subprocess.run(command, cwd=folder, user=user, check=True, stdout=subprocess.DEVNULL)

        run("initdb", "-U", "ann", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "-N",
            "--locale=C")  # fmt: skip
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        settings = f"-h 127.0.0.1 -p {port} -k '' -F -c timezone=UTC"
        run("pg_ctl", "start", "-w", "-l", "log", "-o", settings)
        try:
            address = f"postgresql://ann:{quote(PASSWORD, safe='')}@127.0.0.1:{port}/postgres"
            with driver.connect(address, autocommit=True) as link, link.cursor() as cursor:
                cursor.adbc_ingest("panel", panel.to_arrow(compat_level=pl.CompatLevel.oldest()))
            yield address
        finally:
            run("pg_ctl", "stop", "-m", "immediate")


@pytest.fixture(scope="module")
def sqlite(panel, tmp_path_factory):
    path = tmp_path_factory.mktemp("sqlite") / "a #1?.db"
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(f"CREATE TABLE panel ({', '.join(panel.columns)})")
        connection.executemany(
            f"INSERT INTO panel VALUES (?{', ?' * (panel.width - 1)})", panel.rows()
        )
    return f"sqlite:///{path}"


@pytest.fixture(params=["sqlite", "postgres"])
def address(request):
    return request.getfixturevalue(request.param)


@pytest.fixture
def ask(save):
    def run(address, query, roles=N, keep=False, **options):
        read = ReadOptions(database=address, **options)
        return read_table(save(query, "q.sql"), roles, read, keep=keep)

    return run


def test_a_query_gives_the_files_scores(address, cli, samples, monkeypatch):
    monkeypatch.setattr(database, "SQLITE_ROWS", 1000)
    Path("q.sql").write_text(
        "-- all; of it\nSELECT * FROM panel WHERE product <> ';%?'; -- end", "utf-16"
    )
    file = samples / "simulated_panel.csv"
    cli("fit-params", file, "-o", "params.json")
    score = ("score-crosssell", "--params", "params.json", "-o", "-")
    expected = cli(*score, file).out
    assert cli(*score, "q.sql", "--database", address).out == expected
    monkeypatch.setenv(database.VARIABLE, address)
    assert cli(*score, "q.sql", "--memory-limit", "4MiB").out == expected


def test_no_rows_and_repeated_names(address, ask):
    assert ask(address, "SELECT 1 AS n WHERE 1 = 0").frame.height == 0
    with pytest.raises(DataError, match="several columns"):
        ask(address, "SELECT 1 AS n, 2 AS n")
    with pytest.raises(DataError, match="nowhere"):
        ask(address, "SELECT * FROM nowhere")


@pytest.mark.parametrize(
    "query",
    [
        "DELETE FROM panel",
        "DELETE FROM panel RETURNING claims AS n",
        "WITH gone AS (DELETE FROM panel RETURNING claims) SELECT claims AS n FROM gone",
        "SELECT 1 AS n; DROP TABLE panel",
        "VACUUM INTO 'copy.db'",
        "",
    ],
)
def test_a_query_cannot_write(address, ask, query, panel, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DataError):
        ask(address, query)
    assert ask(address, "SELECT count(*) AS n FROM panel").frame.item() == panel.height
    assert not Path("copy.db").exists()


def test_a_function_cannot_write_either(postgres, ask):
    execute(postgres, "CREATE SEQUENCE numbers")
    with pytest.raises(DataError, match="read-only"):
        ask(postgres, "SELECT nextval('numbers') AS n")


def test_postgres_types(postgres, ask):
    execute(postgres, "CREATE TYPE cover AS ENUM ('motor')")
    execute(postgres, "CREATE DOMAIN rate AS numeric NOT NULL")
    cases = [
        ("1.299::rate", "number", 1.299),
        ("'[2020-01-01,2021-01-01)'::daterange", "label", "[2020-01-01,2021-01-01)"),
        ("12345678901234567890.00::numeric", "id", "12345678901234567890"),
        ("1025::numeric(38, 10)", "id", 1025),
        ("'007'::char(6)", "id", "007"),
        (f"'{UUID(int=10)}'::uuid", "id", str(UUID(int=10))),
        ("1.299::numeric", "number", 1.299),
        ("0.1::real", "number", 0.1),
        ("1299.5::money", "number", 1299.5),
        ("NULL::numeric", "number", None),
        ("'infinity'::date", "date", date.max),
        ("'infinity'::timestamp", "date", date.max),
        ("'2020-02-29 23:00'::timestamp", "date", date(2020, 2, 29)),
        ("NULL::date", "date", None),
        ("true", "flag", True),
        ("'motor'::cover", "label", "motor"),
        ("'1 day'::interval", "label", "1 day"),
        ("ARRAY[1, 2]", "label", "{1,2}"),
        ("'[1]'::jsonb", "label", "[1]"),
    ]  # fmt: skip
    query = "SELECT " + ", ".join(f'{sql} AS "c ""{n}"' for n, (sql, *_) in enumerate(cases))
    roles = [Role(f'c "{n}', kind) for n, (_, kind, _) in enumerate(cases)]
    assert ask(postgres, query, roles, decimal=",").frame.row(0) == tuple(c[2] for c in cases)


def test_a_column_of_sqlite_may_mix_types(sqlite, ask):
    query = 'SELECT value AS n FROM json_each(\'[1, 2.5, "3", "", null]\')'
    assert ask(sqlite, query).frame["n"].to_list() == [1, 2.5, 3, None, None]


def test_a_failure_after_many_rows_is_an_error(postgres, sqlite, ask, monkeypatch):
    monkeypatch.setattr(database, "SQLITE_ROWS", 10)
    with pytest.raises(DataError, match="division by zero"):
        ask(postgres, "SELECT 1 / (90000 - i) AS n FROM generate_series(1, 99999) i")
    with pytest.raises(DataError, match="overflow"):
        ask(sqlite, "SELECT abs(-9223372036854775807 - (rowid = 999)) AS n FROM panel")


def test_rows_are_streamed_and_a_dropped_connection_is_an_error(postgres, save):
    query = save("SELECT generate_series(1, 1e12::int8) AS n, repeat('x', 500) AS pad", "q.sql")
    batches = read_batches(query, N, ReadOptions(database=postgres), rows=1000, keep=True)
    assert next(batches).frame["n"][0] == 1
    ours = "FROM pg_stat_activity WHERE application_name = 'credsell'"
    assert (True,) in execute(postgres, f"SELECT pg_terminate_backend(pid) {ours}")
    with pytest.raises(DataError, match="the query failed"):
        list(batches)


def test_sigterm_stops_a_slow_query(postgres, save):
    query = save("SELECT 1 AS customer_id, 1 AS period, 1 AS claims, 1 AS expected "
                 "FROM pg_sleep(600)", "q.sql")  # fmt: skip
    command = [sys.executable, "-m", "credsell_cli", "backtest", query, "--database", postgres]
    with subprocess.Popen(command) as process:
        try:
            asleep = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep'"
            while process.poll() is None and not execute(postgres, asleep):
                time.sleep(0.2)
            process.terminate()
            assert process.wait(timeout=20) == 143
        finally:
            process.kill()
    assert any(not execute(postgres, asleep) or time.sleep(0.1) for _ in range(100))


def test_no_output_holds_the_password(postgres, cli):
    Path("q.sql").write_text("SELECT * FROM panel")
    outcome = cli(
        "fit-params", "q.sql", "--database", postgres, "-o", "p.json", "--report", "r.html"
    )
    assert "ann:***@127.0.0.1" in Path("r.html").read_text()
    for text in (outcome.out, outcome.err, Path("p.json").read_text(), Path("r.html").read_text()):
        assert PASSWORD not in text and PARTS[2] not in text


def test_no_error_holds_the_password(postgres, cli, ask):
    Path("q.sql").write_text("SELECT * FROM panel")
    server = postgres.rpartition("@")[2]
    wrong = [
        postgres.replace("%25y", "%25n"),
        postgres.replace(PARTS[2], PASSWORD),
        postgres.replace(PARTS[2], "zq/j?k"),
        postgres.replace("postgresql", "oracle"),
        f"postgresql://{server}?user=ann&password=zq",
        f"postgresql://{server}?user=ann&password=a&zq",
        f"{postgres}?nonsense=1",
        "ann/zq@name",
    ]
    for address in wrong:
        with pytest.raises(CredsellError) as failure:
            ask(address, "SELECT 1 AS n")
        told = "".join(traceback.format_exception(failure.value)) + repr(
            ReadOptions(database=address)
        )
        assert not any(part in told for part in PARTS), told
    for words in ([postgres], ["q.sql", postgres], ["q.sql", "--folds", postgres],
                  ["q.sql", f"--databse={postgres}"], ["q.sql", "--config", postgres]):  # fmt: skip
        outcome = cli("backtest", *words, status=None)
        assert outcome.status and "zq" not in outcome.err


@pytest.mark.parametrize(
    "typed",
    ["postgresql://ann:zq@w zq@h/d", "postgres://h/d?password=zq&x=zq", "host=h password='zq zq'",
     "ann/zq@h", "DSN=a;PWD=zq", "postgresql://a@b:zq@h"],
)  # fmt: skip
def test_the_recorded_command_has_no_password(typed, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["credsell", "--database", typed, f"--database={typed}"])
    assert "zq" not in " ".join(command_line())


def test_a_query_needs_a_database_that_exists(ask, tmp_path):
    with pytest.raises(UsageError, match="--database or CREDSELL_DATABASE"):
        ask(None, "SELECT 1")
    with pytest.raises(DataError, match="no file"):
        ask(f"sqlite:///{tmp_path}/none.db", "SELECT 1")
    assert not (tmp_path / "none.db").exists()
