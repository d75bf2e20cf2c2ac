"""Scores, offers and customers: their roles, their checks, and the joins between them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import polars as pl

from credsell_cli.campaign.options import ECONOMICS, LARGEST, SelectOptions
from credsell_cli.core.errors import DataError, UsageError, listed
from credsell_cli.core.products import product_key
from credsell_cli.tables.ids import comparable, near_ids
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.table import Check, Finding, Source, Table, non_negative, present

OUTCOMES = ("sold", "observed_claims", "observed_cost")
PROFILE = ("risk_profile", "risk_profile_se", "cost_profile")
KEYS = (Role("customer_id", "id"), Role("product", "label", required=False))
_COMPUTED = ("expected_profit", "profit_variance", "score", "rank")


@dataclass(frozen=True)
class JoinedProspects:
    """`frame` has a row per prospect with an offer, and the roles found in any of the tables.

    `unmatched` holds the keys of the other prospects. `unlisted` have no row in the customers.
    """

    frame: pl.DataFrame
    unmatched: pl.DataFrame
    unlisted: int
    warnings: tuple[str, ...]
    dropped: tuple[Finding, ...]


def carried(name: str) -> str:
    """The role of a user's column that is passed through, apart from any that it plays."""
    return name if name in ("customer_id", "product") else f"column:{name}"


def _passed(rules: SelectOptions) -> dict[str, str]:
    """The columns to carry or group by, by role."""
    return {
        carried(name): name for name in (*rules.carry, *rules.group_by) if carried(name) != name
    }


def campaign_inputs(
    sources: Mapping[str, Source], rules: SelectOptions, households: bool, read: ReadOptions
) -> tuple[list[tuple[Source, list[Role]]], ReadOptions]:
    """The "scores", and any "offers" and "customers", each with its roles; and how to read them.

    Economics that have a value for everyone are not read, nor `households` unless wanted.
    """
    passed = _passed(rules)
    anywhere = [Role(role, "verbatim", required=False) for role in passed]
    anywhere += [Role("household_id", "id", required=False)] * households
    figures = [role for role in (*ECONOMICS, *OUTCOMES) if role not in rules.economics]
    offered = [*KEYS, *map(optional, figures + ["holder"] * (not rules.include_holders))]
    profile = [Role("risk_profile", "number", rules.parameter_risk), optional("cost_profile")]
    profile += [Role("risk_profile_se", "number")] * rules.parameter_risk
    roles = {"scores": [*offered, *profile], "offers": offered, "customers": [KEYS[0]]}
    inputs = [(source, [*roles[name], *anywhere]) for name, source in sources.items()]
    return inputs, replace(read, shared_columns={**read.shared_columns, **passed})


def check_carry(rules: SelectOptions, keep_all: bool) -> None:
    """Refuse to carry a column whose name the selection file uses for something else."""
    own = [*_COMPUTED, *("selected", "reason") * keep_all, *("discount",) * bool(rules.discounts)]
    own += ["group", "expected_sales"] * (rules.control is not None)
    if taken := [name for name in rules.carry if name in own]:
        raise UsageError(
            f"--carry {taken[0]}: the selection has a column of that name. Rename yours first."
        )


def check_columns(tables: Sequence[Table], rules: SelectOptions) -> None:
    """Refuse to go on if something that the options need is in none of the tables."""

    def lacking(roles: Iterable[str]) -> list[str]:
        return [role for role in roles if not any(table.has(role) for table in tables)]

    places = " or ".join(table.source for table in tables)
    if roles := lacking(role for role in ECONOMICS if role not in rules.economics):
        flags = listed(f"--{role.replace('_', '-')}" for role in roles)
        raise UsageError(
            f"No value for {listed(roles)}: no such column in {places}.\n"
            f"Give {flags}, or a file with --offers, or map a column with --column ROLE=NAME."
        )
    passed = _passed(rules)
    if roles := lacking(passed):
        raise DataError(
            f"No column {listed(repr(passed[role]) for role in roles)} in {places}, to carry or "
            "group by.\nCheck the name, or give a table that has it with --customers."
        )
    if rules.one_per_household and lacking(["household_id"]):
        raise UsageError(
            f"--one-per-household: no column household_id in {places}.\n"
            "Give a table that has it with --customers, or map it with --column household_id=NAME."
        )


def optional(role: str) -> Role:
    return Role(
        role, "flag" if role in ("sold", "holder", "selected") else "number", required=False
    )


def join_campaign(tables: Mapping[str, Table]) -> JoinedProspects:
    """Check the tables and give each prospect its offer. Every step is within one customer."""
    scores, offers, customers = tables["scores"], tables.get("offers"), tables.get("customers")
    priced = [table for table in (offers, scores) if table is not None]
    observer = next((t for t in priced if t.has("sold") and t.has("observed_claims")), None)
    warnings = []
    if observer is None and any(table.has(role) for table in priced for role in OUTCOMES):
        warnings.append(
            "Observed profit needs both 'sold' and 'observed_claims' in one file, so none is shown."
        )

    overridden = [role for role in ECONOMICS if offers is not None and offers.has(role)]
    roles = [role for role in _roles(scores, observer is scores) if role not in overridden]
    scores = unique_prospects(scores, value_checks(roles, pl.lit(True)))
    frame = scores.frame.select(*_keys(scores), *roles, *_attributes(scores))
    if not scores.has("product"):
        frame = frame.with_columns(product=pl.lit(None, pl.String))
    unmatched, checked, unlisted = frame.select("customer_id", "product"), [scores], 0

    if offers is not None:
        roles = _roles(offers, observer is offers)
        offers, links = linked(offers, scores, roles)
        offered = gathered(offers, [*roles, *_attributes(offers)], links["offer"])
        frame = _with_columns_of(frame[links["prospect"]], offered)
        unmatched = unmatched.filter(~_marks(unmatched.height, links["prospect"]))
        checked.append(offers)
    if customers is not None:
        customers, links = linked(customers, replace(scores, frame=frame), [])
        rows = rows_by_prospect(frame.height, links)
        if unlisted := rows.null_count():
            _refuse_near_customers(
                customers, scores.source, frame["customer_id"].filter(rows.is_null())
            )
        frame = _with_columns_of(frame, gathered(customers, _attributes(customers), rows))
        checked.append(customers)
    if any(table.has("household_id") for table in priced):
        frame = _one_household_each(frame)
    return JoinedProspects(
        frame,
        unmatched.clear() if offers is None else unmatched,
        unlisted,
        (*(line for table in checked for line in table.warnings), *warnings),
        tuple(found for table in checked for found in table.dropped),
    )


def unique_prospects(table: Table, checks: Sequence[Check]) -> Table:
    """The valid rows of a table that has one for each customer and product."""
    table = _validated(table, [*_key_checks(table), *checks])
    if table.frame["customer_id"].n_unique() < table.frame.height:
        _reject_repeats(table, _keys(table), ~pl.struct(_keys(table)).is_first_distinct())
    return table


def rows_by_prospect(prospects: int, links: pl.DataFrame) -> pl.Series:
    """Each prospect's row in a linked table; null if it has none."""
    rows = pl.repeat(None, prospects, dtype=pl.UInt32, eager=True)
    return rows.scatter(links["prospect"], links["offer"])


def gathered(table: Table, roles: Sequence[str], rows: pl.Series) -> pl.DataFrame:
    """Some columns at some rows, empty where the row is null."""
    return pl.DataFrame([table.frame[role].rechunk().gather(rows) for role in roles])


def _attributes(table: Table) -> list[str]:
    """The roles that are not figures, and that may be empty."""
    own = ("holder", "household_id")
    return [role for role in table.frame.columns if role in own or role.startswith(carried(""))]


def _with_columns_of(frame: pl.DataFrame, other: pl.DataFrame) -> pl.DataFrame:
    """`other`'s columns win, but no holder is forgotten and no known household."""
    if "holder" in frame and "holder" in other:
        other = other.with_columns(other["holder"] | frame["holder"])
    if "household_id" in frame and "household_id" in other:
        theirs, ours = comparable(other["household_id"], frame["household_id"])
        other = other.with_columns(theirs.fill_null(ours))
    return frame.with_columns(other.get_columns())


def _refuse_near_customers(customers: Table, scores: str, unlisted: pl.Series) -> None:
    if customers.has("household_id") and (
        near := near_ids(unlisted, customers.frame["customer_id"])
    ):
        raise DataError(
            f"{near.describe(scores, customers.source)}\n"
            "Their households would be missed, so nothing is done until the ids agree."
        )


def _one_household_each(frame: pl.DataFrame) -> pl.DataFrame:
    """A customer's household on all of their rows, from any that has it."""
    if frame["customer_id"].n_unique() == frame.height:
        return frame
    household = pl.col("household_id")
    known = frame.select(household.drop_nulls().first().over("customer_id")).to_series()
    if (moved := frame.filter(household != known)).height:
        raise DataError(
            f"Customer {moved['customer_id'].min()!s} has more than one household_id.\n"
            "Give each customer one, in every row or in a table for --customers."
        )
    return frame.with_columns(known)


def _keys(table: Table) -> list[str]:
    return [role.name for role in KEYS if table.has(role.name)]


def _roles(table: Table, observed: bool) -> list[str]:
    return [role for role in (*PROFILE, *ECONOMICS, *OUTCOMES * observed) if table.has(role)]


def _key_checks(table: Table) -> list[Check]:
    return [present(role) for role in _keys(table)]


def value_checks(roles: list[str], needed: pl.Expr) -> list[Check]:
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
        if role == "observed_cost" and "observed_claims" in roles:
            due &= pl.col("observed_claims") > 0
        if role != "cost_profile":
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


def linked(offers: Table, scores: Table, roles: list[str]) -> tuple[Table, pl.DataFrame]:
    """A table's valid rows, and their links to the prospects in `scores`.

    Rows for no prospect may be incomplete or repeated.
    """
    offers = offers.validated(*_key_checks(offers))
    keys = [key for key in _keys(offers) if scores.has(key)]
    links = _links(scores, offers, keys)
    rows = offers.frame.height
    offers = replace(offers, frame=offers.frame.with_columns(_used=_marks(rows, links["offer"])))
    if links["prospect"].n_unique() < links.height:
        later = links.filter(pl.col("offer") > pl.col("offer").min().over("prospect"))
        _reject_repeats(offers, keys, pl.lit(_marks(rows, later["offer"])))
    offers = _validated(offers, value_checks(roles, pl.col("_used")))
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
