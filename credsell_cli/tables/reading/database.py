"""The rows of a query, from PostgreSQL or SQLite: streamed, and never with the right to write."""

import os
import re
import sqlite3
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import polars as pl

from credsell_cli.core.errors import CredsellError, DataError, UsageError, first_line, require
from credsell_cli.core.parallel import abandoned_work, interruptible
from credsell_cli.core.passwords import HIDDEN
from credsell_cli.tables.encode import python_text
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.reading.part import Expect, LineError
from credsell_cli.tables.reading.stream import TextStream
from credsell_cli.tables.reading.typed import Typed

VARIABLE = "CREDSELL_DATABASE"
SQLITE_ROWS = 50_000

_FORMS = "Give postgresql://USER@HOST:PORT/NAME or sqlite:///FILE."
_SCHEME = re.compile(r"(?:jdbc:)?([A-Za-z][A-Za-z0-9]+)(?:\+\w+)?://(.*)", re.DOTALL)
_ESCAPED = r"(?:[^@/?%\s]|%(?!00)[0-9A-Fa-f]{2})*"
_SERVER = re.compile(
    rf"(?:(?P<login>{_ESCAPED})@)?(?:(?:[\w.%-]*|\[[\w:.%]+\])(?::[0-9]+)?,?)(?:,[\w.:,-]+)?"
    r"(?:/[^@?]*)?(?:\?(?P<settings>[^@]*))?"
)
_SQL_TOKENS = re.compile(
    r"""--[^\n]*|/\*.*?\*/|\b[eE]'(?:[^'\\]|\\.|'')*'|'[^']*'|"[^"]*"|\$(\w*)\$.*?\$\1\$|\S""",
    re.DOTALL,
)
_DECIMALS = ("numeric", "money")
_SENT_AS_THEY_ARE = ("boolean", "smallint", "integer", "bigint", "double precision", "bytea")
_CONNECTING = {"connect_timeout": 15, "keepalives_idle": 60, "application_name": "credsell"}


def open_query(path: Path, options: ReadOptions, closing: ExitStack) -> Typed:
    """Run the query in a .sql file. No message here repeats the database's address."""
    address = (options.database or os.environ.get(VARIABLE, "")).strip()
    if not address:
        raise UsageError(
            f"{path} is a query, and no database is named by --database or {VARIABLE}.\n{_FORMS}"
        )
    query, found = _statement(path, options.encoding), _SCHEME.fullmatch(address)
    scheme = found[1].lower() if found else None
    if found and scheme in ("postgresql", "postgres"):
        return PostgresQuery(str(path), query, found[2], closing)
    file = found[2].removeprefix("/") if found and scheme == "sqlite" else address
    if (scheme == "sqlite" or not found) and os.path.isfile(file):  # noqa: PTH113
        return SqliteQuery(str(path), query, Path(file), closing)
    if scheme == "sqlite":
        raise DataError(
            f"--database: there is no file {file}.\n"
            "Write sqlite:///book.db for a relative path, and sqlite:////data/book.db otherwise."
        )
    if scheme is None:
        raise UsageError(f"--database: this is neither an address nor a file.\n{_FORMS}")
    raise UsageError(
        f"--database: credsell does not read {scheme} databases.\n{_FORMS} "
        "Or export the rows as CSV or Parquet."
    )


def _statement(path: Path, encoding: str | None) -> str:
    """The file's one statement, without the semicolon and comments that end it."""
    with path.open("rb") as file:
        stream = TextStream(str(path), file, encoding)
        try:
            text = b"".join(map(stream.as_utf8, stream.blocks())).decode()
        except LineError as error:
            raise DataError(f"{path}: {error}") from error
    tokens = [each for each in _SQL_TOKENS.finditer(text) if not each[0].startswith(("--", "/*"))]
    while tokens and tokens[-1][0] == ";":
        tokens.pop()
    if not tokens or any(each[0] == ";" for each in tokens):
        raise DataError(
            f"{path}: the file must hold one SELECT statement, and nothing else.\n"
            "Use WITH in place of temporary tables."
        )
    return text[: tokens[-1].end()]


class Query(Typed):
    """A query on an open connection. Whatever stops its rows early is an error."""

    advice = "Check the query, which may only read, and that the database is running."
    passwords: tuple[str, ...] = ()

    @contextmanager
    def failing_clearly(self) -> Iterator[None]:
        try:
            yield
        except (CredsellError, MemoryError):
            raise
        except Exception as error:
            reason = self.reason(error)
            for password in self.passwords:
                reason = reason.replace(password, HIDDEN)
            # The driver's own error is left behind, since it may quote the address.
            raise DataError(f"{self.name}: the query failed ({reason}).\n{self.advice}") from None

    def reason(self, error: Exception) -> str:
        return first_line(error)


def _close(*handles: Any) -> None:
    """Closing would wait for a call that a signal has cut off, and fails on a lost connection."""
    for handle in () if abandoned_work() else handles:
        with suppress(Exception):
            handle.close()


class SqliteQuery(Query):
    """A column of SQLite has no one type, so each batch takes the type of its values."""

    def __init__(self, name: str, query: str, file: Path, closing: ExitStack) -> None:
        super().__init__(name)
        with self.failing_clearly():
            address = f"{file.resolve().as_uri()}?mode=ro"
            connection = sqlite3.connect(address, uri=True, check_same_thread=False)
            closing.callback(_close, connection)
            connection.set_authorizer(_only_reading)  # ATTACH and VACUUM INTO write other files.
            self._cursor = interruptible(partial(connection.execute, query))
            self.set_columns([column[0] for column in self._cursor.description or ()])

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        while rows := interruptible(partial(self._cursor.fetchmany, SQLITE_ROWS)):
            values = dict(zip(self.sample.columns, zip(*rows, strict=True), strict=True))
            yield pl.DataFrame([_sqlite_column(values[name]).alias(name) for name in wanted])


def _only_reading(action: int, table: str | None, *_: object) -> int:
    reads = (sqlite3.SQLITE_SELECT, sqlite3.SQLITE_READ, sqlite3.SQLITE_FUNCTION)
    # SQLite asks to update its own schema when it sets up a function such as json_each.
    allowed = action in (*reads, sqlite3.SQLITE_RECURSIVE) or (
        action == sqlite3.SQLITE_UPDATE and table == "sqlite_master"
    )
    return sqlite3.SQLITE_OK if allowed else sqlite3.SQLITE_DENY


def _sqlite_column(values: tuple[Any, ...]) -> pl.Series:
    kinds = set(map(type, values)) - {type(None)}
    if len(kinds) < 2:
        return pl.Series(values)
    if kinds == {int, float}:
        return pl.Series(values, dtype=pl.Float64, strict=False)
    return python_text(pl.Series(values, dtype=pl.Object))


class PostgresQuery(Query):
    """The server sends only the wanted columns, in types that lose nothing on the way."""

    def __init__(self, name: str, query: str, server: str, closing: ExitStack) -> None:
        super().__init__(name)
        driver = require(
            "adbc_driver_postgresql.dbapi", extra="postgresql", purpose="Reading from PostgreSQL"
        )
        address, self._query = self._address(server), f"(\n{query}\n) AS query"
        with self.failing_clearly():
            connection = interruptible(partial(driver.connect, address, autocommit=True))
            self._cursor = connection.cursor()
            closing.callback(_close, self._cursor, connection)
            closing.callback(self._cancel)
            self._execute("BEGIN READ ONLY")
            schema = self._execute(f"SELECT * FROM {self._query} LIMIT 0").fetch_arrow_table()
            self.set_columns(schema.column_names)
            self._types = self._column_types()

    def _column_types(self) -> dict[str, str]:
        """The server's name for each type, since the driver gives money as a whole number of cents.

        COALESCE turns a domain into the type that it is based on.
        """
        names = self.sample.columns
        asked = ", ".join(f"pg_typeof(COALESCE(q.{_quoted(name)}, NULL))::text" for name in names)
        no_rows = f"(SELECT * FROM {self._query} LIMIT 0) AS q"
        self._execute(
            f"SELECT unnest(ARRAY[{asked}]) FROM (SELECT) AS one LEFT JOIN {no_rows} ON true"
        )
        return dict(zip(names, self._cursor.fetch_arrow_table()[0].to_pylist(), strict=True))

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        from credsell_cli.tables.reading.arrow_types import numbers_from_text, plain_frame

        columns = ", ".join(_selected(name, self._types[name]) for name in wanted)
        batches = iter(self._execute(f"SELECT {columns} FROM {self._query}").fetch_record_batch())
        while (batch := interruptible(partial(next, batches, None))) is not None:
            yield pl.DataFrame(
                [
                    numbers_from_text(column) if self._types[column.name] in _DECIMALS else column
                    for column in plain_frame(batch)
                ]
            )
        self._execute("ROLLBACK")  # This fails unless the connection has lasted to the end.

    def reason(self, error: Exception) -> str:
        """The server's words, without the driver's around them."""
        return re.sub(r"^.*?\[libpq\] *|^.*(ERROR|FATAL): +", "", first_line(error))

    def _cancel(self) -> None:
        """The server would go on with an interrupted query until it had a row to send."""
        if abandoned_work():
            with suppress(Exception):
                self._cursor.adbc_cancel()

    def _execute(self, statement: str) -> Any:
        interruptible(partial(self._cursor.execute, statement))
        return self._cursor

    def _address(self, server: str) -> str:
        """An unescaped password would be taken for a host or a port, and be quoted in errors."""
        found = _SERVER.fullmatch(server)
        pairs = [each.partition("=") for each in ((found and found["settings"]) or "").split("&")]
        settings = {key: value for key, _, value in pairs if key}
        if not found or not all(settings.values()):
            raise UsageError(
                "--database: this is not an address like postgresql://USER:PASSWORD@HOST:PORT/NAME."
                "\nIn a name or password, write @ as %40, / as %2F, ? as %3F, & as %26, % as %25 "
                "and a space as %20. Or set PGPASSWORD instead."
            )
        typed = [(found["login"] or "").partition(":")[2], settings.get("password", "")]
        self.passwords = tuple(filter(None, [*typed, *map(unquote, typed)]))
        defaults = {key: str(value) for key, value in _CONNECTING.items()}
        if "PGCONNECT_TIMEOUT" in os.environ:
            del defaults["connect_timeout"]
        joined = "&".join(f"{key}={value}" for key, value in (defaults | settings).items())
        return f"postgresql://{server.partition('?')[0]}?{joined}"


def _quoted(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def _selected(name: str, kind: str) -> str:
    column = _quoted(name)
    if re.fullmatch(r"date|timestamp [a-z ]+", kind):
        # The driver wraps infinity round to the past.
        value = (
            f"CASE WHEN {column} > '9999-12-31' THEN '9999-12-31' "
            f"WHEN {column} < '0001-01-01' THEN '0001-01-01' ELSE {column} END"
        )
    elif kind in _DECIMALS:
        value = f"{column}::numeric::text"
    elif kind == "real":  # 0.1, not 0.10000000149
        value = f"{column}::text::float8"
    else:
        value = column if kind in _SENT_AS_THEY_ARE else f"{column}::text"
    return f"{value} AS {column}"
