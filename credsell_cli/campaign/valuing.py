"""From scores and offers to valued prospects. No step looks beyond one customer."""

from dataclasses import replace

import numpy as np
import polars as pl

from credsell_cli.campaign.inputs import Campaign, join_campaign
from credsell_cli.campaign.model.frontier import aversion_ranges
from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.campaign.options import Rules
from credsell_cli.engine.sorting import Order
from credsell_cli.tables.table import Table

_MODEL = ("sale_probability", "premium", "claims", "dispersion", "severity", "contact_cost")
_BEST_OFFER = Order(
    ("customer_id", "within_risk", "score", "profit_variance", "product"), ("within_risk", "score")
)
_LIKELIEST_OFFER = Order(("customer_id", "sale_probability", "product"), ("sale_probability",))


def value_prospects(scores: Table, offers: Table | None, rules: Rules) -> Campaign:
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


def _valued(frame: pl.DataFrame, rules: Rules) -> pl.DataFrame:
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
