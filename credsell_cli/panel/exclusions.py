"""Lists of customers and households to leave alone, and their matching against a job's rows.

To miss an entry is worse than to leave out one customer too many, so every doubt either excludes
or stops the job. A job reads the lists once, calls `match` on each part of its rows, and then
gives all the parts' matches to `review`.
"""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import date

import polars as pl

from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.core.options import as_list
from credsell_cli.core.products import product_key
from credsell_cli.panel.spells import parse_day
from credsell_cli.tables.ids import NearIds, comparable, loose_ids
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions, Role
from credsell_cli.tables.read import OpenTable, read_batches
from credsell_cli.tables.reading.columns import missing_column
from credsell_cli.tables.reading.layout import name_key
from credsell_cli.tables.table import Check, Source, Table

MATCHES_NOBODY = "this exclusion list matches nobody. Check that its ids are the same kind."

_IDS = ("customer_id", "household_id")
_ROLES = (
    *(Role(name, "id", required=False) for name in _IDS),
    Role("product", "label", required=False),
    Role("until", "date", required=False),
)
_LATEST_PLACEHOLDER = date(1970, 1, 1)
"""Systems write this day, or an earlier one such as 1900-01-01, where they mean no date."""


@dataclass(frozen=True)
class ExclusionEntries:
    """The entries in force of one list that name a `role`: a customer or a household.

    `frame` has `id`, and `product` as its key, null for every product. The entries are
    `with_customers` if each of them names a customer.
    """

    source: str
    role: str
    frame: pl.DataFrame
    with_customers: bool


@dataclass(frozen=True)
class ExclusionMatches:
    """What one part of a job's rows showed. The first two have an item for each set of entries.

    `found` has the ids met, as text, and `near` the pairs `id`, `other` that nearly match.
    `products` has the keys of the rows' products; `without_household` counts rows.
    """

    found: tuple[pl.Series, ...] = ()
    near: tuple[pl.DataFrame, ...] = ()
    products: frozenset[str] = frozenset()
    without_household: int = 0


@dataclass(frozen=True)
class Exclusions:
    """Lists of exclusions as they stand on the day `as_of`, by when `expired` entries had ended."""

    entries: tuple[ExclusionEntries, ...] = ()
    as_of: date | None = None
    expired: int = 0
    told: tuple[str, ...] = ()

    @property
    def names_households(self) -> bool:
        return any(each.role == "household_id" for each in self.entries)

    def match(self, rows: pl.DataFrame) -> tuple[pl.Series, ExclusionMatches]:
        """Which rows are excluded, by `customer_id` and by any `household_id` and `product`.

        Ids are as the reader gives them. A row without a product is excluded by any entry.
        """
        excluded = pl.repeat(False, rows.height, eager=True).alias("excluded")
        if not self.entries:
            return excluded, ExclusionMatches()
        products = _product_keys(rows)
        same = (pl.col("product") == pl.col("offered")).fill_null(True)
        found, near = [], []
        for each in self.entries:
            theirs, ours = comparable(each.frame["id"], _ids(rows, each))
            people = pl.DataFrame({"id": ours, "offered": products}).with_row_index("row")
            pairs = people.join(each.frame.with_columns(id=theirs), "id")
            excluded.scatter(pairs.filter(same)["row"], True)
            found.append(pairs["id"].unique().cast(pl.String))
            near.append(_near_pairs(theirs, ours, pairs["id"]))
        unknown = rows["household_id"].null_count() if "household_id" in rows else rows.height
        offered = frozenset(products.unique().drop_nulls())
        return excluded, ExclusionMatches(tuple(found), tuple(near), offered, unknown)

    def review(self, parts: Sequence[ExclusionMatches]) -> list[str]:
        """The warnings on the whole matching. Ids that only nearly match are an error."""
        if not parts:
            return list(self.told)
        warnings = list(self.told)
        offered = frozenset().union(*(part.products for part in parts))
        matched = dict.fromkeys((each.source for each in self.entries), False)
        for place, each in enumerate(self.entries):
            found = pl.concat([part.found[place] for part in parts])
            _refuse_near(each, pl.concat([part.near[place] for part in parts]), found)
            matched[each.source] |= not found.is_empty()
            met = each.frame.filter(pl.col("id").cast(pl.String).is_in(found.implode()))
            if offered and (others := sorted(set(met["product"].drop_nulls().unique()) - offered)):
                warnings.append(
                    f"{each.source}: the entries for {listed(map(repr, others))} exclude nobody, "
                    f"since the products here are {listed(sorted(offered))}.\n"
                    "If one is another name for one of these, rename it in the list."
                )
        warnings += [
            f"{source}: {MATCHES_NOBODY}" for source, any_found in matched.items() if not any_found
        ]
        if self.names_households and (unknown := sum(part.without_household for part in parts)):
            warnings.append(
                f"The household of {counted(unknown, 'prospect')} is unknown, so no exclusion of "
                "a household can reach them."
            )
        return list(dict.fromkeys(warnings))


def read_exclusions(
    sources: Source | Iterable[Source] | None,
    options: ReadOptions = DEFAULT_READ,
    as_of: date | str | None = None,
) -> Exclusions:
    """Read lists with `customer_id` or `household_id`, and optionally `product` and `until`.

    An entry ends after its day `until`, as judged on `as_of`; without `as_of`, none has ended.
    """
    day = parse_day(as_of)
    entries: list[ExclusionEntries] = []
    told: list[str] = []
    expired = 0
    for number, source in enumerate(_sources(sources), 1):
        table = _read_list(source, options)
        if any(each.source == table.source for each in entries):  # Frames have no names.
            table = replace(table, source=f"{table.source} (list {number})")
        told += table.warnings
        if table.has("until") and day is not None:
            until = table.frame["until"]
            ended = ((until < day) & (until > _LATEST_PLACEHOLDER)).fill_null(False)
            expired += int(ended.sum())
            if ended.any() and ended.all():
                continue  # A list that has run out is meant to match nobody.
            table = table.where(~ended)
        elif table.has("until") and table.frame["until"].count():
            told.append(
                f"{table.source}: without --as-of, entries with an end date all still hold.\n"
                "Give the day of the contact, such as --as-of 2025-03-01."
            )
        entries += _entries(table)
    return Exclusions(tuple(entries), day, expired, tuple(told))


def _sources(sources: Source | Iterable[Source] | None) -> list[Source]:
    """The items of a repeatable option of tables. A lone frame is one, not its columns."""
    return [sources] if isinstance(sources, pl.DataFrame | pl.LazyFrame) else as_list(sources)


def _read_list(source: Source, options: ReadOptions) -> Table:
    """The list as one table. No row is dropped, and a mapped column may go by its role's name."""
    lenient = replace(options, drop_invalid=True)  # So that the error does not advise dropping.
    opened = OpenTable(source, lenient, _ROLES)
    columns, names = opened.first_part.columns, opened.plan(_ROLES).names
    if not names.keys() & set(_IDS):
        error = missing_column(opened.name, "customer_id", options, columns)
        raise DataError(f"{error} An exclusion list may have household_id instead.")
    (table,) = read_batches(opened, _ROLES, rows=sys.maxsize, elsewhere=options.mapping)
    for found in table.dropped:
        raise DataError(f"{found.describe()}\n{found.advice}")
    ids = [role for role in _IDS if table.has(role)]
    nobody = pl.all_horizontal(pl.col(ids).is_null())
    table.reject(Check(ids[0], nobody, "an entry that names nobody", "Fill in or delete the row."))
    if not table.has("until") and "enddate" in map(name_key, columns):
        warning = (
            f"{table.source}: its entries never end, as an end date may be a policy's.\n"
            "If it is the last day of the exclusion, give --column until=end_date."
        )
        table = replace(table, warnings=(*table.warnings, warning))
    return table


def _entries(table: Table) -> list[ExclusionEntries]:
    """A list's entries by role. An empty list keeps a set, so that it is seen to match nobody."""
    frame = table.frame.with_columns(product=_product_keys(table.frame).cast(pl.String))
    found = []
    for role in filter(table.has, _IDS):
        named = frame.filter(pl.col(role).is_not_null())
        if named.height:
            with_customers = table.has("customer_id") and not named["customer_id"].has_nulls()
            entries = named.select("product", id=role).unique()
            found.append(ExclusionEntries(table.source, role, entries, with_customers))
    nothing = pl.DataFrame(schema={"product": pl.String, "id": pl.Int64})
    return found or [ExclusionEntries(table.source, "customer_id", nothing, True)]


def _product_keys(rows: pl.DataFrame) -> pl.Series:
    if "product" not in rows:
        return pl.repeat(None, rows.height, dtype=pl.String, eager=True)
    names = rows["product"].unique().drop_nulls()
    keys = [product_key(name) for name in names]
    return rows["product"].replace_strict(names, keys, default=None, return_dtype=pl.String)


def _ids(rows: pl.DataFrame, entries: ExclusionEntries) -> pl.Series:
    if entries.role in rows:
        return rows[entries.role]
    if not entries.with_customers:
        raise DataError(
            f"{entries.source} excludes households, but nothing says who is in them.\n"
            "Give each customer's household_id, or list the households' customers."
        )
    return pl.repeat(None, rows.height, dtype=pl.Int64, eager=True)


def _near_pairs(entries: pl.Series, people: pl.Series, met: pl.Series) -> pl.DataFrame:
    """Entries not `met` that nearly match someone who is not listed under their own id."""
    if (
        entries.dtype == pl.Int64
        or (strays := entries.filter(~entries.is_in(met.implode()))).is_empty()
    ):
        return pl.DataFrame(schema={"id": pl.String, "other": pl.String})
    others = people.filter(~people.is_in(met.implode()))
    keyed = pl.DataFrame({"id": strays, "key": loose_ids(strays)})
    return keyed.join(pl.DataFrame({"other": others, "key": loose_ids(others)}), "key").drop("key")


def _refuse_near(entries: ExclusionEntries, near: pl.DataFrame, found: pl.Series) -> None:
    near = near.filter(~pl.col("id").is_in(found.implode())).sort("id", "other")
    if near.height:
        problem = NearIds(near["id"].n_unique(), *near.row(0))
        raise DataError(
            f"{problem.describe(f'{entries.source}, {entries.role}', 'the prospects')}\n"
            "An exclusion could be missed, so nothing is done until the ids agree."
        )
