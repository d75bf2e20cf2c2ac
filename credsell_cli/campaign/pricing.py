"""What each offer is worth, at its best discount, and how a customer's offers compare."""

import numpy as np
import polars as pl

from credsell_cli.campaign.inputs import carried
from credsell_cli.campaign.model.choice import aversion_ranges
from credsell_cli.campaign.model.lifetime import Lifetime
from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.engine.shards import id_hash
from credsell_cli.engine.sorting import Order

BARS = ("max_risk", "holder", "excluded")
"""Why an offer cannot be made, from the least reason to the greatest."""
REASONS = (
    *("score", "max_risk", "other_offer", "top", "budget"),
    *("excluded", "holder", "household", "quota"),
)
REASON = pl.Enum(REASONS)
"""Why an offer is left out."""
RECORDED = ("risk_profile", "cost_profile", "premium", "expected", "severity", "contact_cost")
"""The figures that a selection with a control group keeps, for `campaign-result`."""
WORTH_CONTACTING = pl.col("best_offer") & pl.col("eligible") & (pl.col("score") > 0)

_MODEL = ("sale_probability", "premium", "claims", "dispersion", "severity", "contact_cost")
_BEST_OFFER = Order(("customer_id", "bar", "score", "profit_variance", "product"), ("score",))
_LIKELIEST_OFFER = Order(
    ("customer_id", "reachable", "sale_probability", "product"), ("reachable", "sale_probability")
)


def price_offers(frame: pl.DataFrame, rules: SelectOptions, profiles: bool) -> pl.DataFrame:
    """Joined rows, with `excluded`, as rows in no fixed order with these columns.

    | columns | |
    | --- | --- |
    | customer_id, product | the key |
    | the fields of `Prospects` | what the exact distribution needs, after any discount |
    | expected_profit, profit_variance, profit_third, score | cumulants, and the criterion |
    | bar, eligible | 0 and true if the offer may be made; else 1 + its place in `BARS` |
    | best_offer | true on one row per customer who may be contacted at all |
    | aversion_start, aversion_stop | the risk aversions at which the offer is selected |
    | sold, observed_profit, likeliest_offer | only with outcomes; the last once per customer |
    | risk_profile, cost_profile | only if `profiles` are wanted |
    | discount | only with a menu |
    | unit | where needed, a hash of the household, or of the customer who stands for one |
    | the `carried` roles | the user's columns, and those of a control group |
    """
    frame = frame.with_columns(
        pl.lit(float(value)).alias(role) for role, value in rules.economics.items()
    )
    if "risk_profile" not in frame:
        frame = frame.with_columns(risk_profile=1.0)
    recorded = ["household_id"] * (rules.one_per_household or rules.control is not None)
    recorded += RECORDED * (rules.control is not None)
    frame = frame.with_columns(
        frame[name].alias(carried(name)) for name in recorded if name in frame
    )
    frame = _with_best_discount(_with_claims(frame, rules), rules)
    mean, variance, third = prospects_of(frame, rules).cumulants()

    kept = ["discount", *("risk_profile", "cost_profile") * profiles, "sold"]
    columns: list[str | pl.Expr | pl.Series] = [
        name for name in frame.columns if name in kept or name.startswith(carried(""))
    ]
    if "sold" in frame:
        columns.append(_observed_profit(frame.columns).alias("observed_profit"))
    if rules.one_per_household or rules.control is not None:
        columns.append(unit_hashes(frame))
    bar = _bar(frame.columns, rules)
    frame = frame.select("customer_id", "product", *_MODEL, *columns, bar=bar, eligible=bar == 0)
    return _compare_offers(
        frame.with_columns(
            expected_profit=mean,
            profit_variance=variance,
            profit_third=third,
            score=mean - rules.aversion * variance,
        )
    )


def lifetime_of(rules: SelectOptions) -> Lifetime:
    retention = 1.0 if rules.retention is None else float(rules.retention)
    return Lifetime(rules.years, retention, float(rules.discount_rate))


def prospects_of(frame: pl.DataFrame, rules: SelectOptions) -> Prospects:
    """The model's view of valued rows."""
    arrays = {name: frame[name].to_numpy() for name in _MODEL}
    return Prospects(**arrays, severity_cv=rules.severity_cv, lifetime=lifetime_of(rules))


def relative_claim_size(frame: pl.DataFrame) -> Floats | float:
    """The mean claim over the tariff's, which turns `risk_profile` into `cost_profile`."""
    if "cost_profile" not in frame:
        return 1.0
    profile = frame["risk_profile"]
    return ratio(frame["cost_profile"].fill_null(profile).to_numpy(), profile.to_numpy(), 1.0)


def _with_claims(frame: pl.DataFrame, rules: SelectOptions) -> pl.DataFrame:
    profile = pl.col("risk_profile")
    uncertainty = (pl.col("risk_profile_se") / profile).fill_nan(0.0)
    return frame.with_columns(
        claims=profile * pl.col("expected"),
        dispersion=uncertainty**2 if rules.parameter_risk else 0.0,
        severity=frame["severity"].to_numpy() * relative_claim_size(frame),
        cost_profile=pl.col("cost_profile").fill_null(profile)
        if "cost_profile" in frame
        else profile,
    )


def _with_best_discount(frame: pl.DataFrame, rules: SelectOptions) -> pl.DataFrame:
    """Each offer at the discount with the highest score; of equal ones, the smallest."""
    if not rules.discounts:
        return frame
    offers, elasticity = prospects_of(frame, rules), rules.elasticity or 0.0
    best, highest = np.zeros(len(offers)), np.full(len(offers), -np.inf)
    for discount in sorted(rules.discounts):
        mean, variance, _ = offers.discounted(discount, elasticity).cumulants()
        score = mean - rules.aversion * variance
        best[score > highest] = discount
        highest = np.maximum(score, highest)
    offers = offers.discounted(best, elasticity)
    return frame.with_columns(
        discount=best, sale_probability=offers.sale_probability, premium=offers.premium
    )


def _bar(columns: list[str], rules: SelectOptions) -> pl.Expr:
    barred = {
        "max_risk": pl.col("risk_profile") > (np.inf if rules.max_risk is None else rules.max_risk),
        "holder": pl.col("holder") if "holder" in columns else pl.lit(False),
        "excluded": pl.col("excluded"),
    }
    bar = pl.lit(0, pl.UInt8)
    for place, name in enumerate(BARS, 1):
        bar = pl.when(barred[name]).then(pl.lit(place, pl.UInt8)).otherwise(bar)
    return bar


def unit_hashes(frame: pl.DataFrame) -> pl.Series:
    """Each household, or customer who has none, as a compact hash. A clash joins two of them."""
    unit = id_hash(frame["customer_id"])
    if "household_id" in frame:
        households = frame["household_id"]
        unit = households.hash(1).zip_with(households.is_not_null(), unit)
    return unit.alias("unit")


def _observed_profit(columns: list[str]) -> pl.Expr:
    cost = pl.col("observed_claims") * pl.col("severity")
    if "observed_cost" in columns:
        cost = pl.col("observed_cost").fill_null(0.0)
    return pl.when("sold").then(pl.col("premium") - cost).otherwise(0.0) - pl.col("contact_cost")


def _compare_offers(frame: pl.DataFrame) -> pl.DataFrame:
    """Set each offer against the same customer's others."""
    several = frame["product"].n_unique() > 1
    leads = pl.col("customer_id").ne_missing(pl.col("customer_id").shift())
    leads = leads if several else pl.repeat(True, pl.len())
    frame = frame.with_columns(reachable=pl.col("bar") <= 1)
    marks = {"likeliest_offer": _LIKELIEST_OFFER} if "sold" in frame.columns else {}
    for name, order in {**marks, "best_offer": _BEST_OFFER}.items():
        if several:
            frame = order.sort(frame)
        frame = frame.with_columns((leads & pl.col("reachable")).alias(name))
    start, stop = aversion_ranges(
        np.cumsum(frame.select(leads).to_series().to_numpy()),
        np.where(frame["eligible"].to_numpy(), frame["expected_profit"].to_numpy(), 0.0),
        frame["profit_variance"].to_numpy(),
    )
    return frame.drop("reachable").with_columns(aversion_start=start, aversion_stop=stop)
