"""Join typed pieces into a table, deciding what no piece could decide alone."""

from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from credsell_cli.tables.options import Role
from credsell_cli.tables.origin import Origin, Span
from credsell_cli.tables.reading.draft import Draft
from credsell_cli.tables.reading.key_columns import (
    has_errors,
    id_column,
    label_column,
    needs_later_rows,
    retyped,
)
from credsell_cli.tables.reading.value_columns import (
    FAILED_FORMULA,
    pending_text,
    reopen_short_years,
    settle,
    value_column,
)
from credsell_cli.tables.reading.values import ERROR_WORDS
from credsell_cli.tables.reading.wide import stacked
from credsell_cli.tables.table import Check, Table


def is_settled(draft: Draft) -> bool:
    """Whether these pieces can be read as they would be with all the later rows in view."""
    reader = draft.pieces[-1].reader
    if not reader.learn(*pending_text(draft, reader)):
        return False
    columns = ((r, piece.columns[r.name]) for r in draft.plan.roles for piece in draft.pieces)
    return not any(needs_later_rows(role, column) for role, column in columns)


def assemble(draft: Draft, spans: Sequence[Span], warnings: Sequence[str]) -> Table:
    """The table; a cell that is not of its role's kind is an error or a dropped row."""
    for reader in draft.files:
        settle(draft, reader)
    roles = draft.plan.roles
    columns = {role.name: _column(draft, role).alias(role.name) for role in roles}
    reopen_short_years(draft, columns)
    wordy = [role for role in roles if _may_hold_words(draft, role, columns[role.name])]
    failed = [
        Check(role.name, pl.nth(place).cast(pl.String).is_in(ERROR_WORDS), *FAILED_FORMULA)
        for place, role in enumerate(roles)
        if role in wordy and has_errors(columns[role.name])
    ]
    whole = Table(
        pl.DataFrame([*columns.values(), *draft.written]),
        draft.source,
        draft.plan.names,
        draft.options.drop_invalid,
        (*warnings, *draft.warnings),
        _id_types(draft),
        _kept(draft),
        Origin(tuple(spans)),
        draft.hints,
    )
    table = draft.earlier.subtotals.skipped(whole, roles, wordy, last=draft.last)
    table = table.validated(*failed, *draft.checks)
    frame = table.frame[:, : len(roles)] if draft.written else table.frame
    if frame.height < whole.frame.height:
        frame = pl.DataFrame([retyped(role, frame[role.name]) for role in roles])
    table = replace(table, frame=frame)
    return table.netted() if draft.options.net_reversals else table


def _column(draft: Draft, role: Role) -> pl.Series:
    if role.kind == "verbatim":
        return stacked(draft.series(role))
    if role.kind == "id":
        return id_column(draft, role)
    if role.kind in ("label", "period"):
        return label_column(draft, role, [piece.columns[role.name] for piece in draft.pieces])
    return value_column(draft, role)


def _may_hold_words(draft: Draft, role: Role, column: pl.Series) -> bool:
    """Whether a column may have a word for totals, or a spreadsheet's error."""
    if role.kind == "id":
        return any(role.name in reader.wordy_ids for reader in draft.files)
    return role.kind != "verbatim" and column.dtype == pl.Enum


def _id_types(draft: Draft) -> dict[str, pl.DataType]:
    """The type that each id has in the source, where all its parts agree on one."""
    first, *others = (reader.id_types for reader in draft.files)
    return {role: t for role, t in first.items() if all(o.get(role) == t for o in others)}


def _kept(draft: Draft) -> pl.DataFrame:
    frames = [piece.kept for piece in draft.pieces]

    def column(frame: pl.DataFrame, name: str) -> pl.Series:
        return frame.get_column(name) if name in frame else pl.repeat(None, len(frame), eager=True)

    names = dict.fromkeys(name for frame in frames for name in frame.columns)
    return pl.DataFrame([stacked([column(f, name) for f in frames]).alias(name) for name in names])
