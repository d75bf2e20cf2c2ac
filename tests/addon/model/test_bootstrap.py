import numpy as np
import pytest

from benchmarks.addon import coverage
from credsell_cli.addon.model.bootstrap import MAX_GROUPS, Bootstrap


@pytest.mark.parametrize("customers", [2000, 12 * MAX_GROUPS + 5])
def test_interval_agrees_with_the_delta_method(customers):
    random = np.random.default_rng(0)
    # Sorted errors: groups that were not dealt at random would give another interval.
    baseline = np.sort(random.normal(size=customers))
    errors = 0.9 * baseline + random.normal(0, 0.2, customers)
    found = Bootstrap(baseline, 2000, 0.95, seed=1).estimate(errors)

    ratio = (errors @ errors) / (baseline @ baseline)
    se = np.linalg.norm(errors**2 - ratio * baseline**2) / (baseline @ baseline)
    assert found.scaled_sse == pytest.approx(ratio)
    assert found.interval == pytest.approx((ratio - 1.96 * se, ratio + 1.96 * se), abs=0.25 * se)


def test_pairing_resolves_a_difference_that_separate_intervals_hide():
    baseline, errors = np.random.default_rng(0).normal(size=(2, 500))
    bootstrap = Bootstrap(baseline, 500, 0.95, seed=0)
    assert bootstrap.estimate(baseline).interval == (1, 1)
    assert bootstrap.estimate(0.999 * errors).interval[1] > bootstrap.estimate(errors).interval[0]
    assert bootstrap.difference(0.999 * errors, errors).interval[1] < 0


def test_resamples_without_a_baseline_error_or_any_spread_are_left_out():
    found = Bootstrap(np.array([0.0, 0.0, 2.0]), 200, 0.95, seed=0).estimate(np.ones(3))
    assert 0 <= found.interval[0] < found.scaled_sse == 0.75 < found.interval[1] < 10


def test_intervals_cover_on_small_books():
    covered, _ = coverage(200, between=0.5, frequency=0.2, books=1000)
    assert covered.min() >= 0.93
