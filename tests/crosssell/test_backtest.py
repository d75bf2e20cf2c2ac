import numpy as np
import polars as pl
import pytest

from credsell_cli import (
    DataError,
    UsageError,
    backtest,
    fit_params,
    score_crosssell,
    simulate_panel,
)
from credsell_cli.core.validation import assign_folds
from credsell_cli.crosssell import backtest as job
from tests.books import panel_of, random_panel, shuffled
from tests.crosssell.known_books import deviance


@pytest.mark.parametrize("source", ["all", "p2"])
def test_a_gain_equals_fitting_and_scoring_by_hand(source):
    frame = random_panel(7, customers=300)
    ids = frame["customer_id"].unique().sort()
    tested = pl.col("customer_id").is_in(
        ids.filter(assign_folds(len(ids), 1, 0.3, 0) == 0).implode()
    )
    train, test = frame.filter(~tested), frame.filter(tested)
    target = pl.col("product") == "p0"
    hidden = test.with_columns(pl.col("claims", "expected") * ~target)
    sources = None if source == "all" else [source]
    scores = score_crosssell(hidden, fit_params(train), targets=["p0"], sources=sources).scores
    seen = test.filter(target).group_by("customer_id").agg(pl.sum("claims", "expected"))
    seen = seen.filter(pl.col("expected") > 0).join(scores, on="customer_id")
    level = train.filter(target)["claims"].sum() / train.filter(target)["expected"].sum()
    means = (seen["expected"] * each for each in (seen["risk_profile"], level))
    gain = 1 - np.divide(*(deviance(seen["claims"], each) for each in means))
    found = backtest(frame, holdout=0.3).sources("credibility", "p0")[source]
    assert (found.gain, found.customers) == (pytest.approx(gain, abs=1e-8), seen.height)


def test_lgpif_gains(real_data):
    result = backtest(real_data / "lgpif_panel.csv", models=["credibility", "lognormal"])
    assert result.mean_gains["credibility"].gain >= 0.20
    assert result.mean_gains["lognormal"].gain >= 0.25
    assert result.best_model == "lognormal"
    assert all(row.gain > 0 for row in result.gains if row.source == "all")
    assert 0.12 < result.forward.mean_gains["lognormal"].gain < 0.20
    assert result.forward.test_periods == ("2008", "2009", "2010")
    assert result.deciles["min_risk_profile"].min() > 0


def test_lgpif_reference_gains_with_folds_by_id(real_data, monkeypatch):
    panel = pl.read_csv(real_data / "lgpif_panel.csv")
    ids = panel["customer_id"].unique().sort().to_numpy()
    monkeypatch.setattr(job, "assign_folds", lambda *_: ids % 4)
    result = backtest(panel)
    one = [result.sources("credibility", t)["IM" if t == "BC" else "BC"] for t in result.targets]
    assert result.mean_gain == pytest.approx(0.23, abs=0.015)
    assert np.mean([row.gain for row in one]) == pytest.approx(0.05, abs=0.015)


def test_unrelated_products_earn_no_trust():
    result = backtest(simulate_panel(3000, correlation=0).panel)
    assert abs(result.mean_gain) < 0.003
    assert {result.trusted_source("credibility", name) for name in result.targets} == {None}
    assert any("worse than the tariff" in warning for warning in result.warnings)
    assert "0.0%" not in " ".join(result.warnings)


def test_row_order_does_not_matter_and_the_seed_does():
    frame = random_panel(1, customers=200)
    assert backtest(frame).facts() == backtest(shuffled(frame)).facts()
    assert backtest(frame).mean_gain != backtest(frame, seed=1).mean_gain


@pytest.mark.parametrize("model", ["credibility", "lognormal"])
def test_a_household_stays_in_one_fold(model, monkeypatch):
    seen, predict = [], job.predict_held_out
    monkeypatch.setattr(job, "predict_held_out", lambda *a: seen.extend(a) or predict(*a))
    frame = random_panel(1, 120, 2).with_columns(household_id=pl.col("customer_id") // 3)
    backtest(frame, models=[model], folds=2, forward=False)
    history, _, fold = seen[:3]
    assert len(set(zip(history.households, fold, strict=True))) == len(set(history.households)) < 45


def test_adding_a_model_leaves_the_other_as_it_was():
    frame = random_panel(1, 120, 2, 2).with_columns(household_id=pl.col("customer_id") // 3)
    alone = backtest(frame, folds=2)
    both = backtest(frame, folds=2, models=["lognormal", "credibility"])
    for one, other in ((alone, both), (alone.forward, both.forward)):
        assert one.gains == [row for row in other.gains if row.model == "credibility"]


def test_only_a_model_of_households_refuses_a_customer_in_two():
    frame = random_panel(1).with_columns(household_id=pl.int_range(pl.len()) // 20)
    assert not any("household" in warning for warning in backtest(frame).warnings)
    with pytest.raises(DataError, match="more than one household"):
        backtest(frame, models="lognormal")


def test_a_product_that_cannot_be_tested_is_named():
    rare = panel_of((1, 2020, "rare", 1, 1), (2, 2020, "quiet", 0, 1), (3, 2020, "quiet", 0, 1))
    result = backtest(pl.concat([random_panel(1), rare], how="vertical_relaxed"))
    assert result.targets == ["p0", "p1", "p2"]
    assert any("quiet (2 holders), rare (1 holder)" in warning for warning in result.warnings)


def test_a_product_called_all_stays_apart_from_all_sources():
    result = backtest(random_panel(1).with_columns(pl.col("product").replace("p0", "all")))
    assert set(result.sources("credibility", "p1")) == {"all", "all*", "p2"}


def test_too_small_a_book_is_refused():
    with pytest.raises(DataError, match="only one"):
        backtest(random_panel(1, products=1, periods=1))
    with pytest.raises(DataError, match="cannot be split in 4"):
        backtest(panel_of((1, 1, "a", 1, 1), (1, 1, "b", 1, 1)))


@pytest.mark.parametrize(
    "options",
    [
        {"folds": 1},
        {"folds": 3, "holdout": 0.2},
        {"holdout": 1},
        {"holdout": float("nan")},
        {"min_gain": 20},
        {"min_gain": float("nan")},
        {"min_forward_gain": 20},
        {"min_forward_gain": 0, "forward": False},
        {"test_periods": 2023, "forward": False},
        {"test_periods": 2020},
        {"test_periods": [2023, 2030]},
        {"shocks": "magic"},
        {"bins": 0},
        {"models": ["magic"]},
        {"targets": ["boat"]},
    ],
)
def test_options_out_of_range(options):
    with pytest.raises(UsageError):
        backtest(random_panel(1), **options)
