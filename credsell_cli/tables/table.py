"""A table read for a job, which can say where a bad value came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.ledgers import Tally, additive_roles, has_reversals, netted
from credsell_cli.tables.origin import Origin

Source = pl.DataFrame | pl.LazyFrame | str | Path
"""A frame, or the name of a file, folder or glob; `-` is standard input."""

_NEGATIVE = "a negative or non-finite value"
_FEW_ROWS = 20


@dataclass(frozen=True)
class Check:
    """Rows where `bad` is true have a `problem` in `role`, which `advice` mends.

    The example value comes from the column `shown`, or else from the role's own. Rows that fail
    together for one reason, such as a product's other name, are not `strays`: the error then does
    not suggest dropping them.
    """

    role: str
    bad: pl.Expr
    problem: str
    advice: str
    shown: str | None = None
    strays: bool = True


@dataclass(frozen=True)
class Finding:
    """How many `rows` have a `problem`, with one as an `example` and `advice` to mend it.

    `lost` is what they hold, and `whole` what their table held as it was read.
    """

    problem: str
    rows: int
    example: str
    advice: str = ""
    strays: bool = True
    lost: Tally = field(default_factory=Tally)
    whole: Tally = field(default_factory=Tally)

    def describe(self) -> str:
        return f"{self.problem} in {counted(self.rows, 'row')}, such as {self.example}"

    def error(self) -> DataError:
        """The refusal of such rows. It offers to drop strays, which most of a table is not."""
        if not self.strays or self.rows > max(self.whole.rows / 2, _FEW_ROWS):
            return DataError(f"{self.describe()}\n{self.advice}")
        offer = f"Or drop such rows with --drop-invalid.{self.whole.without(self.lost)}"
        return DataError(f"{self.describe()}\n{self.advice} {offer}")

    def __add__(self, later: "Finding") -> "Finding":
        """The same problem in two batches of a source."""
        advised = later if self.strays and not later.strays else self
        return replace(
            advised,
            rows=self.rows + later.rows,
            example=self.example,
            lost=self.lost + later.lost,
            whole=self.whole + later.whole,
        )

    def __str__(self) -> str:
        """The warning for such rows, once they are dropped."""
        advice = "" if self.strays else f" {self.advice}"
        return f"Dropped: {self.describe()}{self.whole.without(self.lost)}{advice}"


def add_up_findings(findings: Iterable[Finding], whole: Tally | None = None) -> list[Finding]:
    """One finding for each problem, from those in the batches of a source that holds `whole`."""
    totals: dict[str, Finding] = {}
    for found in findings:
        totals[found.problem] = totals[found.problem] + found if found.problem in totals else found
    return [replace(total, whole=whole or total.whole) for total in totals.values()]


def add_up_dropped(dropped: Iterable[Finding], whole: Tally | None = None) -> list[str]:
    """One warning for each problem, from what was dropped in the batches of a source."""
    return [str(total) for total in add_up_findings(dropped, whole)]


@dataclass(frozen=True)
class Table:
    """`frame` has a column per role found; `names` gives the user's name for each.

    `kept` is the user's whole table, row for row, if the reader was asked to keep it.
    `empty_hints` has advice for the roles in which a word such as NA was read as empty.
    `dropped` has the rows that `validated` dropped, which `warnings` tells of as well.
    In a table that `is_netted`, negative rows were added to the rows that they reverse;
    `had_reversals` says whether there were any.
    """

    frame: pl.DataFrame
    source: str
    names: Mapping[str, str]
    drop_invalid: bool = False
    warnings: tuple[str, ...] = ()
    id_types: Mapping[str, pl.DataType] = field(default_factory=dict)
    kept: pl.DataFrame = field(default_factory=pl.DataFrame)
    origin: Origin = field(default_factory=Origin)
    empty_hints: Mapping[str, str] = field(default_factory=dict)
    dropped: tuple[Finding, ...] = ()
    is_netted: bool = False
    had_reversals: bool = False

    @property
    def tally(self) -> Tally:
        """What the table held before any row was dropped."""
        return self.dropped[0].whole if self.dropped else Tally.of(self.frame)

    def has(self, role: str) -> bool:
        return role in self.names

    def as_given(self, role: str, ids: pl.Series) -> pl.Series:
        """Ids of `role` in the type the user gave them in, for an output."""
        return ids.cast(self.id_types.get(role, ids.dtype))

    def where(self, keep: pl.Expr | pl.Series) -> Self:
        """The rows for which `keep` is true, each still knowing its place in the file."""
        mask = self._mask(keep)
        return replace(
            self,
            frame=self.frame.filter(mask),
            kept=self.kept.filter(mask) if self.kept.width else self.kept,
            origin=self.origin.filtered(mask),
        )

    def netted(self) -> Self:
        """The table with each negative row added to the rows that it reverses."""
        table = replace(self, is_netted=True)
        if (found := netted(self.frame, self.names)) is None:
            return table
        frame, keep = found
        # A wide file's long columns are kept under the names of their roles.
        own = {role: self.names[role] for role in additive_roles(frame)}
        kept = self.kept.with_columns(
            frame[role].alias(name if name in self.kept else role)
            for role, name in own.items()
            if name in self.kept or role in self.kept
        )
        return replace(table, frame=frame, kept=kept, had_reversals=True).where(keep)

    def reject(self, check: Check) -> None:
        """Raise if any row fails a check that dropping rows cannot mend."""
        bad = self._mask(check.bad)
        if bad.any():
            raise DataError(f"{self._find(check, bad).describe()}\n{check.advice}")

    def validated(self, *checks: Check) -> Self:
        """Raise on the first check that fails; under `drop_invalid`, drop its rows and warn."""
        table = self
        for check in checks:
            bad = table._mask(check.bad)
            if not bad.any():
                continue
            found = table._find(check, bad)
            if not self.drop_invalid:
                raise found.error()
            table = replace(
                table.where(~bad),
                warnings=(*table.warnings, str(found)),
                dropped=(*table.dropped, found),
            )
        return table

    def _mask(self, condition: pl.Expr | pl.Series) -> pl.Series:
        return self.frame.select(condition).to_series().fill_null(False)

    def _find(self, check: Check, bad: pl.Series) -> Finding:
        first = bad.arg_true()[0]
        place = self.origin.place(first, check.role)
        name = self.names.get(check.role, check.role)
        value = self.frame[check.shown or check.role][first]
        example = place.position
        if place.file not in (None, self.source):
            example += f" of {place.file}"
        if place.column not in (None, name):
            example += f", column '{place.column}'"
        hint = self.empty_hints.get(check.role) if value is None else None
        return Finding(
            f"{self.source}, column '{name}': {check.problem}",
            int(bad.sum()),
            f"{example} ({shown(value)})." + (f" {hint}" if hint else ""),
            *self._advice(check),
            Tally.of(self.frame.filter(bad)),
            self.tally,
        )

    def _advice(self, check: Check) -> tuple[str, bool]:
        """The advice on rows that fail a check, and whether they are strays."""
        booked = check.problem == _NEGATIVE and check.role in additive_roles(self.frame)
        if not booked or not (self.frame[check.role] < 0).any():
            return check.advice, check.strays
        if self.is_netted:
            return "More was reversed than was booked: correct the rows.", check.strays
        if has_reversals(self.frame, self.names, check.role):
            return "Such rows reverse other rows: add them up with --net-reversals.", False
        netting = "If such rows reverse others, keep them and give --net-reversals."
        return f"{check.advice} {netting}", check.strays


def shown(value: object) -> str:
    """A cell as a message quotes it."""
    if value is None:
        return "empty"
    if isinstance(value, str):
        return repr(value if len(value) <= 60 else value[:57] + "...")
    return f"{value:.15g}" if isinstance(value, float) else str(value)


def present(role: str) -> Check:
    """The check that a column has no empty cell."""
    return Check(role, pl.col(role).is_null(), "an empty value", "Fill in the values.")


def non_negative(role: str) -> Check:
    """The check that a column's numbers are finite and at least zero. Empty cells pass."""
    bad = ~pl.col(role).is_finite() | (pl.col(role) < 0)
    return Check(role, bad, _NEGATIVE, "Give numbers of 0 or more.")
