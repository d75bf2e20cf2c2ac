import numpy as np
import pytest
from scipy import integrate, stats

from credsell_cli.addon.model.contract import gamma_probability, price, taylor_probability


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
