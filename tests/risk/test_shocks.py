from dataclasses import replace
from itertools import product

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.accuracy import end_bin_errors
from credsell_cli import UsageError, Workspace, fit_params, score_crosssell, simulate_panel
from credsell_cli.panel.history import History
from credsell_cli.panel.portfolio import draw_portfolio
from credsell_cli.panel.rows import Rows
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import single
from tests.books import book_of, history_of, random_panel, shuffled
from tests.engine.test_workspace import SMALL, assert_same_as_direct, close_to, dask, leaves  # noqa: F401

STORMS = simulate_panel(3000, shocks=1.0, size_exponent=-0.3, seed=1).panel.collect()


def drawn(design, customers, seed):
    book = draw_portfolio(design, customers, 5, np.random.default_rng(seed))
    rows = Rows(*np.nonzero(book.held), book.claims[book.held] * 1.0, book.expected[book.held])
    return History.of(rows, design.products, customers)


def test_scores_are_the_best_linear_ones_given_the_totals():
    history = history_of(random_panel(2, customers=12), by_period=True)
    between = np.array([[0.5, 0.2, 0.1], [0.2, 0.4, 0.3], [0.1, 0.3, 0.6]])
    shocks = np.array([[0.9, 0.7, -0.1], [0.7, 0.8, 0.0], [-0.1, 0.0, 0.3]])
    mean, within = np.array([0.9, 1.0, 1.2]), np.array([1.0, 1.5, 0.7])
    model = Credibility(history.products, mean, within, between, shocks)
    found = model.posterior(history, [single(3, k) for k in range(3)])
    rows = history.rows
    for i in range(history.customers):
        own, held = np.flatnonzero(rows.customer == i), history.expected[:, i] > 0
        totals = np.diag(within * history.expected[:, i])
        for a, b in product(own, own):
            k, j, same = rows.product[a], rows.product[b], rows.period[a] == rows.period[b]
            weight = rows.expected[a] * rows.expected[b]
            totals[k, j] += weight * (between[k, j] + same * shocks[k, j])
        link = (between * history.expected[:, i])[:, held]
        gain = link @ np.linalg.inv(totals[np.ix_(held, held)])
        residual = (history.claims[:, i] - history.expected[:, i] * mean)[held]
        assert_allclose(found.mean[:, i], mean + gain @ residual)
        assert_allclose(found.variance[:, i], np.diag(between - gain @ link.T))


def test_the_truth_is_recovered_and_the_errors_match_the_spread():
    design = simulate_panel(products=2, correlation=0.6, shocks=0.7).design
    options = FitOptions(shocks="separate")
    fits = [Credibility.fit(drawn(design, 3000, seed), options) for seed in range(60)]
    raw = np.array([each.diagnostics["between_before_repair"] for each in fits])
    assert_allclose(raw.mean(axis=0), design.between, atol=0.03)
    shocks = np.mean([each.parameters.shocks for each in fits], axis=0)
    assert_allclose(shocks, design.shock_covariance, rtol=0.1)
    stated = np.sqrt(np.mean([each.diagnostics["between_se"] ** 2 for each in fits], axis=0))
    assert_allclose(stated, raw.std(axis=0), rtol=0.3)


@pytest.mark.parametrize("link", [0, 0.6])
def test_the_end_tenths_of_a_storm_book_are_scored_truly(link):
    truth = {"products": 2, "correlation": link, "shocks": 1.0}
    errors, facts = end_bin_errors("credibility", 40_000, 0, truth, {})
    assert np.abs(errors).max() < 0.05
    assert facts["format"] == 2 and facts["diagnostics"]["cross_product_signal"] == bool(link)


def test_shocks_of_each_product_alone_seldom_pass_for_shared_ones():
    design, found = simulate_panel().design, []
    for seed in range(100):
        history, rng = drawn(design, 1000, seed), np.random.default_rng([seed, 1])
        rows = history.rows
        expected = rows.expected * np.where(rows.period == 0, 0.2, 1.0)
        claims = rng.poisson(expected * rng.lognormal(0, 1, len(rows))) * 1.0
        history = History.of(replace(rows, claims=claims, expected=expected), design.products, 1000)
        found.append(InMemory(history).dependence.p_value)
    assert np.mean(np.array(found) < 0.05) <= 0.08


def test_a_book_without_shocks_keeps_its_estimates_and_no_rows():
    panel = simulate_panel(2000).panel.collect()
    auto, ignored = fit_params(panel), fit_params(panel, shocks="ignore")
    assert auto.parameters.to_document() == ignored.parameters.to_document()
    assert auto.facts()["format"] == 1 and auto.facts()["diagnostics"]["shocks_p_value"] > 0.01
    assert book_of(panel, dependence=True).in_memory().history.rows is None


def test_auto_says_that_it_separated_them():
    auto, asked = fit_params(STORMS), fit_params(shuffled(STORMS), shocks="separate")
    assert auto.parameters.to_document() == asked.parameters.to_document()
    assert "shocks were separated" in auto.warnings[0] and auto.warnings[1:] == asked.warnings
    assert fit_params(STORMS, shocks="ignore").parameters.model.shocks is None
    with pytest.raises(UsageError, match="--shocks"):
        fit_params(STORMS, shocks="yes")


@pytest.mark.parametrize("shocks", ["auto", "separate"])
def test_one_period_cannot_tell_them_apart(shocks):
    fitted = fit_params(STORMS.filter(period=2025), shocks=shocks)
    assert "cannot be told apart" in fitted.warnings[0] and fitted.parameters.model.shocks is None


def test_a_product_with_one_period_is_taken_as_lasting():
    panel = STORMS.filter((pl.col("product") != "motor") | (pl.col("period") == 2025))
    fitted = fit_params(panel, shocks="separate")
    assert any("lasting risk in motor, so" in each for each in fitted.warnings)
    assert not fitted.parameters.model.shocks[2].any()


def test_amounts_as_claims_give_the_same_scores_in_any_currency():
    def scores(rate):
        panel = STORMS.with_columns(
            claims=pl.col("amount") * rate, expected=pl.col("expected") * 2000 * rate
        )
        return score_crosssell(panel, fit_params(panel, shocks="separate")).scores

    euros, cents = (scores(rate).sort("product", "customer_id") for rate in (1, 100))
    assert_allclose(euros["risk_profile"], cents["risk_profile"], atol=1e-9)


def test_shards_give_the_same_fit_and_scores_with_costs():
    direct = fit_params(STORMS, cost=True)
    scores = score_crosssell(STORMS, direct)
    with Workspace(SMALL) as workspace:
        split = fit_params(shuffled(STORMS), cost=True, workspace=workspace)
        found = score_crosssell(STORMS, split, workspace=workspace)
        assert workspace.sharded and split.fit.shocks.separate
        assert leaves(split.facts()) == close_to(direct.facts())
        assert leaves(found.facts()) == close_to(scores.facts())


def test_dask_separates_shocks_too(dask, tmp_path):  # noqa: F811
    address, _, start_worker = dask
    start_worker()
    STORMS.write_parquet(tmp_path / "storms.parquet")
    assert_same_as_direct(tmp_path / "storms.parquet", Workspace("16MiB", tmp_path, address))


@pytest.mark.parametrize("seed", range(12))
def test_tiny_and_odd_books_give_valid_files(seed):
    frame = random_panel(seed, customers=2 + 3 * (seed % 4), periods=2 + seed % 2)
    odd = (pl.col("claims"), pl.lit(0), pl.col("expected"))[seed % 3]
    claims = pl.when(product="p0").then(odd).otherwise("claims")
    frame = frame.with_columns(claims=claims, amount=claims * 10)
    fitted = fit_params(frame, shocks="separate", cost=True, min_joint_holders=2)
    scores = score_crosssell(frame, fitted.to_document(), include_holders=True).scores
    assert np.isfinite(scores.select(pl.col(pl.Float64)).to_numpy()).all()
