"""Read and value a campaign's prospects: all at once, or shard by shard of customers."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import polars as pl

from credsell_cli.campaign.inputs import campaign_inputs, check_economics, missing_offers_warning
from credsell_cli.campaign.options import Rules
from credsell_cli.campaign.valuing import value_prospects
from credsell_cli.core.errors import DataError
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.shards import Shard, bucket_ranges, common_schema, shard
from credsell_cli.engine.splitting import split_by_id
from credsell_cli.engine.workspace import Workspace
from credsell_cli.tables.batches import Survey, batched_inputs
from credsell_cli.tables.estimate import estimate_rows
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tables.read import read_tables
from credsell_cli.tables.table import Finding, Source, Table, add_up_dropped

ROW_BYTES = 700
"""The most memory that a row of scores or offers takes on its way to the ranked list."""
WORTH_CONTACTING = pl.col("best_offer") & pl.col("within_risk") & (pl.col("score") > 0)


@dataclass(frozen=True)
class Valued:
    """Valued prospects in no order, with the columns of `value_prospects`.

    `candidates` are those worth contacting, at a cost from `cheapest` to `dearest`. `unmatched`
    more had no offer; `example` is the least of their keys.
    """

    pieces: Sequence[Piece]
    id_type: pl.DataType
    observed: bool
    customers: int
    candidates: int
    cheapest: float
    dearest: float
    unmatched: int
    example: tuple[Any, ...] | None
    told: tuple[str, ...]
    dropped: tuple[Finding, ...]

    @property
    def prospects(self) -> int:
        return sum(piece.rows for piece in self.pieces)

    @property
    def warnings(self) -> list[str]:
        warnings = [*self.told, *add_up_dropped(self.dropped)]
        if self.example is not None:
            warnings.append(missing_offers_warning(self.unmatched, *self.example))
        elif not self.prospects:
            warnings.append("The scores hold no prospects.")
        return warnings


def read_and_value(
    scores: Source, offers: Source | None, rules: Rules, read: ReadOptions, workspace: Workspace
) -> Valued:
    inputs = campaign_inputs(scores, offers, rules.economics, rules.parameter_risk)
    sources = [source for source, _ in inputs]
    sizes = [estimate_rows(source, read) for source in sources]
    if not workspace.needs_shards(sources, sizes, ROW_BYTES):
        return _value(rules, workspace.store, read_tables(inputs, read))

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
    task = partial(_value_shard, rules, workspace.store, [s.without_detail() for s in surveys])
    parts = workspace.map("Valuing", task, shards)
    for each in every:
        each.discard()
    return _together(parts, surveys)


def _value(rules: Rules, store: Store, tables: Sequence[Table]) -> Valued:
    check_economics(tables, rules.economics)
    scores = tables[0]
    campaign = value_prospects(scores, tables[1] if len(tables) > 1 else None, rules)
    frame, unmatched = campaign.frame, campaign.unmatched
    costs = pl.col("contact_cost").filter(WORTH_CONTACTING)
    figures = frame.select(
        customers=pl.col("best_offer").sum(),
        candidates=WORTH_CONTACTING.sum(),
        cheapest=costs.min().fill_null(float("inf")),
        dearest=costs.max().fill_null(0.0),
    )
    dropped = set(map(str, campaign.dropped))
    return Valued(
        pieces=[store.keep(frame)],
        id_type=scores.as_given("customer_id", frame["customer_id"].clear()).dtype,
        observed="sold" in frame,
        **figures.row(0, named=True),
        unmatched=unmatched.height,
        example=next(unmatched.bottom_k(1, by=unmatched.columns).iter_rows(), None),
        told=tuple(line for line in campaign.warnings if line not in dropped),
        dropped=campaign.dropped,
    )


def _value_shard(
    rules: Rules, store: Store, surveys: Sequence[Survey], shards: Sequence[Shard]
) -> Valued:
    tables = [survey.table(rows.load()) for survey, rows in zip(surveys, shards, strict=True)]
    try:
        return _value(rules, store, tables)
    except DataError as error:
        raise DataError(
            f"{error}\nThe input is split in shards, and only one was counted."
        ) from error


def _together(parts: Sequence[Valued], surveys: Sequence[Survey]) -> Valued:
    steps: list[Survey | Valued] = [*surveys, *parts]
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
        told=tuple(dict.fromkeys(told)),
        dropped=tuple(found for each in steps for found in each.dropped),
    )
