import itertools
import warnings

import numpy as np
import pytest
from scipy import optimize, signal, special, stats

from credsell_cli.pseudodeductible.model.diagnostics import Quantiles, diagnose, leave_one_out


@pytest.fixture(scope="module")
def arviz():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return pytest.importorskip("arviz")


def chains(memory, length=600):
    noise = np.random.default_rng(0).normal(size=(4, length))
    return signal.lfilter([1], [1, -memory], noise)


TRACES = {
    "independent": chains(0),
    "slow": chains(0.97),
    "alternating": chains(-0.5),
    "odd length": chains(0.6, 101),
    "short": chains(0.6, 10),
    "heavy tails": np.exp(3 * chains(0.8)),
    "ties": chains(0.8).round(),
    "one chain apart": chains(0.5) + np.array([[0], [0], [0], [2]]),
    "one chain wider": chains(0.5) * np.array([[1], [1], [1], [4]]),
}


@pytest.mark.parametrize("name", TRACES)
def test_diagnostics_are_arvizs(arviz, name):
    trace, found = TRACES[name], diagnose(TRACES[name])
    assert found.rhat == pytest.approx(arviz.rhat(trace), rel=1e-9)
    assert found.ess == pytest.approx(arviz.ess(trace, method="bulk"), rel=1e-6)
    assert found.tail_ess == pytest.approx(arviz.ess(trace, method="tail"), rel=1e-6)


def test_stuck_chains_are_not_called_converged():
    found = diagnose(np.repeat([[1.0], [2.0]], 100, axis=1))
    assert found.rhat > 10
    assert found.ess < 10


def test_leave_one_out_is_arvizs(arviz):
    log_likelihood = -(np.random.default_rng(0).normal(size=(512, 30)) ** 2) * np.linspace(
        0.01, 1, 30
    )
    weights, pareto_k = arviz.psislw(-log_likelihood.T.copy())
    elpd, found_k = leave_one_out(log_likelihood)
    assert found_k == pytest.approx(pareto_k, abs=1e-9)
    assert elpd == pytest.approx(special.logsumexp(weights + log_likelihood.T, axis=1))


def test_leave_one_out_matches_refitting_a_normal_mean():
    rng = np.random.default_rng(0)
    seen = rng.normal(size=20)
    means = rng.normal(seen.mean(), 20**-0.5, (20_000, 1))
    others, variance = (seen.sum() - seen) / 19, 1 + 1 / 19
    exact = -0.5 * (seen - others) ** 2 / variance - 0.5 * np.log(variance)
    assert leave_one_out(-0.5 * (seen - means) ** 2)[0] == pytest.approx(exact, abs=0.01)


def test_leave_one_out_takes_equal_draws():
    elpd, pareto_k = leave_one_out(np.full((100, 2), -3.0))
    assert elpd == pytest.approx([-3, -3])
    assert not pareto_k.any()


@pytest.mark.parametrize("doubt", [1, 3])
@pytest.mark.parametrize("seed", range(3))
def test_a_range_spans_every_weighting_of_the_draws_that_the_doubt_allows(doubt, seed):
    rng = np.random.default_rng(seed)
    mean, variance = rng.lognormal(3, 0.5, 5), rng.lognormal(2, 2, 5)
    law = stats.gamma(mean**2 / variance, scale=variance / mean)

    def point(chance, weights):
        return optimize.brentq(lambda x: np.average(law.cdf(x), weights=weights) - chance, 0, 1e4)

    corners = set(itertools.product([1, doubt], repeat=5))
    found = Quantiles.of_sum(mean, variance, doubt)
    assert found.q10 == pytest.approx(min(point(0.1, weights) for weights in corners))
    assert found.q50 == pytest.approx(point(0.5, None))
    assert found.q90 == pytest.approx(max(point(0.9, weights) for weights in corners))


def test_doubt_of_three_moves_the_ends_to_one_draw_in_28():
    """With those beyond an end counted three times, they are 3 in 30."""
    draws = np.arange(1.0, 2802)
    for found in Quantiles.of(draws, 3), Quantiles.of_sum(draws, 0 * draws, 3):
        assert list(vars(found).values()) == pytest.approx([101, 1401, 2701], rel=1e-4)
    assert Quantiles.of_sum(np.zeros(4), np.zeros(4), 3) == Quantiles(0, 0, 0)
