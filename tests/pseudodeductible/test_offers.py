import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from scipy import integrate, stats

from credsell_cli.core.errors import UsageError
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.score import pseudoded_score
from credsell_cli.pseudodeductible.simulate import simulate_losses

FIXTURE = Path(__file__).parents[1] / "fixtures" / "pseudodeductible_format_1.json"
PREMIUMS = {250: 900, 500: 865, 1000: 815, 2000: 750}
POLICIES = pl.DataFrame({"household_id": [1, 2], "period": [2021] * 2, "deductible": [500] * 2})
CLAIMS = pl.DataFrame({"household_id": [2], "period": [2021], "loss": [1999]})


def true_model(made, copies=1):
    """The model file of a simulated book's own parameters."""
    draws = made.parameters[np.zeros(copies, int)]
    model = ThresholdModel(made.form, draws, np.tile(range(4), (copies, 1))).to_document()
    name = made.form.threshold
    return {
        "format": 2,
        "model": "pseudodeductible",
        "best": name,
        "unit": 1,
        "offered_deductibles": [],
        "size": {"column": "size", "mean": 1},
        "models": {name: model},
    }


def test_an_upgrade_is_valued_as_by_hand():
    """S(y) = 1 / (1 + y / 500). Household 2 is of type 1; type 2 files from 4 deductibles up."""
    result = pseudoded_score(POLICIES, CLAIMS, FIXTURE, premium_at={500: 300, 1000: 250})
    odds = math.exp(-(0.6 / 5 - 0.2 / 2) * 365 / 365.25)
    second = odds / (1 + odds)
    plain = 0.2 * 500 * math.log(3 / 2)
    raised = 0.6 * (1500 / 5 - 3000 / 9 + 500 * math.log(9 / 5))
    saved = (1 - second) * plain + second * raised
    first, other = result.offers.table.iter_rows(named=True)
    assert first == pytest.approx(
        {
            "household_id": 1,
            "deductible": 500,
            "upgrade_deductible": 1000,
            "premium_given_up": 50,
            "payments_saved": saved,
            "insurer_gain": saved - 50,
            "probability_above": second,
            "best_offer": True,
            "customer_gain": 50 - saved,
            "probability_customer_gains": 1 - second,
            "customer_gain_same_threshold": 50 - (1 - second) * plain - second * 0.6 * 500 / 5,
        }
    )
    assert (other["payments_saved"], other["probability_above"]) == pytest.approx((plain, 0))
    assert result.households["best_offer"].to_list() == [1000, None]
    totals = result.offers.totals
    assert totals.insurer_gain_only_gainers_accept == pytest.approx((1 - second) * (plain - 50))
    assert totals.insurer_gain.q10 < saved - 50 < totals.insurer_gain.q90


@pytest.mark.parametrize(
    "options",
    [{}, {"threshold": "additive"}, {"share_filed_anyway": 0.2}, {"nonstationary": True}],
    ids=str,
)
def test_offers_match_settling_every_loss_under_both_deductibles(options):
    made = simulate_losses(8000, size_spread=0.5, **options)
    model = true_model(made, 4 if made.form.nonstationary else 1)
    offers = pseudoded_score(made.policies, made.claims, model, premium_at=PREMIUMS).offers
    rows = offers.table.filter("best_offer").join(made.truth, on="household_id")
    old, new, threshold, rate, discount = (
        rows.select(
            "deductible", "upgrade_deductible", "pseudodeductible", "loss_rate", "premium_given_up"
        )
        .to_numpy()
        .T
    )
    moved = threshold + new - old if "threshold" in options else threshold * new / old

    rng, years = np.random.default_rng(0), 200
    who = np.arange(rows.height).repeat(rng.poisson(rate * years))
    loss = stats.burr12(1.2, 1, scale=456).rvs(len(who), rng)
    anyway = rng.random(len(who)) < options.get("share_filed_anyway", 0)

    def paid(deductible, threshold):
        payments = np.maximum(loss - deductible[who], 0) * (anyway | (loss >= threshold[who]))
        return np.bincount(who, payments, rows.height) / years

    saved, totals = paid(old, threshold) - paid(new, moved), offers.totals
    assert totals.payments_saved.q50 == pytest.approx(saved.sum(), rel=0.03)
    assert totals.premium_given_up == pytest.approx(discount.sum())
    least = paid(old, threshold) - paid(new, threshold)
    found = totals.insurer_gain_same_threshold + totals.premium_given_up
    assert found == pytest.approx(least.sum(), rel=0.02)
    chance = rows["probability_above"].to_numpy()
    for group in np.array_split(np.argsort(chance, kind="stable"), 3):
        error = np.sqrt((chance * (1 - chance))[group].sum())
        assert chance[group].sum() == pytest.approx((threshold > new)[group].sum(), abs=3.5 * error)
    best = offers.table.group_by("household_id").agg(pl.col("insurer_gain").max())
    assert best["insurer_gain"].clip(0).sum() == pytest.approx(rows["insurer_gain"].sum())


def test_the_ranges_of_a_small_book_allow_for_its_households_unknown_types():
    """With the parameters known, nothing else is in doubt."""
    made = simulate_losses(40, size_spread=0.5)
    free = dict.fromkeys(PREMIUMS, 1)
    result = pseudoded_score(made.policies, made.claims, true_model(made), premium_at=free)
    table, law = result.households, made.parameters.sizes
    chances = table.select("^probability_type_.*$").to_numpy()
    kind = (np.random.default_rng(0).random((2000, 40, 1)) > chances.cumsum(axis=1)).sum(axis=2)
    old, factor = table["deductible"].to_numpy(), made.parameters.factor[0, kind]
    rate = made.parameters.rate[0, kind] * made.policies["size"].to_numpy()
    unclaimed = law.forgone(old, old * (1 + factor))
    layer = [integrate.quad(lambda y: 1 / (1 + (y / 456) ** 1.2), low, 2000)[0] for low in old]
    saved = layer + law.forgone(np.array(2000.0), 2000 * (1 + factor)) - unclaimed
    ranges = result.outlook.unclaimed_amount_range, result.offers.totals.insurer_gain
    for found, money in zip(ranges, (unclaimed, saved), strict=True):
        totals = (rate * money).sum(axis=1)
        below = [(totals < point).mean() for point in (found.q10, found.q50, found.q90)]
        assert below == pytest.approx([0.1, 0.5, 0.9], abs=0.035)


def test_no_offer_pays_and_a_deductible_has_no_premium():
    policies = POLICIES.with_columns(deductible=pl.Series([500, 750]))
    result = pseudoded_score(policies, CLAIMS, FIXTURE, premium_at={500: 900, 1000: 100})
    assert result.households["best_offer"].to_list() == [None, None]
    assert "No offer is made to 1 household" in result.warnings[0]
    facts = json.loads(json.dumps(result.facts(), allow_nan=False))["offers"]
    assert (facts["households"], facts["insurer_gain"]["q90"], facts["groups"]) == (0, 0, [])
    at_the_top = pseudoded_score(POLICIES, CLAIMS, FIXTURE, premium_at={250: 900, 500: 100})
    assert at_the_top.offers.table.is_empty()
    assert at_the_top.offers.table.schema == result.offers.table.schema


def test_only_the_deductibles_named_are_offered():
    result = pseudoded_score(POLICIES, CLAIMS, FIXTURE, premium_at=PREMIUMS, offered=1000)
    assert result.offers.table["upgrade_deductible"].to_list() == [1000, 1000]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"premium_at": {500: 300}}, "two deductibles"),
        ({"premium_at": {500: 0, 1000: 50}}, "not the discount"),
        ({"premium_at": {500: math.nan, 1000: 50}}, "give a number"),
        ({"premium_at": {5: 300, 10: 250}}, "no household has any"),
        ({"premium_at": PREMIUMS, "offered": 750}, "give its premium too"),
    ],
)
def test_premiums_are_checked(options, message):
    with pytest.raises(UsageError, match=message):
        pseudoded_score(POLICIES, CLAIMS, FIXTURE, **options)
