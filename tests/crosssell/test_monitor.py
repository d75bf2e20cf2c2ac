import json
from collections import Counter

import numpy as np
import polars as pl
import pytest

from credsell_cli import DataError, ReadOptions, UsageError, fit_params, monitor, score_crosssell
from credsell_cli.crosssell.display.monitor import summarise
from tests.books import shuffled
from tests.crosssell.known_books import deviance, known_book, scores_and_claims

ID, PERIOD, PRODUCT = pl.col("customer_id"), pl.col("period"), pl.col("product")


def test_the_figures_equal_those_by_hand():
    scores, panel = scores_and_claims(0, 400)
    scores = scores.filter(ID % 5 > 0).with_columns(decile=2 + 3 * (pl.col("risk_profile") > 1))
    later = pl.concat([panel.filter(ID % 7 > 0), panel.filter(ID % 2 > 0).with_columns(PERIOD + 1)])
    both = later.group_by(ID, PRODUCT).agg(pl.sum("claims", "expected"))
    both = both.join(scores, on=["customer_id", "product"])
    result = monitor(
        scores, pl.concat([later, panel.with_columns(PERIOD - 1)]), periods=[2025, 2026]
    )
    facts = result.facts()
    (one_bin,) = result.deciles.filter(product="b", decile=5).to_dicts()
    for found, rows in (
        (facts, both),
        (facts["products"]["a"], both.filter(product="a")),
        (one_bin, both.filter(product="b", decile=5)),
    ):
        claims, predicted = rows["claims"], rows["expected"] * rows["risk_profile"]
        gain = 1 - deviance(claims, predicted) / deviance(claims, rows["expected"])
        assert found["customers"] == rows.height
        assert found["gain"] == pytest.approx(gain, abs=1e-9)
        assert found["actual_over_expected"] == pytest.approx(claims.sum() / predicted.sum())


@pytest.mark.parametrize(
    ("customers", "truth", "verdict", "faults"),
    [
        (20_000, {}, "holds", ()),
        (60_000, {"level": 1.05}, "holds", ()),
        (20_000, {"level": 1.25}, "recalibrate", ("level",)),
        (20_000, {"level": 0.75}, "recalibrate", ("level",)),
        (20_000, {"power": 0.7}, "recalibrate", ("spread",)),
        (20_000, {"power": 1.5}, "recalibrate", ("spread",)),
        (20_000, {"power": 0}, "refit", ("ranking",)),
        (20_000, {"power": -1, "level": 1.3}, "refit", ("level", "ranking")),
        (60, {"level": 1.3}, "too_few", ()),
    ],
)
def test_a_verdict_needs_a_difference_both_real_and_material(customers, truth, verdict, faults):
    result = monitor(*scores_and_claims(1, customers, **truth))
    assert (result.verdict, result.overall.faults) == (verdict, faults)
    if customers > 50_000:
        assert result.overall.actual_over_expected_interval[0] > 1


def test_one_product_that_is_off_is_named_and_is_not_taken_for_a_ranking():
    scores, panel = scores_and_claims(0, 20_000)
    result = monitor(scores.with_columns(pl.col("risk_profile") * (1 + (PRODUCT == "b"))), panel)
    assert [each.verdict for each in result.products.values()] == ["holds", "recalibrate"]
    assert result.verdict == "recalibrate"
    assert "not that predicted for b." in " ".join(summarise(result).finding)


def test_scores_that_are_right_seldom_raise_an_alarm_and_intervals_cover():
    books = (scores_and_claims(seed, 1000, products=1) for seed in range(80))
    results = [monitor(*book, bins=1) for book in books]
    verdicts = Counter(result.verdict for result in results)
    assert verdicts["holds"] >= 72
    low, high = np.array([result.overall.actual_over_expected_interval for result in results]).T
    assert np.mean((low < 1) & (high > 1)) > 0.9


def test_the_scores_of_a_storm_book_need_a_refit():
    book = known_book(0, 20_000, storm=1)
    past = book.filter(PERIOD < 2024)
    params = fit_params(past, shocks="ignore")
    issued = score_crosssell(past.filter(product="a"), params, targets="b").scores
    result = monitor(issued, book, periods=2024, min_gain=0)
    assert (result.verdict, result.passed) == ("refit", False)


def test_a_panel_without_a_tariff_needs_the_parameters():
    book = known_book(0, 5000, spread=0.8).rename({"expected": "exposure"})
    past, later = book.filter(PERIOD < 2024), book.filter(PERIOD == 2024)
    params = fit_params(past)
    issued = score_crosssell(past, params, include_holders=True).scores
    with pytest.raises(DataError, match="--params"):
        monitor(issued, later)
    doubled = monitor(issued, later.with_columns(pl.col("claims") * 2), params=params)
    assert doubled.actual_over_expected == pytest.approx(2, abs=0.15)


def test_row_order_spelling_id_types_and_column_names_do_not_matter():
    scores, panel = scores_and_claims(0, 300)
    scores = scores.with_columns(pl.col("risk_profile").round(3))
    facts = monitor(scores, panel).facts()
    assert monitor(shuffled(scores), shuffled(panel)).facts() == facts
    retyped = scores.with_columns(ID.cast(pl.String), PRODUCT.str.to_uppercase())
    read = ReadOptions(columns={"customer_id": "Policy", "risk_profile": "Score"})
    renamed = retyped.rename({"risk_profile": "Score"}), panel.rename({"customer_id": "Policy"})
    assert monitor(*renamed, read=read).facts() == facts


def test_members_of_a_household_are_not_independent():
    scores, panel = scores_and_claims(0, 2000, products=1)
    twins = [pl.concat([f, f.with_columns(ID + 2000)]) for f in (scores, panel)]
    found = monitor(twins[0], twins[1].with_columns(household_id=ID % 2000))
    assert found.interval == pytest.approx(monitor(scores, panel).interval)


@pytest.mark.parametrize("change", [ID + 1000, PRODUCT + "x", pl.col("claims") * 0])
def test_nothing_to_judge_is_too_few_and_passes_no_gate(change):
    scores, panel = scores_and_claims(0, 20)
    result = monitor(scores, panel.with_columns(change), min_gain=0.9)
    json.dumps(result.facts(), allow_nan=False)
    assert (result.verdict, result.passed) == ("too_few", False)
    assert result.interval is None
    assert bool(result.warnings) == (result.gain is None)
    assert "too few" in summarise(result).finding[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: pl.concat([f, f.head(1)]), "a repeated key in 1 row"),
        (lambda f: f.with_columns(risk_profile=0.0), "not a number above 0"),
        (lambda f: f.with_columns(risk_profile=float("inf")), "not a number above 0"),
        (lambda f: f.with_columns(decile=0.5), "not the number of a bin"),
        (lambda f: f.filter(product="a").drop("product"), "no column 'product'"),
        (lambda f: f.drop("risk_profile"), "risk_profile"),
    ],
)
def test_bad_scores_are_refused(change, message):
    scores, panel = scores_and_claims(0, 20)
    with pytest.raises(DataError, match=message):
        monitor(change(scores), panel)


@pytest.mark.parametrize(
    "options",
    [{"periods": 1999}, {"min_gain": 5}, {"tolerance": -1}, {"tolerance": 10}, {"bins": 0}],
)
def test_options_out_of_range(options):
    with pytest.raises(UsageError):
        monitor(*scores_and_claims(0, 20), **options)
