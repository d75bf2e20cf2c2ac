"""How a user's file maps to the columns a job needs. Light to import."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["id", "label", "period", "number", "date", "flag"]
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

    Empty cells arrive as null. A role that is not `required` and not found is left out.
    """

    name: str
    kind: Kind
    required: bool = True


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about their files. None means: find it out from the file."""

    columns: Mapping[str, str] = field(default_factory=dict)
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    date_order: DateOrder | None = None
    sheet: str | None = None
    drop_invalid: bool = False


DEFAULT_READ = ReadOptions()
