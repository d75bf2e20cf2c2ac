"""Wide files: a column for each product or period, named by a pattern such as Freq{product}."""

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import product as every_pair

import polars as pl

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.core.products import product_key
from credsell_cli.tables.reading.layout import TOTALS

AXES = ("product", "period")
_PLACEHOLDER = re.compile(r"\{(product|period)(?::([^{}]+))?\}")

Key = tuple[str | None, ...]
"""A product and a period, as `product_key` spells them; None where a pattern does not have one."""


def is_pattern(name: str) -> bool:
    return _PLACEHOLDER.search(name) is not None


@cache
def pattern_regex(pattern: str) -> re.Pattern[str]:
    """A pattern as a regular expression. {product:BC|IM} matches only the names it lists.

    A period has a digit, so Expo{period} passes over a column called Exposure.
    """
    parts = _PLACEHOLDER.split(pattern.strip())
    literals, axes, choices = parts[::3], parts[1::3], parts[2::3]
    if len(set(axes)) < len(axes):
        raise UsageError(f"--column {pattern}: use {{product}} and {{period}} once each at most.")
    regex = re.escape(literals[0])
    for place, (axis, choice) in enumerate(zip(axes, choices, strict=True)):
        if choice:
            value = "|".join(_any_spelling(name) for name in choice.split("|"))
        elif axis == "product":
            value = ".+" if len(axes) == 2 and literals[1] and place == 0 else ".+?"
        elif len(axes) == 2 and not literals[1]:
            value = r"(?:19|20)\d\d(?:[qmhw]?\d\d?)?|\d{1,3}"
        else:
            value = r"\D*\d.*?" if len(axes) == 1 else r"[^\W\d_]* ?\d.*?"
        regex += f"(?P<{axis}>{value}){re.escape(literals[place + 1])}"
    return re.compile(regex, re.IGNORECASE)


def _any_spelling(name: str) -> str:
    """A regular expression for a listed name, as written or as its key, however it is spaced."""
    spellings = (name, product_key(name))
    return "|".join(r"\s+".join(map(re.escape, each.split())) for each in spellings)


@dataclass(frozen=True)
class Reshape:
    """How one wide record becomes `repeat` rows.

    For each of those rows, `labels` has the product or period, and `columns` each role's column.
    """

    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    columns: Mapping[str, Sequence[str | None]] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()

    @property
    def repeat(self) -> int:
        return max(map(len, self.labels.values()), default=1)

    @property
    def used(self) -> list[str]:
        names = (name for names in self.columns.values() for name in names if name is not None)
        return list(dict.fromkeys(names))


class Lengthener:
    """Makes long columns from a wide frame. A record's rows stay together."""

    def __init__(self, reshape: Reshape, frame: pl.DataFrame) -> None:
        self._reshape, self._frame = reshape, frame
        if reshape.labels:
            rows = pl.int_range(frame.height * reshape.repeat, dtype=pl.UInt32, eager=True)
            self._record, self._cell = rows // reshape.repeat, rows % reshape.repeat

    def repeated(self, name: str) -> pl.Series:
        """An ordinary column, once for each of a record's rows."""
        column = self._frame.get_column(name)
        return column.gather(self._record) if self._reshape.labels else column

    def made(self, role: str) -> pl.Series:
        """The product, the period, or a role that has a pattern."""
        if labels := self._reshape.labels.get(role):
            return pl.Series(role, labels, pl.Enum(list(dict.fromkeys(labels)))).gather(self._cell)
        empty = pl.repeat(None, self._frame.height, eager=True)
        columns = [self._frame.get_column(n) if n else empty for n in self._reshape.columns[role]]
        return stacked(columns).gather(self._cell * self._frame.height + self._record).alias(role)


def stacked(columns: Sequence[pl.Series]) -> pl.Series:
    """Columns end to end: as floats if their types differ and are numbers, or else as text."""
    types = {column.dtype for column in columns} - {pl.Null()} or {pl.String()}
    if len(types) > 1:
        types = {pl.Float64() if all(dtype.is_numeric() for dtype in types) else pl.String()}
    common = types.pop()
    return pl.concat([column.cast(common) for column in columns], rechunk=False)


class Matches:
    """The columns that each role's pattern matches."""

    def __init__(self, file: str, patterns: Mapping[str, str], columns: Sequence[str]) -> None:
        self._file, self._patterns = file, patterns
        self._spelling: dict[tuple[int, str], str] = {}
        self.found: dict[str, dict[Key, str]] = {role: {} for role in patterns}
        for name in columns:
            matches = {r: m for r in patterns if (m := self._regex(r).fullmatch(name.strip()))}
            # ClaimsExpBC belongs to ClaimsExp{product}, not to Claims{product}.
            loosest = {role: len("".join(match.groups())) for role, match in matches.items()}
            for role, match in matches.items():
                if loosest[role] == min(loosest.values()):
                    self._add(role, name, match.groupdict())

    def reshape(self, roles: Sequence[str], patchy: Collection[str]) -> Reshape:
        """A row for each product and period of the first of `roles` that is not `patchy`."""
        keys = self._keys(roles, patchy)
        columns = {role: [self._column(role, key) for key in keys] for role in roles}
        warnings = []
        for role, names in columns.items():
            lacking = [self._label(k) for k, name in zip(keys, names, strict=True) if not name]
            if lacking:
                warnings.append(self._lacking(role, lacking, keys, role in patchy))
            if unused := [name for name in self.found[role].values() if name not in names]:
                warnings.append(
                    f"{self._file}: left out {listed(unused)}, which '{self._patterns[role]}' "
                    "matches, as a total or for want of the other mapped columns."
                )
        labels = {
            axis: [self._spelling[place, key[place] or ""] for key in keys]
            for place, axis in enumerate(AXES)
            if keys[0][place] is not None
        }
        return Reshape(labels, columns, tuple(warnings))

    def _regex(self, role: str) -> re.Pattern[str]:
        return pattern_regex(self._patterns[role])

    def _add(self, role: str, name: str, parts: Mapping[str, str]) -> None:
        labels = [
            parts[axis].strip(" _") or parts[axis] if axis in parts else None for axis in AXES
        ]
        key = tuple(label and product_key(label) for label in labels)
        if key in self.found[role]:
            raise DataError(
                f"{self._file}: the columns '{self.found[role][key]}' and '{name}' both stand for "
                f"{role} of {self._label(key)}.\nRename or remove one of them."
            )
        self.found[role][key] = name
        for place, label in enumerate(labels):
            if label:
                self._spelling.setdefault((place, product_key(label)), label)

    def _keys(self, roles: Sequence[str], patchy: Collection[str]) -> list[Key]:
        def keys_with(*axes: str) -> list[Key]:
            able = [role for role in roles if set(axes) <= set(self._regex(role).groupindex)]
            deciding = [role for role in able if role not in patchy][:1] or able
            keys = [key for role in deciding for key in self.found[role]]
            return [key for key in keys if not TOTALS.fullmatch(key[0] or "")] or keys

        if both := keys_with(*AXES):
            return list(dict.fromkeys(both))
        sides = [
            list(dict.fromkeys(key[place] for key in keys_with(axis))) or [None]
            for place, axis in enumerate(AXES)
        ]
        return list(every_pair(*sides))

    def _column(self, role: str, key: Key) -> str | None:
        axes = self._regex(role).groupindex
        own = tuple(part if axis in axes else None for axis, part in zip(AXES, key, strict=True))
        return self.found[role].get(own)

    def _label(self, key: Key) -> str:
        return " ".join(self._spelling[place, part] for place, part in enumerate(key) if part)

    def _lacking(self, role: str, lacking: Sequence[str], keys: Sequence[Key], patchy: bool) -> str:
        """The warning for a patchy role; any other is an error."""
        problem = f"{self._file}: no column '{self._patterns[role]}' for {listed(lacking)}"
        if patchy:
            return f"{problem}; {role} is empty there."
        place = 0 if "product" in self._regex(role).groupindex else 1
        whole = [key[place] or "" for key in keys if self._column(role, key)]
        names = "|".join(self._spelling[place, name] for name in list(dict.fromkeys(whole))[:8])
        raise DataError(
            f"{problem}.\nAdd the missing columns, or list what to read in each pattern, as in "
            f"{{{AXES[place]}:{names or 'A|B'}}}."
        )
