"""A table read for a job, which can say where a bad value came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Self

import polars as pl

from credsell_cli.errors import DataError, counted

Source = pl.DataFrame | pl.LazyFrame | str | Path
"""A frame, or the name of a file, folder or glob; `-` is standard input."""


@dataclass(frozen=True)
class Check:
    """Rows where `bad` is true have a `problem` in `role`, which `advice` mends."""

    role: str
    bad: pl.Expr
    problem: str
    advice: str


@dataclass(frozen=True)
class Table:
    """`frame` has a column per role found; `names` gives the user's name for each."""

    frame: pl.DataFrame
    source: str
    names: Mapping[str, str]
    drop_invalid: bool = False
    warnings: tuple[str, ...] = ()
    id_types: Mapping[str, pl.DataType] = field(default_factory=dict)

    def has(self, role: str) -> bool:
        return role in self.names

    def as_given(self, role: str, ids: pl.Series) -> pl.Series:
        """Ids of `role` in the type the user gave them in, for an output."""
        return ids.cast(self.id_types.get(role, ids.dtype))

    def reject(self, check: Check) -> None:
        """Raise if any row fails a check that dropping rows cannot mend."""
        bad = self.frame.select(check.bad.fill_null(False)).to_series()
        if bad.any():
            raise DataError(f"{self._describe(check, bad)}\n{check.advice}")

    def validated(self, *checks: Check) -> Self:
        """Raise on the first check that fails; under `drop_invalid`, drop its rows and warn."""
        table = self
        for check in checks:
            bad = table.frame.select(check.bad.fill_null(False)).to_series()
            if not bad.any():
                continue
            found = table._describe(check, bad)
            if not self.drop_invalid:
                raise DataError(f"{found}\n{check.advice} Or drop such rows with --drop-invalid.")
            table = replace(
                table,
                frame=table.frame.filter(~bad),
                warnings=(*table.warnings, f"Dropped: {found}"),
            )
        return table

    def _describe(self, check: Check, bad: pl.Series) -> str:
        first = bad.arg_true()[0]
        return (
            f"{self.source}, column '{self.names[check.role]}': {check.problem} in "
            f"{counted(int(bad.sum()), 'row')}, such as row {first + 1} "
            f"({self.frame[check.role][first]!r})."
        )


def present(role: str) -> Check:
    """The check that a column has no empty cell."""
    return Check(role, pl.col(role).is_null(), "an empty value", "Fill in the values.")


def non_negative(role: str) -> Check:
    """The check that a column's numbers are finite and at least zero. Empty cells pass."""
    bad = ~pl.col(role).is_finite() | (pl.col(role) < 0)
    return Check(role, bad, "a negative or non-finite value", "Give numbers of 0 or more.")
