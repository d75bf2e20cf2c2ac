"""One row per customer and product, with rating factors for the products not held.

A column that is the same for all of a customer's products, such as age, carries over. Any
other, such as the sum insured, does not exist until the product is sold, and the zero that a
wide file has there is not a value. The user must say what to assume.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.tables.table import Table
from credsell_cli.tariff import inputs as rating
from credsell_cli.tariff.model.design import match_product, strict_key
from credsell_cli.tariff.model.tariff import ANY_PRODUCT, RatingColumn, Value
from credsell_cli.tariff.pricing import Pricing

_HOLDER = pl.col("holder")
_CUSTOMERS = " (the customer's)"


@dataclass(frozen=True)
class Assumption:
    """What stood in for a column in `offers` offers of a product that is not held."""

    column: str
    product: str | None
    rule: str
    value: float | str | None
    offers: int


def parse_rules(assume: Mapping[str, float | str], pricing: Pricing) -> dict[str, dict[str, str]]:
    """The rules by column and then by product, from `COLUMN` or `COLUMN[PRODUCT]`."""
    columns = [name for name in pricing.types if name != "product"]
    known = [product for tariff in pricing.tariffs for product in tariff.products]
    rules: dict[str, dict[str, str]] = {}
    for key, rule in assume.items():
        parts = None if key in columns else re.fullmatch(r"(.+)\[(.+)\]", key)
        column, product = (parts[1], strict_key(parts[2])) if parts else (key, ANY_PRODUCT)
        if column not in columns:
            raise UsageError(
                f"--assume {key}: the tariffs use only {listed(columns) or 'product'}."
            )
        if product and known and not match_product(product, known):
            raise UsageError(f"--assume {key}: the tariffs have no such product.")
        if rule not in ("typical", "customer", "given") and pricing.types[column] == "number":
            _check_number(key, rule)
        rules.setdefault(column, {})[product] = str(rule)
    return rules


def _check_number(key: str, rule: float | str) -> None:
    try:
        finite = math.isfinite(float(rule))
    except ValueError:
        finite = False
    if not finite:
        raise UsageError(f"--assume {key}={rule}: give a number, typical, customer or given.")


def offer_rows(
    table: Table, pricing: Pricing, products: list[str], rules: Mapping[str, Mapping[str, str]]
) -> tuple[pl.DataFrame, tuple[Assumption, ...], int]:
    """The sorted rows to price, what they assume, and how many repeated rows were passed over.

    `products` are spelt as in the table, or are [ANY_PRODUCT].
    """
    columns = [name for name in pricing.types if name != "product"]
    rows = table.frame.with_columns(holder=rating.is_held(table))
    varies = rating.varies_by_product(rows.filter(_HOLDER), columns)
    if not table.has("product"):
        # With several products on offer, such a table lists customers and not their holdings.
        one = len(products) == 1
        rows = rows.with_columns(product=pl.lit(products[0] if one else None), holder=_HOLDER & one)
        varies = dict.fromkeys(columns, False)
    latest = _latest(rows, columns)
    own = latest.filter(pl.struct("customer_id", "product").is_first_distinct())
    customers = (
        latest.filter(_HOLDER.any().over("customer_id") == _HOLDER)
        .group_by("customer_id")
        .agg(pl.col(name).drop_nulls().first().alias(name + _CUSTOMERS) for name in columns)
    )
    frames, assumptions = [], []
    for product in products:
        its_rows = own.filter(pl.col("product") == product).select(
            "customer_id", "holder", *columns
        )
        offers = customers.join(its_rows, on="customer_id", how="left").with_columns(
            holder=_HOLDER.fill_null(False), product=pl.lit(product)
        )
        frame, made = _OfferFactors(pricing, product, rules, varies).fill(offers, columns)
        frames.append(frame)
        assumptions += made
    frame = pl.concat(frames).sort("customer_id", "product")
    labels = ["product", *(name for name in columns if pricing.types[name] == "category")]
    frame = frame.with_columns(
        pl.col(name).cast(pl.Enum(frame[name].drop_nulls().unique().sort())) for name in labels
    )
    return frame, tuple(assumptions), latest.height - own.height


def _latest(rows: pl.DataFrame, columns: list[str]) -> pl.DataFrame:
    """Each customer's rows in the last period they held anything; the largest held ones first."""
    if "period" in rows.columns:
        period = pl.col("period").to_physical()
        last = pl.coalesce(pl.when(_HOLDER).then(period).max(), period.max())
        rows = rows.filter(period == last.over("customer_id"))
    order = ["holder", *(["exposure"] if "exposure" in rows.columns else []), "product", *columns]
    return rows.sort(order, descending=True, nulls_last=True).with_columns(
        pl.col(pl.Enum).cast(pl.String)
    )


@dataclass(frozen=True)
class _OfferFactors:
    """Gives one product's offers a value in each column that its tariffs read."""

    pricing: Pricing
    product: str
    rules: Mapping[str, Mapping[str, str]]
    varies: Mapping[str, bool | None]

    def fill(
        self, offers: pl.DataFrame, columns: list[str]
    ) -> tuple[pl.DataFrame, list[Assumption]]:
        prospects = offers.height - int(offers["holder"].sum())
        values, made = [], []
        for name in columns:
            dtype = pl.Float64 if self.pricing.types[name] == "number" else pl.String
            stand_in = pl.lit(None)
            if prospects and self._fitted(name):
                rule, value = self._rule(name)
                sources = {"customer": pl.col(name + _CUSTOMERS), "given": pl.col(name)}
                stand_in = sources.get(rule, pl.lit(value))
                made.append(Assumption(name, self.product or None, rule, value, prospects))
            own, other = (part.cast(dtype, strict=False) for part in (pl.col(name), stand_in))
            values.append(pl.when(_HOLDER).then(own).otherwise(other).alias(name))
        return offers.select("customer_id", "product", "holder", *values), made

    def _fitted(self, name: str) -> list[RatingColumn]:
        """What this product's tariffs know of a column."""
        return [
            tariff.columns[name]
            for tariff in self.pricing.tariffs
            if name in tariff.columns
            and (not tariff.products or match_product(self.product, tariff.products))
        ]

    def _own(self, by_product: Mapping[str, Value]) -> Value | None:
        """This product's entry, or else the one for any product."""
        return by_product.get(match_product(self.product, list(by_product)) or ANY_PRODUCT)

    def _rule(self, name: str) -> tuple[str, float | str | None]:
        """The rule for a column, and the constant it comes to if it is one."""
        rule = self._own(self.rules.get(name, {}))
        if rule is None:
            self._check_carries_over(name)
            return "customer", None
        if rule in ("customer", "given"):
            return rule, None
        if rule == "typical":
            return rule, self._typical(name)
        return "value", float(rule) if self.pricing.types[name] == "number" else rule

    def _typical(self, name: str) -> float | str:
        for column in self._fitted(name):
            if (value := self._own(column.typical)) is not None:
                return value
        raise DataError(f"The tariffs hold no typical '{name}'. Give --assume {name}=VALUE.")

    def _check_carries_over(self, name: str) -> None:
        seen = {column.varies_by_product for column in self._fitted(name)} | {self.varies[name]}
        if name == "period" or (False in seen and True not in seen):
            return
        verb = "differs" if True in seen else "may differ"
        raise UsageError(
            f"'{name}' {verb} from product to product, so it is not known for customers who do "
            f"not hold {self.product or 'the product'}. Say what their offers should assume:\n"
            f"--assume {name}=typical   the median or commonest value among holders\n"
            f"--assume {name}=VALUE     your own; '{name}[PRODUCT]=VALUE' for one product\n"
            f"--assume {name}=customer  the value on the customer's other products\n"
            f"--assume {name}=given     the value on the row that is not held, such as a quote\n"
            "Or fit the tariff for offers on columns that are known for every customer."
        )
