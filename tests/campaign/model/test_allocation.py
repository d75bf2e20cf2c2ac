import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array, vstack

from credsell_cli.campaign.model.allocation import Candidates, allocate


def problem(size, seed, *, ties=False):
    """Three products, about three offers to a unit, and a random choice of limits."""
    generator = np.random.default_rng(seed)
    _, unit = np.unique(generator.integers(0, size // 3, size), return_inverse=True)
    score = generator.integers(1, 6, size) if ties else generator.lognormal(2, 0.8, size)
    cost = generator.choice([0.0, 8, 15, 25], size) if ties else generator.uniform(1, 30, size)
    product, units = generator.integers(0, 3, size), unit.max() + 1
    offers = Candidates(unit, product, -np.sort(-score.astype(float)), cost, units, 3)
    capacity = np.floor(generator.uniform(0, 1, 5) * units * [0.4, 0.4, 0.4, 1, 12])
    return offers, np.where(generator.random(5) < 0.35, np.inf, capacity)


def optimum(offers, capacity, *, whole=True):
    size = len(offers)
    once = coo_array((np.ones(size), (offers.unit, np.arange(size))))
    uses = np.array([*(offers.product == k for k in range(3)), np.ones(size), offers.cost])
    limits = LinearConstraint(vstack([uses, once]), ub=[*capacity, *np.ones(offers.units)])
    settings = {"integrality": int(whole), "bounds": Bounds(0, 1), "options": {"mip_rel_gap": 0}}
    return -milp(-offers.score, constraints=limits, **settings).fun


def checked_score(offers, capacity, found):
    chosen = found.chosen
    assert len(set(offers.unit[chosen])) == chosen.sum() <= capacity[3]
    assert all((offers.product[chosen] == k).sum() <= capacity[k] for k in range(3))
    assert offers.cost[chosen].sum() <= capacity[4] + 1e-6
    return offers.score[chosen].sum()


@pytest.mark.parametrize("seed", range(16))
def test_the_optimum_is_within_the_gap_and_a_small_case_reaches_it(seed, capfd):
    offers, capacity = problem(36, seed, ties=seed % 2)
    best = optimum(offers, capacity)
    greedy, exact = (allocate(offers, capacity, core) for core in (0, 400))
    assert checked_score(offers, capacity, greedy) + greedy.gap >= best - 1e-6
    assert checked_score(offers, capacity, exact) == pytest.approx(best)
    assert exact.gap < 1e-6
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("seed", range(4))
def test_a_larger_case_comes_close_to_the_linear_relaxation(seed):
    offers, capacity = problem(4000, seed, ties=seed % 2)
    found, bound = allocate(offers, capacity, 60), optimum(offers, capacity, whole=False)
    assert checked_score(offers, capacity, found) + found.gap == pytest.approx(bound, rel=1e-5)
    assert found.gap < 2e-3 * bound
