import numpy as np
import pytest
from scipy import stats

from credsell_cli.core.validation import (
    LorenzCurve,
    assign_folds,
    bin_figures,
    deviance_gain,
    poisson_deviance,
    ratio_limits,
)


def test_folds_are_balanced_and_seeded():
    folds = assign_folds(103, 4, None, seed=1)
    assert np.bincount(folds).tolist() == [26, 26, 26, 25]
    assert (folds == assign_folds(103, 4, None, seed=1)).all()
    assert (folds != assign_folds(103, 4, None, seed=2)).any()
    assert (assign_folds(100, 1, 0.25, seed=1) == 0).sum() == 25


def test_deviance_is_twice_the_log_likelihood_ratio():
    claims, mean = np.array([0.0, 1, 7]), np.array([0.3, 2, 4])
    ratio = stats.poisson.logpmf(claims, claims) - stats.poisson.logpmf(claims, mean)
    assert poisson_deviance(claims, mean) == pytest.approx(2 * ratio)


def test_bin_figures_by_hand():
    arrays = ([0.5, 0.7, 1.0, 2.0], [0, 0, 2, 3], [1, 3, 1, 2])
    found = bin_figures(*np.array(arrays, float), np.arange(4), edges=np.array([0, 2, 4]))
    assert found["mean_risk_profile"] == pytest.approx([0.6, 1.5])
    assert found["predicted_ratio"] == pytest.approx([2.6 / 4, 5 / 3])
    assert found["observed_ratio"] == pytest.approx([0, 5 / 3])
    # Garwood's limits for 0 and 5 events.
    assert found["observed_low"] == pytest.approx([0, 1.6235 / 3], abs=1e-4)
    assert found["observed_high"] == pytest.approx([3.6889 / 4, 11.6683 / 3], abs=1e-4)


def test_bin_intervals_cover_overdispersed_claims():
    rng = np.random.default_rng(0)
    bins, size = 1000, 200
    expected = rng.lognormal(0, 0.7, bins * size)
    claims = rng.poisson(expected * rng.gamma(1.5, 1 / 1.5, bins * size)).astype(float)
    low, high = ratio_limits(claims, expected, np.arange(bins + 1) * size, np.arange(bins * size))
    assert 0.93 < np.mean((low < 1) & (high > 1)) < 0.98


def test_bin_intervals_cover_when_a_customer_has_several_rows():
    rng = np.random.default_rng(0)
    bins, size = 1000, 300
    unit = np.arange(bins * size) // 3
    claims = rng.poisson(rng.gamma(1, 1, bins * size)[unit]).astype(float)
    low, high = ratio_limits(claims, np.ones_like(claims), np.arange(bins + 1) * size, unit)
    assert 0.93 < np.mean((low < 1) & (high > 1)) < 0.98


def test_the_gini_index_compares_every_claim_with_every_expected_claim():
    rng = np.random.default_rng(1)
    score, claims, expected = rng.integers(0, 6, 40) / 2, rng.poisson(2, 40), rng.gamma(2, 1, 40)
    pairs = np.outer(claims, expected) * np.sign(score[:, None] - score)
    curve = LorenzCurve.of(score, claims, expected)
    gini = curve.gini(np.arange(40), 40).value
    assert gini == pytest.approx(pairs.sum() / claims.sum() / expected.sum())
    shares = np.linspace(0, 1, 100_001)
    assert gini == pytest.approx(1 - 2 * curve.at(shares).mean(), abs=1e-4)
    assert LorenzCurve.of(0 * score, claims, expected).at(shares) == pytest.approx(shares)


def test_gini_intervals_cover_the_long_run_index():
    def gini(size, seed):
        rng = np.random.default_rng(seed)
        risk, expected = rng.gamma(3, 1 / 3, size), rng.lognormal(-1, 0.5, size)
        claims = rng.poisson(risk * expected * rng.gamma(2, 0.5, size))
        return LorenzCurve.of(risk, claims, expected).gini(np.arange(size), size)

    truth = gini(1_000_000, 1000).value
    intervals = np.array([gini(1000, seed).interval for seed in range(1000)])
    assert 0.93 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 0.97


def test_gain_intervals_cover_the_long_run_gain():
    def gain(size, seed):
        rng = np.random.default_rng(seed)
        risk = rng.gamma(3, 1 / 3, size)
        claims = rng.poisson(risk).astype(float)
        deviances = (poisson_deviance(claims, mean) for mean in (risk, np.ones(size)))
        return deviance_gain(*deviances, np.arange(size), size)

    truth = gain(1_000_000, 1000).value
    intervals = np.array([gain(1000, seed).interval for seed in range(3000)])
    assert 0.93 < np.mean((intervals[:, 0] < truth) & (truth < intervals[:, 1])) < 0.98
