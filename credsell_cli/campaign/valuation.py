"""Read and value prospects, all at once or shard by shard. No step looks beyond one customer."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from credsell_cli.campaign.inputs import campaign_inputs, check_columns, join_campaign
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.pricing import WORTH_CONTACTING, price_offers
from credsell_cli.core.errors import DataError, counted
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.shards import Shard, bucket_ranges, common_schema, shard
from credsell_cli.engine.splitting import split_by_id
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.exclusions import ExclusionMatches, Exclusions
from credsell_cli.tables.batches import Survey, batched_inputs
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.table import Finding, Source, Table, add_up_dropped

ROW_BYTES = 700
"""The most memory that a row of an input takes on its way to the ranked list."""


@dataclass(frozen=True)
class Valuation:
    """How to value prospects. With `profiles`, the valued rows keep theirs."""

    rules: SelectOptions
    exclusions: Exclusions
    profiles: bool


@dataclass(frozen=True)
class ValuedProspects:
    """Valued prospects in no order, with the columns of `price_offers`; `roles` were in the inputs.

    `candidates` are those worth contacting, at a cost from `cheapest` to `dearest`. `unmatched`
    more had no offer; `example` is the least of their keys. `unlisted` had no row in the table of
    customers, and `without_household` no household.
    """

    pieces: Sequence[Piece]
    id_type: pl.DataType
    roles: frozenset[str]
    customers: int
    candidates: int
    cheapest: float
    dearest: float
    unmatched: int
    example: tuple[Any, ...] | None
    unlisted: int
    without_household: int
    matches: tuple[ExclusionMatches, ...]
    told: tuple[str, ...]
    dropped: tuple[Finding, ...]

    @property
    def prospects(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    @property
    def observed(self) -> bool:
        return "sold" in self.roles

    def warnings(self, rules: SelectOptions) -> list[str]:
        warnings = [*self.told, *add_up_dropped(self.dropped)]
        if self.example is not None:
            customer, product = self.example
            warnings.append(
                f"Left out: {counted(self.unmatched, 'prospect')} with no row in the offers file, "
                f"such as customer {customer}{'' if product is None else f' for {product}'}."
            )
        elif not self.prospects:
            warnings.append("The scores hold no prospects.")
        if self.unlisted:
            unlisted = counted(self.unlisted, "prospect has", "prospects have")
            warnings.append(f"{unlisted} no row in the table of customers.")
        if rules.one_per_household and self.without_household:
            warnings.append(
                f"{counted(self.without_household, 'prospect has', 'prospects have')} no "
                "household_id. Each such customer counts as a household."
            )
        if "risk_profile" not in self.roles:
            warnings.append(
                "There is no column risk_profile, so every profile is taken as 1: the tariff.\n"
                "If the scores have profiles, name them with --column risk_profile=NAME."
            )
        if self.observed and (rules.years > 1 or rules.discounts):
            warnings.append(
                "Observed profit is that of the outcomes given, at the premium now offered, so it "
                "does not test --years or --discount."
            )
        return warnings


def read_and_value(
    named: Mapping[str, Source], valuation: Valuation, read: ReadOptions, workspace: Workspace
) -> ValuedProspects:
    """Value the "scores", with any "offers" and "customers"."""
    rules, names = valuation.rules, list(named)
    households = rules.one_per_household or rules.control is not None
    households |= valuation.exclusions.names_households
    inputs, read = campaign_inputs(named, rules, households, read)
    sources = [source for source, _ in inputs]
    sizes = [estimate_rows(source, read) for source in sources]
    if not workspace.needs_shards(sources, sizes, ROW_BYTES):
        tables = dict(zip(names, read_tables(inputs, read), strict=True))
        check_columns(list(tables.values()), rules)
        return _value(valuation, workspace.store, tables)

    inputs = [(workspace.reachable(source), roles) for source, roles in inputs]
    batches = batched_inputs(inputs, read, workspace.shard_rows(ROW_BYTES / 2))
    split = [split_by_id(*each, workspace) for each in zip(batches, sizes, strict=True)]
    surveys, spills = zip(*split, strict=True)
    schemas = [common_schema(survey.schemas) for survey in surveys]
    every = [each for of_input in spills for each in of_input]
    rows = workspace.shard_rows(ROW_BYTES, sum(survey.rows for survey in surveys))
    shards = [
        [shard(of_input, buckets, schema) for of_input, schema in zip(spills, schemas, strict=True)]
        for buckets in bucket_ranges(every, rows)
    ]
    outlines = {name: each.without_detail() for name, each in zip(names, surveys, strict=True)}
    task = partial(_value_shard, valuation, workspace.store, outlines)
    parts = workspace.map("Valuing", task, shards)
    for each in every:
        each.discard()
    return _together(parts, surveys)


def _value(valuation: Valuation, store: Store, tables: dict[str, Table]) -> ValuedProspects:
    """Value whole customers. It empties `tables`, to free their memory."""
    campaign = join_campaign(tables)
    joined, unmatched, warnings = campaign.frame, campaign.unmatched, campaign.warnings
    id_type = tables["scores"].as_given("customer_id", joined["customer_id"].clear()).dtype
    tables.clear()
    if "sold" in joined and (~joined["sold"] & (joined["observed_claims"] > 0)).any():
        warnings += ("Claims on rows with no sale are not counted in the observed profit.",)
    excluded, matches = valuation.exclusions.match(joined)
    frame = price_offers(joined.with_columns(excluded), valuation.rules, valuation.profiles)
    costs = pl.col("contact_cost").filter(WORTH_CONTACTING)
    figures = frame.select(
        customers=pl.col("best_offer").sum(),
        candidates=WORTH_CONTACTING.sum(),
        cheapest=costs.min().fill_null(float("inf")),
        dearest=costs.max().fill_null(0.0),
    )
    dropped = set(map(str, campaign.dropped))
    return ValuedProspects(
        pieces=[store.keep(frame)],
        id_type=id_type,
        roles=frozenset(joined.columns),
        **figures.row(0, named=True),
        unmatched=unmatched.height,
        example=next(unmatched.bottom_k(1, by=unmatched.columns).iter_rows(), None),
        unlisted=campaign.unlisted,
        without_household=joined["household_id"].null_count() if "household_id" in joined else 0,
        matches=(matches,),
        told=tuple(line for line in warnings if line not in dropped),
        dropped=campaign.dropped,
    )


def _value_shard(
    valuation: Valuation, store: Store, surveys: Mapping[str, Survey], shards: Sequence[Shard]
) -> ValuedProspects:
    parts = zip(surveys.items(), shards, strict=True)
    tables = {name: survey.table(rows.load()) for (name, survey), rows in parts}
    check_columns(list(tables.values()), valuation.rules)
    try:
        return _value(valuation, store, tables)
    except DataError as error:
        raise DataError(
            f"{error}\nThe input is split in shards, and only one was counted."
        ) from error


def _together(parts: Sequence[ValuedProspects], surveys: Sequence[Survey]) -> ValuedProspects:
    steps: list[Survey | ValuedProspects] = [*surveys, *parts]
    told = [line for each in steps for line in each.told]
    return replace(
        parts[0],
        pieces=[piece for part in parts for piece in part.pieces],
        customers=sum(part.customers for part in parts),
        candidates=sum(part.candidates for part in parts),
        cheapest=min(part.cheapest for part in parts),
        dearest=max(part.dearest for part in parts),
        unmatched=sum(part.unmatched for part in parts),
        example=min((part.example for part in parts if part.example), default=None),
        unlisted=sum(part.unlisted for part in parts),
        without_household=sum(part.without_household for part in parts),
        matches=tuple(each for part in parts for each in part.matches),
        told=tuple(dict.fromkeys(told)),
        dropped=tuple(found for each in steps for found in each.dropped),
    )
