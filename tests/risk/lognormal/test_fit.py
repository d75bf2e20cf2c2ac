from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import poisson

from credsell_cli.core.errors import DataError
from credsell_cli.core.progress import no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.lognormal import Lognormal, fitting
from credsell_cli.risk.lognormal.coordinates import FreeParameters
from credsell_cli.risk.lognormal.likelihood import likelihood
from credsell_cli.risk.lognormal.passes import Passes
from credsell_cli.risk.options import FitOptions
from tests.risk.lognormal.truth import PAPER, brute_log_likelihood, even, score, simulate

KEYS = ("collective", "log_variance", "correlation", "household_correlation")


def fit(history, **options):
    return Lognormal.fit(history, FitOptions(**{"shocks": "ignore", "balance": False} | options))


def misses(found, truth):
    """Each estimated parameter's distance from the truth, in standard errors."""
    errors = found.diagnostics["standard_errors"]
    gaps = np.concatenate(
        [np.ravel((getattr(found.parameters, k) - getattr(truth, k)) / errors[k]) for k in KEYS]
    )
    return gaps[np.isfinite(gaps)]


def warned(found, words):
    return any(words in warning for warning in found.warnings)


@pytest.mark.parametrize(("rate", "household"), [(0.5, 0.4), (300.0, 0.4), (1.0, 0.005)])
def test_the_gradient_is_the_slope_of_the_likelihood(rate, household):
    history = simulate(PAPER, 15, rate=rate, largest=3, holding=0.8)
    book = Passes.over(InMemory(history), np.ones(3, dtype=bool), False)
    coordinates = FreeParameters(np.ones((3, 3), dtype=bool), False, True)
    point = coordinates.point(np.array([0.9, 1.0, 1.2]), 0.2 + 0.3 * np.eye(3), household)

    def at(point):
        return likelihood(coordinates, point, book, "", no_progress)

    slopes = [(at(point + h).value - at(point - h).value) / 2e-3 for h in 1e-3 * np.eye(10)]
    np.testing.assert_allclose(at(point).gradient, slopes, rtol=2e-3, atol=1e-2)


def test_the_fit_is_the_top_of_a_brute_force_likelihood():
    history = simulate(even(2, 0.6, 0.7, 0.35), 50, seed=2, rate=2.0)
    found = fit(history)
    best, top = found.parameters, brute_log_likelihood(found.parameters, history, 11)
    assert found.diagnostics["log_likelihood"] == pytest.approx(top, abs=0.05)
    for sign in (-1, 1):
        for change in (
            {"collective": best.collective * (1 + sign * 0.05)},
            {"log_variance": best.log_variance * (1 + sign * 0.1)},
            {"correlation": best.correlation + sign * 0.04 * (1 - np.eye(2))},
            {"household_correlation": best.household_correlation + sign * 0.05},
        ):
            assert brute_log_likelihood(replace(best, **change), history, 11) < top


def test_the_papers_parameters_are_recovered():
    found = fit(simulate(PAPER, 5000, rate=0.5))
    assert found.diagnostics["converged"]
    assert not found.warnings
    assert len(misses(found, PAPER)) == 13
    assert np.abs(misses(found, PAPER)).max() < 3
    assert found.diagnostics["independence_test"]["degrees_of_freedom"] == 4
    assert found.signal_p_value < 1e-20


def test_eight_products():
    truth = even(8, 0.4, 0.5)
    found = fit(simulate(truth, 300, rate=5.0, largest=1, holding=0.6))
    assert found.diagnostics["converged"]
    assert np.abs(misses(found, truth)).max() < 4


def test_standard_errors_match_the_spread_of_estimates():
    truth = even(2, 0.5, 0.6, 0.3)
    gaps = [misses(fit(simulate(truth, 400, seed=seed, rate=2.0)), truth) for seed in range(16)]
    assert 0.75 < np.sqrt(np.mean(np.concatenate(gaps) ** 2)) < 1.25


def test_the_independence_test_is_the_ratio_to_separate_fits():
    history = simulate(even(2, 0.5, 0.3), 800, rate=1.0, largest=1)
    found = fit(history).diagnostics
    apart = [
        fit(History(("p",), history.claims[[k]], history.expected[[k]])).diagnostics
        for k in range(2)
    ]
    statistic = 2 * (found["log_likelihood"] - sum(each["log_likelihood"] for each in apart))
    assert found["independence_test"]["statistic"] == pytest.approx(statistic, abs=0.05)
    assert apart[0]["independence_test"]["p_value"] is None


def test_independent_products_are_seldom_called_related():
    truth = even(2, 0.5, 0.0)
    books = (simulate(truth, 300, seed=seed, rate=1.0, largest=1) for seed in range(20))
    chances = np.array([fit(book).signal_p_value for book in books])
    assert (chances < 0.05).sum() <= 3
    assert 0.3 < chances.mean() < 0.7


def test_an_unbalanced_tariff_moves_only_the_collective():
    history = simulate(PAPER, 500, rate=1.0)
    found = fit(history).parameters
    scaled = fit(replace(history, expected=history.expected * 40)).parameters
    np.testing.assert_allclose(scaled.collective * 40, found.collective, rtol=1e-3)
    np.testing.assert_allclose(scaled.log_variance, found.log_variance, atol=2e-3)


def test_unit_collective():
    history = simulate(replace(PAPER, collective=np.full(3, 1.3)), 500, rate=1.0)
    free, fixed = fit(history), fit(history, unit_collective=True)
    assert (fixed.parameters.collective == 1).all()
    assert np.isnan(fixed.diagnostics["standard_errors"]["collective"]).all()
    assert fixed.diagnostics["log_likelihood"] < free.diagnostics["log_likelihood"] - 10


def test_order_numbering_and_members_without_history_change_nothing():
    history = simulate(PAPER, 300, rate=1.0, holding=0.6)
    order = np.random.default_rng(0).permutation(np.flatnonzero(history.expected.any(axis=0)))
    assert len(order) < history.customers
    shuffled = replace(history.take(order), households=5 - 3 * history.households[order])
    assert fit(shuffled).parameters.to_document() == fit(history).parameters.to_document()


def test_pooled_copies_count_in_full():
    history = simulate(PAPER, 300, rate=2.0, largest=1)
    once, four = fit(history), fit(history.take(np.tile(np.arange(300), 4)))
    assert four.diagnostics["log_likelihood"] == pytest.approx(
        4 * once.diagnostics["log_likelihood"], abs=0.02
    )
    np.testing.assert_allclose(2 * four.correlation_se, once.correlation_se, rtol=0.03)


def test_a_warm_start_on_a_sample_ends_on_the_whole_book(monkeypatch):
    history = simulate(even(2, 0.5, 0.6, 0.3), 1500, rate=1.0)
    whole = fit(history).parameters
    monkeypatch.setattr(fitting, "_ROUGH_HOUSEHOLDS", 200)
    np.testing.assert_allclose(fit(history).parameters.correlation, whole.correlation, atol=2e-3)


def test_without_households_their_correlation_is_not_estimated():
    history = simulate(PAPER, 400, rate=2.0, largest=1)
    found = fit(history)
    assert found.parameters.household_correlation == 0
    assert np.isnan(found.diagnostics["standard_errors"]["household_correlation"])
    assert not found.warnings
    assert warned(fit(replace(history, households=np.arange(400))), "too few households")


def test_one_product_in_large_households():
    truth = even(1, 0.6, 0, 0.5)
    found = fit(simulate(truth, 120, rate=1.0, largest=40))
    assert np.abs(misses(found, truth)).max() < 3
    assert found.signal_p_value is None
    assert found.diagnostics["independence_test"]["p_value"] < 1e-10


def test_a_product_with_no_claims_leaves_the_others_alone():
    history = simulate(PAPER, 400, rate=1.0)
    history.claims[1] = 0
    found = fit(history)
    rest = History(("a", "b"), history.claims[::2], history.expected[::2], history.households)
    assert warned(found, "md has no claims")
    np.testing.assert_array_equal(
        found.parameters.log_variance[::2], fit(rest).parameters.log_variance
    )
    assert np.isnan(found.correlation[0, 1])
    assert np.ptp(score(found.parameters, history).mean[1]) < 1e-15


def test_a_book_with_no_claims_at_all():
    history = simulate(PAPER, 30)
    found = fit(replace(history, claims=0 * history.claims))
    assert sum("no claims" in warning for warning in found.warnings) == 3
    assert (score(found.parameters, history).mean > 0).all()


def test_a_pair_with_no_joint_holders_gets_no_correlation():
    history = simulate(even(3, 0.5, 0.4), 900, rate=2.0, largest=1)
    first = np.arange(900) < 450
    found = fit(history.only(np.array([first, ~first, np.ones(900, bool)])))
    assert found.parameters.correlation[0, 1] == 0
    assert np.isnan(found.correlation[0, 1])
    assert warned(found, "p0 with p1")
    assert found.diagnostics["independence_test"]["degrees_of_freedom"] == 2


def twins(model, **settings):
    """A book in which each household is one customer twice over."""
    history = simulate(model, 200, largest=1, **settings).take(np.repeat(np.arange(200), 2))
    return replace(history, households=np.repeat(np.arange(200), 2))


def opposites():
    history = simulate(even(1, 0.5, 0), 400, rate=3.0, largest=1, spread=0.0)
    ranks = history.claims[0].argsort().argsort()
    return replace(history, households=np.minimum(ranks, 399 - ranks))


def same_twice():
    history = simulate(even(1, 0.5, 0), 300, rate=2.0, largest=1)
    return History(("a", "b"), history.claims[[0, 0]], history.expected[[0, 0]])


def one_claimant():
    return History(("a",), np.eye(1, 300) * 50, np.full((1, 300), 0.2))


@pytest.mark.parametrize(
    ("history", "words"),
    [
        (History(("a",), np.ones((1, 50)), np.ones((1, 50))), "variance of a is on its boundary"),
        (one_claimant(), "upper boundary"),
        (same_twice(), "correlations are on their boundary"),
        (opposites(), "household correlation is on its boundary of 0"),
        (twins(PAPER, rate=0.5), "boundary"),
        (twins(even(1, 0.5, 0), rate=2.0), "household correlation is on its boundary of 1"),
    ],
)
def test_boundaries_are_reached_and_stated(history, words):
    found = fit(history)
    assert found.diagnostics["converged"]
    assert any(words in statement for statement in found.diagnostics["boundary"])
    assert warned(found, words)
    assert (score(Lognormal.from_document(found.parameters.to_document()), history).mean > 0).all()


def test_a_fit_that_stops_short_says_so(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_STEPS", 0)
    found = fit(simulate(PAPER, 100, rate=1.0))
    assert not found.diagnostics["converged"]
    assert warned(found, "did not converge")


@pytest.mark.parametrize("seed", range(20))
def test_small_and_odd_books_give_usable_parameters(seed):
    rng = np.random.default_rng(seed)
    products, correlation = rng.integers(1, 4), rng.choice([0.0, 0.5, 1.0])
    variance = rng.choice([0.0, 0.3, 1.0], products)
    truth = even(products, variance, correlation, correlation * rng.choice([0.0, 1.0]))
    rate, households = rng.choice([0.05, 1.0, 300.0]), rng.choice([1, 5, 40])
    history = simulate(truth, households, seed=seed, rate=rate, largest=3, holding=0.8)
    found = fit(history)
    posterior = score(Lognormal.from_document(found.parameters.to_document()), history)
    assert found.diagnostics["converged"]
    assert (posterior.mean > 0).all()
    assert np.isfinite(posterior.variance).all()


def test_fifty_products():
    truth = even(50, 0.4, 0.5)
    history = simulate(truth, 750, rate=8.0, largest=1)
    # Neighbours alone are held together, which keeps the number of parameters small.
    first = np.arange(750) % 25
    found = fit(history.only(np.arange(50)[:, None] // 2 == first))
    assert found.diagnostics["converged"]
    assert found.diagnostics["free_parameters"] == 125
    assert np.nanmean(np.diag(found.correlation, 1)) == pytest.approx(0.5, abs=0.1)


def test_sparse_claims_with_large_variances_are_fitted_without_bias():
    """Expectation propagation without its correction is four standard errors low here."""
    truth = even(2, 4.0, 0.7, 0.3)
    assert np.abs(misses(fit(simulate(truth, 20_000, rate=0.05, largest=3)), truth)).max() < 2.5


@pytest.mark.parametrize("variance", [0.05, 0.5, 2.0, 4.0, 6.0])
@pytest.mark.parametrize(("correlation", "rate"), [(0.0, 0.02), (0.3, 0.02), (0.7, 0.3), (0.5, 5)])
def test_the_log_likelihood_matches_a_fine_grid(variance, correlation, rate):
    model = even(2, variance, correlation)
    history = simulate(model, 1000 if rate < 1 else 30, rate=rate, largest=1, spread=0.0)
    history = history.take(history.claims.max(axis=0) < 100)
    z = np.linspace(-8, 8, 641)
    precision = np.linalg.inv(model.correlation)
    density = np.exp(
        -precision[0, 0] * (z**2 + z[:, None] ** 2) / 2 - precision[0, 1] * np.outer(z, z)
    )
    rates = rate * np.exp(np.sqrt(variance) * z - variance / 2)
    chances = poisson.pmf(np.arange(100)[:, None], rates)
    table = chances @ density @ chances.T / density.sum()
    wanted = np.log(table[tuple(history.claims.astype(int))]).sum()

    coordinates = FreeParameters(np.ones((2, 2), dtype=bool), True, False)
    point = coordinates.point(model.collective, variance * model.correlation, 0.0)
    book = Passes.over(InMemory(history), np.ones(2, dtype=bool), False)
    found = likelihood(coordinates, point, book, "", no_progress).value
    assert found == pytest.approx(wanted, abs=0.01 * max(variance, 1) if correlation else 1e-3)


def test_the_errors_of_the_profiles_moments_follow_from_those_of_the_parameters():
    found = fit(simulate(even(2, 0.5, 0.6), 2000, rate=2.0, largest=1))
    model, errors = found.parameters, np.linalg.norm(found.moments.errors, axis=1)
    wanted = model.collective**2 * np.expm1(model.log_variance)
    np.testing.assert_allclose(found.moments.between.diagonal(), wanted)
    wanted = found.diagnostics["standard_errors"]["collective"]
    np.testing.assert_allclose(errors[:2], wanted, rtol=0.01)


def test_too_many_products_are_refused():
    with pytest.raises(DataError, match="up to 60 products"):
        fit(simulate(even(61, 0.5, 0.5), 5))


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"collective": [1, 0, 1]}, "above 0"),
        ({"log_variance": [0.5, -0.1, 0.5]}, "log_variance"),
        ({"log_variance": [0.5, 50, 0.5]}, "log_variance"),
        ({"correlation": (2 * np.eye(3)).tolist()}, "diagonal"),
        ({"correlation": (1.9 * np.eye(3) - 0.9).round(9).tolist()}, "semi-definite"),
        ({"household_correlation": 1.5}, "household_correlation"),
        ({"household_correlation": "0.4"}, "must be a number"),
        ({"log_shocks": (1.9 * np.eye(3) - 0.9).round(9).tolist()}, "semi-definite"),
        ({"log_shocks": (50 * np.eye(3)).tolist()}, "log_shocks"),
        ({"balance": [1, 1, 1]}, "by name"),
        ({"balance": {"own_history": [1, 1, 1]}}, "no_history"),
    ],
)
def test_wrong_documents_are_refused(change, words):
    with pytest.raises(DataError, match=words):
        Lognormal.from_document(PAPER.to_document() | change)


def test_the_household_correlation_may_be_left_out():
    document = PAPER.to_document()
    del document["household_correlation"]
    assert Lognormal.from_document(document).household_correlation == 0
