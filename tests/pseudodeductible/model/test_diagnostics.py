import warnings

import numpy as np
import pytest
from scipy import signal, special

from credsell_cli.pseudodeductible.model.diagnostics import diagnose, leave_one_out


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
