"""How a user's file maps to the columns a job needs. Light to import."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal, get_args

from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_choice

Kind = Literal["id", "label", "period", "number", "date", "flag", "auto", "verbatim"]
DateOrder = Literal["dmy", "mdy", "ymd"]
DayNumbers = Literal["excel", "sas", "r"]
PeriodLength = Literal["year", "quarter", "month"]
TotalsRule = Literal["skip", "keep"]
_CHOICES = {
    "date_order": DateOrder,
    "day_numbers": DayNumbers,
    "group_periods": PeriodLength,
    "totals": TotalsRule,
}


@dataclass(frozen=True)
class Role:
    """A column that a job reads, and the type it arrives in.

    | kind   | arrives as |
    | ------ | ---------- |
    | id     | Int64 if every value is a plainly written integer, else String |
    | label  | Enum, its categories sorted as text |
    | period | Enum, its categories in time order |
    | number | Float64 |
    | date   | Date; `dates.OPEN_DATE` for any mark of no end |
    | flag   | Boolean |
    | auto   | a number if every value is one, else a label |
    | verbatim | as it came: text from a text file, else its own type |

    Empty cells arrive as null. A role that is not `required` and not found is left out. A wide
    file may lack the column of a `patchy` role for some products or periods. A table
    without a column for a role that has a `fallback` gets that one value, with a warning, unless
    its rows then repeat.
    """

    name: str
    kind: Kind
    required: bool = True
    patchy: bool = False
    fallback: str | None = None


@dataclass(frozen=True)
class ReadOptions:
    """How to read your tables. Whatever is left as None is found out from each file.

    The settings apply to all of a job's files, but a file that plainly has another separator,
    decimal mark or encoding is read its own way.

    Parameters
    ----------
    columns
        Your column for each role, such as {"claims": "Count"}. `{product}` or `{period}` in a
        name reads a wide file, with a column for each product or period.
    encoding
        The encoding of text files, such as "cp1250".
    delimiter
        The character between fields, or "tab".
    decimal
        The decimal mark: "." or ",".
    date_order
        "dmy" or "mdy": whether the day or the month comes first in a date such as 01/02/2024.
        "ymd" is for a short year that comes first, as in 24-02-01.
    sheet
        A workbook's sheet, by its name or its number from 1. Several are read as one table.
    drop_invalid
        Drop rows with bad values, and count them in a warning, instead of raising an error.
    na_is_text
        Read NA, NULL and the like as names in ids and labels, not as empty cells.
    shared_columns
        A mapping that serves many jobs. `columns` overrides it, and a table that lacks one of
        these columns may use the role's own name.
    database
        The URL of the database that a `.sql` file is run against.
    day_numbers
        "excel", "sas" or "r": the program whose count of days a date such as 21185 is.
    loose_ids
        Take ids that differ only by leading zeros, case or a final .0 as one. They come out in
        capitals, without the zeros.
    dash_is_zero
        Read a dash among numbers as 0, as accounting formats write it.
    net_reversals
        Add each row that has a negative count, cover or amount to the rows that it reverses.
    totals
        "skip" or "keep": what to do with rows that have a word such as Total for an id, a period
        or a label.
    group_periods
        "year", "quarter" or "month": group periods that are dates.
    time_zone
        The zone in which timestamps are turned into dates, such as "Europe/Berlin".

    Examples
    --------
    >>> panel = pl.read_csv("sample_data/simulated_panel.csv").rename({"claims": "Count"})
    >>> options = credsell.ReadOptions(columns={"claims": "Count"})
    >>> credsell.fit_params(panel, read=options).facts()["products"]
    ['building', 'content', 'motor']
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    sheet: str | Sequence[str] | None = None
    drop_invalid: bool = False
    na_is_text: bool = False
    shared_columns: Mapping[str, str] = field(default_factory=dict)
    database: str | None = field(default=None, repr=False)  # It may hold a password.
    day_numbers: DayNumbers | None = None
    loose_ids: bool = False
    dash_is_zero: bool = False
    net_reversals: bool = False
    totals: TotalsRule | None = None
    group_periods: PeriodLength | None = None
    time_zone: str | None = None

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal {self.decimal}: give '.' or ','.")
        for name, choices in _CHOICES.items():
            if (value := getattr(self, name)) is not None:
                check_choice(name, value, get_args(choices))
        if self.time_zone is not None:
            _check_time_zone(self.time_zone)
        mark = self.separator
        if mark is not None and (
            len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0'
        ):
            raise UsageError(f"--delimiter {mark}: give one character such as ';', or 'tab'.")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
                "".encode(self.encoding)  # refuses codecs that are not for text, such as zip
            except (LookupError, ValueError) as error:
                raise UsageError(
                    f"--encoding {self.encoding}: not a known encoding. "
                    "Give a name such as utf-8, utf-16, cp1252 or cp1250."
                ) from error

    @property
    def separator(self) -> str | None:
        """`delimiter` as the character it stands for."""
        return "\t" if self.delimiter in ("tab", "TAB", "\\t") else self.delimiter

    @property
    def mapping(self) -> dict[str, str]:
        """Every mapped role with its column."""
        return {**self.shared_columns, **self.columns}


def _check_time_zone(name: str) -> None:
    import polars as pl

    try:
        pl.Series(dtype=pl.Datetime).dt.convert_time_zone(name or "?")
    except pl.exceptions.PolarsError as error:
        raise UsageError(f"--time-zone {name}: give a name such as Europe/Berlin.") from error


DEFAULT_READ = ReadOptions()
