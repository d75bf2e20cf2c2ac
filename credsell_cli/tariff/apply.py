"""Apply tariffs: to a table's own rows, and to every product that could be offered."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from credsell_cli.core.errors import DataError, UsageError, counted, listed
from credsell_cli.core.options import as_list
from credsell_cli.core.products import product_key
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.tables.documents import plain
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import Check, Source, Table
from credsell_cli.tariff import inputs as rating
from credsell_cli.tariff.model.design import match_product, strict_key
from credsell_cli.tariff.model.glm import FAMILIES, FREQUENCY, SEVERITY
from credsell_cli.tariff.model.tariff import ANY_PRODUCT, load_tariff
from credsell_cli.tariff.offers import Assumption, offer_rows, parse_rules
from credsell_cli.tariff.options import (
    DEFAULT_OFFER_EXPOSURE,
    DEFAULT_UNSEEN,
    PricingOptions,
    Unseen,
)
from credsell_cli.tariff.pricing import Pricing, of_products


@dataclass(frozen=True)
class AppliedTariff:
    """`table` is the input with the `added` columns; `offers` is for `select`.

    Each is None if it was not asked for. Its `_totals` have one row per product.
    """

    added: tuple[str, ...]
    table: pl.DataFrame | None
    table_totals: pl.DataFrame | None
    offers: pl.DataFrame | None
    offer_totals: pl.DataFrame | None
    assumptions: tuple[Assumption, ...]
    extrapolated_rows: int
    extrapolated_offers: int
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        facts = {
            "added": self.added,
            "rows": None if self.table is None else self.table.height,
            "offers": None if self.offers is None else self.offers.height,
            "table_totals": None if self.table_totals is None else self.table_totals.to_dicts(),
            "offer_totals": None if self.offer_totals is None else self.offer_totals.to_dicts(),
            "assumptions": [asdict(assumption) for assumption in self.assumptions],
            "extrapolated_rows": self.extrapolated_rows,
            "extrapolated_offers": self.extrapolated_offers,
        }
        return plain(facts)


@dataclass(frozen=True)
class PricedOutput:
    """An output with its totals by product; the default is one that was not asked for."""

    frame: pl.DataFrame | None = None
    totals: pl.DataFrame | None = None
    extrapolated: int = 0
    assumptions: tuple[Assumption, ...] = ()
    warnings: tuple[str, ...] = ()


def apply_tariff(
    source: Source,
    tariffs: ModelSource | Sequence[ModelSource],
    *,
    table: bool = True,
    offers: bool = False,
    products: str | Sequence[str] = (),
    assume: Mapping[str, float | str] | None = None,
    offer_exposure: float | None = None,
    loss_ratio: float | None = None,
    unseen: Unseen = DEFAULT_UNSEEN,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> AppliedTariff:
    """Add `expected`, `severity` or `sale_probability` from each of the `tariffs`.

    Parameters
    ----------
    source
        Policies with their rating factors: a file's name or a frame.
    tariffs
        One or more tariffs: files from `fit-tariff`, their content, or results of `fit_tariff`.
    table
        Price the source's own rows. Those not held get 0 expected claims.
    offers
        Price one row per customer and product, held or not.
    products
        Price only these products.
    assume
        By 'COLUMN' or 'COLUMN[PRODUCT]', what an offer assumes where the product is not held:
        'typical', 'customer', 'given' or a value.
    offer_exposure
        The cover on offer, in the table's unit of exposure. One unit if not given.
    loss_ratio
        Add to the offers a `premium` of expected x severity / loss_ratio.
    unseen
        At a level that was not fitted, stop ('error') or price it as the base level ('base').
    read, progress
        How to read the source, and a function that is told of each step.

    Returns
    -------
    AppliedTariff
        The frames `table` and `offers`, each None unless asked for, and `warnings`.

    Examples
    --------
    >>> policies = "sample_data/simulated_policies.csv"
    >>> tariff = credsell.fit_tariff(policies, "product + region", holdout=0)
    >>> credsell.apply_tariff(policies, tariff, offers=True).offers.columns
    ['customer_id', 'product', 'holder', 'expected', 'region']
    """
    sources: list[Any] = as_list(tariffs)
    loaded = sorted(map(load_tariff, sources), key=lambda t: list(FAMILIES).index(t.family.kind))
    pricing = Pricing(tuple(loaded))
    rules = parse_rules(assume or {}, pricing)
    options = PricingOptions(
        table, offers, as_list(products), rules, offer_exposure, loss_ratio, unseen
    )
    if loss_ratio is not None:
        _check_premium(pricing)
    progress("Reading", 0, 2)
    rows = _read(source, pricing, table, offers, read)
    progress("Pricing", 1, 2)
    own = _priced_rows(rows, pricing, options) if table else PricedOutput(warnings=rows.warnings)
    offered = _priced_offers(rows, pricing, options) if offers else PricedOutput()
    return AppliedTariff(
        added=tuple(family.output for family in pricing.families),
        table=own.frame,
        table_totals=own.totals,
        offers=offered.frame,
        offer_totals=offered.totals,
        assumptions=offered.assumptions,
        extrapolated_rows=own.extrapolated,
        extrapolated_offers=offered.extrapolated,
        warnings=(*own.warnings, *offered.warnings, *_mismatches(rows, pricing)),
    )


def _check_premium(pricing: Pricing) -> None:
    if not (pricing.of(FREQUENCY) and pricing.of(SEVERITY)):
        raise UsageError("--loss-ratio needs both a frequency and a severity --tariff.")
    if "premium" in pricing.types:
        raise UsageError("--loss-ratio would replace the column 'premium', which a tariff reads.")


def _read(source: Source, pricing: Pricing, table: bool, offers: bool, read: ReadOptions) -> Table:
    """Read each column as the type it was fitted with, whatever this batch looks like."""
    several = any(
        len(tariff.regressions) > 1 or "product" in tariff.columns for tariff in pricing.tariffs
    ) or len(pricing.tariffs) > len(pricing.families)
    wanted = {
        "customer_id": offers,
        "product": table and several,
        "exposure": table and any(tariff.per_exposure for tariff in pricing.tariffs),
        "held": any(tariff.uses_held for tariff in pricing.tariffs),
        "claims": False,
    }
    kinds = {name: rating.READ_AS[kind] for name, kind in pricing.types.items()}
    read = rating.with_patterns(read, kinds)
    rows = read_table(source, rating.rating_roles(wanted, kinds), read, keep=table)
    return rows.validated(*rating.holding_checks(rows))


def _mismatches(table: Table, pricing: Pricing) -> list[str]:
    """Ways in which the table says more than the tariffs were fitted to use."""
    warnings = []
    if table.has("exposure") and not all(tariff.per_exposure for tariff in pricing.of(FREQUENCY)):
        warnings.append(
            "The frequency tariff was fitted without exposure, so its expected claims are per "
            f"row and are not multiplied by '{table.names['exposure']}'."
        )
    blind = [family.kind for family in pricing.families if pricing.products(family) is None]
    if blind and table.has("product") and table.frame["product"].n_unique() > 1:
        warnings.append(
            f"The {listed(blind)} tariff was fitted without products, so it prices all alike."
        )
    return warnings


def _priced_rows(table: Table, pricing: Pricing, options: PricingOptions) -> PricedOutput:
    """The user's table as a panel. Rows that are not held expect 0 and have no other price."""
    table, held = rating.only_products(table, options.products), rating.is_held(table)
    if pricing.of(FREQUENCY):
        table = table.validated(*_panel_checks(table, pricing))
    table = table.validated(*pricing.checks(table.frame, held))
    levels = pricing.level_checks(table.frame, held)
    warnings = _as_base(table.frame, levels, "row") if options.unseen == "base" else []
    table = table if options.unseen == "base" else table.validated(*levels)

    prices, extrapolated = pricing.price(table.frame, held)
    frame = table.frame.with_columns(*prices, holder=held)
    if pricing.of(FREQUENCY):
        expected = pl.col("expected") * _exposure(frame, pricing, pl.col("exposure"))
        frame = frame.with_columns(expected=pl.when("holder").then(expected).otherwise(0.0))
    for name in prices.columns:
        if (unpriced := frame.filter("holder", pl.col(name).is_null())).height:
            products = listed(unpriced["product"].unique().sort())
            warnings.append(f"No tariff gives '{name}' for {products}; it is left empty there.")
    output, replaced = rating.with_added(table, frame.select(prices.columns))
    if replaced:
        warnings.append(f"The output replaces the table's own {listed(replaced)}.")
    totals = _totals(frame, prices.columns, "held", pl.col("holder"))
    return PricedOutput(output, totals, extrapolated, warnings=(*table.warnings, *warnings))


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


def _priced_offers(table: Table, pricing: Pricing, options: PricingOptions) -> PricedOutput:
    """One row per customer and product, with the values it was priced on."""
    products, warnings = _offered(table, pricing, options.products)
    frame, assumptions, repeats = offer_rows(table, pricing, products, options.rules)
    everyone = rating.every_row()
    levels = pricing.level_checks(frame, everyone)
    for check in pricing.checks(frame, everyone) + ([] if options.unseen == "base" else levels):
        frame, dropped = _valid_offers(table, frame, check)
        warnings += dropped
    warnings += _as_base(frame, levels, "offer") if options.unseen == "base" else []
    if repeats:
        warnings.append(
            f"{counted(repeats, 'row')} repeat a customer and product in the customer's last "
            "period. Each offer is priced on the row with the most exposure."
        )

    prices, extrapolated = pricing.price(frame, everyone)
    added = prices.columns
    frame = frame.with_columns(*prices)
    if pricing.of(FREQUENCY):
        cover = pl.lit(options.offer_exposure or DEFAULT_OFFER_EXPOSURE)
        frame = frame.with_columns(pl.col("expected") * _exposure(frame, pricing, cover))
        warnings += _unit_warnings(table, pricing, options)
    if options.loss_ratio is not None:
        cost = pl.col("expected") * pl.col("severity")
        frame, added = frame.with_columns(premium=cost / options.loss_ratio), [*added, "premium"]
    first = ["customer_id", "product", "holder", *added]
    output = frame.select(*first, pl.exclude(first)).with_columns(
        table.as_given("customer_id", frame["customer_id"]), pl.col(pl.Enum).cast(pl.String)
    )
    if products == [ANY_PRODUCT]:
        frame, output = frame.drop("product"), output.drop("product")
    totals = _totals(frame, added, "not_held", ~pl.col("holder"))
    return PricedOutput(output, totals, extrapolated, assumptions, tuple(warnings))


def _offered(table: Table, pricing: Pricing, wanted: list[str]) -> tuple[list[str], list[str]]:
    """The products that every kind of tariff can price, as the table spells them, and warnings."""
    known = [found for family in pricing.families if (found := pricing.products(family))]
    in_table = list(table.frame["product"].unique().sort()) if table.has("product") else []

    def key_of(name: str) -> str:
        return strict_key(match_product(name, known[0] if known else []) or product_key(name))

    spelt = {key_of(name): name for names in (wanted, *known, in_table) for name in names}
    priced = [key for key in spelt if all(key in map(key_of, names) for names in known)]
    chosen = list(dict.fromkeys(map(key_of, wanted))) or list(spelt)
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


def _unit_warnings(table: Table, pricing: Pricing, options: PricingOptions) -> list[str]:
    """An offer of 1 unit of exposure is far too small if exposure is in days or in money."""
    per_exposure = any(tariff.per_exposure for tariff in pricing.tariffs)
    if options.offer_exposure is not None or not (per_exposure and table.has("exposure")):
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
