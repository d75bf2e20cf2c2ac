import json

import numpy as np
import polars as pl
import pytest

from credsell_cli import DataError, backtest, fit_params, score_crosssell
from credsell_cli.core.validation import assign_folds
from credsell_cli.crosssell.display.backtest import summarise
from credsell_cli.risk.credibility import Credibility
from tests.books import random_panel
from tests.crosssell.known_books import deviance, known_book

ID, PERIOD, PRODUCT = pl.col("customer_id"), pl.col("period"), pl.col("product")


@pytest.mark.parametrize("who", ["prospects", "holders", "adders"])
def test_a_forward_gain_equals_fitting_and_scoring_by_hand(who):
    target = PRODUCT == "p0"
    frame = random_panel(7, customers=600).filter(~(target & (ID % 3 == 0) & (PERIOD < 2022)))
    ids = frame["customer_id"].unique().sort()
    tested = ID.is_in(ids.filter(assign_folds(len(ids), 1, 0.5, 0) == 0).implode())
    errors = np.zeros(2)
    for period in (2022, 2023):
        past = frame.filter(period > PERIOD, pl.col("expected") > 0)
        train, known = past.filter(~tested), past.filter(tested)
        visible = known.with_columns(
            pl.col("claims", "expected") * (~target | (who != "prospects"))
        )
        scores = score_crosssell(visible, fit_params(train), targets="p0", include_holders=True)
        seen = frame.filter(target, period == PERIOD, pl.col("expected") > 0)
        seen = seen.join(scores.scores, on="customer_id")
        if who != "prospects":
            how = "semi" if who == "holders" else "anti"
            seen = seen.join(known.filter(target), on="customer_id", how=how)
        level = train.filter(target)["claims"].sum() / train.filter(target)["expected"].sum()
        errors += [
            deviance(seen["claims"], seen["expected"] * v) for v in (seen["risk_profile"], level)
        ]
    forward = backtest(frame, holdout=0.5).forward
    found = (forward if who == "prospects" else getattr(forward, who)).sources("credibility", "p0")
    assert found["all"].gain == pytest.approx(1 - errors[0] / errors[1], abs=1e-8)


@pytest.mark.parametrize(
    ("periods", "tested"),
    [(1, None), (2, [2021]), (3, [2022]), (4, [2022, 2023]), (7, [2024, 2025, 2026])],
)
def test_the_default_test_periods(periods, tested):
    frame = random_panel(1, periods=periods)
    unheld = frame.head(1).with_columns(PERIOD + 20, pl.col("claims", "expected") * 0)
    facts = backtest(pl.concat([frame, unheld])).facts()
    json.dumps(facts, allow_nan=False)
    assert (facts["forward"] and list(map(int, facts["forward"]["test_periods"]))) == tested


def test_nothing_of_the_test_period_or_later_reaches_a_prediction():
    frame = random_panel(2, customers=200, periods=5)
    changed = frame.with_columns(pl.col("claims") * (1 + 3 * (PERIOD >= 2022)))
    one, other = (backtest(each, test_periods=2022).forward.deciles for each in (frame, changed))
    assert one["predicted_ratio"].equals(other["predicted_ratio"])
    assert (4 * one["claims"]).equals(other["claims"])


def test_the_forward_test_leaves_the_same_period_figures_alone():
    frame = known_book(0, link=0.8, spread=0.7)
    both, alone = backtest(frame).facts(), backtest(frame, forward=False).facts()
    assert alone["forward"] is None
    assert all(both[key] == alone[key] for key in ("mean_gain", "models", "gains", "deciles"))
    assert 0 < both["forward"]["interval"][0] < both["forward"]["mean_gain"] < both["mean_gain"]
    assert both["advice"]["sources"] == {"a": "all", "b": "all"}
    assert both["forward"]["adders"] is None


def test_a_storm_passes_for_a_link_only_within_the_same_periods():
    result = backtest(known_book(0, 20_000, storm=1), shocks="ignore", min_gain=0.02)
    assert result.mean_gain == pytest.approx(0.035, abs=0.01)
    assert result.passed
    assert result.forward.interval[1] < 0
    assert result.advice == {"a": None, "b": None}
    assert result.facts()["models"]["credibility"]["trusted_source"] == result.advice
    assert any(warning.startswith("On later periods") for warning in result.warnings)
    finding = " ".join(summarise(result).finding)
    assert "is worse than the tariff" in finding and finding.endswith("Keep to the tariff.")


@pytest.mark.parametrize("seed", range(8))
def test_no_advice_goes_against_the_forward_test(seed):
    frame = known_book(seed, 1500, products=3, link=seed % 2 * 0.5, storm=seed % 3 / 2, spread=0.8)
    result = backtest(frame, shocks="ignore")
    for target, source in result.advice.items():
        for named in {source, result.trusted_source("credibility", target)} - {None}:
            assert result.forward.sources("credibility", target)[named].gain >= 0


def test_a_book_of_one_product_is_tested_on_its_own_history():
    frame = known_book(0, products=1, spread=0.8).drop("product")
    result = backtest(frame, min_forward_gain=0.01)
    assert (result.mean_gain, result.gains, result.forward.tested) == (None, [], "holders")
    assert result.passed and result.forward.interval[0] > 0
    assert result.forward.holders.gains == result.forward.gains
    assert not backtest(frame, min_gain=-1).passed


@pytest.mark.parametrize("home", [0, 0.9])
def test_a_household_effect_is_found_where_there_is_one(home):
    frame = known_book(1, products=1, periods=3, spread=0.9, home=home, frequency=0.5)
    found = backtest(frame, models="lognormal", folds=2).forward.household_gains["lognormal"]
    assert found.low > 0 if home else abs(found.gain) < 0.002


def test_adders_who_claim_more_than_their_scores_say_are_seen_to():
    adder = (ID % 2 == 0) & (PRODUCT == "b")
    frame = known_book(0, link=0.8, frequency=0.5).filter(~adder | (PERIOD == 2024))
    forward = backtest(frame.with_columns(pl.col("claims") * (1 + adder))).forward
    (added,) = forward.adders.gains
    assert (added.product, added.customers) == ("b", 2000)
    assert added.actual_over_expected == pytest.approx(2, abs=0.2)
    holders = forward.holders.sources("credibility", "b")["all"]
    assert holders.actual_over_expected == pytest.approx(1, abs=0.07)


def test_a_gate_on_a_forward_test_that_cannot_be_made_fails():
    result = backtest(random_panel(1, periods=1), min_forward_gain=-1)
    assert not result.passed
    assert "one period" in result.failures[0]


def test_early_periods_that_cannot_be_fitted_leave_the_rest_standing(monkeypatch):
    fit = Credibility.fit

    def fussy(history, options):
        if history.periods.max() < 3:
            raise DataError("Too short.\nGive more.")
        return fit(history, options)

    monkeypatch.setattr(Credibility, "fit", fussy)
    forward = backtest(random_panel(1)).forward
    assert forward.test_periods == ("2023",)
    assert "leaves out 4 folds without a fit: Too short." in " ".join(forward.notes)


@pytest.mark.parametrize("exponent", [0, -0.5])
def test_cost_by_bin_is_predicted_as_it_comes_out(exponent):
    frame = known_book(0, 8000, link=0.8, spread=0.7, frequency=0.5, size_exponent=exponent)
    result = backtest(frame, cost=True, bins=5)
    for test, periods in ((result, PERIOD > 0), (result.forward, PERIOD >= 2022)):
        bins = test.deciles.filter(source="all")
        assert bins["cost"].sum() == pytest.approx(frame.filter(periods)["amount"].sum())
        predicted, observed = bins["predicted_cost_ratio"], bins["observed_cost_ratio"]
        assert predicted.to_numpy() == pytest.approx(observed.to_numpy(), rel=0.15)
        best = bins.filter(decile=1).select(pl.col("^.*ratio$").mean()).row(0, named=True)
        assert (best["observed_cost_ratio"] - best["observed_ratio"] > 0.1) == bool(exponent)


def test_a_product_without_any_cost_has_no_cost_figures():
    frame = known_book(0, 500).with_columns(pl.col("amount") * (PRODUCT == "a"))
    result = backtest(frame, cost=True)
    json.dumps(result.facts(), allow_nan=False)
    lacking = result.deciles.filter(pl.col("predicted_cost_ratio").is_null())
    assert set(lacking["product"]) == {"b"}
    assert summarise(result).grids
