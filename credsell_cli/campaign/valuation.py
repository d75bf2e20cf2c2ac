"""Read and value prospects, all at once or shard by shard. No step looks beyond one customer."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.campaign.inputs import (
    JoinedProspects,
    campaign_inputs,
    check_economics,
    join_campaign,
)
from credsell_cli.campaign.model.choice import aversion_ranges
from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.core.errors import DataError, counted
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.shards import Shard, bucket_ranges, common_schema, shard
from credsell_cli.engine.sorting import Order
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
_MODEL = ("sale_probability", "premium", "claims", "dispersion", "severity", "contact_cost")
_BEST_OFFER = Order(
    ("customer_id", "within_risk", "score", "profit_variance", "product"), ("within_risk", "score")
)
_LIKELIEST_OFFER = Order(("customer_id", "sale_probability", "product"), ("sale_probability",))


@dataclass(frozen=True)
class ValuedProspects:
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
            customer, product = self.example
            warnings.append(
                f"Left out: {counted(self.unmatched, 'prospect')} with no row in the offers file, "
                f"such as customer {customer}{'' if product is None else f' for {product}'}."
            )
        elif not self.prospects:
            warnings.append("The scores hold no prospects.")
        return warnings


def read_and_value(
    scores: Source,
    offers: Source | None,
    rules: SelectOptions,
    read: ReadOptions,
    workspace: Workspace,
) -> ValuedProspects:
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


def _value(rules: SelectOptions, store: Store, tables: Sequence[Table]) -> ValuedProspects:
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
    return ValuedProspects(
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
    rules: SelectOptions, store: Store, surveys: Sequence[Survey], shards: Sequence[Shard]
) -> ValuedProspects:
    tables = [survey.table(rows.load()) for survey, rows in zip(surveys, shards, strict=True)]
    try:
        return _value(rules, store, tables)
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
        told=tuple(dict.fromkeys(told)),
        dropped=tuple(found for each in steps for found in each.dropped),
    )


def value_prospects(scores: Table, offers: Table | None, rules: SelectOptions) -> JoinedProspects:
    """The campaign, its frame in no fixed order and with these columns.

    | columns | |
    | --- | --- |
    | customer_id, product | the key |
    | the fields of `Prospects` | what the exact distribution needs |
    | expected_profit, profit_variance, profit_third, score | cumulants, and the criterion |
    | within_risk | the profile is within `max_risk` |
    | best_offer | true on one row per customer |
    | aversion_start, aversion_stop | the risk aversions at which the offer is selected |
    | sold, observed_profit, likeliest_offer | only with outcomes; the last once per customer |
    """
    campaign = join_campaign(scores, offers)
    given = {role: pl.lit(float(value)) for role, value in rules.economics.items()}
    frame = campaign.frame.with_columns(**given)
    warnings = campaign.warnings
    if "sold" in frame.columns:
        if frame.select((~pl.col("sold") & (pl.col("observed_claims") > 0)).any()).item():
            warnings += ("Claims on rows with no sale are not counted in the observed profit.",)
        frame = frame.with_columns(observed_profit=_observed_profit(frame.columns))
    return replace(campaign, frame=_compare_offers(_valued(frame, rules)), warnings=warnings)


def prospects_of(frame: pl.DataFrame, severity_cv: float) -> Prospects:
    """The model's view of valued rows."""
    return Prospects(**{name: frame[name].to_numpy() for name in _MODEL}, severity_cv=severity_cv)


def _observed_profit(columns: list[str]) -> pl.Expr:
    cost = pl.col("observed_claims") * pl.col("severity")
    if "observed_cost" in columns:
        cost = pl.col("observed_cost").fill_null(0.0)
    return pl.when("sold").then(pl.col("premium") - cost).otherwise(0.0) - pl.col("contact_cost")


def _valued(frame: pl.DataFrame, rules: SelectOptions) -> pl.DataFrame:
    profile = pl.col("risk_profile")
    uncertainty = (pl.col("risk_profile_se") / profile).fill_nan(0.0)
    frame = frame.with_columns(
        claims=profile * pl.col("expected"),
        dispersion=uncertainty**2 if rules.parameter_risk else 0.0,
        within_risk=True if rules.max_risk is None else profile <= rules.max_risk,
    )
    mean, variance, third = prospects_of(frame, rules.severity_cv).cumulants()
    outcomes = ("sold", "observed_profit") if "sold" in frame.columns else ()
    return frame.select("customer_id", "product", *_MODEL, "within_risk", *outcomes).with_columns(
        expected_profit=mean,
        profit_variance=variance,
        profit_third=third,
        score=mean - rules.aversion * variance,
    )


def _compare_offers(frame: pl.DataFrame) -> pl.DataFrame:
    """Set each offer against the same customer's others."""
    several = frame["product"].n_unique() > 1
    marks = {"likeliest_offer": _LIKELIEST_OFFER} if "sold" in frame.columns else {}
    for name, order in {**marks, "best_offer": _BEST_OFFER}.items():
        if several:
            frame = order.sort(frame)
        leads = pl.col("customer_id").ne_missing(pl.col("customer_id").shift())
        frame = frame.with_columns((leads if several else pl.lit(True)).alias(name))
    start, stop = aversion_ranges(
        np.cumsum(frame["best_offer"].to_numpy()),
        np.where(frame["within_risk"].to_numpy(), frame["expected_profit"].to_numpy(), 0.0),
        frame["profit_variance"].to_numpy(),
    )
    return frame.with_columns(aversion_start=start, aversion_stop=stop)
