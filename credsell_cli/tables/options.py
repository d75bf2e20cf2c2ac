"""How a user's file maps to the columns a job needs. Light to import."""

import codecs
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from credsell_cli.core.errors import UsageError

Kind = Literal["id", "label", "period", "number", "date", "flag", "auto"]
DateOrder = Literal["dmy", "mdy"]


@dataclass(frozen=True)
class Role:
    """A column that a job reads, and the type it arrives in.

    | kind   | arrives as |
    | ------ | ---------- |
    | id     | Int64 if every value is a plainly written integer, else String |
    | label  | Enum, its categories sorted as text |
    | period | Enum, its categories in time order |
    | number | Float64 |
    | date   | Date |
    | flag   | Boolean |
    | auto   | a number if every value is one, else a label |

    Empty cells arrive as null. A role that is not `required` and not found is left out. A wide
    file may lack the column of a `patchy` role for some products or periods.
    """

    name: str
    kind: Kind
    required: bool = True
    patchy: bool = False


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about their files. None means: find it out from the file.

    The dialect is for all of a job's files, so a file that plainly has another is read its way.
    `columns` maps roles to the user's columns. `shared_columns` does so for many jobs at once:
    it yields to `columns`, and a table that lacks such a column may use the role's own name.
    """

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    drop_invalid: bool = False
    na_is_text: bool = False
    shared_columns: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if self.decimal not in (None, ".", ","):
            raise UsageError(f"--decimal {self.decimal}: give '.' or ','.")
        if self.date_order not in (None, "dmy", "mdy"):
            raise UsageError(f"--date-order {self.date_order}: give dmy or mdy.")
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


DEFAULT_READ = ReadOptions()
