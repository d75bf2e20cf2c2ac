import numpy as np
import pytest

from credsell_cli.addon.model.choice import appetite
from credsell_cli.addon.model.contract import gamma_probability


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
    found = appetite(own, chance / (1 - chance), 2.0)
    assert own == pytest.approx(0.130642, abs=5e-7)
    assert found.best_ratio == pytest.approx(0.120346, abs=5e-7)
    assert found.max_ratio == pytest.approx(0.228487, abs=5e-7)


@pytest.mark.parametrize("aversion", [0, 0.3, 1, 1.5, 2, 4, 25])
def test_ratios_agree_with_expected_utility_on_a_fine_grid(customers, aversion):
    ratios = np.linspace(0, 1, 20_001)[:-1, None]
    gains = gain(ratios, *customers, aversion)
    found = appetite(*customers, aversion)
    assert 0 < np.count_nonzero(found.max_ratio) < 60
    np.testing.assert_allclose(found.best_ratio, ratios[gains.argmax(axis=0), 0], atol=6e-5)
    np.testing.assert_allclose(found.max_ratio, (ratios * (gains > 1e-13)).max(axis=0), atol=6e-5)


@pytest.mark.parametrize("aversion", [1, 2])
def test_special_aversions_agree_with_their_neighbours(customers, aversion):
    exact, near = appetite(*customers, aversion), appetite(*customers, aversion + 1e-11)
    np.testing.assert_allclose(near.max_ratio, exact.max_ratio, atol=1e-9)


@pytest.mark.parametrize("aversion", [0, 1e-300, 1e-3, 1, 2, 500, 1e6])
def test_extreme_customers_stake_less_than_everything(aversion):
    own = np.array([1e-32, 1e-32, 0.5, 0.998, 1.0, 0.3])
    found = appetite(own, np.array([1e-30, 999, 999, 999, 999, 0.0]), aversion)
    assert np.all((found.best_ratio[:4] > 0) & (found.best_ratio[:4] < found.max_ratio[:4]))
    assert found.max_ratio.max() <= 1
    assert found.max_ratio[4:].tolist() == found.best_ratio[4:].tolist() == [0, 0]


def test_an_average_risk_never_buys_whatever_the_rounding():
    chance = np.random.default_rng(2).uniform(0, 0.99, 1000)
    assert not appetite(chance, chance / (1 - chance), 3.0).max_ratio.any()
