"""Scores and offers: their roles, their checks, and the join that gives prospects economics."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import polars as pl

from credsell_cli.campaign.options import ECONOMICS, LARGEST
from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.products import product_key
from credsell_cli.tables.ids import comparable
from credsell_cli.tables.options import Role
from credsell_cli.tables.table import Check, Finding, Source, Table, non_negative, present

OUTCOMES = ("sold", "observed_claims", "observed_cost")
PROFILE = ("risk_profile", "risk_profile_se")
_KEYS = (Role("customer_id", "id"), Role("product", "label", required=False))


@dataclass(frozen=True)
class JoinedProspects:
    """`frame` has a row per prospect with an offer: keys, profile, economics and any outcomes.

    `unmatched` holds the keys of the other prospects.
    """

    frame: pl.DataFrame
    unmatched: pl.DataFrame
    warnings: tuple[str, ...]
    dropped: tuple[Finding, ...]


def campaign_inputs(
    scores: Source, offers: Source | None, flagged: Collection[str], parameter_risk: bool
) -> list[tuple[Source, list[Role]]]:
    """Each table with its roles. Economics that are `flagged` have a value, and are not read."""
    optional = [_optional(role) for role in (*ECONOMICS, *OUTCOMES) if role not in flagged]
    profile = [Role(role, "number") for role in PROFILE[: 1 + parameter_risk]]
    inputs = [(scores, [*_KEYS, *profile, *optional])]
    return inputs if offers is None else [*inputs, (offers, [*_KEYS, *optional])]


def check_economics(tables: Sequence[Table], flagged: Collection[str]) -> None:
    """Refuse to go on if one of the economics has neither a flag nor a column."""
    wanted = [role for role in ECONOMICS if role not in flagged]
    if lacking := [role for role in wanted if not any(table.has(role) for table in tables)]:
        places = " or ".join(table.source for table in tables)
        flags = listed(f"--{role.replace('_', '-')}" for role in lacking)
        raise UsageError(
            f"No value for {listed(lacking)}: no such column in {places}.\n"
            f"Give {flags}, or a file with --offers, or map a column with --column ROLE=NAME."
        )


def _optional(role: str) -> Role:
    return Role(role, "flag" if role == "sold" else "number", required=False)


def join_campaign(scores: Table, offers: Table | None) -> JoinedProspects:
    """Check both tables and give each prospect its offer. Every step is within one customer."""
    tables = [table for table in (offers, scores) if table is not None]
    observer = next((t for t in tables if t.has("sold") and t.has("observed_claims")), None)
    warnings = []
    if observer is None and any(table.has(role) for table in tables for role in OUTCOMES):
        warnings.append(
            "Observed profit needs both 'sold' and 'observed_claims' in one file, so none is shown."
        )

    overridden = [role for role in ECONOMICS if offers is not None and offers.has(role)]
    roles = [role for role in _roles(scores, observer is scores) if role not in overridden]
    scores = _validated(scores, [*_key_checks(scores), *_value_checks(roles, pl.lit(True))])
    if scores.frame["customer_id"].n_unique() < scores.frame.height:
        _reject_repeats(scores, _keys(scores), ~pl.struct(_keys(scores)).is_first_distinct())
    frame = scores.frame.select(*_keys(scores), *roles)
    if not scores.has("product"):
        frame = frame.with_columns(product=pl.lit(None, pl.String))
    unmatched = frame.select("customer_id", "product")
    if offers is None:
        return JoinedProspects(
            frame, unmatched.clear(), (*scores.warnings, *warnings), scores.dropped
        )

    roles = _roles(offers, observer is offers)
    offers, links = _checked_offers(offers, scores, roles)
    offered = [offers.frame[role].rechunk().gather(links["offer"]) for role in roles]
    frame = frame[links["prospect"]].with_columns(offered)
    unmatched = unmatched.filter(~_marks(unmatched.height, links["prospect"]))
    told = (*scores.warnings, *offers.warnings, *warnings)
    return JoinedProspects(frame, unmatched, told, (*scores.dropped, *offers.dropped))


def _keys(table: Table) -> list[str]:
    return [role.name for role in _KEYS if table.has(role.name)]


def _roles(table: Table, observed: bool) -> list[str]:
    return [role for role in (*PROFILE, *ECONOMICS, *OUTCOMES * observed) if table.has(role)]


def _key_checks(table: Table) -> list[Check]:
    return [present(role) for role in _keys(table)]


def _value_checks(roles: list[str], needed: pl.Expr) -> list[Check]:
    """Ranges hold on every row; values must be there on the rows that are `needed`."""
    checks = []
    for role in roles:
        value = pl.col(role)
        if role == "sale_probability":
            advice = "Give a probability such as 0.069, or write it as 6.9%."
            checks.append(Check(role, ~value.is_between(0, 1), "a value outside [0, 1]", advice))
        elif role != "sold":
            huge = Check(role, value > LARGEST, f"a value above {LARGEST:g}", "Check the units.")
            checks += [non_negative(role), huge]
        due = needed
        if role in ("observed_claims", "observed_cost"):
            due &= pl.col("sold")
        if role == "observed_cost":
            due &= pl.col("observed_claims") > 0
        checks.append(replace(present(role), bad=value.is_null() & due))
    if "risk_profile_se" in roles:
        checks.append(
            Check(
                "risk_profile",
                pl.col("risk_profile_se") > 1e6 * pl.col("risk_profile"),
                "a profile of about zero with a standard error",
                "A profile cannot be negative, so an uncertain one needs a mean above zero.",
            )
        )
    return checks


def _validated(table: Table, checks: list[Check]) -> Table:
    """`table.validated`, after one pass that finds the failing checks, ten times as fast."""
    if not checks:
        return table
    found = table.frame.select(check.bad.any().alias(str(n)) for n, check in enumerate(checks))
    return table.validated(*compress(checks, found.row(0)))


def _reject_repeats(table: Table, keys: list[str], repeated: pl.Expr) -> None:
    advice = f"Keep one row for each {' and '.join(keys)}."
    table.reject(Check("customer_id", repeated, "a repeated key", advice))


def _checked_offers(offers: Table, scores: Table, roles: list[str]) -> tuple[Table, pl.DataFrame]:
    """Valid offers and their links. Rows for no prospect may be incomplete or repeated."""
    offers = offers.validated(*_key_checks(offers))
    keys = [key for key in _keys(offers) if scores.has(key)]
    links = _links(scores, offers, keys)
    rows = offers.frame.height
    offers = replace(offers, frame=offers.frame.with_columns(_used=_marks(rows, links["offer"])))
    if links["prospect"].n_unique() < links.height:
        later = links.filter(pl.col("offer") > pl.col("offer").min().over("prospect"))
        _reject_repeats(offers, keys, pl.lit(_marks(rows, later["offer"])))
    offers = _validated(offers, _value_checks(roles, pl.col("_used")))
    return offers, links if offers.frame.height == rows else _links(scores, offers, keys)


def _links(scores: Table, offers: Table, keys: list[str]) -> pl.DataFrame:
    """The rows, `prospect` and `offer`, that agree on `keys`, in the order of the scores."""
    pairs = [comparable(scores.frame["customer_id"], offers.frame["customer_id"])]
    if "product" in keys:
        pairs.append(_product_codes(scores.frame["product"], offers.frame["product"]))
    prospects = pl.DataFrame([pair[0] for pair in pairs]).with_row_index("prospect")
    offered = pl.DataFrame([pair[1] for pair in pairs]).with_row_index("offer")
    return prospects.join(offered, on=keys, maintain_order="left").select("prospect", "offer")


def _product_codes(ours: pl.Series, theirs: pl.Series) -> tuple[pl.Series, pl.Series]:
    """Two columns of products as numbers that are equal for spellings of one product."""
    codes: dict[str, int] = {}

    def coded(products: pl.Series) -> pl.Series:
        names = products.unique()
        numbers = [codes.setdefault(product_key(name), len(codes)) for name in names]
        return products.to_physical().replace_strict(
            names.to_physical(), numbers, default=None, return_dtype=pl.UInt32
        )

    return coded(ours), coded(theirs)


def _marks(length: int, rows: pl.Series) -> pl.Series:
    return pl.repeat(False, length, eager=True).scatter(rows, True)
