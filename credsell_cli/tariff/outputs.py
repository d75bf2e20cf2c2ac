"""The two outputs of `apply_tariff`: the table's own rows, and the offers."""

from collections.abc import Mapping
from dataclasses import dataclass

import polars as pl

from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.tables.table import Check, Table
from credsell_cli.tariff import inputs as rating
from credsell_cli.tariff.model.design import level_key
from credsell_cli.tariff.model.families import FREQUENCY
from credsell_cli.tariff.model.tariff import ANY_PRODUCT
from credsell_cli.tariff.offers import Assumption, offer_rows
from credsell_cli.tariff.pricing import Pricing, of_products
from credsell_cli.tariff.rows import only_products


@dataclass(frozen=True)
class Settings:
    """The options of `apply_tariff`. `rules` are `--assume`'s, by column and product key."""

    products: tuple[str, ...]
    rules: Mapping[tuple[str, str], str]
    offer_exposure: float | None
    loss_ratio: float | None
    unseen_as_base: bool


@dataclass(frozen=True)
class Priced:
    """An output with its totals by product; the default is one that was not asked for."""

    frame: pl.DataFrame | None = None
    totals: pl.DataFrame | None = None
    extrapolated: int = 0
    assumptions: tuple[Assumption, ...] = ()
    warnings: tuple[str, ...] = ()


def priced_rows(table: Table, pricing: Pricing, settings: Settings) -> Priced:
    """The user's table as a panel. Rows that are not held expect 0 and have no other price."""
    table, held = only_products(table, settings.products), rating.is_held(table)
    if pricing.of(FREQUENCY):
        table = table.validated(*_panel_checks(table, pricing))
    table = table.validated(*pricing.checks(table.frame, held))
    levels = pricing.level_checks(table.frame, held)
    warnings = _as_base(table.frame, levels, "row") if settings.unseen_as_base else []
    table = table if settings.unseen_as_base else table.validated(*levels)

    prices = pricing.price(table.frame, held)
    frame = table.frame.with_columns(*prices.frame, holder=held)
    if pricing.of(FREQUENCY):
        expected = pl.col("expected") * _exposure(frame, pricing, pl.col("exposure"))
        frame = frame.with_columns(expected=pl.when("holder").then(expected).otherwise(0.0))
    for name in prices.frame.columns:
        if (unpriced := frame.filter("holder", pl.col(name).is_null())).height:
            products = listed(unpriced["product"].unique().sort())
            warnings.append(f"No tariff gives '{name}' for {products}; it is left empty there.")
    output, replaced = rating.with_added(table, frame.select(prices.frame.columns))
    if replaced:
        warnings.append(f"The output replaces the table's own {listed(replaced)}.")
    totals = _totals(frame, prices.frame.columns, "held", pl.col("holder"))
    return Priced(output, totals, prices.extrapolated, warnings=(*table.warnings, *warnings))


def _panel_checks(table: Table, pricing: Pricing) -> list[Check]:
    """What `expected` needs so that it cannot be mistaken for 'not held'."""
    checks = [rating.claims_without_cover(table)] if table.has("claims") else []
    if table.has("product") and (known := pricing.products(FREQUENCY)):
        unknown = rating.is_held(table) & ~of_products(table.frame, known)
        advice = f"It has {listed(known)}; choose among them with --product."
        checks.append(Check("product", unknown, "a product that the tariff lacks", advice))
    return checks


def _exposure(frame: pl.DataFrame, pricing: Pricing, amount: pl.Expr) -> pl.Expr:
    """`amount` in the rows whose tariff is per unit of exposure, and 1 in the others."""
    rows = [of_products(frame, t.products) for t in pricing.of(FREQUENCY) if t.per_exposure]
    return pl.when(pl.any_horizontal(rows)).then(amount).otherwise(1.0) if rows else pl.lit(1.0)


def priced_offers(table: Table, pricing: Pricing, settings: Settings) -> Priced:
    """One row per customer and product, with the values it was priced on."""
    products, warnings = _offered(table, pricing, settings.products)
    rows = offer_rows(table, pricing, products, settings.rules)
    frame, everyone = rows.frame, rating.every_row()
    levels = pricing.level_checks(frame, everyone)
    for check in pricing.checks(frame, everyone) + ([] if settings.unseen_as_base else levels):
        frame, dropped = _valid_offers(table, frame, check)
        warnings += dropped
    warnings += _as_base(frame, levels, "offer") if settings.unseen_as_base else []
    if rows.repeats:
        warnings.append(
            f"{counted(rows.repeats, 'row')} repeat a customer and product in the customer's last "
            "period. Each offer is priced on the row with the most exposure."
        )

    prices = pricing.price(frame, everyone)
    added = prices.frame.columns
    frame = frame.with_columns(*prices.frame)
    if pricing.of(FREQUENCY):
        cover = pl.lit(settings.offer_exposure or 1.0)
        frame = frame.with_columns(pl.col("expected") * _exposure(frame, pricing, cover))
        warnings += _unit_warnings(table, pricing, settings)
    if settings.loss_ratio is not None:
        cost = pl.col("expected") * pl.col("severity")
        frame, added = frame.with_columns(premium=cost / settings.loss_ratio), [*added, "premium"]
    first = ["customer_id", "product", "holder", *added]
    output = frame.select(*first, pl.exclude(first)).with_columns(
        table.as_given("customer_id", frame["customer_id"]), pl.col(pl.Enum).cast(pl.String)
    )
    if products == [ANY_PRODUCT]:
        frame, output = frame.drop("product"), output.drop("product")
    totals = _totals(frame, added, "not_held", ~pl.col("holder"))
    return Priced(output, totals, prices.extrapolated, rows.assumptions, tuple(warnings))


def _offered(
    table: Table, pricing: Pricing, wanted: tuple[str, ...]
) -> tuple[list[str], list[str]]:
    """The products that every kind of tariff can price, as the table spells them, and warnings."""
    known = [found for family in pricing.families if (found := pricing.products(family))]
    in_table = list(table.frame["product"].unique().sort()) if table.has("product") else []
    spelt = {level_key(name): name for names in (wanted, *known, in_table) for name in names}
    priced = [key for key in spelt if all(key in map(level_key, names) for names in known)]
    chosen = list(dict.fromkeys(map(level_key, wanted))) or list(spelt)
    lacking = [spelt[key] for key in chosen if key not in priced]
    if lacking and (wanted or not priced):
        raise DataError(f"Not every kind of tariff given can price {listed(lacking)}.")
    warning = f"No offers of {listed(lacking)}: not every kind of tariff given can price them."
    products = [spelt[key] for key in chosen if key in priced]
    return products or [ANY_PRODUCT], [warning] if lacking else []


def _valid_offers(
    table: Table, frame: pl.DataFrame, check: Check
) -> tuple[pl.DataFrame, list[str]]:
    """Like `Table.validated`, for offers, which have a customer in place of a row number."""
    bad = frame.select(check.bad.fill_null(False)).to_series()
    if not bad.any():
        return frame, []
    first = frame.filter(bad).row(0, named=True)
    value = "" if first[check.role] is None else f" ({first[check.role]!r})"
    found = (
        f"{table.source}, column '{table.names.get(check.role, check.role)}': {check.problem} in "
        f"{counted(int(bad.sum()), 'offer')}, such as {first['product'] or 'the one'} to customer "
        f"{first['customer_id']}{value}."
    )
    if not table.drop_invalid:
        advice = check.advice if first["holder"] else f"{check.advice} See also --assume."
        raise DataError(f"{found}\n{advice} Or drop such offers with --drop-invalid.")
    return frame.filter(~bad), [f"Dropped: {found}"]


def _as_base(frame: pl.DataFrame, levels: list[Check], noun: str) -> list[str]:
    return [
        f"Priced as the base level: {counted(len(found), noun)} in which '{check.role}' has "
        f"{check.problem} ({listed(found.unique().sort(), 4)})."
        for check in levels
        if len(found := frame.filter(check.bad)[check.role])
    ]


def _unit_warnings(table: Table, pricing: Pricing, settings: Settings) -> list[str]:
    """An offer of 1 unit of exposure is far too small if exposure is in days or in money."""
    per_exposure = any(tariff.per_exposure for tariff in pricing.tariffs)
    if settings.offer_exposure is not None or not (per_exposure and table.has("exposure")):
        return []
    usual = table.frame.filter(rating.is_held(table)).select(pl.median("exposure")).item()
    if usual is None or usual <= 2:
        return []
    return [
        f"Each offer is for 1 unit of exposure, but the table's median is {usual:,.6g}. "
        "Give --offer-exposure in the table's unit, such as 365 for a year in days."
    ]


def _totals(frame: pl.DataFrame, added: list[str], counted_as: str, rows: pl.Expr) -> pl.DataFrame:
    """By product: all rows, the chosen `rows`, and the mean of each added column over those."""
    product = pl.col("product") if "product" in frame.columns else pl.lit(None)
    columns = [*added, *(["claims"] if "claims" in frame.columns else [])]
    return (
        frame.group_by(product.cast(pl.String).alias("product"))
        .agg(
            pl.len().alias("rows"),
            rows.sum().alias(counted_as),
            # Sorted, so that the sum is the same for rows in any order.
            pl.col(columns).filter(rows).sort().mean().name.prefix("mean_"),
        )
        .sort("product")
    )
