import json
import math
import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from benchmarks.pseudodeductible_coverage import TRUTHS, true_unclaimed
from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.pseudodeductible.display import summarise_fit, summarise_score
from credsell_cli.pseudodeductible.fit import pseudoded_fit
from credsell_cli.pseudodeductible.model.diagnostics import Diagnosis
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.options import LossSimulationOptions
from credsell_cli.pseudodeductible.score import pseudoded_score
from credsell_cli.pseudodeductible.simulate import simulate_losses, simulate_types
from credsell_cli.tables.documents import dump_document
from credsell_cli.tables.options import ReadOptions

FIXTURE = Path(__file__).parents[1] / "fixtures" / "pseudodeductible_format_1.json"
BRIEF = {"chains": 2, "warmup": 20, "sweeps": 40, "draws": 20}
SHORT = {"chains": 2, "warmup": 100, "sweeps": 80, "draws": 50, "max_types": 5}
ALL = ("identity", "additive", "multiplicative")


@pytest.fixture(scope="module")
def book():
    return simulate_losses(300, switching=0.3, irregular=0.3)


@pytest.fixture(scope="module")
def fitted(book):
    return pseudoded_fit(book.policies, book.claims, **BRIEF)


def within(fit, truth, name, deviations=3.5):
    trace = np.log(fit.traces[name])
    return abs(trace.mean() - math.log(truth[name])) < deviations * trace.std()


@pytest.mark.parametrize("threshold", ALL)
def test_the_true_threshold_wins_and_the_truth_is_recovered(threshold):
    rivals = ("identity", "additive") if threshold == "identity" else ALL
    made = simulate_losses(5000, threshold=threshold, seed=1)
    result = pseudoded_fit(made.policies, made.claims, thresholds=rivals, **SHORT)
    fit, truth = result.models[threshold], made.facts()
    assert within(fit, truth, "median_loss")
    assert within(fit, truth, "mean_loss_rate")
    gaps = [other.against(fit) for other in result.models.values() if other is not fit]
    if threshold == "identity":
        # The others contain it, so they may tie, but must not win clearly.
        assert all(gain < 2 * error for gain, error in gaps)
        return
    assert result.best == threshold
    assert all(gain < -2 * error for gain, error in gaps)
    assert within(fit, truth, "mean_factor")
    second = truth["types"][1]["factor"]
    assert any(kind.factor.q50 == pytest.approx(second, rel=0.1) for kind in fit.types)
    assert not fit.failed_checks
    assert "small_claim" in {check.name for check in result.models["identity"].failed_checks}
    found, true = result.households["pseudodeductible"], made.truth["pseudodeductible"]
    assert np.corrcoef(found, true)[0, 1] > 0.3


def test_the_nonstationary_truth_is_recovered():
    made = simulate_losses(500, years=25, nonstationary=True)
    result = pseudoded_fit(made.policies, made.claims, nonstationary=True, **SHORT)
    fit, truth = result.models["multiplicative"], made.facts()
    for name in ("median_loss", "mean_loss_rate", "mean_factor", "median_step", "step_volatility"):
        assert within(fit, truth, name), name
    assert fit.quantiles("median_step").q10 > 1
    scored = pseudoded_score(
        made.policies, made.claims, json.loads(dump_document(result.to_document()))
    )
    assert_frame_equal(scored.households, result.households, check_exact=True)


def test_sizes_are_not_taken_for_types():
    made = simulate_losses(4000, size_spread=1, seed=2)
    sized = pseudoded_fit(made.policies, made.claims, size="size", **SHORT)
    fit, truth = sized.models["multiplicative"], made.facts()
    for name in ("median_loss", "mean_loss_rate", "mean_factor"):
        assert within(fit, truth, name), name
    assert not fit.failed_checks
    assert np.corrcoef(sized.households["loss_rate"], made.truth["loss_rate"])[0, 1] > 0.85
    blind = pseudoded_fit(made.policies, made.claims, **SHORT)
    assert fit.elpd > blind.models["multiplicative"].elpd + 100
    assert (sized.to_document()["format"], blind.to_document()["format"]) == (2, 1)

    scored = pseudoded_score(made.policies, made.claims, sized)
    assert_frame_equal(scored.households, sized.households, check_exact=True)
    thousands = made.policies.with_columns(pl.col("size") * 1000)
    rescaled = pseudoded_fit(thousands, made.claims, size="size", **SHORT)
    assert_frame_equal(rescaled.households, sized.households)
    assert "same scale" in str(pseudoded_score(thousands, made.claims, sized).warnings)
    unfitted = pseudoded_score(made.policies, made.claims, blind, size="size")
    assert "without --size" in unfitted.warnings[-1]


def test_the_share_filed_anyway_is_recovered():
    made = simulate_losses(4000, years=25, share_filed_anyway=0.1)
    effort = {**SHORT, "warmup": 200, "sweeps": 200}
    result = pseudoded_fit(made.policies, made.claims, filed_anyway=True, **effort)
    fit, truth = result.models["multiplicative"], made.facts()
    for name in ("share_filed_anyway", "median_loss", "mean_loss_rate", "mean_factor"):
        assert within(fit, truth, name), name
    assert 0.05 < fit.quantiles("share_filed_anyway").q10 < 0.12
    assert result.to_document()["format"] == 2
    scored = pseudoded_score(made.policies, made.claims, result)
    assert_frame_equal(scored.households, result.households, check_exact=True)


def test_the_mixture_grows_where_thresholds_are_spread_out_and_so_finds_the_money():
    def fit(truth, **options):
        made = simulate_types(TRUTHS[truth], ThresholdForm(), LossSimulationOptions(20_000), 0)
        effort = {"chains": 2, "warmup": 600, "sweeps": 1200, "draws": 100}
        result = pseudoded_fit(made.policies, made.claims, **effort, **options)
        true = true_unclaimed(made, result.households["deductible"].to_numpy())
        components = result.models["multiplicative"].model.types.shape[1]
        return components, result.outlook.unclaimed_amount_range.q90 / true

    assert fit("two")[0] == 8
    (grown, reach), (fixed, short_reach) = fit("smooth"), fit("smooth", max_types=8)
    assert (grown, fixed) == (32, 8)
    assert short_reach < 1 < reach


def test_the_mixture_grows_where_a_few_large_risks_fill_it():
    counts = np.repeat([0, 2, 6, 15, 35, 80, 170, 350, 700], [400, 100, 30, 10, 4, 2, 1, 1, 1])
    policies = pl.DataFrame({"household_id": range(len(counts)), "period": 2020, "deductible": 1})
    claims = policies[np.arange(len(counts)).repeat(counts)].with_columns(
        loss=1 + np.random.default_rng(0).pareto(1.5, counts.sum())
    )
    effort = {"chains": 2, "warmup": 400, "sweeps": 200, "draws": 20, "thresholds": "identity"}
    grown, fixed = (pseudoded_fit(policies, claims, **effort, max_types=n) for n in (None, 8))
    assert grown.facts()["models"]["identity"]["components"] > 8
    assert ["Raise --max-types" in str(fit.warnings) for fit in (grown, fixed)] == [False, True]


def test_the_summary_gives_the_money_under_a_form_that_is_not_ruled_out(book):
    policies = book.policies.with_columns(deductible=250)  # One deductible cannot tell them apart.
    result = pseudoded_fit(policies, book.claims, thresholds=ALL[1:], **SHORT)
    best, rival = sorted(result.models.values(), key=lambda fit: -fit.elpd)
    assert best.unclaimed_amount == result.outlook.unclaimed_amount
    assert f"unclaimed at {rival.unclaimed_amount.q50:,.0f} (" in str(summarise_fit(result).finding)
    beaten = replace(rival, pointwise=best.pointwise - 1)
    clear = replace(result, models={result.best: best, rival.model.form.threshold: beaten})
    assert "not ruled out" not in str(summarise_fit(clear).finding)


def test_doubt_about_the_prior_widens_the_ranges_of_money_and_nothing_else(book, fitted):
    """A model file without that doubt, as released ones are, has the ranges of its draws."""
    document, premiums = fitted.to_document(), {250: 900, 500: 875, 1000: 835, 2000: 790}
    wide = pseudoded_score(book.policies, book.claims, document, premium_at=premiums)
    assert wide.outlook.unclaimed_amount_range == fitted.outlook.unclaimed_amount_range
    assert document["models"]["multiplicative"].pop("prior_doubt") == 3
    narrow = pseudoded_score(book.policies, book.claims, document, premium_at=premiums)
    assert_frame_equal(wide.households, narrow.households, check_exact=True)
    assert wide.outlook.expected_claims == narrow.outlook.expected_claims

    def ranges(result):
        outlook = result.outlook
        money = outlook.unclaimed_amount, outlook.unclaimed_amount_range
        return *money, outlook.unclaimed_losses, result.offers.totals.insurer_gain

    for outer, inner in zip(ranges(wide), ranges(narrow), strict=True):
        assert outer.q10 < inner.q10 < inner.q90 < outer.q90
        assert outer.q50 == inner.q50
    said = ["too narrow" in " ".join(summarise_score(result).notes) for result in (wide, narrow)]
    assert said == [False, True]


@pytest.mark.parametrize("doubt", [0.5, "3", None, [3], math.nan])
def test_a_model_file_with_a_senseless_doubt_is_refused(book, fitted, doubt):
    document = fitted.to_document()
    document["models"]["multiplicative"]["prior_doubt"] = doubt
    with pytest.raises(DataError, match="prior_doubt"):
        pseudoded_score(book.policies, book.claims, document)


def test_a_household_is_scored_the_same_in_any_company(book, fitted):
    some = pl.col("household_id") % 7 == 0
    scored = pseudoded_score(book.policies.filter(some), book.claims.filter(some), fitted)
    assert_frame_equal(scored.households, fitted.households.filter(some), rel_tol=1e-12)


def test_facts_are_valid_json(book, fitted):
    for result in (book, fitted, pseudoded_score(book.policies, book.claims, fitted)):
        assert json.loads(json.dumps(result.facts(), allow_nan=False))["households"] == 300


def test_a_lone_value_or_an_array_stands_for_a_list(book):
    lone = {"thresholds": "additive", "offered": np.array([900, 750, 900]), "small_claims": 50}
    facts = pseudoded_fit(book.policies, book.claims, **lone, **BRIEF).facts()
    assert facts["offered_deductibles"] == [750, 900]
    checks = facts["models"]["additive"]["checks"]
    assert [check["level"] for check in checks if check["check"] == "small_claim"] == [50]


def test_the_household_table_hangs_together(fitted):
    table = fitted.households
    chances = table.select("^probability_type_.*$").to_numpy()
    assert chances.sum(axis=1) == pytest.approx(1)
    assert table["type"].to_list() == list(chances.argmax(axis=1) + 1)
    assert (table["expected_claims"] < table["loss_rate"]).all()
    for row in table.iter_rows(named=True):
        between = [
            d for d in (250, 500, 1000, 2000) if row["deductible"] < d < row["pseudodeductible"]
        ]
        assert row["upgrade_deductible"] == max(between, default=None)
    money = fitted.outlook.unclaimed_amount
    assert money.q10 < table["unclaimed_amount"].sum() < money.q90


def test_row_order_and_cores_change_nothing(book, fitted):
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    shuffled = (
        table.sample(fraction=1, shuffle=True, seed=1) for table in (book.policies, book.claims)
    )
    try:
        if allowed:
            os.sched_setaffinity(0, {min(allowed)})
        again = pseudoded_fit(*shuffled, **BRIEF)
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)
    assert dump_document(again.to_document()) == dump_document(fitted.to_document())
    assert_frame_equal(again.households, fitted.households, check_exact=True)


def test_the_currency_changes_only_the_money(book):
    def fit(rate):
        policies = book.policies.with_columns(pl.col("deductible") * rate)
        claims = book.claims.with_columns(pl.col("loss") * rate)
        return pseudoded_fit(policies, claims, thresholds=["additive"], **BRIEF)

    dollars, other = fit(1), fit(0.00731)
    assert other.models["additive"].elpd == dollars.models["additive"].elpd
    money = pl.col("pseudodeductible", "upgrade_deductible", "deductible", "unclaimed_amount")
    assert_frame_equal(other.households.with_columns(money / 0.00731), dollars.households)
    p_values = ([check.p_value for check in r.models["additive"].checks] for r in (dollars, other))
    assert next(p_values) == next(p_values)


def test_a_price_index_undoes_inflation():
    """A book inflated year by year and restated scores as the steady one does."""
    made = simulate_losses(200)
    index = pl.DataFrame({"period": range(2015, 2021), "index": 1.1 ** np.arange(-5, 1)})
    spells = made.policies.select("household_id", "deductible").join(index, how="cross")
    policies = spells.with_columns(pl.col("deductible") * pl.col("index")).drop("index")
    claims = made.claims.with_columns(period=pl.col("claim_date").dt.year().cast(pl.Int64))
    claims = claims.join(index, on="period").with_columns(pl.col("loss") * pl.col("index"))
    options = {"thresholds": ["additive"], "offered": [1000], **BRIEF}
    result = pseudoded_fit(policies, claims, price_index=index, **options)

    steady_model = {**result.to_document(), "price_index": None}
    steady = pseudoded_score(made.policies, made.claims, steady_model)
    assert_frame_equal(result.households, steady.households)
    for dated in (claims, claims.drop("claim_date")):
        assert_frame_equal(pseudoded_score(policies, dated, result).households, steady.households)

    longer = pl.concat([index, pl.DataFrame({"period": [2021], "index": [2.0]})])
    later = pseudoded_score(policies, claims, result, price_index=longer).households
    beyond = pl.col("pseudodeductible") - pl.col("deductible")
    assert_frame_equal(later.select(beyond / 2), steady.households.select(beyond), rel_tol=1e-4)
    for lacking in (index[1:], index[:-1], index.filter(pl.col("period") != 2017)):
        with pytest.raises(DataError, match=r"no value for 20(15|20|17)"):
            pseudoded_fit(policies, claims, price_index=lacking, **BRIEF)


def test_short_chains_are_flagged_when_fitting_and_scoring(book, fitted):
    assert any("Run longer" in warning for warning in fitted.warnings)
    apart = {"median_loss": Diagnosis(rhat=1.06, ess=900, tail_ess=900)}
    fit = replace(fitted.models["multiplicative"], diagnostics=apart)
    assert "chains disagree on median_loss" in fit.warnings()[0]
    unreliable = replace(fitted, models={"multiplicative": fit})
    assert "chains disagreed" in pseudoded_score(book.policies, book.claims, unreliable).warnings[0]


@pytest.mark.parametrize("deductible", [0, 500])
def test_one_household_with_one_claim_at_its_deductible_still_fits(deductible):
    policies = pl.DataFrame({"household_id": ["a"], "period": [2020], "deductible": [deductible]})
    claims = pl.DataFrame({"household_id": ["a"], "period": [2020], "loss": [500]})
    result = pseudoded_fit(policies, claims, nonstationary=True, **BRIEF)
    assert result.households["pseudodeductible"].to_list() == [deductible]
    assert math.isfinite(result.models["multiplicative"].elpd)
    assert "the priors shape the result" in result.warnings[0]
    assert (
        json.loads(json.dumps(result.facts(), allow_nan=False))["models"]["multiplicative"][
            "elpd_se"
        ]
        is None
    )


def test_losses_of_nearly_one_size_keep_every_rate_finite(book):
    """So light a tail makes a high threshold file nothing, whatever the loss rate."""
    claims = book.claims.with_columns(loss=2000 + pl.int_range(pl.len()) / 10)
    result = pseudoded_fit(book.policies, claims, **{**BRIEF, "warmup": 160})
    assert result.models["multiplicative"].model.draws.rate.max() < 1e8


def test_no_claims_is_an_error_to_fit_but_not_to_score(book, fitted):
    with pytest.raises(DataError, match="no claims to fit"):
        pseudoded_fit(book.policies, book.claims.clear())
    with pytest.raises(DataError, match="are below the deductible"):
        pseudoded_fit(book.policies, book.claims.with_columns(loss=1))
    assert pseudoded_score(book.policies, book.claims.clear(), fitted).households.height == 300


@pytest.mark.parametrize(
    "options",
    [
        {"thresholds": ["linear"]},
        {"thresholds": []},
        {"thresholds": ["identity"], "nonstationary": True},
        {"concentration": math.nan},
        {"thresholds": ["identity"], "filed_anyway": True},
        {"nonstationary": True, "filed_anyway": True},
        {"as_of": "soon"},
        {"chains": 1},
        {"sweeps": 0},
        {"warmup": -1},
        {"draws": 2.5},
        {"max_types": 1},
        {"offered": [math.inf]},
        {"small_claims": [0]},
        {"seed": -1},
    ],
)
def test_options_are_checked(book, options):
    with pytest.raises(UsageError):
        pseudoded_fit(book.policies, book.claims, **options)


def test_format_1_still_opens_and_scores_as_by_hand():
    """Two types with rates 0.2 and 0.6 and factors 0 and 3; S(y) = 1 / (1 + y / 500)."""
    policies = pl.DataFrame({"household_id": [1, 2], "period": [2021] * 2, "deductible": [500] * 2})
    claims = pl.DataFrame({"household_id": [2], "period": [2021], "loss": [1999]})
    table = pseudoded_score(policies, claims, FIXTURE).households
    odds = math.exp(-(0.6 / 5 - 0.2 / 2) * 365 / 365.25)
    second = odds / (1 + odds)
    assert table["probability_type_2"].to_list() == pytest.approx([second, 0])
    assert table["pseudodeductible"].to_list() == pytest.approx([500 + 1500 * second, 500])
    assert table["expected_claims"].to_list() == pytest.approx([0.1 + 0.02 * second, 0.1])
    assert table["upgrade_deductible"].to_list() == [1000, None]
    forgone = 500 * math.log(5 / 2) - 1500 / 5
    assert table["unclaimed_amount"].to_list() == pytest.approx([second * 0.6 * forgone, 0])
    moving = pseudoded_score(policies, claims, FIXTURE, threshold="additive")
    assert moving.form.nonstationary
    assert moving.households["probability_type_2"].to_list() == pytest.approx([second, 0])


def test_format_2_scores_as_by_hand():
    """As in format 1, but at three times the mean size, and with a tenth filed anyway."""
    policies = pl.DataFrame({"household_id": 1, "period": 2021, "deductible": 500, "tariff": 6})
    claims = pl.DataFrame({"household_id": [1], "period": [2021], "loss": [500]})
    model = FIXTURE.with_name("pseudodeductible_format_2.json")
    row = pseudoded_score(policies, claims, model).households.row(0, named=True)
    filed = 0.6 / 2, 1.8 * (0.9 / 5 + 0.1 / 2)
    odds = 0.1 * 1.8 / 0.6 * math.exp((filed[0] - filed[1]) * 365 / 365.25)
    second = odds / (1 + odds)
    assert row["probability_type_2"] == pytest.approx(second)
    assert row["loss_rate"] == pytest.approx(0.6 + 1.2 * second)
    assert row["expected_claims"] == pytest.approx(np.dot(filed, [1 - second, second]))
    forgone = 500 * math.log(5 / 2) - 1500 / 5
    assert row["unclaimed_amount"] == pytest.approx(second * 1.8 * 0.9 * forgone)
    with pytest.raises(DataError, match="tariff"):
        pseudoded_score(policies.drop("tariff"), claims, model)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"format": 1', '"format": 3', "format 3"),
        ('"pseudodeductible"', '"credibility"', "'model'"),
        ('"best": "multiplicative"', '"best": "identity"', "'best'"),
        ("[[0.5, 0.5]]", "[[0.5, 0.6]]", "add up to 1"),
        ("[[0, 3]]", "[[1, 3]]", "'factor' of 0"),
        ("[[0.2, 0.6]]", "[[0.2]]", "'loss_rate'"),
        ("[[1, 2]]", "[[1, 1.5]]", "whole numbers"),
        ('"draws"', '"drawn"', "needs 'draws'"),
        ('"2021-01-01"', '"soon"', "'price_index'"),
        ('"unit": 500', '"unit": 0', "'unit'"),
        ('"unit": 500', '"unit": 500, "size": "tariff"', "'size'"),
        ('"volatility"', '"share_filed_anyway": [0.1], "volatility"', "cannot have"),
    ],
)
def test_a_damaged_model_file_is_refused(book, tmp_path, old, new, message):
    assert old in FIXTURE.read_text()
    (tmp_path / "model.json").write_text(FIXTURE.read_text().replace(old, new))
    with pytest.raises(DataError, match=message):
        pseudoded_score(book.policies, book.claims, tmp_path / "model.json")


def test_the_wisconsin_fund_is_read_and_its_misfit_reported(real_data):
    columns = {
        "household_id": "PolicyNum",
        "period": "Year",
        "deductible": "Deduct",
        "loss": "Claim",
    }
    files = real_data / "lgpif_policies.csv", real_data / "lgpif_claims.csv"
    result = pseudoded_fit(*files, read=ReadOptions(columns, drop_invalid=True), **BRIEF)
    assert (result.households.height, result.claims, result.claims_set_aside) == (1227, 3437, 2820)
    assert result.households["pseudodeductible"].is_finite().all()
    assert any("64 households have a loss of exactly" in warning for warning in result.warnings)
    assert any("fits poorly" in warning for warning in result.warnings)
