"""Count the events of a claim list by the guarantees that they trigger, and make a panel."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.core.products import find_product, joint_name, products_named
from credsell_cli.panel.checks import weight_role
from credsell_cli.prepare.inputs import CELL, claim_period, product_names, read_events, spelling
from credsell_cli.prepare.model import LARGEST_JOINT_SHARE, split_expected
from credsell_cli.tables.ids import comparable, near_ids
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.periods import time_order
from credsell_cli.tables.table import Check, Source, Table


@dataclass(frozen=True)
class EventKind:
    """The product for events that trigger just these guarantees, with its totals."""

    product: str
    guarantees: tuple[str, ...]
    events: int
    expected: float | None = None

    @property
    def is_joint(self) -> bool:
        return len(self.guarantees) > 1


@dataclass(frozen=True)
class EventCounts:
    """`table` counts events by customer, period and kind; it is a panel if `is_panel`."""

    table: pl.DataFrame
    kinds: tuple[EventKind, ...]
    claim_rows: int
    is_panel: bool
    warnings: tuple[str, ...]

    @property
    def events(self) -> int:
        return sum(kind.events for kind in self.kinds)

    @property
    def joint_events(self) -> int:
        return sum(kind.events for kind in self.kinds if kind.is_joint)

    @property
    def covers(self) -> dict[str, list[str]]:
        """The products that make up each guarantee that has joint events."""
        shared = sorted({name for kind in self.kinds if kind.is_joint for name in kind.guarantees})
        return {name: [k.product for k in self.kinds if name in k.guarantees] for name in shared}

    def facts(self) -> dict[str, Any]:
        return {
            "claim_rows": self.claim_rows,
            "events": self.events,
            "joint_events": self.joint_events,
            "rows": self.table.height,
            "is_panel": self.is_panel,
            "products": [vars(kind) for kind in self.kinds],
            "covers": self.covers,
        }


def count_events(
    claims: Source,
    policies: Source | None = None,
    *,
    joint: Mapping[str, str | Sequence[str]] | None = None,
    rename: Mapping[str, str] | None = None,
    read: ReadOptions = DEFAULT_READ,
) -> EventCounts:
    """Count each event once, under the product for the set of guarantees it triggered.

    Parameters
    ----------
    claims
        A file or frame with `customer_id`, `event_id`, `product`, and `period` or `claim_date`.
    policies
        Expected claims or exposure by customer, period and guarantee. With it the result is a
        panel, which has the claim-free customers too, and expected claims for the joint products.
    joint
        Names for joint products, such as {"both": "md+tpl"} or {"both": ["md", "tpl"]}. The
        names given otherwise depend on how many guarantees the claims have.
    rename
        New names for products of either table, by their old names.
    read
        How to read both tables.

    Returns
    -------
    EventCounts
        `table` holds the counts or the panel, and `covers` the products of each guarantee.

    Examples
    --------
    >>> counts = credsell.count_events(
    ...     "sample_data/simulated_event_claims.csv", "sample_data/simulated_event_policies.csv"
    ... )
    >>> counts.covers
    {'md': ['md', 'both'], 'tpl': ['tpl', 'both']}
    """
    claim_list, held = read_events(claims, policies, rename or {}, read)
    if held is not None:
        claim_list = _covered(claim_list, held)
    rows = claim_list.frame.select(
        "customer_id", claim_period(claim_list), "event_id", pl.col("product").cast(pl.String)
    )
    claimed, priced = product_names(claim_list), product_names(held) if held else []
    fixed = _fixed_names(joint or {}, priced or claimed, "the policies" if held else "the claims")
    counts, kinds = _counted(rows, claimed, priced, fixed)
    warnings = [*claim_list.warnings, *(held.warnings if held else ()), *_repeats(rows)]
    if held is None:
        table = counts.with_columns(claim_list.as_given("customer_id", counts["customer_id"]))
        periods = time_order(counts["period"].unique(), read.date_order)
        order = [counts["customer_id"], counts["period"].cast(pl.Enum(periods)), counts["product"]]
        table = table.sort(*map(pl.lit, order))
    else:
        table, kinds, remarks = _event_panel(held, counts, kinds)
        warnings += remarks
    return EventCounts(table, tuple(kinds), rows.height, held is not None, tuple(warnings))


def _covered(claims: Table, policies: Table) -> Table:
    """The claims, once it is sure that each is on a guarantee held in its period."""
    held = policies.frame.filter(pl.col(weight_role(policies)) > 0)
    claimants, holders = comparable(claims.frame["customer_id"], held["customer_id"])
    text = pl.col("period", "product").cast(pl.String)
    keys = claims.frame.select(claimants, claim_period(claims), pl.col("product").cast(pl.String))
    uncovered = keys.with_row_index().join(held.select(holders, text), on=keys.columns, how="anti")
    bad = np.zeros(keys.height, dtype=bool)
    bad[uncovered["index"].to_numpy()] = True
    near = near_ids(uncovered["customer_id"], holders) if uncovered.height else None
    advice = "A claim needs cover: check that ids and periods are written alike in both."
    return claims.validated(
        Check(
            "customer_id",
            pl.lit(pl.Series(bad)),
            f"a claim on a product that {policies.source} does not show as held in that period",
            advice if near is None else near.describe(claims.source, policies.source),
            strays=near is None,
        )
    )


def _fixed_names(
    joint: Mapping[str, str | Sequence[str]], products: list[str], where: str
) -> dict[frozenset[str], str]:
    """The user's name for each set of guarantees that has one."""
    names: dict[frozenset[str], str] = {}
    for name, given in joint.items():
        written = [part.strip() for part in given.split("+")] if isinstance(given, str) else given
        parts = frozenset(products_named(written, products, "--joint", where))
        if len(parts) < 2 or parts in names:
            raise UsageError(
                f"--joint {name}: name two or more guarantees, as in both=md+tpl, and give each "
                "set of them one name."
            )
        names[parts] = name
    return names


def _counted(
    rows: pl.DataFrame, guarantees: list[str], held: list[str], fixed: Mapping[frozenset[str], str]
) -> tuple[pl.DataFrame, list[EventKind]]:
    """Events by customer, period and product; and the kinds of event, single ones first."""
    events = rows.group_by(*CELL, "event_id").agg(parts=pl.col("product").unique().sort())
    seen = events.group_by("parts").len()
    kinds = []
    for parts, count in seen.rows():
        name = fixed.get(frozenset(parts)) or joint_name(parts, len(guarantees))
        kinds.append(EventKind(spelling(name, held), tuple(parts), count))
    taken = list(guarantees)
    for kind in sorted((kind for kind in kinds if kind.is_joint), key=lambda k: k.guarantees):
        if find_product(kind.product, taken) is not None:
            raise DataError(
                f"'{kind.product}' is another product, and also the name for events that trigger "
                f"{' and '.join(kind.guarantees)}.\nRename that product, or name these events "
                f"with --joint NAME={'+'.join(kind.guarantees)}."
            )
        taken.append(kind.product)
    names = seen.select(
        "parts", product=pl.Series([kind.product for kind in kinds], dtype=pl.String)
    )
    counts = (
        events.join(names, on="parts")
        .group_by(*CELL, "product")
        .agg(claims=pl.len().cast(pl.Int64))
    )
    return counts, sorted(kinds, key=lambda kind: (len(kind.guarantees), kind.guarantees))


def _repeats(rows: pl.DataFrame) -> list[str]:
    warnings = []
    if repeated := rows.height - rows.n_unique():
        warnings.append(
            f"{counted(repeated, 'claim row')} repeated an event's product, as further payments "
            "do. Each event is counted once."
        )
    spans = rows.group_by("customer_id", "event_id").agg(pl.col("period").n_unique())
    split = spans.filter(pl.col("period") > 1).sort("customer_id", "event_id")
    if split.height:
        customer, event, _ = split.row(0)
        warnings.append(
            f"{counted(split.height, 'event id')} of one customer came in several periods, such "
            f"as event {event} of customer {customer}. Each period's is counted as its own event."
        )
    return warnings


def _event_panel(
    policies: Table, counts: pl.DataFrame, seen: Sequence[EventKind]
) -> tuple[pl.DataFrame, list[EventKind], list[str]]:
    """The panel, every kind of event in it, and warnings."""
    cells, listed_products, weights = _by_cell(policies)
    by_name = {kind.product: kind for kind in seen}
    kinds = [by_name.get(name, EventKind(name, (name,), 0)) for name in listed_products]
    added = [kind for kind in seen if kind.product not in listed_products]
    if added and (priced := [kind.product for kind in kinds if kind.is_joint]):
        raise DataError(
            f"{policies.source} has rows for the joint product {listed(priced)} but none for "
            f"{listed(kind.product for kind in added)}.\nGive rows for all of them, or for none."
        )
    weights, warnings = _with_joint_products(weights, kinds, added)
    kinds += added
    claims = _claims(cells, counts, kinds)
    if (unpriced := (claims > 0) & (weights["expected"] == 0)).any():
        kind, cell = np.argwhere(unpriced)[0]
        customer, period = cells.select(CELL).row(int(cell))
        events = counted(int(claims[unpriced].sum()), "joint event")
        raise DataError(
            f"{policies.source}: nothing is expected for {events}, such as "
            f"{kinds[kind].product} for customer {customer} in {period}.\nAdd those rows."
        )

    # Someone who holds nothing keeps one row, so that they can be scored from their household.
    kept = weights["expected"] > 0
    kept[0] |= ~kept.any(axis=0)
    cell, kind = np.nonzero(kept.T)
    ids = [role for role in ("customer_id", "household_id") if policies.has(role)]
    panel = cells.select(
        *(policies.as_given(role, cells[role]) for role in ids), pl.col("period").cast(pl.String)
    )[cell].with_columns(
        product=pl.Series([k.product for k in kinds]).gather(kind),
        claims=claims[kind, cell],
        **{role: values[kind, cell] for role, values in weights.items()},
    )
    totals = weights["expected"].sum(axis=1).tolist()
    return panel, [replace(k, expected=t) for k, t in zip(kinds, totals, strict=True)], warnings


def _by_cell(policies: Table) -> tuple[pl.DataFrame, list[str], dict[str, Floats]]:
    """Customer-periods in order, the products, and each weight as (products, cells)."""
    roles = [role for role in ("expected", "exposure") if policies.has(role)]
    # Sorting by the weights too fixes the order in which a cell's rows are added.
    rows = policies.frame.sort(*CELL, *roles)
    cell = rows.select(pl.struct(CELL).rle_id()).to_series().to_numpy().astype(np.int64)
    household = [pl.col("household_id").min()] if policies.has("household_id") else []
    cells = rows.group_by(CELL, maintain_order=True).agg(household)
    products = product_names(policies)
    product = rows["product"].cast(pl.String).cast(pl.Enum(products)).to_physical().to_numpy()
    place = product.astype(np.int64) * cells.height + cell
    weights = {
        role: np.bincount(place, rows[role].fill_null(0).to_numpy(), len(products) * cells.height)
        .astype(np.float64)
        .reshape(len(products), -1)
        for role in roles
    }
    return cells, products, weights


def _with_joint_products(
    weights: dict[str, Floats], kinds: Sequence[EventKind], added: Sequence[EventKind]
) -> tuple[dict[str, Floats], list[str]]:
    """Expected claims, and exposure if it was given, with a row for each added kind."""
    names = [kind.product for kind in kinds]
    parts = [[names.index(name) for name in kind.guarantees] for kind in added]
    claims = np.array(
        [k.events + sum(j.events for j in added if k.product in j.guarantees) for k in kinds], float
    )
    warnings = []
    expected = weights.get("expected")
    if expected is None:
        years = weights["exposure"].sum(axis=1)
        # Half a claim keeps a guarantee that had none from looking as if nobody held it.
        frequency = np.maximum(claims, 0.5) / np.where(years > 0, years, 1.0)
        expected = weights["exposure"] * frequency[:, None]
        warnings.append(
            "The policies have no expected claims, so a flat frequency per product times exposure "
            "stands in. Profiles will then include whatever a tariff would have explained."
        )
    events = np.array([kind.events for kind in added], float)
    expected, capped = split_expected(expected, claims, parts, events)
    if capped:
        warnings.append(
            f"Joint events were limited to {LARGEST_JOINT_SHARE:.0%} of a guarantee's expected "
            f"claims in {counted(capped, 'customer-period')}."
        )
    extended = {"expected": expected}
    if (exposure := weights.get("exposure")) is not None:
        extended["exposure"] = np.vstack([exposure, *(exposure[p].min(axis=0) for p in parts)])
    return extended, warnings


def _claims(cells: pl.DataFrame, counts: pl.DataFrame, kinds: Sequence[EventKind]) -> Ints:
    """The counts as (kinds, cells)."""
    holders, claimants = comparable(cells["customer_id"], counts["customer_id"])
    numbered = cells.select(holders, pl.col("period").cast(pl.String)).with_row_index("cell")
    placed = counts.with_columns(claimants).join(numbered, on=CELL)
    kind = placed["product"].cast(pl.Enum([k.product for k in kinds])).to_physical()
    claims = np.zeros((len(kinds), cells.height), dtype=np.int64)
    claims[kind.to_numpy(), placed["cell"].to_numpy()] = placed["claims"].to_numpy()
    return claims
