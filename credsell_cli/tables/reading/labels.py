"""Products, periods and other labels: few names, many rows."""

import re
import unicodedata
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from credsell_cli.core.errors import listed
from credsell_cli.core.products import product_key
from credsell_cli.tables.encode import restored
from credsell_cli.tables.reading.values import EMPTY_WORDS, PADDING, means_empty
from credsell_cli.tables.table import shown

LIMITS = {"product": 1_000, "period": 20_000}
_FEW = 6
_STRAY = " .,;:'\""


@dataclass(frozen=True)
class Coded:
    """A piece's labels: each row's code is a place in `names`, which has None for unused codes."""

    names: Sequence[str | None]
    codes: pl.Series


def coded(column: pl.Series, likely: Sequence[str] = ()) -> Coded:
    """A column of any type as codes. `likely` are the names met in the first rows.

    Hashing every cell would take a fifth of a whole read, so the usual cases avoid it.
    """
    if column.dtype.is_integer() and column.count():
        low, high = int(column.min()), int(column.max())  # type: ignore[arg-type]
        if high - low < 256:
            codes = column.cast(pl.UInt8, wrap_numerical=True) - low % 256
            return _named(codes, {code: str(low + code) for code in _used(codes, high - low + 1)})
    if column.dtype == pl.String and 0 < len(likely) <= _FEW and not column.has_nulls():
        found = [column == name for name in likely]
        if sum(int(mask.sum()) for mask in found) == len(column):
            codes = (found[1] if len(found) > 1 else ~found[0]).cast(pl.UInt8)
            for code, mask in enumerate(found[2:], 2):
                codes += mask.cast(pl.UInt8) * code
            return _named(codes, {c: name for c, name in enumerate(likely) if found[c].any()})
    if not isinstance(column.dtype, pl.Enum | pl.Categorical):
        column = as_text(column).cast(pl.Categorical(pl.Categories.random()))
    physical = column.to_physical()
    size = int(physical.max() or 0) + 1  # type: ignore[arg-type]
    codes = physical.cast(pl.UInt8, wrap_numerical=True) if size <= 256 else physical
    used = _used(codes, size)
    names = pl.Series(used, dtype=physical.dtype).cat.to(column.dtype)
    return _named(codes, dict(zip(used, names, strict=True)))


def _used(codes: pl.Series, size: int) -> list[int]:
    """Which of the codes below `size` occur."""
    if size <= 2 * _FEW:
        return [code for code in range(size) if (codes == code).any()]
    return codes.unique().drop_nulls().to_list()


def _named(codes: pl.Series, names: Mapping[int, str]) -> Coded:
    return Coded([names.get(code) for code in range(max(names, default=0) + 1)], codes)


def as_text(column: pl.Series) -> pl.Series:
    """Typed values as a text file would have them: 2020.0 is 2020, and midnight is its date."""
    if column.dtype.is_float():
        column = column.fill_nan(None)
    text = column.cast(pl.String)
    if column.dtype.is_float() or column.dtype.is_decimal():
        return text.str.replace(r"\.0+$", "")
    return text


def tidy_names(
    raw: Sequence[str], *, textual: bool, words_are_empty: bool
) -> dict[str, str | None]:
    """Each raw label without padding or formula guard; None if it stands for empty."""
    names = restored(pl.Series(raw, dtype=pl.String)) if textual else raw
    tidy = (unicodedata.normalize("NFC", name.strip(PADDING)) for name in names)
    return {
        old: None if not new or (words_are_empty and new in EMPTY_WORDS) else new
        for old, new in zip(raw, tidy, strict=True)
    }


def period_name(name: str) -> str | None:
    """One spelling for each period: 2020.0, 2,020 and 02020 are 2020; a midnight is its date."""
    name = unicodedata.normalize("NFKC", name)
    if means_empty(name) or name.lower() == "nan":
        return None
    if re.fullmatch(r"[1-9]\.[0-9]+[eE]\+0?[0-9]", name):
        name = f"{float(name):.15g}"
    if whole := re.fullmatch(r"(?:(1)[., ](9\d\d)|(2)[., ](0\d\d))", name):
        return "".join(digits for digits in whole.groups() if digits)
    if whole := re.fullmatch(r"\+?0*([0-9]+)(?:[.,]0+)?", name):
        return whole[1]
    return re.sub(r"[ T]00:00:00(\.0+)?(Z|[+-]\d\d:\d\d)?$", "", name)


class Spellings:
    """One name for each product: its commonest spelling in the first table that has it."""

    def __init__(self) -> None:
        self._chosen: dict[str, str] = {}
        self._told: set[str] = set()

    def merge(
        self, tidy: Mapping[str, str], count_rows: Callable[[], Counter[str]]
    ) -> tuple[dict[str, str], list[str]]:
        """For each raw spelling, the product's name; and a line on each new merger."""
        groups: dict[str, list[str]] = defaultdict(list)
        for raw in sorted(tidy):
            groups[product_key(tidy[raw])].append(raw)
        rows = count_rows() if len(groups) < len(tidy) else Counter()
        names: dict[str, str] = {}
        mergers = []
        for key, spellings in groups.items():
            commonest = max(spellings, key=lambda raw: (rows[raw], raw == tidy[raw]))
            name = self._chosen.setdefault(key, tidy[commonest])
            names |= dict.fromkeys(spellings, name)
            merged = len({raw if len(spellings) > 1 else tidy[raw] for raw in spellings} | {name})
            others = [raw for raw in spellings if raw != name and raw not in self._told]
            if merged > 1 and others:
                self._told.update(others)
                mergers.append(f"{listed(map(repr, others), 4)} as {name!r}")
        return names, mergers

    @property
    def products(self) -> list[str]:
        """The names of those met so far."""
        return list(self._chosen.values())


def lookalike_warnings(where: str, products: Iterable[str]) -> list[str]:
    """A line on each product that differs from another only by punctuation at an end."""
    named = {product_key(name): name for name in products}
    return [
        f"{where}: {shown(name)} and {shown(named[stem])} are read as two products. "
        "If they are one, write them alike."
        for key, name in sorted(named.items())
        if (stem := key.strip(_STRAY)) != key and stem in named
    ]


def row_counts(pieces: Sequence[Coded]) -> Counter[str]:
    """How many rows have each raw name."""
    rows: Counter[str] = Counter()
    for piece in pieces:
        for code, count in piece.codes.drop_nulls().alias("code").value_counts().iter_rows():
            rows[piece.names[code] or ""] += count
    return rows


def as_enum(pieces: Sequence[Coded], names: Mapping[str, str], order: Sequence[str]) -> pl.Series:
    """The pieces as one Enum with the categories `order`. A raw name not in `names` is null."""
    dtype = pl.Enum(order)
    physical = pl.Series(dtype=dtype).to_physical().dtype
    place = {name: code for code, name in enumerate(order)}
    final = {raw: place[name] for raw, name in names.items()}
    columns = []
    for piece in pieces:
        table = [None if raw is None else final.get(raw) for raw in piece.names]
        if table == list(range(len(table))):
            columns.append(piece.codes.cast(physical))
        else:
            columns.append(pl.Series(table, dtype=physical).gather(piece.codes))
    return pl.concat(columns, rechunk=True).cat.to(dtype)
