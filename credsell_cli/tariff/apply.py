"""Apply tariffs: to a table's own rows, and to every product that could be offered."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal

import polars as pl

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.options import check_choice
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import Source, Table
from credsell_cli.tariff import inputs as rating
from credsell_cli.tariff.model.families import FAMILIES, FREQUENCY, SEVERITY
from credsell_cli.tariff.offers import Assumption, parse_rules
from credsell_cli.tariff.outputs import Priced, Settings, priced_offers, priced_rows
from credsell_cli.tariff.pricing import Pricing
from credsell_cli.tariff.rows import READ_AS, load_tariff, with_patterns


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
        return {
            "added": self.added,
            "rows": None if self.table is None else self.table.height,
            "offers": None if self.offers is None else self.offers.height,
            "table_totals": None if self.table_totals is None else self.table_totals.to_dicts(),
            "offer_totals": None if self.offer_totals is None else self.offer_totals.to_dicts(),
            "assumptions": [asdict(assumption) for assumption in self.assumptions],
            "extrapolated_rows": self.extrapolated_rows,
            "extrapolated_offers": self.extrapolated_offers,
        }


def apply_tariff(
    source: Source,
    tariffs: ModelSource | list[ModelSource] | tuple[ModelSource, ...],
    *,
    table: bool = True,
    offers: bool = False,
    products: Sequence[str] = (),
    assume: Mapping[str, float | str] | None = None,
    offer_exposure: float | None = None,
    loss_ratio: float | None = None,
    unseen: Literal["error", "base"] = "error",
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> AppliedTariff:
    """Add `expected`, `severity` or `sale_probability` from each of the `tariffs`.

    With `table`, to the source's rows; those not held get 0 expected claims. With `offers`, to
    one row per customer and product, for `offer_exposure` (default 1) of cover. `assume` gives
    the columns that differ by product a value where the product is not held, and `loss_ratio`
    adds a `premium` of expected x severity / loss_ratio.
    """
    sources = tariffs if isinstance(tariffs, list | tuple) else [tariffs]
    loaded = sorted(map(load_tariff, sources), key=lambda t: list(FAMILIES).index(t.family.kind))
    pricing = Pricing(tuple(loaded))
    settings = Settings(
        products=(products,) if isinstance(products, str) else tuple(products),
        rules=parse_rules(assume or {}, pricing),
        offer_exposure=offer_exposure,
        loss_ratio=loss_ratio,
        unseen_as_base=unseen == "base",
    )
    _check_options(pricing, settings, table, offers, unseen)
    progress("Reading", 0, 2)
    rows = _read(source, pricing, table, offers, read)
    progress("Pricing", 1, 2)
    own = priced_rows(rows, pricing, settings) if table else Priced(warnings=rows.warnings)
    offered = priced_offers(rows, pricing, settings) if offers else Priced()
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


def _check_options(
    pricing: Pricing, settings: Settings, table: bool, offers: bool, unseen: str
) -> None:
    if not (table or offers):
        raise UsageError("Nothing to write. Give -o FILE, --offers FILE or both.")
    check_choice("unseen", unseen, ("error", "base"))
    numbers = {"--offer-exposure": settings.offer_exposure, "--loss-ratio": settings.loss_ratio}
    for flag, value in {**numbers, "--assume": settings.rules or None}.items():
        if value is not None and not offers:
            raise UsageError(f"{flag} only affects the offers. Give --offers FILE too.")
    for flag, number in numbers.items():
        if number is not None and not 0 < number < math.inf:
            raise UsageError(f"{flag} must be a finite number above 0, not {number}.")
    if settings.loss_ratio is None:
        return
    if settings.loss_ratio > 5:
        raise UsageError(f"--loss-ratio is a share: write {settings.loss_ratio / 100:g}.")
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
    kinds = {name: READ_AS[kind] for name, kind in pricing.types.items()}
    read = with_patterns(read, kinds)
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
