"""Decide which of a part's columns plays each role."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.reading.layout import Recognise, Row, name_key
from credsell_cli.tables.reading.wide import Matches, Reshape, is_pattern, pattern_regex
from credsell_cli.tables.roles import suggestion


@dataclass(frozen=True)
class ColumnPlan:
    """The roles found in a part: each has a column in `plain` or is made by `reshape`.

    `names` has what the user calls each, and `absent` the mapped roles whose column is not here.
    """

    roles: Sequence[Role]
    plain: Mapping[str, str]
    reshape: Reshape
    names: Mapping[str, str]
    absent: Collection[str]


def recogniser(roles: Iterable[Role], options: ReadOptions) -> Recognise:
    """A function that counts the sought columns among a row's cells."""
    names = {*(role.name for role in roles), *options.mapping, *options.mapping.values()}
    keys = {name_key(name) for name in names}
    patterns = [pattern_regex(name) for name in names if is_pattern(name)]
    # A pattern such as {product} alone matches any cell, and says nothing about a row.
    patterns = [pattern for pattern in patterns if not pattern.fullmatch("2000")]

    def recognise(row: Row) -> int:
        words = {cell.strip() for cell in row if not cell[-1:].isdigit() or not cell[:1].isdigit()}
        named = len(keys & {name_key(word) for word in words})
        return named + sum(any(map(pattern.fullmatch, words)) for pattern in patterns)

    return recognise


def find_column(file: str, name: str, columns: Sequence[str]) -> str | None:
    """The column called `name`: exactly, or else but for case, spaces and dashes."""
    if name in columns:
        return name
    key = name_key(name)
    alike = [column for column in columns if name_key(column) == key]
    if len(alike) > 1:
        raise DataError(
            f"{file}: '{name}' could be any of the columns {listed(alike)}.\n"
            "Choose one with --column."
        )
    return alike[0] if alike else None


def make_plan(
    file: str, columns: Sequence[str], roles: Sequence[Role], options: ReadOptions, *, keep: bool
) -> ColumnPlan:
    """Match roles to columns. With `keep`, the patterns of other roles are reshaped as well."""
    mapping = options.mapping
    asked = [role.name for role in roles]
    plain = {
        role: column
        for role, name in mapping.items()
        if role in asked and not is_pattern(name) and (column := find_column(file, name, columns))
    }
    sought = dict.fromkeys([*asked, *(mapping if keep else ())])
    patterns = {role: mapping[role] for role in sought if is_pattern(mapping.get(role, ""))}
    strict = {role.name for role in roles if not role.patchy and role.kind != "auto"}
    # Claims{product} must not take ClaimsExpected if that has a role; a covariate may share.
    taken = {plain.get(role) or find_column(file, role, columns) for role in strict}
    matches = Matches(file, patterns, [name for name in columns if name not in taken])
    wide = [role for role in patterns if matches.found[role]]
    reshape = matches.reshape(wide, set(wide) - strict) if wide else Reshape()

    names = {**plain, **{role: patterns[role] for role in wide}}
    for axis in reshape.labels:
        if axis in plain and axis in options.columns:
            raise UsageError(
                f"--column {axis}={mapping[axis]} and {{{axis}}} in a pattern both give the "
                f"{axis}. Use one of them."
            )
        plain.pop(axis, None)
        names[axis] = f"{{{axis}}}"
    absent = [role for role in asked if role in mapping and role not in names]
    for role in asked:
        if role not in names and (column := find_column(file, role, columns)):
            plain[role] = names[role] = column
    found = [role for role in roles if role.name in names]
    return ColumnPlan(
        found, plain, reshape, {role.name: names[role.name] for role in found}, absent
    )


def missing_column(
    file: str,
    role: str,
    options: ReadOptions,
    columns: Sequence[str],
    *,
    taken: Collection[str] = (),
    tall_header: bool = False,
) -> DataError:
    """The error for a role without a column: what there is, and the nearest not `taken`."""
    name = options.mapping.get(role, role)
    if is_pattern(name):
        problem, advice = f"no column matches '{name}'", f"Correct --column {role}=PATTERN."
    else:
        problem, advice = f"no column '{name}'", f"Name the column with --column {role}=NAME."
    if tall_header:
        advice = "The header seems to span several rows; if so, join them into one. " + advice
    if len(columns) == 1:
        advice += " If the file has more than one column, give its separator with --delimiter."
    return DataError(
        f"{file}: {problem}{'' if name == role else f' for {role}'}."
        + suggestion(name, [column for column in columns if column not in taken])
        + f"\nIts columns are {listed((column[:60] for column in columns), 30)}.\n{advice}"
    )
