"""A table read for a job, which can say where a bad value came from."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.origin import Origin

Source = pl.DataFrame | pl.LazyFrame | str | Path
"""A frame, or the name of a file, folder or glob; `-` is standard input."""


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
    """How many `rows` have a `problem`, with one as an `example` and `advice` to mend it."""

    problem: str
    rows: int
    example: str
    advice: str = ""

    def describe(self) -> str:
        return f"{self.problem} in {counted(self.rows, 'row')}, such as {self.example}"

    def __str__(self) -> str:
        """The warning for such rows, once they are dropped."""
        return f"Dropped: {self.describe()}"


def add_up_dropped(dropped: Iterable[Finding]) -> list[str]:
    """One warning for each problem, from what was dropped in the batches of a source."""
    totals: dict[str, Finding] = {}
    for found in dropped:
        first = totals.get(found.problem, replace(found, rows=0))
        totals[found.problem] = replace(first, rows=first.rows + found.rows)
    return [str(total) for total in totals.values()]


@dataclass(frozen=True)
class Table:
    """`frame` has a column per role found; `names` gives the user's name for each.

    `kept` is the user's whole table, row for row, if the reader was asked to keep it.
    `empty_hints` has advice for the roles in which a word such as NA was read as empty.
    `dropped` has the rows that `validated` dropped, which `warnings` tells of as well.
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
                drop = " Or drop such rows with --drop-invalid." * check.strays
                raise DataError(f"{found.describe()}\n{check.advice}{drop}")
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
            check.advice,
        )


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
    return Check(role, bad, "a negative or non-finite value", "Give numbers of 0 or more.")
