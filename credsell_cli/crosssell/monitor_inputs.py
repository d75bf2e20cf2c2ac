"""Match scores that were issued to the claims that came later."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import DataError, listed
from credsell_cli.core.products import find_product
from credsell_cli.crosssell.bins import bin_edges
from credsell_cli.panel.checks import LARGEST
from credsell_cli.panel.customers import Customers
from credsell_cli.panel.table import ONLY_PRODUCT
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import Check, Source, Table, present

_KEYS = ("customer_id", "product")
_ROLES = (
    Role("customer_id", "id"),
    Role("product", "label", required=False),
    Role("risk_profile", "number"),
    Role("decile", "number", required=False),
)


@dataclass(frozen=True)
class ScoredHolders:
    """Those scored for a product who later held it, in order of bin, profile and id.

    `unit` numbers their households, or themselves.
    """

    profile: Floats
    bin: Ints
    claims: Floats
    expected: Floats
    unit: Ints

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        return cls(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))

    def take(self, chosen: slice) -> Self:
        return type(self)(*(values[chosen] for values in vars(self).values()))

    @property
    def predicted(self) -> Floats:
        return self.profile * self.expected


def read_scores(source: Source, read: ReadOptions) -> Table:
    """The checked scores. A mapping of the keys may be meant for the panel alone."""
    own = {role: name for role, name in read.columns.items() if role in ("risk_profile", "decile")}
    keys = {role: name for role, name in read.columns.items() if role in _KEYS}
    options = replace(read, columns=own, shared_columns={**read.shared_columns, **keys})
    table = read_table(source, _ROLES, options)
    checks = [present(role.name) for role in _ROLES if table.has(role.name)]
    outside = ~pl.col("risk_profile").is_between(1 / LARGEST, LARGEST)
    checks.append(
        Check("risk_profile", outside, "not a number above 0", "Give the scores as issued.")
    )
    if table.has("decile"):
        odd = ~pl.col("decile").is_between(0, 1e9) | (pl.col("decile") % 1 != 0)
        checks.append(Check("decile", odd, "not the number of a bin", "Give 1, 2, 3 and so on."))
    table = table.validated(*checks)
    repeated = ~pl.struct(key for key in _KEYS if table.has(key)).is_first_distinct()
    advice = "Keep one score for each customer and product, and monitor each issue of scores apart."
    table.reject(Check("customer_id", repeated, "a repeated key", advice))
    return table


def scores_by_product(
    scores: Table, products: tuple[str, ...], panel: str
) -> tuple[dict[int, pl.DataFrame], list[str]]:
    """Each product's scores by its place in the panel, and the names that the panel lacks."""
    if not scores.has("product"):
        if len(products) > 1:
            raise DataError(
                f"{scores.source}: no column 'product', and {panel} has several "
                f"({listed(products)}).\nAdd the column, or name it with --column product=NAME."
            )
        return {0: scores.frame}, []
    groups = {str(name): rows for (name,), rows in scores.frame.group_by("product")}
    if len(groups) == len(products) == 1 and ONLY_PRODUCT in (*groups, *products):
        return {0: scores.frame}, []
    places = {name: find_product(name, products) for name in sorted(groups)}
    found = {place: groups[name] for name, place in places.items() if place is not None}
    return found, [name for name, place in places.items() if place is None]


def scored_holders(
    scores: pl.DataFrame, later: Customers, product: int, bins: int
) -> ScoredHolders:
    """Bins are those issued or, without any, are cut from everyone who was scored."""
    ours, theirs = comparable(scores["customer_id"], later.ids)
    scores = scores.with_columns(ours).sort("risk_profile", "customer_id")
    if "decile" not in scores:
        sizes = np.diff(bin_edges(scores.height, bins))
        scores = scores.with_columns(decile=np.repeat(np.arange(1, len(sizes) + 1), sizes))
    history = later.history
    holders = theirs.to_frame("customer_id").with_row_index("place")
    matched = scores.join(
        holders.filter(history.expected[product] > 0), on="customer_id", maintain_order="left"
    ).sort("decile", maintain_order=True)
    who = matched["place"].to_numpy().astype(np.int64)
    return ScoredHolders(
        profile=matched["risk_profile"].to_numpy(),
        bin=matched["decile"].cast(pl.Int64).to_numpy(),
        claims=history.claims[product, who],
        expected=history.expected[product, who],
        unit=who if history.households is None else history.households[who],
    )
