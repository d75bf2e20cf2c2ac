import numpy as np
import pytest
from scipy import integrate, stats

from credsell_cli.addon.model.contract import (
    gamma_probability,
    investment_ratios,
    price,
    taylor_probability,
)


def test_reference_chances_of_a_claim():
    assert gamma_probability(np.array(0.2), 0.8) == pytest.approx(0.169332, abs=5e-7)
    assert taylor_probability(np.array(0.2), 0.8) == pytest.approx(0.168170, abs=5e-7)


@pytest.mark.parametrize(("premium", "between"), [(0.05, 0.3), (1.5, 0.9), (12.0, 0.1)])
def test_gamma_chance_is_the_mean_over_profiles(premium, between):
    profiles = stats.gamma(1 / between, scale=between)
    mean, _ = integrate.quad(lambda x: (1 - np.exp(-premium * x)) * profiles.pdf(x), 0, np.inf)
    assert gamma_probability(np.array(premium), between) == pytest.approx(mean, rel=1e-7)


@pytest.mark.parametrize("between", [0.0, 1e-200, 1e-14])
@pytest.mark.parametrize("formula", [gamma_probability, taylor_probability])
def test_no_between_variance_gives_the_poisson_chance(formula, between):
    premium = np.array([1e-12, 0.2, 5.0, 1e30])
    np.testing.assert_allclose(formula(premium, between), -np.expm1(-premium), rtol=1e-12)


@pytest.mark.parametrize("loading", [0.0, 0.08])
def test_fee_is_the_loaded_expected_payout(loading):
    chance = np.array([0.1, 0.3, 0.99])
    contract = price(np.ones(3), chance, loading)
    np.testing.assert_allclose((1 + loading) * (1 - chance) * (1 + contract.dividend_rate), 1)
    np.testing.assert_allclose(
        contract.payment_per_fee(chance), loading / (1 + loading), atol=1e-12
    )


def test_cap_limits_the_fee_and_keeps_the_rate():
    contract = price(np.array([0.2, 2.0]), np.array([0.2, 0.8]), dividend_cap=1.5)
    np.testing.assert_allclose(contract.dividend_rate, [0.25, 4.0])
    np.testing.assert_allclose(contract.max_fee * contract.dividend_rate, [0.3, 3.0])


def test_no_offer_where_a_claim_is_certain_or_the_loading_takes_the_dividend():
    contract = price(np.ones(4), np.array([0.05, 0.5, 0.9991, 1.0]), loading=0.1)
    assert contract.offered.tolist() == [False, True, False, False]
    assert contract.dividend_rate[[0, 2, 3]].tolist() == [0, 0, 0]


def gain(ratio, own, rate, aversion):
    def utility(wealth):
        return np.log(wealth) if aversion == 1 else wealth ** (1 - aversion) / (1 - aversion)

    return own * utility(1 - ratio) + (1 - own) * utility(1 + rate * ratio) - utility(1.0)


@pytest.fixture(scope="module")
def customers():
    random = np.random.default_rng(1)
    chance = random.uniform(0.01, 0.95, 60)
    return np.minimum(chance * random.uniform(0.1, 1.4, 60), 0.99), chance / (1 - chance)


def test_reference_customer():
    chance = gamma_probability(np.array([0.2]), 0.8)
    own = 1 - np.exp(-np.array([0.2 * 0.7]))
    found = investment_ratios(own, chance / (1 - chance), 2.0)
    assert own == pytest.approx(0.130642, abs=5e-7)
    assert found.best_ratio == pytest.approx(0.120346, abs=5e-7)
    assert found.max_ratio == pytest.approx(0.228487, abs=5e-7)


@pytest.mark.parametrize("aversion", [0, 0.3, 1, 1.5, 2, 4, 25])
def test_ratios_agree_with_expected_utility_on_a_fine_grid(customers, aversion):
    ratios = np.linspace(0, 1, 20_001)[:-1, None]
    gains = gain(ratios, *customers, aversion)
    found = investment_ratios(*customers, aversion)
    assert 0 < np.count_nonzero(found.max_ratio) < 60
    np.testing.assert_allclose(found.best_ratio, ratios[gains.argmax(axis=0), 0], atol=6e-5)
    np.testing.assert_allclose(found.max_ratio, (ratios * (gains > 1e-13)).max(axis=0), atol=6e-5)


@pytest.mark.parametrize("aversion", [1, 2])
def test_special_aversions_agree_with_their_neighbours(customers, aversion):
    exact, near = (
        investment_ratios(*customers, aversion),
        investment_ratios(*customers, aversion + 1e-11),
    )
    np.testing.assert_allclose(near.max_ratio, exact.max_ratio, atol=1e-9)


@pytest.mark.parametrize("aversion", [0, 1e-300, 1e-3, 1, 2, 500, 1e6])
def test_extreme_customers_stake_less_than_everything(aversion):
    own = np.array([1e-32, 1e-32, 0.5, 0.998, 1.0, 0.3])
    found = investment_ratios(own, np.array([1e-30, 999, 999, 999, 999, 0.0]), aversion)
    assert np.all((found.best_ratio[:4] > 0) & (found.best_ratio[:4] < found.max_ratio[:4]))
    assert found.max_ratio.max() <= 1
    assert found.max_ratio[4:].tolist() == found.best_ratio[4:].tolist() == [0, 0]


def test_an_average_risk_never_buys_whatever_the_rounding():
    chance = np.random.default_rng(2).uniform(0, 0.99, 1000)
    assert not investment_ratios(chance, chance / (1 - chance), 3.0).max_ratio.any()
