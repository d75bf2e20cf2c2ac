"""Make a table's columns of ids, labels and periods from its pieces."""

from collections.abc import Sequence

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.tables.ids import formatted_id, plain_integers, without_points
from credsell_cli.tables.options import Role
from credsell_cli.tables.periods import grouped, period_warning, time_order
from credsell_cli.tables.reading import labels
from credsell_cli.tables.reading.draft import Draft
from credsell_cli.tables.reading.labels import Coded
from credsell_cli.tables.reading.pieces import Column, PartReader
from credsell_cli.tables.reading.totals import total_names
from credsell_cli.tables.reading.values import EMPTY_WORDS, ERROR_WORDS, PADDING
from credsell_cli.tables.reading.wide import stacked

_EMPTY_HINT = f"The words {' '.join(EMPTY_WORDS)} count as empty; --na-is-text makes them names."


def id_column(draft: Draft, role: Role) -> pl.Series:
    if any(role.name in reader.emptied_ids for reader in draft.files):
        draft.hints[role.name] = _EMPTY_HINT
    columns = _floats_as_integers(draft, role, draft.series(role))
    if example := next(filter(None, map(formatted_id, columns)), None):
        draft.tell_once(
            ("formatted", role.name),
            f"{draft.where(role)}: ids such as '{example}' look like formatted numbers. They "
            "are kept as text, so they differ from the same ids written plainly.",
        )
    return stacked(columns)


def _floats_as_integers(draft: Draft, role: Role, columns: list[pl.Series]) -> list[pl.Series]:
    """Ids that are all written like 38.0 are floats, as they would be in Parquet."""
    texts = [column for column in columns if column.dtype == pl.String]
    textual = all(reader.part.textual for reader in draft.files)
    if not texts or not textual or draft.earlier.float_ids.get(role.name) is False:
        return columns
    whole = [without_points(c) if c.dtype == pl.String else c for c in columns]
    floats = [column for column in whole if column is not None]
    all_floats = len(floats) == len(columns)
    if draft.earlier.float_ids.setdefault(role.name, all_floats) != all_floats:
        raise DataError(
            f"{draft.where(role)}: the first ids are numbers written like 38.0, and later ones "
            "are not.\nWrite all the ids one way."
        )
    if all_floats and len(texts) == len(columns):
        for reader in draft.files:
            reader.id_types[role.name] = pl.Float64()
    return floats if all_floats else columns


def label_column(draft: Draft, role: Role, columns: Sequence[object]) -> pl.Series:
    pieces = [column for column in columns if isinstance(column, Coded)]
    names = _tidy(draft, role, pieces)
    if role.kind == "period":
        periods = {raw: labels.period_name(name) for raw, name in names.items()}
        names = {raw: name for raw, name in periods.items() if name is not None}
        names = _grouped(draft, role, names)
    elif role.name == "product":
        names, mergers = draft.earlier.spellings.merge(names, lambda: labels.row_counts(pieces))
        draft.warnings += [f"{draft.where(role)}: read {merger}." for merger in mergers]
        for line in labels.lookalike_warnings(draft.where(role), draft.earlier.spellings.products):
            draft.tell_once(("lookalike", line), line)
    order = sorted(set(names.values()))
    draft.pieces[0].reader.check_limit(role.name, len(order))
    if role.kind == "period":
        order = _in_time(draft, role, order)
    return labels.as_enum(pieces, names, order)


def _grouped(draft: Draft, role: Role, names: dict[str, str]) -> dict[str, str]:
    if (length := draft.options.group_periods) is None:
        return names
    seen = draft.earlier.periods.setdefault(f"{role.name} as written", set())
    seen.update(names.values())
    try:
        groups = grouped(seen, length, draft.pieces[0].reader.date_order)
    except DataError as error:
        raise DataError(f"{draft.where(role)}: {error}") from error
    return {raw: groups.get(name, name) for raw, name in names.items()}


def _in_time(draft: Draft, role: Role, names: list[str]) -> list[str]:
    """The periods in the order of all those so far, and then the words for totals or errors."""
    words = _not_values(names)
    seen = draft.earlier.periods.setdefault(role.name, set())
    seen.update(set(names) - set(words))
    try:
        periods = time_order(seen, draft.pieces[0].reader.date_order)
    except DataError as error:
        if not draft.last:  # Later periods may show the order.
            return names
        raise DataError(f"{draft.where(role)}: {error}") from error
    if draft.last and (warning := period_warning(periods)):
        draft.warnings.append(f"{draft.where(role)}: {warning}")
    return [*filter(set(names).__contains__, periods), *words]


def _tidy(draft: Draft, role: Role, pieces: Sequence[Coded]) -> dict[str, str]:
    """Each raw label that is not empty, tidied."""
    raw: dict[PartReader, set[str]] = {reader: set() for reader in draft.files}
    for rows, piece in zip(draft.pieces, pieces, strict=True):
        raw[rows.reader].update(name for name in piece.names if name is not None)
    names: dict[str, str | None] = {}
    for reader, found in raw.items():
        # A name made from a column's header was never a cell, so it is not empty.
        is_cell = role.name not in reader.plan.reshape.labels
        names |= labels.tidy_names(
            list(found),
            textual=reader.part.textual,
            words_are_empty=reader.words_are_empty and is_cell,
        )
    if role.kind != "period" and any(not v and k.strip(PADDING) for k, v in names.items()):
        draft.hints[role.name] = _EMPTY_HINT
    return {old: new for old, new in names.items() if new is not None}


def needs_later_rows(role: Role, column: Column) -> bool:
    """Whether labels may be totals, or ids may all be written like 38.0."""
    if isinstance(column, Coded):
        return bool(total_names({name.strip() for name in column.names if name}))
    if role.kind != "id" or column.dtype != pl.String:
        return False
    first = column.head(100).drop_nulls()
    return len(first) > 0 and without_points(first) is not None


def _not_values(names: Sequence[str]) -> list[str]:
    """The labels that may be totals, and those that are a spreadsheet's errors."""
    return [*total_names(dict.fromkeys(names)), *(name for name in names if name in ERROR_WORDS)]


def has_errors(column: pl.Series) -> bool:
    """Whether ids or labels have a spreadsheet's error among them."""
    if isinstance(column.dtype, pl.Enum):
        return not set(column.dtype.categories).isdisjoint(ERROR_WORDS)
    return column.dtype == pl.String and column.is_in(ERROR_WORDS).any()


def retyped(role: Role, column: pl.Series) -> pl.Series:
    """A column in the type that it would have had without the totals and errors that were in it."""
    if role.kind == "id" and column.dtype == pl.String:
        return column if (whole := plain_integers(column)) is None else whole
    if role.kind == "verbatim" or not isinstance(column.dtype, pl.Enum):
        return column
    names = column.dtype.categories.to_list()
    gone = [name for name in _not_values(names) if not (column == name).any()]
    return column.cast(pl.Enum([name for name in names if name not in gone])) if gone else column
