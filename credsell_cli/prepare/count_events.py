"""Only/both claim counts, from a claim list in which one event can trigger several guarantees."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.errors import DataError, counted
from credsell_cli.core.products import joint_name
from credsell_cli.panel.checks import weight_role
from credsell_cli.prepare.event_panel import Kind, build_panel
from credsell_cli.prepare.inputs import CELL, claim_period, read_events
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.periods import time_order
from credsell_cli.tables.table import Check, Source, Table


@dataclass(frozen=True)
class EventCounts:
    """`table` counts events by customer, period and kind; it is a panel if `is_panel`."""

    table: pl.DataFrame
    kinds: tuple[Kind, ...]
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
    claims: Source, policies: Source | None = None, *, read: ReadOptions = DEFAULT_READ
) -> EventCounts:
    """Count each event once, under the product for the set of guarantees it triggered.

    With `policies` (expected claims or exposure by customer, period and guarantee) the result is
    a panel: it has the claim-free customers too, and expected claims for the new products.
    """
    claim_list, held = read_events(claims, policies, read)
    if held is not None:
        claim_list = _covered(claim_list, held)
    rows = claim_list.frame.select(
        "customer_id", claim_period(claim_list), "event_id", pl.col("product").cast(pl.String)
    )
    guarantees = sorted(rows["product"].unique())
    counts, kinds = _counted(rows, guarantees)
    warnings = [*claim_list.warnings, *(held.warnings if held else ()), *_repeats(rows)]
    if held is None:
        table = counts.with_columns(claim_list.as_given("customer_id", counts["customer_id"]))
        periods = time_order(counts["period"].unique(), read.date_order)
        order = [counts["customer_id"], counts["period"].cast(pl.Enum(periods)), counts["product"]]
        table = table.sort(*map(pl.lit, order))
    else:
        table, kinds, remarks = build_panel(held, counts, kinds)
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
    return claims.validated(
        Check(
            "customer_id",
            pl.lit(pl.Series(bad)),
            f"a claim on a product that {policies.source} does not show as held in that period",
            "A claim needs cover: check that ids, periods and products are written alike in both.",
        )
    )


def _counted(rows: pl.DataFrame, guarantees: list[str]) -> tuple[pl.DataFrame, list[Kind]]:
    """Events by customer, period and product; and the kinds of event, single ones first."""
    events = rows.group_by(*CELL, "event_id").agg(parts=pl.col("product").unique().sort())
    seen = events.group_by("parts").len()
    kinds = [
        Kind(joint_name(parts, len(guarantees)), tuple(parts), count)
        for parts, count in seen.rows()
    ]
    for kind in kinds:
        if kind.is_joint and kind.product in guarantees:
            raise DataError(
                f"'{kind.product}' is a product in the claim list, and also the name for events "
                f"that trigger {' and '.join(kind.guarantees)}.\nRename that product."
            )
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
