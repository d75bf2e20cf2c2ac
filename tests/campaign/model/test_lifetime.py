from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from credsell_cli.campaign.model.distribution import exact_distribution
from credsell_cli.campaign.model.lifetime import Lifetime
from credsell_cli.campaign.model.prospects import Prospects

RUNS = 400_000


def simulated(life, dispersion, cv):
    """One prospect's profit, year by year, at one true profile."""
    generator = np.random.default_rng(0)
    rate = 0.3 * (generator.gamma(1 / dispersion, dispersion, RUNS) if dispersion else 1)
    in_force, profit = generator.random(RUNS) < 0.6, np.full(RUNS, -15.0)
    for year in range(life.years):
        claims = generator.poisson(rate, RUNS)
        cost = 2000 * (generator.gamma(claims / cv**2, cv**2) if cv else claims)
        profit += in_force * (950 - cost) / (1 + life.discount_rate) ** year
        in_force &= generator.random(RUNS) < life.retention
    return profit


@pytest.mark.parametrize(
    ("life", "dispersion", "cv"),
    [(Lifetime(5, 0.8, 0.1), 0.5, 0.7), (Lifetime(3, 1, 0.05), 0.3, 0), (Lifetime(4, 0.5), 0, 0)],
)
def test_a_lifetime_has_the_simulated_moments_and_distribution(life, dispersion, cv):
    one = Prospects(*np.array([[0.6], [950], [0.3], [dispersion], [2000], [15]]), cv, life)
    draws, total = simulated(life, dispersion, cv), one.total()
    assert total.mean == pytest.approx(draws.mean(), abs=4 * total.sd / RUNS**0.5)
    assert total.sd == pytest.approx(draws.std(), rel=0.01)
    assert total.skewness == pytest.approx(stats.skew(draws), abs=0.06)

    ten = one.take(np.zeros(10, dtype=int))
    exact, sums = exact_distribution(ten, 100_000), draws.reshape(-1, 10).sum(axis=1)
    assert exact.interval(0.9) == pytest.approx(np.quantile(sums, [0.05, 0.95]), abs=0.2 * total.sd)
    centred = exact.profits - ten.total().mean
    moments = [(exact.probabilities * centred**power).sum() for power in (2, 3)]
    assert moments == pytest.approx([10 * total.variance, 10 * total.third], rel=1e-3)


def test_the_annuity_is_the_geometric_sum_and_no_retention_is_one_year():
    assert Lifetime(5, 0.8, 0.1).annuity == pytest.approx(sum((0.8 / 1.1) ** t for t in range(5)))
    one = Prospects(*np.array([[0.1], [950], [0.3], [0.2], [2000], [15]]), 0.5)
    lapsing = replace(one, lifetime=Lifetime(9, 0, 0.1))
    assert vars(lapsing.total()) == pytest.approx(vars(one.total()))
