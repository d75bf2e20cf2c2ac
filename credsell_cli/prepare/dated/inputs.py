"""Read the policies and the claims, and split both by the id that joins them.

A policy row arrives with its days as numbers: `start`, `end` (the day after its term as written)
and `stop` (the same, after any cancellation). A row that is not held stops as it starts.
"""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial

import polars as pl

from credsell_cli.core.errors import DataError
from credsell_cli.core.products import find_product, products_named
from credsell_cli.engine.pieces import Piece
from credsell_cli.engine.shards import Shard, Spill, bucket_ranges, common_schema, shard
from credsell_cli.engine.splitting import split_by_id
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel import spells
from credsell_cli.panel.held import held_checks, marked_held
from credsell_cli.prepare.dated.periods import FIRST_YEAR, LAST_YEAR
from credsell_cli.prepare.names import new_names
from credsell_cli.prepare.options import BuildOptions
from credsell_cli.tables.batches import BatchedInput, Survey
from credsell_cli.tables.dates import is_open
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.ids import plain_integers
from credsell_cli.tables.locate import are_files
from credsell_cli.tables.options import ReadOptions, Role
from credsell_cli.tables.read import OpenTable, found_roles
from credsell_cli.tables.reading.wide import is_pattern, stacked
from credsell_cli.tables.roles import check_mapping
from credsell_cli.tables.table import Check, Source, Table, non_negative, present

OTHER = "other column "
"""The prefix that keeps the policies' other columns apart from ours."""
DATES = ("start_date", "end_date", "cancel_date")
AMOUNT_SCALE = 1_000_000
"""Amounts are added as whole millionths, so that sums are exact and a reversal leaves 0."""

_POLICY_ROLES = (
    Role("customer_id", "id"),
    Role("product", "label", required=False),
    Role("policy_id", "id", required=False, patchy=True),
    Role("household_id", "id", required=False),
    Role("held", "auto", required=False),
)
_DATED_ROLES = tuple(Role(name, "date", False, patchy=name != "start_date") for name in DATES)
_YEARLY_ROLES = (
    Role("period", "period", required=False),
    Role("exposure", "number", required=False),
    Role("expected", "number", required=False),
)
_CLAIM_ROLES = (
    Role("product", "label", required=False),
    Role("claim_id", "id", required=False),
    Role("event_id", "id", required=False),
    Role("amount", "number", required=False),
    Role("claim_date", "date", required=False),
)
_KEY_ROLES = (Role("policy_id", "id", required=False), Role("customer_id", "id", required=False))
_EVERY_ROLE = {
    role.name: role for role in (*_CLAIM_ROLES, *_DATED_ROLES, *_YEARLY_ROLES, *_POLICY_ROLES)
}
_LARGEST = 1e18
_BATCH_ROWS = 500_000
_ROW_BYTES, _COLUMN_BYTES = 110, 24
"""The memory that a row takes while it is worked on, and each of its columns."""


@dataclass(frozen=True)
class ProductNames:
    """The policies' products come first in `names`, and after the `known` ones, those that only
    the claims have. `places` gives the place of each label of either table, and `merged` the
    names that stand for several of the policies' labels.
    """

    names: tuple[str, ...]
    known: int
    places: Mapping[str, int]
    chosen: tuple[int, ...]
    merged: tuple[str, ...]

    def line(self, frame: pl.DataFrame) -> pl.Series:
        """The place of each row's product."""
        if "product" not in frame:
            return pl.zeros(frame.height, pl.Int32, eager=True).alias("line")
        places = [self.places[label] for label in _labels(frame.schema)]
        return pl.Series("line", places, pl.Int32).gather(frame["product"].to_physical())


@dataclass(frozen=True)
class DatedBook:
    """Both tables in `shards`, each with all the policies and claims of some values of `key`.

    `headers` are the names of each table's columns, as they were given.
    """

    policies: Survey
    claims: Survey
    key: str
    products: ProductNames
    shards: list[tuple[Shard, Shard]]
    headers: tuple[Sequence[str], Sequence[str]]


def read_dated_book(
    policies: Source, claims: Source, options: BuildOptions, read: ReadOptions, workspace: Workspace
) -> DatedBook:
    plain = [role for role, name in read.columns.items() if not is_pattern(name)]
    check_mapping(plain, sorted(_EVERY_ROLE))
    opened = [OpenTable(each, read, list(_EVERY_ROLE.values())) for each in (policies, claims)]
    policy_roles = _policy_roles(opened[0])
    held_as = opened[0].plan(policy_roles).names
    key, claim_roles = _claim_roles(opened[1], held_as, options)
    elsewhere = found_roles([(opened[0], policy_roles), (opened[1], [*claim_roles, *_KEY_ROLES])])

    sizes = [estimate_rows(each, read) for each in (policies, claims)]
    row_bytes = _ROW_BYTES + _COLUMN_BYTES * len(opened[0].columns)
    sharded = workspace.needs_shards([policies, claims], sizes, row_bytes)
    rows = workspace.shard_rows(row_bytes) if sharded else _BATCH_ROWS
    sources = [
        workspace.reachable(source) if are_files(source) else table
        for source, table in zip((policies, claims), opened, strict=True)
    ]
    batch = min(rows, _BATCH_ROWS)
    inputs = [
        BatchedInput(
            *(sources[0], policy_roles, read, partial(_policy_checks, key), batch, elsewhere),
            refusals=_open_ends(held_as, options),
            keep=True,
            bounded=sharded,
            shape=partial(_policy_rows, options),
        ),
        BatchedInput(
            *(sources[1], claim_roles, read, partial(_claim_checks, key), batch, elsewhere),
            refusals=_lone_recoveries(opened[1].plan(claim_roles).names),
            numbered=True,
            bounded=sharded,
            shape=partial(_claim_rows, options),
        ),
    ]
    surveys, shards = _split(inputs, sizes, key, rows, workspace) if sharded else _whole(inputs)
    held, claimed = (_labels(each.schema) for each in shards[0])
    products = _product_names(held, claimed, options)
    headers = opened[0].columns, opened[1].columns
    return DatedBook(surveys[0], surveys[1], key, products, shards, headers)


def _policy_roles(table: OpenTable) -> list[Role]:
    """Dates decide if there are any; a year and an exposure are then columns like any other."""
    found = table.plan([*_DATED_ROLES, *_YEARLY_ROLES]).names
    if {"start_date", "end_date"} & set(table.options.columns) or "start_date" in found:
        needed = ["start_date", *["end_date"] * ("cancel_date" not in found)]
        dates = (replace(role, required=role.name in needed) for role in _DATED_ROLES)
        return [*_POLICY_ROLES, *dates]
    if "period" not in found and "period" not in table.options.columns:
        raise spells.no_column(table, "start_date and end_date, or period")
    return [*_POLICY_ROLES, *_YEARLY_ROLES, *_DATED_ROLES[2:]]


def _claim_roles(
    table: OpenTable, policies: Collection[str], options: BuildOptions
) -> tuple[str, list[Role]]:
    """The id that joins the tables, and the roles to read."""
    found = table.plan([*_KEY_ROLES, *_CLAIM_ROLES, _YEARLY_ROLES[0]]).names
    key = "policy_id" if "policy_id" in found and "policy_id" in policies else "customer_id"
    if key not in found:
        raise spells.no_column(table, "customer_id, or a policy_id that the policies have too")
    roles = [Role(key, "id"), *_CLAIM_ROLES]
    if key == "policy_id":
        roles.append(Role("customer_id", "id", required=False, patchy=True))
    if "claim_date" in found or "claim_date" in table.options.columns:
        return key, roles
    if "period" not in found or options.period != "year":
        raise spells.no_column(table, "claim_date" + ", or period" * (options.period == "year"))
    return key, [*roles, _YEARLY_ROLES[0]]


def _open_ends(names: Mapping[str, str], options: BuildOptions) -> list[Check]:
    ends = [role for role in DATES[1:] if role in names]
    if options.as_of is not None or "start_date" not in names or not ends:
        return []
    check = spells.open_end(*ends)
    return [replace(check, bad=check.bad & pl.col("start_date").is_not_null())]


def _lone_recoveries(names: Mapping[str, str]) -> list[Check]:
    if "amount" not in names or "claim_id" in names:
        return []
    advice = (
        "To net a recovery against its claim, name the claim with --column claim_id=NAME. "
        "--net-reversals nets rows that differ only in their amount."
    )
    return [Check("amount", pl.col("amount") < 0, "a negative amount", advice, strays=False)]


def _is_held(table: Table) -> pl.Expr:
    """In a wide file, a product or year with nothing filled in is not held either."""
    held = marked_held(table)
    if is_pattern(table.names.get("start_date", "")):
        dates = [role for role in DATES if table.has(role) and is_pattern(table.names[role])]
        held &= ~(pl.col("start_date").is_null() & pl.all_horizontal(is_open(pl.col(dates))))
    if table.has("exposure"):
        exposure = pl.col("exposure")
        held &= (exposure != 0).fill_null(not is_pattern(table.names["exposure"]))
    return held


def _policy_checks(key: str, table: Table) -> list[Check]:
    if table.has("start_date"):
        checks = spells.date_checks(table)
    else:
        checks = spells.year_checks(FIRST_YEAR, LAST_YEAR)
    for role in filter(table.has, ("exposure", "expected")):
        checks += [present(role), non_negative(role)]
    checks += [present(key)] * (key == "policy_id")
    return [
        *(present(role) for role in ("customer_id", "product") if table.has(role)),
        *held_checks(table),
        *(replace(check, bad=check.bad & _is_held(table)) for check in checks),
    ]


def _claim_checks(key: str, table: Table) -> list[Check]:
    checks = [present(role) for role in (key, "product", "claim_date") if table.has(role)]
    if table.has("claim_date"):
        far = is_open(pl.col("claim_date"))
        checks.append(Check("claim_date", far, "a date in the far future", "Mend the dates."))
    else:
        checks += spells.year_checks(FIRST_YEAR, LAST_YEAR)
    if table.has("claim_id"):
        checks.append(replace(present("claim_id"), advice="Give each claim an id."))
    if table.has("amount"):
        unreal = ~(pl.col("amount").abs() < _LARGEST)
        checks += [
            replace(present("amount"), advice="Write 0 if nothing was paid.", strays=False),
            Check("amount", unreal, "an amount too large to be money", "Mend the values."),
        ]
    return checks


def _policy_rows(options: BuildOptions, table: Table) -> pl.DataFrame:
    def day_after(role: str) -> pl.Expr:
        last = spells.day_of(role) if table.has(role) else spells.OPEN_DAY
        return pl.lit(int(not options.end_exclusive), pl.Int32) + last

    if table.has("start_date"):
        start, end = spells.day_of("start_date"), day_after("end_date")
    else:
        start, end = spells.year_bounds(*options.month_and_day)
    held = _is_held(table)
    start = pl.when(held).then(start).otherwise(0).cast(pl.Int32)
    end = pl.when(held).then(end).otherwise(0).cast(pl.Int32)
    stop = pl.max_horizontal(start, pl.min_horizontal(end, day_after("cancel_date")))
    rows = table.frame.with_columns(start=start, end=end, stop=stop.cast(pl.Int32))
    return rows.drop("held", "period", strict=False).hstack(_other_columns(table))


def _other_columns(table: Table) -> list[pl.Series]:
    """The columns that play no role, as they came. A text file's whole numbers become integers."""
    used = {
        role if is_pattern(name) else name
        for role, name in table.names.items()
        if role != "held" or is_pattern(name)
    }
    columns = [
        column.alias(OTHER + column.name) for column in table.kept if column.name not in used
    ]
    is_typed = "customer_id" in table.id_types
    return [each if is_typed or each.dtype != pl.String else _narrowed(each) for each in columns]


def _narrowed(text: pl.Series) -> pl.Series:
    whole = None if plain_integers(text.head(20)) is None else plain_integers(text)
    return text if whole is None else whole


def _claim_rows(options: BuildOptions, table: Table) -> pl.DataFrame:
    if table.has("claim_date"):
        day = spells.day_of("claim_date")
        days = [day.alias("start"), (day + 1).alias("stop")]
    else:
        days = spells.year_bounds(*options.month_and_day)
    amount = pl.col("amount") if table.has("amount") else pl.lit(0.0)
    rows = table.frame.with_columns(*days, amount=(amount * AMOUNT_SCALE).round())
    return rows.drop("claim_date", "period", strict=False)


def _whole(inputs: Sequence[BatchedInput]) -> tuple[list[Survey], list[tuple[Shard, Shard]]]:
    surveys, shards = [], []
    for batched in inputs:
        survey = Survey()
        pieces = [Piece(frame, frame.height) for frame in batched.frames(survey)]
        survey.check()
        surveys.append(survey)
        shards.append(Shard(pieces, _schema(survey)))
    return surveys, [(shards[0], shards[1])]


def _split(
    inputs: Sequence[BatchedInput],
    sizes: Sequence[int | None],
    key: str,
    rows: int,
    workspace: Workspace,
) -> tuple[list[Survey], list[tuple[Shard, Shard]]]:
    surveys: list[Survey] = []
    spills: list[list[Spill]] = []
    for batched, size in zip(inputs, sizes, strict=True):
        survey, kept = split_by_id(batched, size, workspace, key)
        surveys.append(survey)
        spills.append(kept)
    policies, claims = map(_schema, surveys)
    return surveys, [
        (shard(spills[0], buckets, policies), shard(spills[1], buckets, claims))
        for buckets in bucket_ranges([*spills[0], *spills[1]], rows)
    ]


def _schema(survey: Survey) -> pl.Schema:
    """The types that one read of all the batches would give."""
    first = survey.schemas[0]
    if any(schema.names() != first.names() for schema in survey.schemas):
        raise DataError(
            f"{survey.source}: the files have different columns.\n"
            "Give every file the same columns, in the same order."
        )
    schema = common_schema(survey.schemas)
    for name in (name for name in first if name.startswith(OTHER)):
        schema[name] = stacked([pl.Series(dtype=each[name]) for each in survey.schemas]).dtype
    return schema


def _labels(schema: pl.Schema) -> list[str]:
    dtype = schema.get("product")
    return dtype.categories.to_list() if isinstance(dtype, pl.Enum) else []


def _product_names(held: list[str], claimed: list[str], options: BuildOptions) -> ProductNames:
    """Rename the labels of both tables, and then match them by the usual rule for spellings."""
    renamed = new_names([*held, *claimed], options.rename)
    names: list[str] = []

    def place(label: str) -> int:
        name = renamed[label]
        if (found := find_product(name, names)) is not None:
            return found
        names.append(name)
        return len(names) - 1

    for label in held:
        place(label)
    names = sorted(names) or [""]
    known = len(names)
    places = {label: place(label) if held else 0 for label in (*held, *claimed)}
    wanted = products_named(options.products, names[:known], "--product", "the policies")
    chosen = [k for k, name in enumerate(names) if name in wanted or not wanted]
    uses = Counter(names[places[label]] for label in held)
    merged = (name for name, count in uses.items() if count > 1)
    return ProductNames(tuple(names), known, places, tuple(chosen), tuple(merged))
