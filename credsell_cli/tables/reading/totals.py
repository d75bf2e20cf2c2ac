"""Subtotal rows, wherever they stand: those with Total for an id, a period or a label.

A product or a firm can be called Total, so the word is not enough. It is a total in place of a
period, among ids that are codes, in a row that leaves a key empty, or if such rows add up to the
others.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Collection, Sequence
from dataclasses import replace
from math import isclose

import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.tables.ledgers import additive_roles, finite_sum
from credsell_cli.tables.options import Role, TotalsRule
from credsell_cli.tables.reading.layout import TOTALS
from credsell_cli.tables.table import Table, shown

_WORD = f"(?:{TOTALS.pattern})"
_BESIDE_A_NAME = re.compile(rf"{_WORD} (?:for |of )?(?P<after>.+)|(?P<before>.+) {_WORD}", re.I)
_AS_ID = rf"(?i)^(?:{_WORD}|all|{_WORD} (?:for |of )?\S*\d\S*|\S*\d\S* {_WORD})$"
_MARGIN = "all"
"""What pandas calls a pivot table's totals. It is also an everyday name, so it needs no warning."""
_TOLERANCE = 0.005
TOTAL_STEMS = ("tota", "sum", "somme", "gesamt", "i alt", "razem", _MARGIN)
"""Every word for totals has one of these in it, which are far quicker to search for."""


def total_names(labels: Collection[str]) -> list[str]:
    """The labels that may stand for totals: Total, All, and 'motor total' beside 'motor'."""

    def is_total(label: str) -> bool:
        beside = _BESIDE_A_NAME.fullmatch(label)
        if beside and (beside["after"] or beside["before"]) in labels:
            return True
        return bool(TOTALS.fullmatch(label)) or (label.lower() == _MARGIN and len(labels) > 1)

    return list(filter(is_total, labels))


class Subtotals:
    """Takes the subtotal rows out of the batches of one source.

    The first batch that has such rows decides, and the last checks that against all the sums.
    """

    def __init__(self, rule: TotalsRule | None) -> None:
        self._rule = rule
        self._all: dict[str, Counter[str]] = defaultdict(Counter)
        self._marked: dict[str, Counter[str]] = defaultdict(Counter)
        self._are_totals: dict[str, bool] = {}
        self._examples: dict[str, str] = {}
        self._skipped: Counter[str] = Counter()

    def skipped(
        self, table: Table, roles: Sequence[Role], wordy: Sequence[Role], *, last: bool
    ) -> Table:
        """The table less the subtotals in its `wordy` roles. The `last` has the warnings."""
        if self._rule == "keep":
            return table
        keys = [role for role in roles if role.kind in ("id", "period", "label", "auto")]
        marks = {role: rows for role in wordy if (rows := _marked(table, role)) is not None}
        keep = pl.repeat(True, table.frame.height, eager=True)
        for role, mark in marks.items():
            sure = mark if self._rule == "skip" else _surely(table, role, mark, keys)
            keep &= ~self._skip(table, role.name, sure & keep)
        sums = _sums(table, keep)
        for role in keys:
            self._all[role.name].update(sums)
            if role not in marks or not (mark := marks[role] & keep).any():
                continue
            if self._judge(table, role, mark, last=last):
                keep &= ~self._skip(table, role.name, mark)
                sums = _sums(table, keep)
        table = table if keep.all() else table.where(keep)
        told = self._warnings(table) if last and self._rule is None else []
        return replace(table, warnings=(*table.warnings, *told))

    def _skip(self, table: Table, role: str, rows: pl.Series) -> pl.Series:
        if rows.any():
            self._skipped[role] += int(rows.sum())
            self._examples.setdefault(role, table.frame[role].filter(rows)[0])
        return rows

    def _judge(self, table: Table, role: Role, mark: pl.Series, *, last: bool) -> bool:
        """Whether the marked rows are totals. Until the end, a label called Total likely is."""
        self._marked[role.name].update(_sums(table, mark))
        name = self._examples.setdefault(role.name, table.frame[role.name].filter(mark)[0])
        likely = not last and role.kind != "id" and name.lower() != _MARGIN
        return self._are_totals.setdefault(role.name, likely or self._add_up(role.name))

    def _add_up(self, role: str) -> bool:
        """Whether the marked rows sum to the others: once, or once for each level of totals."""
        marked = self._marked[role]
        others = {name: total - marked[name] for name, total in self._all[role].items()}
        return any(others.values()) and any(
            all(
                isclose(marked[n], levels * total, rel_tol=_TOLERANCE)
                for n, total in others.items()
            )
            for levels in (1, 2, 3)
        )

    def _warnings(self, table: Table) -> list[str]:
        warnings = []
        for role, name in self._examples.items():
            where = f"{table.source}, column '{table.names[role]}'"
            if role in self._are_totals and self._are_totals[role] != self._add_up(role):
                raise DataError(
                    f"{where}: the first rows of this large table do not show whether those of "
                    f"{shown(name)} are totals.\nGive --totals skip or --totals keep."
                )
            if rows := self._skipped[role]:
                warnings.append(
                    f"{where}: skipped {counted(rows, 'row')} of totals, such as {shown(name)}. "
                    "Confirm that with --totals skip, or read them with --totals keep."
                )
            elif name.lower() != _MARGIN:
                warnings.append(
                    f"{where}: the rows of {shown(name)} do not add up to the others, so they were "
                    "read as data. Confirm that with --totals keep, or give --totals skip."
                )
        return warnings


def _marked(table: Table, role: Role) -> pl.Series | None:
    """Which rows have a word for totals in a role; None if none has."""
    column = table.frame[role.name]
    if isinstance(column.dtype, pl.Enum):
        names = total_names(dict.fromkeys(column.dtype.categories))
        return column.is_in(names).fill_null(False) if names else None
    if column.dtype != pl.String:
        return None
    mark = column.str.contains(_AS_ID).fill_null(False)
    return mark if mark.any() else None


def _surely(table: Table, role: Role, mark: pl.Series, keys: Sequence[Role]) -> pl.Series:
    """The marked rows that are totals whatever their sums."""
    others = table.frame[role.name].filter(~mark).drop_nulls().head(1_000).cast(pl.String)
    if role.kind in ("id", "period") and len(others) and others.str.contains("[0-9]").all():
        return mark
    needed = [key.name for key in keys if key.required and key.kind != "auto"]
    gaps = pl.any_horizontal(pl.col(name).is_null() for name in (role.name, *needed))
    return mark & table.frame.select(gaps).to_series()


def _sums(table: Table, rows: pl.Series) -> dict[str, float]:
    """The sums that a total must match. A customer's total exposure need not be a sum."""
    roles = additive_roles(table.frame)
    columns = [table.frame[role] for role in [r for r in roles if r != "exposure"] or roles]
    return {c.name: finite_sum(c if rows.all() else c.filter(rows)) for c in columns}
