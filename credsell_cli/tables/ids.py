"""Ids: integers where every one is written plainly, otherwise text."""

from dataclasses import dataclass
from itertools import product

import polars as pl

from credsell_cli.core.errors import counted


@dataclass(frozen=True)
class NearIds:
    """How many ids differ from another only by leading zeros, case or .0, with one such pair."""

    count: int
    one: str
    other: str

    def describe(self, where: str, other_source: str | None = None) -> str:
        """A warning, or a line for an error, on the ids of `where`."""
        others = f"one in {other_source}" if other_source else "another"
        return (
            f"{where}: {counted(self.count, 'id differs', 'ids differ')} from {others} only by "
            f"leading zeros, case or .0, such as {self.one!r} and {self.other!r}. They count as "
            "different ids; --loose-ids joins them."
        )


def comparable(a: pl.Series, b: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two columns of ids in one type, so that they can be joined.

    Integers match the same ids as text: 7 is "7", and neither is "007".
    """
    common = pl.Int64 if a.dtype == b.dtype == pl.Int64 else pl.String
    return a.cast(common), b.cast(common)


def loose_ids(text: pl.Series) -> pl.Series:
    """Ids in capitals, without leading zeros, and without the .0 of a whole number."""
    bare = text  # Searching is several times quicker than rewriting, which most ids do not need.
    if text.str.contains("[a-z.,[:^ascii:]]").any():
        bare = text.str.replace(r"^([0-9]+)[.,]0+$", "${1}").str.to_uppercase()
    if text.str.starts_with("0").any():
        bare = bare.str.strip_chars_start("0")
    return bare.set((bare == "").fill_null(False), "0")


def near_ids(ids: pl.Series, known: pl.Series) -> NearIds | None:
    """Those of `ids` that are not `known`, but would be under `loose_ids`. Repeats are allowed."""
    if ids.dtype.is_integer() and known.dtype.is_integer():
        return None
    own, others = (each.drop_nulls().unique().cast(pl.String) for each in (ids, known))
    unknown = own.filter(~own.is_in(others.implode()))
    if unknown.is_empty():
        return None
    pairs = _keyed(unknown).join(_keyed(others), "key", suffix=" known").drop("key")
    return NearIds(pairs["id"].n_unique(), *pairs.sort(pl.all()).row(0)) if pairs.height else None


def near_ids_within(ids: pl.Series) -> NearIds | None:
    """The ids of one column that `loose_ids` would join to another of them."""
    if ids.dtype != pl.String or id_forms(ids):
        return None
    keyed = _keyed(ids.drop_nulls().unique())
    if not (surplus := keyed.height - keyed["key"].n_unique()):
        return None
    alike = keyed.filter(pl.col("key").is_duplicated()).sort("key", "id")["id"]
    return NearIds(surplus, alike[0], alike[1])


def id_forms(ids: pl.Series) -> set[tuple[str, int | None]]:
    """The forms in which all of some text ids are written. Ids of one form cannot nearly match.

    A form has no point and lacks one case. Its ids have one length, or else no leading zeros.
    """
    lengths = ids.str.len_bytes()
    widths: list[int | None] = [] if ids.str.starts_with("0").any() else [None]
    if lengths.min() == lengths.max():
        widths += lengths.drop_nulls().head(1).to_list()
    cases = [c for c in ("a-z", "A-Z") if not ids.str.contains(rf"[{c}.,[:^ascii:]]").any()]
    return set(product(cases, widths))


def _keyed(ids: pl.Series) -> pl.DataFrame:
    return pl.DataFrame({"id": ids, "key": loose_ids(ids)})


def plain_integers(text: pl.Series) -> pl.Series | None:
    """The ids as Int64, if writing those again gives the same text: not for 007, +7 or -0."""
    whole = text.cast(pl.Int64, strict=False)
    if whole.null_count() > text.null_count():
        return None
    # Any other way of writing an integer starts with a character that sorts before 1.
    odd = text < "1"
    if odd.any() and not whole.filter(odd).cast(pl.String).equals(text.filter(odd)):
        return None
    return whole


def without_points(text: pl.Series) -> pl.Series | None:
    """Ids as Int64, if all are written like 38.0, as pandas does with a column that has gaps."""
    form = r"^(0|[1-9][0-9]{0,14})\.0$"
    if not text.str.contains(form).all():
        return None
    return text.str.strip_suffix(".0").cast(pl.Int64)


def formatted_id(ids: pl.Series) -> str | None:
    """An id such as 38.00 or 1,038, if the first ids are all numbers that a program dressed up."""
    first = ids.head(200).drop_nulls()
    if first.dtype != pl.String:
        return None
    dressed = first.str.contains(r"^([0-9]+[.,]0+|[1-9][0-9]{0,2}(,[0-9]{3})+)$")
    if dressed.any() and (dressed | first.str.contains("^[0-9]+$")).all():
        return first.filter(dressed)[0]
    return None
