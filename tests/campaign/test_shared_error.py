from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from scipy import stats

from credsell_cli.campaign.select import select_prospects
from credsell_cli.risk.parameters import load_parameters

ECONOMICS = {"premium": 900, "expected": 0.3, "severity": 2000, "contact_cost": 5}
OLD = load_parameters(
    {
        "format": 1,
        "model": "credibility",
        "products": ["motor", "home"],
        "collective": [1.0, 0.9],
        "within": [1, 1],
        "between": [[0.3, 0.1], [0.1, 0.3]],
    }
)
ROOT = np.random.default_rng(0).normal(0, 0.04, (4, 4))
FITTED = replace(OLD, shared_error=ROOT @ ROOT.T)


def book(size=2000):
    profile = np.random.default_rng(1).uniform(0.4, 1.3, size)
    products = np.resize(["Motor", "home"], size)
    return pl.DataFrame({"customer_id": range(size), "product": products, "risk_profile": profile})


def test_cost_profile_prices_the_claims_and_risk_profile_counts_them():
    scores = pl.DataFrame({"customer_id": [1, 2], "risk_profile": 0.5, "cost_profile": [0.8, None]})
    result = select_prospects(scores, sale_probability=0.1, **ECONOMICS)
    rows = result.selection.sort("customer_id").select("expected_profit", "profit_variance").rows()
    for row, size in zip(rows, (2000 * 0.8 / 0.5, 2000), strict=True):
        margin = 900 - 0.15 * size
        assert row == pytest.approx((0.1 * margin - 5, 0.09 * margin**2 + 0.1 * 0.15 * size**2))
    assert result.facts()["cost_profile"]


@pytest.mark.parametrize("exact_limit", [0, 10_000])
def test_the_risk_is_that_of_campaigns_simulated_with_shared_errors(exact_limit):
    scores, runs, generator = book(), 40_000, np.random.default_rng(2)
    options = {"sale_probability": 1, "exact_limit": exact_limit, **ECONOMICS}
    options["premium"] = 560
    result = select_prospects(scores, params=FITTED, common_error=0.1, **options)
    assert result.selection.equals(select_prospects(scores, **options).selection)

    chosen = scores.join(result.selection, "customer_id")
    errors = generator.normal(size=(runs, 4)) @ ROOT.T
    profiles = chosen["risk_profile"].sum()
    for k, name in enumerate(["Motor", "home"]):
        own = chosen.filter(product=name)["risk_profile"].to_numpy()
        profiles += errors[:, k] * len(own) + errors[:, 2 + k] * (own - [1.0, 0.9][k]).sum()
    claims = generator.poisson(0.3 * profiles * generator.gamma(100, 1 / 100, runs))
    totals = chosen.height * (560 - 5) - 2000 * claims

    facts, near = result.facts(), 0.06 * totals.std()
    assert facts["profit_sd"] == pytest.approx(totals.std(), rel=0.02)
    assert facts["interval"] == pytest.approx(tuple(np.quantile(totals, [0.025, 0.975])), abs=near)
    assert facts["loss_probability"] == pytest.approx(np.mean(totals < 0), abs=0.005)
    assert facts["expected_shortfall"] == pytest.approx(np.sort(totals)[:2000].mean(), abs=near)
    assert facts["shared_error"]["parameter_sd"] == pytest.approx(600 * profiles.std(), rel=0.02)
    own = result.selection["profit_variance"].sum() / facts["profit_variance"]
    assert facts["shared_error"]["share"] == pytest.approx(1 - own)


def test_a_common_error_is_gamma():
    """So many small claims that only the common error is left."""
    scores = pl.DataFrame({"customer_id": [1], "risk_profile": [1.0]})
    flat = {"sale_probability": 1, "premium": 2e6, "expected": 1e6, "severity": 1}
    result = select_prospects(scores, contact_cost=0, common_error=0.2, **flat)
    truth = 2e6 - 1e6 * stats.gamma(25, scale=0.04).ppf([0.975, 0.025])
    assert result.outlook.interval == pytest.approx(truth, abs=500)


def test_what_cannot_be_measured_is_said():
    options = {"sale_probability": 0.1, **ECONOMICS}
    plain, old = (select_prospects(book(50), params=each, **options) for each in (None, OLD))
    assert "refit is needed" in old.warnings[0]
    assert old.facts()["shared_error"]["parameter_sd"] is None
    assert old.outlook.interval == plain.outlook.interval
    other = select_prospects(book(50).with_columns(product=pl.lit("pet")), params=FITTED, **options)
    assert "no product pet" in other.warnings[0]
