"""Add up each claim's payments, find its term, and say why if it has none."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from credsell_cli.panel.spells import count_in_force, in_force, in_time_order
from credsell_cli.prepare.dated.inputs import AMOUNT_SCALE, ProductNames
from credsell_cli.prepare.dated.reconciliation import Account, Quantity, Sighting
from credsell_cli.prepare.dated.terms import Terms, window
from credsell_cli.prepare.options import BuildOptions
from credsell_cli.tables.batches import ROW
from credsell_cli.tables.ids import comparable, near_ids

UNCOVERED = (
    "unknown_policy",
    "unknown_product",
    "unclear_product",
    "product_not_held",
    "outside_term",
)
"""The reasons why a claim has no cover."""


@dataclass(frozen=True)
class MatchedClaims:
    """A row for each claim that counts, with the place of its `term` and a `day` within it."""

    frame: pl.DataFrame
    account: Account
    seen: dict[str, Sighting]


def matched_claims(
    payments: pl.DataFrame, terms: Terms, key: str, products: ProductNames, options: BuildOptions
) -> MatchedClaims:
    claimed, held = comparable(payments[key], terms.frame[key])
    ids = claimed.unique().to_frame("given").with_row_index("id")
    holdings = (
        terms.frame.select("line", "start", "stop", given=held, written=terms.written)
        .with_row_index("term")
        .join(ids, on="given", maintain_order="left")
        .drop("given")
    )
    if "exposure" in terms.frame:
        exposure = terms.frame["exposure"].gather(holdings["term"])
        holdings = holdings.sort(pl.lit(exposure), descending=True, maintain_order=True)
    payments = payments.with_columns(given=claimed, amount=pl.col("amount").cast(pl.Int128))
    payments = _with_lines(payments.join(ids, on="given"), holdings, products)
    claims = _ClaimList(_claims(payments), ids["given"].alias(key), products)

    line, amount = pl.col("line"), pl.col("amount")
    claims.set_aside("other_product", ~line.is_in(products.chosen))
    for reason, (start, stop) in window(options).items():
        claims.set_aside(reason, (pl.col("stop") <= start) | (pl.col("start") >= stop))
        claims.note("cut_year", (pl.col("start") < start) | (pl.col("stop") > stop))
    if options.drop_nil:
        claims.set_aside("nil", amount <= 0)
    claims.frame = _with_terms(claims.frame, holdings, len(products.names))
    names_customers = key == "policy_id" and "customer_id" in payments
    if names_customers:
        claims.frame = _with_own_terms(claims.frame, holdings, terms.frame["customer_id"])
    near = _set_aside_uncovered(claims, holdings, held, products)
    if names_customers:
        insured = terms.frame["customer_id"].gather(claims.frame["term"])
        named, insured = comparable(claims.frame["customer_id"], insured)
        claims.note("other_customer", pl.lit(named != insured))
    claims.note("nil", amount == 0)
    claims.note("negative", amount < 0)
    claims.note("several_terms", pl.col("terms") > 1)
    if "claim_id" in payments:
        claims.note("several_dates", pl.col("start") != pl.col("latest"))
    else:
        dated = pl.col("stop") == pl.col("start") + 1
        claims.note("same_date", dated & ~pl.struct("id", "line", "start").is_first_distinct())
    return MatchedClaims(claims.frame, claims.account(), claims.seen | near)


class _ClaimList:
    """The claims that still count, and a record of the others. An `id` is a place among `ids`."""

    def __init__(self, frame: pl.DataFrame, ids: pl.Series, products: ProductNames) -> None:
        self.frame, self.ids, self._products = frame, ids, products
        self.seen: dict[str, Sighting] = {}
        self._given = _quantity(frame)
        self._set_aside: dict[str, Quantity] = {}

    def set_aside(self, reason: str, which: pl.Expr) -> pl.DataFrame:
        """Take some claims out, and return them."""
        found = self.frame.filter(which)
        if found.height:
            self._set_aside[reason] = _quantity(found)
            self.frame = self.frame.remove(which)
        return found

    def note(self, name: str, which: pl.Expr) -> None:
        found = self.frame.filter(which)
        if found.is_empty():
            return
        first = found.slice(found[ROW].arg_min() or 0, 1)
        line, day = first["line"][0], first["start"].cast(pl.Date)[0]
        words = [
            f"{self.ids.name.removesuffix('_id')} {self.ids[first['id'][0]]}",
            "" if line is None else self._products.names[line],
            str(day if first["stop"][0] == first["start"][0] + 1 else day.year),
        ]
        self.seen[name] = Sighting(found.height, ", ".join(filter(None, words)), first[ROW][0])

    def account(self) -> Account:
        return Account(self._given, self._set_aside, _quantity(self.frame))


def _quantity(claims: pl.DataFrame) -> Quantity:
    amount = int(claims["amount"].sum()) / AMOUNT_SCALE
    return Quantity(int(claims["payments"].sum()), claims=claims.height, amount=amount)


def _with_lines(
    payments: pl.DataFrame, holdings: pl.DataFrame, products: ProductNames
) -> pl.DataFrame:
    """Each payment with its product's `line`. One that names none has its policy's only one."""
    if "product" in payments or products.known == 1:
        return payments.with_columns(products.line(payments))
    line = pl.col("line")
    lines = holdings.filter("written").group_by("id").agg(line.min(), last=line.max())
    return payments.join(lines.filter(line == pl.col("last")).drop("last"), on="id", how="left")


def _claims(payments: pl.DataFrame) -> pl.DataFrame:
    """A row for each claim, on the earliest date of its rows."""
    firsts = [n for n in (ROW, "start", "stop", "event_id", "customer_id") if n in payments]
    if "claim_id" not in payments:
        return payments.select("id", "line", *firsts, "amount", payments=pl.repeat(1, pl.len()))
    return payments.group_by("id", "line", "claim_id").agg(
        pl.col(firsts).min(), pl.col("amount").sum(), payments=pl.len(), latest=pl.max("start")
    )


def _with_terms(claims: pl.DataFrame, holdings: pl.DataFrame, products: int) -> pl.DataFrame:
    """The claims with the `term` in force that started first, and how many `terms` were.

    Among terms that start together, the first of the `holdings` is taken.
    """
    holder = (pl.col("id").cast(pl.Int64) * products + pl.col("line")).alias("holder")
    covered = holdings.filter(pl.col("start") < pl.col("stop"))
    spells, claims = (
        in_time_order(each.with_columns(holder), "holder") for each in (covered, claims)
    )
    first, _ = in_force(spells, claims, "holder")
    terms = count_in_force(spells, claims, "holder")
    place = pl.Series(np.where(terms > 0, first, np.nan), nan_to_null=True).cast(pl.UInt32)
    return claims.with_columns(
        term=spells["term"].gather(place),
        day=pl.max_horizontal("start", spells["start"].gather(place)),
        terms=terms,
    )


def _with_own_terms(
    claims: pl.DataFrame, holdings: pl.DataFrame, customers: pl.Series
) -> pl.DataFrame:
    """Where a policy covers several customers, a claim takes a term of the one that it names."""
    unsure = claims.filter(pl.col("terms") > 1, pl.col("customer_id").is_not_null())
    if unsure.is_empty():
        return claims
    named, insured = comparable(unsure["customer_id"], customers.gather(holdings["term"]))
    start, stop = pl.max_horizontal("start", "start_term"), pl.min_horizontal("stop", "stop_term")
    own = (
        unsure.select(ROW, "id", "line", "start", "stop", customer=named)
        .join(
            holdings.with_columns(customer=insured).with_row_index("place"),
            on=["id", "line", "customer"],
            suffix="_term",
        )
        .filter(start < stop)
        .sort("start_term", "place")
        .group_by(ROW)
        .agg(pl.first("term"), day=start.first(), terms=pl.len().cast(pl.Int64))
    )
    return claims.update(own, on=ROW)


def _set_aside_uncovered(
    claims: _ClaimList, holdings: pl.DataFrame, ids: pl.Series, products: ProductNames
) -> dict[str, Sighting]:
    """Set aside each claim without a term under its cause. Returns signs of how to mend them."""
    if not claims.frame["term"].has_nulls():
        return {}
    written = holdings.filter("written").select("id", "line", written=True).unique()
    claims.frame = claims.frame.join(written, on=["id", "line"], how="left")
    causes = {
        "unknown_product": pl.col("line") >= products.known,
        "unknown_policy": ~pl.col("id").is_in(holdings["id"].implode()),
        "unclear_product": pl.col("line").is_null(),
        "product_not_held": pl.col("written").is_null(),
        "outside_term": pl.col("term").is_null(),
    }
    found = {}
    for cause, which in causes.items():
        claims.note(cause, which)
        found[cause] = claims.set_aside(cause, which)
    signs = {
        f"product {line}": Sighting(count)
        for line, count in found["unknown_product"]["line"].value_counts().iter_rows()
    }
    unknown = claims.ids.gather(found["unknown_policy"]["id"])
    if len(unknown) and (near := near_ids(unknown, ids)):
        signs["near_ids"] = Sighting(near.count, f"{near.one!r} and {near.other!r}")
    return signs
