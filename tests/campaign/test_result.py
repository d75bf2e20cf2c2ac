import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

from credsell_cli import select_prospects, simulate_campaign
from credsell_cli.campaign.model.experiment import (
    Arm,
    detectable_rate,
    extra_margin,
    extra_sale_rate,
)
from credsell_cli.campaign.result import campaign_result
from credsell_cli.campaign.simulate_outcomes import simulate_outcomes
from credsell_cli.core.errors import DataError

SENT = pl.DataFrame(
    {
        "customer_id": range(1, 7),
        "group": ["contact"] * 4 + ["control"] * 2,
        "discount": 0.1,
        "premium": 1000,
        "expected": 0.2,
        "severity": 2000,
        "contact_cost": 10,
        "expected_sales": 0.5,
    }
)
LATER = pl.DataFrame({"customer_id": [1, 2, 3, 5, 9], "sold": [1, 1, 1, 1, 1]})


@pytest.fixture(scope="module")
def sent():
    scores = simulate_campaign(20_000, seed=2).campaign
    return select_prospects(scores, control=0.2, exact_limit=0).selection


def arm(sold, margin=1.0, size=1):
    sold = np.repeat(sold, size)
    return Arm(np.arange(len(sold)) // size, sold, sold * margin)


def test_newcombes_published_interval():
    """Newcombe (1998), Statistics in Medicine 17: 56/70 less 48/80, by his method 10."""
    found = extra_sale_rate(arm(np.arange(70) < 56), arm(np.arange(80) < 48))
    assert (found.estimate, *found.interval) == pytest.approx((0.2, 0.0524, 0.3339), abs=5e-5)


@pytest.mark.parametrize(
    ("columns", "basis", "contact", "control"),
    [
        ({}, "expected", 3 * 500 - 40, 600),
        ({"observed_claims": [0, 1, 0, 0, 7]}, "observed_claims", 2700 - 2000 - 40, 1000),
        ({"observed_cost": [0, 50, 0, 9, 7]}, "observed_cost", 2700 - 50 - 40, 991),
        ({"premium": [700, None, 800, 500, 1]}, "expected", 2400 - 1200 - 40, 100),
    ],
)
def test_a_small_campaign_by_hand(columns, basis, contact, control):
    later = LATER.with_columns(pl.Series(name, values) for name, values in columns.items())
    facts = campaign_result(SENT, later).facts()
    assert (facts["claims_basis"], facts["extra_sales"]) == (basis, 3 - 4 * 1 / 2)
    assert (facts["contact"]["profit"], facts["control"]["profit"]) == (contact, control)
    assert facts["extra_profit"] == pytest.approx(contact - 4 * control / 2)
    assert (facts["missing_outcomes"], facts["unused_outcomes"]) == (2, 1)
    assert facts["depths"][-1]["expected_profit"] == 4 * (0.5 * 500 - 10)
    json.dumps(facts, allow_nan=False)


def test_what_is_lacking_is_said():
    def warnings(sent=SENT, later=LATER, **options):
        return " ".join(campaign_result(sent, later, **options).warnings)

    assert "no control group" in warnings(SENT.drop("group"))
    assert "no row at all" in warnings(later=LATER.head(3))
    assert "in both groups" in warnings(SENT.with_columns(household_id=pl.col("customer_id") % 2))
    assert "Profit is not shown" in warnings(SENT.drop("premium"))
    assert "Profit is not shown" not in warnings(SENT.drop("premium"), premium=1000)


@pytest.mark.parametrize(
    ("sent", "later", "problem"),
    [
        (SENT, LATER.tail(1), "no row is for a prospect"),
        (SENT, pl.DataFrame({"customer_id": ["1", "02"], "sold": 1}), "would be missed"),
        (SENT, pl.concat([LATER, LATER]), "repeated key"),
        (SENT.with_columns(group=pl.lit("test")), LATER, "neither contact nor control"),
        (SENT.clear(), LATER, "nobody was selected"),
        (SENT.tail(2), LATER, "nobody was contacted"),
    ],
)
def test_bad_input(sent, later, problem):
    with pytest.raises(DataError, match=problem):
        campaign_result(sent, later)


def test_those_left_out_and_the_order_of_rows_change_nothing():
    scores = simulate_campaign(500).campaign.drop("product")
    short, long = (
        select_prospects(scores, control=0.3, keep_all=k, exact_limit=0).selection for k in (0, 1)
    )
    later = simulate_outcomes(short).outcomes
    assert later.equals(simulate_outcomes(long.reverse()).outcomes)
    assert (
        campaign_result(short, later).facts()
        == campaign_result(long.reverse(), later.reverse()).facts()
    )


def test_keener_bad_risks_are_found_by_the_correlation(sent):
    later = simulate_outcomes(sent, keenness=1.5).outcomes
    found = campaign_result(sent, later).adverse_selection
    contact = sent.join(later, "customer_id").filter(group="contact")
    plain = stats.pearsonr(contact["risk_profile"], contact["sold"])
    assert found.overall.correlation == pytest.approx(plain.statistic)
    assert found.overall.interval == pytest.approx(tuple(plain.confidence_interval()))
    assert (found.verdict, found.unforeseen.p_value < 0.001) == ("worse_risks_keener", True)
    assert (
        campaign_result(sent, simulate_outcomes(sent).outcomes).adverse_selection.unforeseen.p_value
        > 0.01
    )


def test_the_intervals_cover_the_simulated_truth(sent):
    covered = []
    for seed in range(100):
        later = simulate_outcomes(sent.head(2000), severity_cv=1, seed=seed)
        result = campaign_result(sent.head(2000), later.outcomes)
        effects = result.extra_sales, result.extra_profit, result.claims_ratio
        truths = later.true_extra_sales, later.true_extra_profit, 1
        covered.append(
            [e.interval[0] < t < e.interval[1] for e, t in zip(effects, truths, strict=True)]
        )
    assert (np.mean(covered, axis=0) >= 0.9).all()


@pytest.mark.parametrize(("held_back", "household"), [(60, 1), (500, 1), (200, 3)])
def test_the_intervals_cover_with_few_sales_and_households_that_buy_together(held_back, household):
    generator, covered = np.random.default_rng(held_back), []
    for _ in range(1000):
        arms = [
            arm(
                generator.random(size) < rate,
                900 - 2000 * generator.gamma(generator.poisson(0.3, size * household)),
                household,
            )
            for size, rate in ((1000, 0.1), (held_back, 0.04))
        ]
        effects = extra_sale_rate(*arms), extra_margin(*arms, 900)
        truths = 0.06, 0.06 * 300
        covered.append(
            [e.interval[0] < t < e.interval[1] for e, t in zip(effects, truths, strict=True)]
        )
    # With two or three sales in the control group, the intervals err on the safe side.
    assert all(
        0.93 <= share <= (1 if held_back < 100 else 0.98) for share in np.mean(covered, axis=0)
    )


@pytest.mark.parametrize("sizes", [(1800, 200), (1000, 1000)])
def test_the_detectable_effect_is_detected_four_times_in_five(sizes):
    generator, fall = np.random.default_rng(0), detectable_rate(0.1, *sizes)
    draws = (
        [arm(generator.random(n) < p) for n, p in zip(sizes, (0.1, 0.1 - fall), strict=True)]
        for _ in range(1000)
    )
    power = np.mean([extra_sale_rate(*arms).interval[0] > 0 for arms in draws])
    assert power == pytest.approx(0.8, abs=0.05)
