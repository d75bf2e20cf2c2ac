"""The files of SAS, Stata and SPSS, read by the ReadStat library.

These store nearly everything as floats. A column's display format says whether it is a date, and
its value labels whether it is a category.
"""

import mmap
import re
from collections.abc import Iterator, Mapping
from datetime import date
from itertools import count
from pathlib import Path
from typing import Any

import polars as pl

from credsell_cli.core.errors import DataError, require
from credsell_cli.tables.formats import Format
from credsell_cli.tables.reading import typed
from credsell_cli.tables.reading.arrow_types import periods_since
from credsell_cli.tables.reading.part import Expect
from credsell_cli.tables.reading.typed import Typed, whole_if_possible

CELLS_AT_ONCE = 4_000_000
"""Each read passes over the rows before it again, so reads are as large as memory allows."""

_READERS = {"sas": "read_sas7bdat", "xport": "read_xport", "stata": "read_dta", "spss": "read_sav"}
_DAY = 86_400
_SAS_ZERO, _SPSS_ZERO = date(1960, 1, 1), date(1582, 10, 14)
_NOT_IN_SAS = (date(4000, 2, 29), date(8000, 2, 29))  # Its calendar skips these days.
_SAS_TIMES = (
    (r"DATETIME|DATEAMPM|DT[A-Z]|[BE]8601D[NTXZ]|IS8601D[NTZ]|NLDATM|MDYAMPM|EURDFDT", 1, False),
    (
        r"DATE|DAY|DDMMYY|MMDDYY|YYMM|MMYY|MONYY|YYMON|YYQ|YYWEEK|YEAR|JULIAN|WEEKDAT|WORDDAT"
        r"|[BE]8601DA|IS8601DA|NLDATE|[A-Z]{3}DF(DD|DE|MY|WDX|WKX)|MINGUO|NENGO",
        _DAY,
        True,
    ),
)
_TIMES = {
    "sas": _SAS_TIMES,
    "xport": _SAS_TIMES,
    "stata": ((r"%-?t[cC]", 0.001, False), (r"%-?t?d", _DAY, True)),
    "spss": ((r"DATETIME|YMDHMS", 1, False), (r"[AEJS]?DATE|QYR|MOYR|WKYR", 1, True)),
}
"""Each display format of a time, with the seconds in its unit and whether it shows only the day."""
_STATA_MONTHS = {"m": 1, "q": 3, "h": 6}


class DataSet(Typed):
    """One file. Every kind of missing value, such as .a or one that SPSS declares, is empty."""

    advice = (
        "It may be truncated or damaged: copy or export it again. If its text is the trouble, "
        "name the encoding with --encoding."
    )

    def __init__(self, name: str, path: Path, kind: Format, encoding: str | None) -> None:
        super().__init__(name)
        library = require("pyreadstat", extra="sas", purpose=f"Reading {name}")
        self._reader, self._path, self._kind = getattr(library, _READERS[kind]), path, kind
        # --encoding serves all of a job's files, and only a transport file does not state its own.
        self._encoding = encoding if kind == "xport" else None
        with self.failing_clearly():
            if kind == "xport":
                self._check_transport_file()
            try:
                self._header = self._read(metadataonly=True)[1]
            except (library.ReadstatError, UnicodeError):
                self._encoding = encoding
                self._header = self._read(metadataonly=True)[1]
            self.set_columns(self._header.column_names)

    def count_rows(self) -> int | None:
        rows = self._header.number_rows
        return rows if self._kind != "xport" and rows is not None and rows >= 0 else None

    def frames(self, wanted: Mapping[str, Expect]) -> Iterator[pl.DataFrame]:
        labels = self._labels(wanted)
        for chunk in self._chunks(list(wanted)):
            columns = [self._typed(column, labels.get(column.name)) for column in chunk]
            yield from pl.DataFrame(columns).iter_slices(typed.PIECE_ROWS)

    def _read(self, **settings: Any) -> Any:
        return self._reader(
            self._path,
            encoding=self._encoding,
            disable_datetime_conversion=True,
            output_format="dict",
            **settings,
        )

    def _chunks(self, names: list[str]) -> Iterator[list[pl.Series]]:
        step, stated = max(CELLS_AT_ONCE // len(names), 1), self.count_rows()
        for start in count(0, step):
            values, _ = self._read(usecols=names, row_offset=start, row_limit=step)
            chunk = [self._series(name, values.pop(name)) for name in names]
            rows = start + len(chunk[0])
            yield chunk
            if len(chunk[0]) < step or rows == stated:
                break
        if stated is not None and rows != stated:
            raise EOFError(f"it has {rows:,} of its {stated:,} rows")

    def _series(self, name: str, values: Any) -> pl.Series:
        if self._header.readstat_variable_types[name] == "string":
            return pl.Series(values, dtype=pl.String).replace("", None).alias(name)
        numbers = pl.Series(values, dtype=pl.Float64, strict=False).fill_nan(None)
        if self._header.readstat_variable_types[name] == "float":  # 0.1, not 0.10000000149
            numbers = numbers.cast(pl.Float32)
            if whole_if_possible(numbers).dtype.is_float():
                numbers = numbers.cast(pl.String).cast(pl.Float64)
        return numbers.alias(name)

    def _labels(self, wanted: Mapping[str, Expect]) -> dict[str, Mapping[float, str]]:
        """The value labels of the columns that are categories: all their values have one.

        Codes of 0 and 1 serve as they are, as flags and counts, unless names are expected.
        """
        labelled = {
            name: {code: text for code, text in labels.items() if not isinstance(code, str)}
            for name, labels in self._header.variable_value_labels.items()
            if name in wanted and self._header.readstat_variable_types[name] != "string"
        }
        found: dict[str, set[float]] = {name: set() for name in labelled}
        for chunk in self._chunks(list(labelled)) if labelled else ():
            for column in chunk:
                found[column.name].update(column.drop_nulls().unique())
        chosen: dict[str, Mapping[float, str]] = {}
        for name, labels in labelled.items():
            named = sorted(found[name] & labels.keys())
            distinct = len({labels[code] for code in named})
            if found[name] <= {0, 1} and wanted[name] != "label":
                continue
            if distinct == len(found[name]):
                chosen[name] = labels
            elif named:
                self.warnings.append(
                    f"{self.name}, column '{name}': read as numbers, because not every value has "
                    f"a label of its own. Check that {named[-1]:g} ('{labels[named[-1]]}') is "
                    "meant as a number."
                )
        return chosen

    def _typed(self, column: pl.Series, labels: Mapping[float, str] | None) -> pl.Series:
        values, shown = column.alias(""), self._header.original_variable_types[column.name] or ""
        if values.dtype == pl.String:
            return column
        if labels:
            codes = [float(code) for code in labels]
            named = values.cast(pl.Float64).replace_strict(codes, [*labels.values()], default=None)
            return named.alias(column.name)
        if self._kind == "stata" and (period := re.match(r"%-?t([mqh])", shown)):
            months = _STATA_MONTHS[period[1]]
            return periods_since(_SAS_ZERO.year, months, values.cast(pl.Int64)).alias(column.name)
        for form, seconds, only_day in _TIMES[self._kind]:
            if re.match(form, shown, re.IGNORECASE):
                zero = (_SPSS_ZERO if self._kind == "spss" else _SAS_ZERO) - date(1970, 1, 1)
                since = values.cast(pl.Float64) * seconds + zero.total_seconds()
                for day in _NOT_IN_SAS if self._kind in ("sas", "xport") else ():
                    since += (since >= (day - date(1970, 1, 1)).total_seconds()) * float(_DAY)
                times = (since * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
                return (times.dt.date() if only_day else times).alias(column.name)
        return whole_if_possible(column) if values.dtype == pl.Float64 else column

    def _check_transport_file(self) -> None:
        """It has no count of rows, and the library would read a second table as rows."""
        with self._path.open("rb") as file:
            content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        with content:
            if len(content) % 80:
                raise EOFError("it does not end with a whole record")
            mark = b"HEADER RECORD*******MEMB"
            if content.find(mark, content.find(mark) + 1) > 0:
                raise DataError(
                    f"{self.name}: this SAS transport file holds several tables.\n"
                    "Export each to a file of its own."
                )
