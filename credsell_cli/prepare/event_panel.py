"""Turn counts of events and the policies behind them into a panel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.prepare.inputs import CELL
from credsell_cli.prepare.model import LARGEST_JOINT_SHARE, split_expected
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.table import Table


@dataclass(frozen=True)
class Kind:
    """The product for events that trigger just these guarantees, with its totals."""

    product: str
    guarantees: tuple[str, ...]
    events: int
    expected: float | None = None

    @property
    def is_joint(self) -> bool:
        return len(self.guarantees) > 1


def build_panel(
    policies: Table, counts: pl.DataFrame, seen: Sequence[Kind]
) -> tuple[pl.DataFrame, list[Kind], list[str]]:
    """The panel, every kind of event in it, and warnings."""
    cells, listed_products, weights = _by_cell(policies)
    by_name = {kind.product: kind for kind in seen}
    kinds = [by_name.get(name, Kind(name, (name,), 0)) for name in listed_products]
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
    products = sorted(rows["product"].unique().cast(pl.String))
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
    weights: dict[str, Floats], kinds: Sequence[Kind], added: Sequence[Kind]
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


def _claims(cells: pl.DataFrame, counts: pl.DataFrame, kinds: Sequence[Kind]) -> Ints:
    """The counts as (kinds, cells)."""
    holders, claimants = comparable(cells["customer_id"], counts["customer_id"])
    numbered = cells.select(holders, pl.col("period").cast(pl.String)).with_row_index("cell")
    placed = counts.with_columns(claimants).join(numbered, on=CELL)
    kind = placed["product"].cast(pl.Enum([k.product for k in kinds])).to_physical()
    claims = np.zeros((len(kinds), cells.height), dtype=np.int64)
    claims[kind.to_numpy(), placed["cell"].to_numpy()] = placed["claims"].to_numpy()
    return claims
