import itertools
import math
from collections import defaultdict
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy import stats

from credsell_cli.campaign.model.distribution import (
    Distribution,
    exact_distribution,
    normal_interval,
    shifted_gamma,
)
from credsell_cli.campaign.model.prospects import Cumulants, Prospects
from credsell_cli.campaign.simulate import draw_campaign

QUICK = 100_000


def prospects(sale, premium, claims, severity, cost, dispersion=0.0, cv=0.0, size=1):
    values = np.broadcast_arrays(sale, premium, claims, dispersion, severity, cost, np.ones(size))
    return Prospects(*(np.array(value, dtype=float) for value in values[:-1]), cv)


def varied(size, seed=1, cv=0.0, parameter_risk=False):
    generator = np.random.default_rng(seed)
    return draw_campaign(size, generator, severity_cv=cv, parameter_risk=parameter_risk).prospects


def counts(mean, dispersion):
    if dispersion == 0:
        return stats.poisson(mean)
    return stats.nbinom(1 / dispersion, 1 / (1 + mean * dispersion))


def enumerated(chosen, most_claims):
    """Every outcome with its probability, as two arrays in order of profit."""
    total = {0.0: 1.0}
    for i in range(len(chosen)):
        sale, cost = chosen.sale_probability[i], chosen.contact_cost[i]
        chances = counts(chosen.claims[i], chosen.dispersion[i]).pmf(range(most_claims))
        outcomes = [(-cost, 1 - sale)] + [
            (chosen.premium[i] - cost - n * chosen.severity[i], sale * chance)
            for n, chance in enumerate(chances)
        ]
        merged = defaultdict(float)
        for (a, p), (b, q) in itertools.product(total.items(), outcomes):
            merged[round(a + b, 9)] += p * q
        total = merged
    return np.array(sorted(total.items())).T


def simulated(chosen, runs, seed=0):
    """Total profits, drawn claim by claim without the package's sampler."""
    generator = np.random.default_rng(seed)
    run, who = np.nonzero(generator.random((runs, len(chosen))) < chosen.sale_probability)
    mean = chosen.claims[who]
    if chosen.dispersion.any():
        mean = mean * generator.gamma(1 / chosen.dispersion[who], chosen.dispersion[who])
    sale = np.repeat(np.arange(len(who)), generator.poisson(mean))
    sizes = chosen.severity[who[sale]]
    if chosen.severity_cv:
        sizes = generator.gamma(chosen.severity_cv**-2, sizes * chosen.severity_cv**2)
    income = np.bincount(run, chosen.premium[who], runs) - np.bincount(run[sale], sizes, runs)
    return income - chosen.contact_cost.sum()


def test_the_published_prospect():
    mean, variance, _ = prospects(0.069, 949, 0.95 * 0.375, 2025, 15).cumulants()
    assert mean[0] == pytest.approx(0.70396875, abs=1e-10)
    assert variance[0] == pytest.approx(104125.9988, abs=1e-4)


def test_severity_and_parameter_risk_widen_the_variance_by_the_formula():
    sale, profile, se, expected, size, cv = 0.069, 0.95, 0.6, 0.375, 2025, 1.5
    claims = profile * expected
    chosen = prospects(sale, 949, claims, size, 15, (se / profile) ** 2, cv)
    variance = sale * (1 - sale) * (949 - claims * size) ** 2
    variance += sale * size**2 * (claims * (1 + cv**2) + expected**2 * se**2)
    assert chosen.total().variance == pytest.approx(variance, rel=1e-13)


@pytest.mark.parametrize("dispersion", [0.0, 0.4, [0.0, 0.4, 1e-4, 0.1]])
@pytest.mark.parametrize(
    ("premium", "severity"),
    [
        ([949, 700, 1200, 800], [2025, 1500, 900, 2600]),
        ([1000, 1000, 500, 2000], 500),  # lumps coincide, one of them at exactly zero
        ([9.49, 7.1, 12, 8], [20.25, 15, 9.01, 26]),
    ],
)
def test_round_amounts_match_enumeration_with_no_grid_error(premium, severity, dispersion):
    cost = min(premium) / 4
    chosen = prospects(
        [0.3, 0.07, 0.6, 1], premium, [0.3, 0.5, 0.2, 0.1], severity, cost, dispersion
    )
    profits, chances = enumerated(chosen, 17)
    found = exact_distribution(chosen)
    assert found.resolution == 0
    places = np.searchsorted(found.profits, profits[chances > 1e-9] - 1e-6)
    assert found.probabilities[places] == pytest.approx(chances[chances > 1e-9], abs=1e-9)
    assert found.loss_probability() == pytest.approx(chances[profits < 0].sum(), abs=1e-9)
    ends = profits[np.searchsorted(np.cumsum(chances), [0.025, 0.975])]
    assert found.interval(0.95) == pytest.approx(ends)
    worst = np.diff(np.minimum(np.cumsum(chances), 0.05), prepend=0)
    assert found.expected_shortfall(0.05) == pytest.approx(worst @ profits / 0.05, rel=1e-6)
    deviations = profits - profits @ chances
    assert chosen.total().third == pytest.approx(deviations**3 @ chances, rel=1e-6)


@pytest.mark.parametrize("seed", range(4))
def test_any_amounts_match_enumeration_within_the_stated_error(seed):
    draw = np.random.default_rng(seed).uniform
    chosen = prospects(
        draw(0, 1, 4), draw(500, 1500, 4), draw(0, 0.6, 4), draw(900, 3000, 4), draw(0, 30, 4)
    )
    profits, chances = enumerated(chosen, 12)
    found = exact_distribution(chosen, QUICK)
    assert 0 < found.resolution < 0.01 * chosen.total().sd
    for level in np.linspace(0.005, 0.995, 34):
        true = profits[np.searchsorted(np.cumsum(chances), level)]
        assert abs(found.quantile(level) - true) <= found.resolution
    least, most = (chances[profits < side * found.resolution].sum() for side in (-1, 1))
    assert least - 1e-8 <= found.loss_probability() <= most + 1e-8


@pytest.mark.parametrize(("cv", "parameter_risk"), [(0, False), (2, False), (0, True), (1, True)])
def test_hundreds_of_prospects_match_simulation(cv, parameter_risk):
    chosen = varied(200, cv=cv, parameter_risk=parameter_risk)
    totals = simulated(chosen, 40_000)
    found = exact_distribution(chosen, QUICK)
    cumulative = partial(np.interp, xp=found.profits, fp=np.cumsum(found.probabilities))
    assert stats.kstest(totals, cumulative, method="asymp").pvalue > 0.001
    low, high = found.interval(0.95)
    assert np.mean((low <= totals) & (totals <= high)) == pytest.approx(0.95, abs=0.004)
    assert found.loss_probability() == pytest.approx(np.mean(totals < 0), abs=0.008)
    worst = np.sort(totals)[:2000].mean()
    assert found.expected_shortfall(0.05) == pytest.approx(worst, rel=0.03)


@pytest.mark.parametrize("scale", [1, 40])
@pytest.mark.parametrize(("cv", "parameter_risk"), [(0, False), (1.5, True)])
def test_twenty_thousand_prospects_keep_their_three_cumulants(cv, parameter_risk, scale):
    chosen = varied(20_000, cv=cv, parameter_risk=parameter_risk)
    chosen = replace(chosen, claims=chosen.claims * scale, premium=chosen.premium * scale)
    total, found = chosen.total(), exact_distribution(chosen, QUICK)
    deviations = found.profits - total.mean
    assert found.probabilities.min() >= 0
    assert found.probabilities[[0, -1]].max() < 1e-10
    assert deviations @ found.probabilities == pytest.approx(0, abs=1e-7 * total.sd)
    assert deviations**2 @ found.probabilities == pytest.approx(total.variance, rel=1e-4)
    assert deviations**3 @ found.probabilities == pytest.approx(total.third, rel=1e-4)
    approximate = shifted_gamma(total)
    assert approximate.interval(0.95) == pytest.approx(found.interval(0.95), abs=0.003 * total.sd)
    assert approximate.loss_probability() == pytest.approx(found.loss_probability(), abs=2e-4)


@pytest.mark.parametrize("dispersion", [0.0, 0.3])
def test_fifty_thousand_expected_claims_follow_the_count_distribution(dispersion):
    found = exact_distribution(prospects(1, 5020, 50, 100, 0, dispersion, size=1000))
    claims = counts(50_000, dispersion / 1000)
    assert found.interval(0.95) == tuple(5_020_000 - 100 * claims.ppf([0.975, 0.025]))
    assert found.loss_probability() == pytest.approx(claims.sf(50_200), abs=1e-8)


def test_a_lump_at_break_even_is_no_loss_when_claim_sizes_vary():
    """One sale with no claim pays for exactly the sixty contacts."""
    found = exact_distribution(prospects(0.03, 900, 0.3, 2000, 15, cv=1, size=60))
    loss = stats.binom.pmf(0, 60, 0.03)
    for sales, claims in itertools.product(range(1, 16), range(1, 30)):
        chance = stats.binom.pmf(sales, 60, 0.03) * stats.poisson.pmf(claims, 0.3 * sales)
        loss += chance * stats.gamma.sf(900 * (sales - 1), claims, scale=2000)
    assert found.loss_probability() == pytest.approx(loss, abs=1e-5)


@pytest.mark.parametrize("size", [30, 150, 500])
def test_the_chance_of_a_loss_on_the_published_economics(size):
    """Alike prospects make lumps, by number of sales and of claims, at any size."""
    sales = np.arange(1, size + 1)
    loss = stats.poisson.sf((949 * sales - 15 * size) // 2025, 0.35625 * sales)
    chances = stats.binom.pmf(np.arange(size + 1), size, 0.069)
    found = exact_distribution(prospects(0.069, 949, 0.35625, 2025, 15, size=size))
    assert found.loss_probability() == pytest.approx(chances @ np.append(1, loss), abs=1e-4)


def test_selling_nothing_stays_an_exact_lump():
    found = exact_distribution(prospects(0.01, 100 * math.pi, 0.3, 2000, 15, cv=1), QUICK)
    assert found.interval(0.95) == (-15, -15)


@pytest.mark.parametrize(
    ("chosen", "profit"),
    [
        (prospects(0.5, 1, 1, 1, 1).take(slice(0)), 0),
        (prospects(0, 900, 0.3, 2000, 15, size=2), -30),
        (prospects(1, 900, 0, 2000, 15), 885),
        (prospects(1, 900, 1e-300, 2000, 15), 885),
    ],
)
def test_a_certain_profit(chosen, profit):
    for found in (exact_distribution(chosen), shifted_gamma(chosen.total())):
        assert found.interval(0.95) == (profit, profit)
        assert found.expected_shortfall(0.05) == profit
        assert found.loss_probability() == (profit < 0)
        assert found.histogram()[1].sum() == 1


@pytest.mark.parametrize("seed", range(25))
def test_extreme_economics_keep_the_mean_and_the_variance(seed):
    generator = np.random.default_rng(seed)
    size, currency = generator.integers(1, 30), 10.0 ** generator.integers(-6, 9)

    def spread(low, high):
        return 10 ** generator.uniform(low, high, size) * (generator.random(size) > 0.15)

    chosen = prospects(
        np.minimum(spread(-3, 0.5), 1),
        currency * spread(0, 3),
        spread(-3, 3),
        currency * spread(0, 3),
        currency * spread(-1, 1),
        spread(-3, 1) * (seed % 2),
        cv=[0, 1e-200, 1e-9, 0.3, 5][seed % 5],
    )
    total, found = chosen.total(), exact_distribution(chosen, 10_000)
    deviations = found.profits - total.mean
    assert abs(deviations @ found.probabilities) <= 1e-5 * total.sd
    excess = deviations**2 @ found.probabilities - total.variance
    assert abs(excess) <= 1e-3 * total.variance + (found.resolution / 5) ** 2
    assert 0 <= found.loss_probability() <= 1
    assert found.histogram()[1].sum() > 0.9989


def test_a_quantile_on_a_step_is_the_lower_profit():
    steps = Distribution("exact", np.array([-10.0, 0.0, 10.0]), np.array([0.1, 0.8, 0.1]))
    assert steps.interval(0.8) == (-10, 0)
    assert steps.expected_shortfall(0.2) == pytest.approx(-5)


@pytest.mark.parametrize("skewness", [-0.3, 0.0, 0.3])
def test_the_approximation_is_the_shifted_gamma(skewness):
    total = Cumulants(100, 400, skewness * 20**3)
    ends = stats.pearson3.ppf([0.025, 0.975], skewness, 100, 20)
    assert shifted_gamma(total).interval(0.95) == pytest.approx(ends, abs=0.03)
    assert normal_interval(total, 0.95) == pytest.approx((60.8007, 139.1993), abs=1e-4)
