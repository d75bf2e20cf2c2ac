"""Tables of bookings, whose rows add up: their totals, and the netting of reversals."""

import math
from collections.abc import Collection
from dataclasses import dataclass
from typing import Self

import polars as pl

ADDITIVE = ("claims", "expected", "exposure", "amount", "loss", "paid")
"""The roles whose values can be summed over rows."""

_CLAIM_ROLES = ("claim_date", "event_id", "loss", "paid")
_SMALL_SHARE = 0.01
_PLACE = "place in table"


def additive_roles(frame: pl.DataFrame) -> list[str]:
    """The roles in a table's frame that add up. The expected claims of an offer are no booking."""
    found = [role for role in ADDITIVE if _is_number(frame, role)]
    return [] if found == ["expected"] and "period" not in frame else found


def finite_sum(column: pl.Series) -> float:
    total = float(column.sum())
    return total if math.isfinite(total) else float(column.filter(column.is_finite()).sum())


@dataclass(frozen=True)
class Tally:
    """Some rows, with their claims and their cover, which is in the role `per`.

    In a list of claims, each row is one claim and there is no cover.
    """

    rows: int = 0
    claims: float = 0.0
    cover: float = 0.0
    per: str | None = None

    @classmethod
    def of(cls, frame: pl.DataFrame) -> Self:
        if not _is_number(frame, "claims"):
            return cls(frame.height, frame.height * any(role in frame for role in _CLAIM_ROLES))
        per = next((r for r in ("expected", "exposure") if _is_number(frame, r)), None)
        cover = finite_sum(frame[per]) if per else 0.0
        return cls(frame.height, finite_sum(frame["claims"]), cover, per)

    def __add__(self, other: "Tally") -> "Tally":
        sums = self.rows + other.rows, self.claims + other.claims, self.cover + other.cover
        return Tally(*sums, self.per or other.per)

    def without(self, lost: "Tally") -> str:
        """A sentence on what losing some of the rows does to the claim frequency, if they are
        more than a small share of the rows or of the claims.
        """
        if self.claims <= 0:
            return ""
        rows, claims = lost.rows / self.rows, lost.claims / self.claims
        if max(rows, abs(claims)) <= _SMALL_SHARE:
            return ""
        if min(self.cover, self.cover - lost.cover) <= 0:
            return f" They hold {claims:.1%} of the claims, so the claim frequency falls as much."
        unit = "expected claim" if self.per == "expected" else "unit of exposure"
        before = self.claims / self.cover
        after = (self.claims - lost.claims) / (self.cover - lost.cover)
        return (
            f" They are {rows:.1%} of the rows; without them the claim frequency goes from "
            f"{before:.3g} to {after:.3g} per {unit}."
        )


def has_reversals(frame: pl.DataFrame, roles: Collection[str], role: str) -> bool:
    """Whether a row that is negative in `role` has the keys of one that is positive."""
    keys = _keys(frame, roles)
    negative, positive = (frame.filter(sign * pl.col(role) > 0) for sign in (-1, 1))
    return bool(keys) and not positive.join(negative, keys, "semi", nulls_equal=True).is_empty()


def netted(frame: pl.DataFrame, roles: Collection[str]) -> tuple[pl.DataFrame, pl.Series] | None:
    """Add each negative row to the rows that agree with it in every role that does not add up.

    Returns the frame with each sum on the first of its rows, and which rows to keep: not the
    others, nor one that nets to nothing. None if there is nothing to net.
    """
    amounts, keys = additive_roles(frame), _keys(frame, roles)
    if not amounts or not keys:
        return None
    negative = frame.filter(pl.any_horizontal(pl.col(amounts) < 0))
    if negative.is_empty():
        return None
    rows = (
        frame.with_row_index(_PLACE)
        .filter(pl.all_horizontal(pl.col(amounts).is_finite().fill_null(True)))
        .join(negative, keys, "semi", nulls_equal=True)
    )
    nets = rows.group_by(keys).agg(pl.col(_PLACE).min(), *map(_net, amounts)).sort(_PLACE)
    left = nets.filter(pl.any_horizontal(pl.col(amounts) != 0))[_PLACE]
    keep = pl.repeat(True, frame.height, eager=True).scatter(rows[_PLACE].sort(), False)
    sums = [frame[role].clone().scatter(nets[_PLACE], nets[role]) for role in amounts]
    return frame.with_columns(sums), keep.scatter(left, True)


def _is_number(frame: pl.DataFrame, role: str) -> bool:
    return role in frame and frame[role].dtype == pl.Float64


def _keys(frame: pl.DataFrame, roles: Collection[str]) -> list[str]:
    return [role for role in roles if role in frame and role not in ADDITIVE]


def _net(role: str) -> pl.Expr:
    """A sum without the residue of floating point, so that 0.1 + 0.2 - 0.3 is nothing."""
    values = pl.col(role)
    total = values.sort().sum()
    cancels = total.abs() <= 1e-9 * values.abs().max()
    return (
        pl.when(values.count() > 0)
        .then(pl.when(cancels).then(0.0).otherwise(total.round_sig_figs(12)))
        .alias(role)
    )
