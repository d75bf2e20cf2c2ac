from dataclasses import replace

import numpy as np
import pytest
from scipy.special import logsumexp

from credsell_cli.core.errors import DataError
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal import book as pooling
from tests.risk.lognormal.truth import PAPER, brute_moment, even, score, simulate


def household(model, claims, expected):
    cells = np.array(claims, float).T, np.array(expected, float).T
    return History(model.products, *cells, np.zeros(len(claims), dtype=np.int64))


def test_reference_households():
    first = household(PAPER, [[1, 0, 0], [0, 0, 0]], [[0.25, 0.45, 0.2], [0, 0, 0]])
    second = household(PAPER, [[4, 6, 2], [0, 1, 0]], [[0.5, 1, 0.4], [0.3, 0.5, 0.2]])
    wanted = [[1.1902, 0.9434, 1.0415], [1.0336, 1.0298, 1.0285]]
    np.testing.assert_allclose(score(PAPER, first).mean.T, wanted, rtol=5e-4)
    wanted = [[4.441, 3.453, 2.791], [1.831, 1.918, 1.690]]
    np.testing.assert_allclose(score(PAPER, second).mean.T, wanted, rtol=4e-4)


@pytest.mark.parametrize(
    ("model", "rate", "largest"),
    [
        (PAPER, 0.3, 3),
        (even(1, 4.0, 0, 0.5), 0.5, 4),
        (even(2, 1.0, -0.8), 1.0, 1),
        (even(3, 0.3, 1.0, 0.1), 1.0, 2),
        (even(3, 2.0, 1.0, 1.0), 1.0, 3),
        (even(3, np.array([0.0, 1.0, 0.5]), 0.5, 0.3), 1.0, 2),
        (even(3, 0.5, 0.5, 0.4), 1e5, 2),
        (even(2, 6.0, 0.9), 0.1, 1),
        (even(4, 1.5, 0.6, 0.4), 0.5, 2),
        (even(6, 1.2, 0.6), 5.0, 1),
        (even(8, 0.5, 0.5, 0.3), 0.3, 2),
    ],
    ids=lambda value: str(len(value.products)) if hasattr(value, "products") else None,
)
def test_means_and_errors_match_a_brute_force_integral(model, rate, largest):
    history = simulate(model, 3, seed=1, rate=rate, largest=largest, holding=0.8, spread=1.0)
    found = score(model, history)
    numbers = np.arange(3) if history.households is None else history.households
    for number in range(3):
        first, home = np.argmax(numbers == number), history.take(numbers == number)
        mean = brute_moment(model, home.claims, home.expected)
        np.testing.assert_allclose(found.mean[:, first], mean, rtol=0.003)
        if rate < 2:
            square = brute_moment(model, home.claims, home.expected, order=2)
            np.testing.assert_allclose(found.variance[:, first], square - mean**2, 0.04, 1e-6)


@pytest.mark.parametrize("seed", range(40))
def test_means_are_accurate_for_random_models(seed):
    rng = np.random.default_rng(seed)
    correlation = rng.choice([0.0, 0.6, 0.999])
    model = even(rng.integers(1, 4), rng.uniform(0.1, 1.2), correlation, correlation * rng.random())
    home = simulate(model, 1, seed=seed, rate=np.exp(rng.uniform(-3, 1)), largest=2)
    mean = brute_moment(model, home.claims, home.expected)
    np.testing.assert_allclose(score(model, home).mean[:, 0], mean, rtol=0.002)


@pytest.mark.parametrize(("claims", "expected"), [(0, 1e4), (900, 0.01), (1e7, 1e7), (3, 1e-12)])
def test_extreme_histories_match_a_fine_grid(claims, expected):
    model = even(1, 1.5, 0)
    logs = np.linspace(-14, 14, 400_001)
    heights = claims * logs - expected * np.exp(logs) - (logs + 0.75) ** 2 / 3
    wanted = np.exp(logsumexp(heights + logs) - logsumexp(heights))
    found = score(model, household(model, [[claims]], [[expected]])).mean
    assert found.item() == pytest.approx(wanted, rel=0.002)


def test_a_new_member_of_a_very_large_household():
    model = even(1, 0.6, 0, 0.4)
    history = simulate(model, 400, largest=1, rate=1.0)
    history = replace(history, households=np.zeros(400, dtype=np.int64))
    history = history.only(np.arange(400)[None] > 0)
    factor, own = np.linspace(-2, 2, 201)[:, None], np.linspace(-7, 7, 71)
    logs = np.sqrt(0.24) * factor + np.sqrt(0.36) * own - 0.3
    heights = -(factor[:, 0] ** 2) / 2 + sum(
        logsumexp(n * logs - w * np.exp(logs) - own**2 / 2, axis=1)
        for n, w in zip(history.claims[0], history.expected[0], strict=True)
    )
    wanted = np.exp(logsumexp(heights + np.sqrt(0.24) * factor[:, 0] - 0.12) - logsumexp(heights))
    assert score(model, history).mean[0, 0] == pytest.approx(wanted, rel=0.001)


def test_no_history_gives_the_prior_and_no_customers_nothing():
    model = replace(PAPER, collective=np.array([0.9, 1.1, 2.0]))
    history = History(model.products, np.zeros((3, 3)), np.zeros((3, 3)), np.array([5, 5, 9]))
    found = score(model, history)
    np.testing.assert_allclose(found.mean.T, [model.collective] * 3, rtol=1e-4)
    variance = model.collective**2 * np.expm1(model.log_variance)
    np.testing.assert_allclose(found.variance.T, [variance] * 3, rtol=5e-3)
    assert score(model, history.take(slice(0, 0))).mean.shape == (3, 0)


def test_a_cover_mixes_means_and_covariances():
    history = simulate(PAPER, 30, largest=1).only(np.arange(30)[None] > 0)
    mix = np.random.default_rng(0).dirichlet(np.ones(3), 30).T
    found = PAPER.posterior(history, [mix])
    np.testing.assert_allclose(found.mean[0], (mix * score(PAPER, history).mean).sum(axis=0))
    spread = np.sqrt(PAPER.log_variance)
    covariance = np.expm1(PAPER.correlation * np.outer(spread, spread))
    assert found.variance[0, 0] == pytest.approx(mix[:, 0] @ covariance @ mix[:, 0])


def test_scores_are_calibrated():
    history = simulate(PAPER, 8000, seed=3, rate=0.6)
    found = score(PAPER, history.only(np.array([[False], [True], [True]]))).mean[0]
    for third in np.array_split(np.argsort(found), 3):
        predicted = (found * history.expected[0])[third].sum()
        assert abs(history.claims[0, third].sum() - predicted) < 4 * np.sqrt(predicted)


@pytest.mark.parametrize("model", [PAPER, even(5, 1.0, 0.5, 0.3)], ids=["3", "5"])
def test_a_household_scores_the_same_alone_and_in_any_order(model):
    history = simulate(model, 60, largest=3, holding=0.7, spread=1.2)
    whole = score(model, history)
    order = np.random.default_rng(1).permutation(history.customers)
    shuffled = replace(history.take(order), households=-7 * history.households[order])
    np.testing.assert_array_equal(score(model, shuffled).mean, whole.mean[:, order])
    for number in range(15):
        members = history.households == number
        alone = score(model, history.take(members))
        np.testing.assert_allclose(alone.mean, whole.mean[:, members], rtol=1e-13)
        np.testing.assert_allclose(alone.variance, whole.variance[:, members], rtol=1e-12)


def test_identical_histories_tie_exactly():
    history = simulate(PAPER, 3000, spread=0.0, rate=0.05)
    mean, sizes = score(PAPER, history).mean[0], np.bincount(history.households)
    claims = np.bincount(history.households, history.claims.sum(axis=0))
    for size in (1, 2):
        assert len(set(mean[((sizes == size) & (claims == 0))[history.households]])) == 1


def test_colliding_fingerprints_do_not_mix_households_up(monkeypatch):
    history = simulate(PAPER, 200, spread=0.0)
    wanted = score(PAPER, history).mean
    monkeypatch.setattr(pooling, "_scrambled", np.zeros_like)
    np.testing.assert_allclose(score(PAPER, history).mean, wanted, rtol=1e-3)


@pytest.mark.parametrize(("value", "words"), [(-0.2, "Set it to 0"), (0.9, "Lower it to 0.7")])
def test_an_impossible_household_correlation_is_refused_only_where_it_matters(value, words):
    model, history = replace(PAPER, household_correlation=value), simulate(PAPER, 10)
    with pytest.raises(DataError, match=words):
        score(model, history)
    apart = replace(history, households=np.arange(history.customers))
    np.testing.assert_array_equal(score(model, apart).mean, score(PAPER, apart).mean)


@pytest.mark.parametrize(
    ("claims", "expected", "words"),
    [(0.5, 1, "whole numbers"), (1000, 1e-30, "too extreme"), (1e30, 1e30, "too extreme")],
)
def test_claims_that_cannot_be_counts_are_refused(claims, expected, words):
    with pytest.raises(DataError, match=words):
        score(PAPER, household(PAPER, [[claims, 0, 0]], [[expected, 1, 1]]))
