import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from benchmarks.accuracy import end_bin_errors
from credsell_cli import DataError, fit_params, score_crosssell, simulate_panel
from tests.books import THURING, panel_of

PANEL = simulate_panel(6000, size_exponent=-0.4).panel.collect()
AMOUNT, ROW = pl.col("amount"), pl.int_range(pl.len())


def sizes(panel, **options):
    return fit_params(panel, cost=True, **options).parameters.claim_sizes


@pytest.mark.parametrize("power", [0.0, -0.4])
def test_a_known_exponent_is_recovered_and_none_is_invented(power):
    truth = {"size_exponent": power}
    errors, facts = end_bin_errors("credibility", 30_000, 1, truth, {"cost": True}, "cost_profile")
    assert_allclose(facts["size_exponent"], power, atol=0.08)
    assert (facts["diagnostics"]["size_p_value"] < 0.05) == bool(power)
    assert np.abs(errors).max() < 0.06 and facts["format"] == 2


def test_the_lognormal_model_learns_it_too():
    assert_allclose(sizes(PANEL, model="lognormal").exponent, -0.4, atol=0.15)


def test_one_huge_loss_decides_nothing():
    huge = pl.when((pl.col("claims") == 1).arg_max() == ROW).then(1e9).otherwise(AMOUNT)
    plain, hit = sizes(PANEL), sizes(PANEL.with_columns(amount=huge))
    assert_allclose(hit.exponent, plain.exponent, atol=0.02)
    assert_allclose(hit.level, plain.level, atol=0.05)


def test_a_severity_that_is_too_low_is_corrected_and_a_missing_one_is_the_mean():
    assert_allclose(sizes(PANEL.with_columns(severity=1000)).level, 2, rtol=0.08)
    assert_allclose(sizes(PANEL.drop("severity").with_columns(AMOUNT * 7)).level, 1, rtol=0.05)


def test_unusable_amounts_are_counted():
    first = pl.col("claims").gt(0).cum_sum() <= 3
    amount = pl.when(first & (pl.col("claims") > 0)).then(None).when(ROW == 0).then(5.0)
    panel = PANEL.sort("claims", maintain_order=True).with_columns(amount=amount.otherwise(AMOUNT))
    warnings = " ".join(fit_params(panel, cost=True).warnings)
    assert "3 rows had claims and an empty" in warnings and "1 row had an amount" in warnings
    with pytest.raises(DataError, match="no claim has an amount"):
        sizes(PANEL.with_columns(amount=0))
    with pytest.raises(DataError, match="amount"):
        sizes(PANEL.drop("amount"))


def test_one_product_has_no_exponent():
    fitted = fit_params(PANEL.filter(product="motor"), cost=True)
    assert fitted.parameters.claim_sizes.exponent == [0] and "motor: " in fitted.warnings[-1]


def test_the_discount_follows_the_cost_and_a_cover_weighs_by_it():
    costs = {"size_level": [1, 1.1, 0.9], "size_exponent": [0, -0.5, -0.25]}
    params = THURING | costs | {"format": 2, "mean_claim": [1, 3, 1], "mean_expected": [1, 1, 1]}
    panel = panel_of((1, 1, "motor", 0, 4.1))
    scores = score_crosssell(panel, params, covers={"home": "building+content"}).scores
    building, _, home = scores.to_dicts()
    assert building["cost_profile"] == pytest.approx(1.1 * 0.7019**0.5, abs=1e-4)
    assert building["max_discount"] == pytest.approx(1 - building["cost_profile"])
    p = home["risk_profile"]
    assert home["cost_profile"] == pytest.approx(0.75 * 1.1 * p**0.5 + 0.25 * 0.9 * p**0.75)
    assert "cost_profile" not in score_crosssell(panel, THURING).scores
