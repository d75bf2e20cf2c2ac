import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from credsell_cli.core.progress import no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.rows import Rows
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.lognormal import Lognormal
from credsell_cli.risk.lognormal.coordinates import FreeParameters
from credsell_cli.risk.lognormal.likelihood import likelihood
from credsell_cli.risk.lognormal.passes import Passes
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.parameters import load_parameters
from tests.risk.lognormal.truth import even, log_integral, score

SHOCKS = np.array([[0.8, 0.5], [0.5, 0.6]])


def by_period(model, people, periods, *, rate, size=1, holding=1.0, seed=0):
    """A history, and its claims and expected claims as (periods, products, people)."""
    rng, products = np.random.default_rng(seed), len(model.products)
    homes, shared, zero = np.arange(people) // size, model.household_correlation, np.zeros(products)
    normal = rng.multivariate_normal(zero, model.correlation - shared, people)
    normal += np.sqrt(shared) * rng.normal(size=(people, 1))[homes]
    logs = normal * np.sqrt(model.log_variance) - model.log_variance / 2
    shocks = rng.multivariate_normal(
        -model.log_shocks.diagonal() / 2, model.log_shocks, (people, periods)
    )
    expected = rate * (rng.random(shocks.shape) < holding)
    claims = rng.poisson(expected * np.exp(logs[:, None] + shocks)).astype(float)
    person, period, product = held = np.nonzero(expected)
    rows = Rows(person, product, period, claims[held], expected[held])
    history = replace(
        History.of(rows, model.products, people), households=homes if size > 1 else None
    )
    return history, claims.transpose(1, 2, 0), expected.transpose(1, 2, 0)


@pytest.mark.parametrize(
    ("variance", "rate", "size"), [(0.3, 0.3, 1), (0.5, 0.5, 2), (2.0, 2.0, 1)]
)
def test_scores_match_a_brute_force_integral(variance, rate, size):
    model = replace(even(2, variance, 0.5, 0.3), log_shocks=SHOCKS)
    history, *cells = by_period(model, 3 * size, 3, rate=rate, size=size, holding=0.7)
    found = score(model, history)
    for first in range(0, 3 * size, size):
        claims, expected = (
            np.pad(c[..., first : first + size], [(1, 0), (0, 0), (0, 0)]) for c in cells
        )
        logs = []
        for claims[0, 1, 0] in range(3):
            logs.append(log_integral(model, claims, expected))
        mean, square = np.exp(np.array(logs[1:]) - logs[0])
        assert found.mean[1, first] == pytest.approx(mean, rel=0.003)
        assert found.variance[1, first] == pytest.approx(square - mean**2, rel=0.04)


def test_the_gradient_is_the_slope_of_the_likelihood():
    model = replace(even(2, 0.5, 0.5, 0.3), log_shocks=SHOCKS)
    history = by_period(model, 40, 4, rate=0.5, size=2, holding=0.7)[0]
    book, free = Passes.over(InMemory(history), np.ones(2, bool), True), np.ones((2, 2), bool)
    coordinates = FreeParameters(free, False, True, free)
    point = coordinates.point(np.array([0.9, 1.2]), 0.2 + 0.3 * np.eye(2), 0.3, SHOCKS)

    def at(point):
        return likelihood(coordinates, point, book, "", no_progress)

    slopes = [(at(point + h).value - at(point - h).value) / 2e-3 for h in 1e-3 * np.eye(9)]
    np.testing.assert_allclose(at(point).gradient, slopes, rtol=2e-3, atol=1e-2)


def test_a_file_of_format_2_scores_as_it_says():
    path = Path(__file__).parents[2] / "fixtures" / "lognormal_format_2.json"
    saved, loaded = json.loads(path.read_text()), load_parameters(path)
    history, *cells = by_period(loaded.model, 1, 2, rate=0.5)
    claims, expected = (np.pad(c * [[0], [1]], [(1, 0), (0, 0), (0, 0)]) for c in cells)
    before = log_integral(loaded.model, claims, expected)
    claims[0, 0] = 1
    wanted = np.exp(log_integral(loaded.model, claims, expected) - before)
    found = score(loaded.model, history.only(np.array([[False], [True]]))).mean[0, 0]
    assert found == pytest.approx(wanted * saved["balance"]["one_product"][0][1], rel=0.002)


def test_shocks_of_no_size_change_nothing():
    model = even(2, 0.6, 0.5, 0.3)
    still = replace(model, log_shocks=np.zeros((2, 2)))
    history = by_period(still, 40, 5, rate=0.4, size=2, holding=0.7)[0]
    np.testing.assert_allclose(score(still, history).mean, score(model, history).mean, rtol=0.003)


def test_storms_are_not_taken_for_lasting_risk():
    truth = replace(even(2, 0.2, 0.0), log_shocks=np.ones((2, 2)))
    history = by_period(truth, 8000, 5, rate=0.2)[0]
    separated, ignored = (Lognormal.fit(history, FitOptions(shocks=s)) for s in ("auto", "ignore"))
    assert separated.shocks.separate
    assert separated.diagnostics["converged"]
    assert separated.signal_p_value > 0.05 > ignored.signal_p_value
    np.testing.assert_allclose(separated.parameters.log_shocks, 1.0, atol=0.1)
    np.testing.assert_allclose(separated.parameters.log_variance, 0.2, atol=0.07)

    def best_tenth(fit):
        profiles = score(fit.parameters, history.only(np.array([[True], [False]]))).mean[1]
        return np.sort(profiles)[:800].mean()

    assert best_tenth(ignored) < 0.87
    assert best_tenth(separated) == pytest.approx(1, abs=0.05)


def test_a_book_without_shocks_is_fitted_without_them():
    truth = replace(even(2, 0.5, 0.5), log_shocks=np.zeros((2, 2)))
    history = by_period(truth, 1500, 4, rate=0.5)[0]
    assert Lognormal.fit(history, FitOptions()).parameters.log_shocks is None
    forced = Lognormal.fit(history, FitOptions(shocks="separate"))
    assert forced.diagnostics["converged"]
    assert np.abs(Lognormal.from_document(forced.parameters.to_document()).log_shocks).max() < 0.1
