from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, sparse

from credsell_cli.core.errors import DataError
from credsell_cli.tariff.model.glm import FREQUENCY, SALE, SEVERITY, GlmSample, estimate
from credsell_cli.tariff.model.holdout import (
    HeldOutMeans,
    compare_deviance,
    held_out_customers,
    lift,
)


def sample(columns, observed, weights=None, customers=None):
    rows = len(observed)
    return GlmSample(
        sparse.csc_matrix(np.column_stack([np.ones(rows), *columns])),
        np.array(observed, dtype=float),
        np.ones(rows) if weights is None else np.array(weights, dtype=float),
        np.zeros(rows),
        np.arange(rows) if customers is None else customers,
    )


def fit(family, *arguments, **settings):
    return estimate(family, sample(*arguments, **settings), 100)


def test_dobsons_poisson_trial():
    """The first example of R's help page for glm, with the values that R gives."""
    outcome, treatment = np.tile([1, 2, 3], 3), np.repeat([1, 2, 3], 3)
    columns = [outcome == 2, outcome == 3, treatment == 2, treatment == 3]
    found = fit(FREQUENCY, columns, [18, 17, 15, 20, 10, 20, 25, 13, 12])
    np.testing.assert_allclose(
        found.coefficients, [3.044522, -0.454255, -0.292987, 0, 0], atol=1e-6
    )
    np.testing.assert_allclose(found.model_se, [0.170899, 0.202171, 0.192742, 0.2, 0.2], atol=1e-6)


@pytest.mark.parametrize("family", [FREQUENCY, SEVERITY, SALE], ids=lambda family: family.kind)
def test_against_plain_formulas(family):
    rng = np.random.default_rng(2)
    x, g, customers = rng.normal(3, 2, 400), rng.random(400) < 0.3, rng.integers(0, 90, 400)
    weights = np.ones(400) if family is SALE else rng.integers(1, 4, 400).astype(float)
    truth = family.mean(-1 + 0.2 * x + 0.5 * g)
    observed = {
        "frequency": rng.poisson(truth * weights) / weights,
        "severity": rng.gamma(2 * weights, truth / (2 * weights)),
        "sale": 1.0 * (rng.random(400) < truth),
    }[family.kind]
    found = fit(family, [x, g], observed, weights, customers)

    matrix = np.column_stack([np.ones(400), x, g])
    best = optimize.minimize(
        lambda b: weights @ family.deviance(observed, family.mean(matrix @ b)), np.zeros(3)
    )
    np.testing.assert_allclose(found.coefficients, best.x, atol=1e-5)

    mean = family.mean(matrix @ found.coefficients)
    variance = {"frequency": mean, "severity": mean**2, "sale": mean * (1 - mean)}[family.kind]
    slope = variance if family is SALE else mean
    bread = np.linalg.inv(matrix.T * (weights * slope**2 / variance) @ matrix)
    scores = matrix * (weights * (observed - mean) * slope / variance)[:, None]
    totals = np.array([scores[customers == one].sum(axis=0) for one in set(customers)])
    robust = bread @ totals.T @ totals @ bread * len(totals) / (len(totals) - 1)
    dispersion = np.sum(weights * (observed - mean) ** 2 / variance) / 397
    assert found.dispersion == pytest.approx(dispersion)
    np.testing.assert_allclose(found.robust_se**2, np.diag(robust))
    scale = dispersion if family is SEVERITY else 1
    np.testing.assert_allclose(found.model_se**2, np.diag(bread) * scale)
    assert not found.separated.any()


def test_exposure_as_weight_equals_exposure_as_offset():
    rng = np.random.default_rng(3)
    x, exposure = rng.normal(size=300), rng.uniform(0.1, 2, 300)
    claims = rng.poisson(exposure * np.exp(0.3 * x))
    weighted = fit(FREQUENCY, [x], claims / exposure, exposure)
    offset = estimate(FREQUENCY, replace(sample([x], claims), offset=np.log(exposure)), 100)
    np.testing.assert_allclose(weighted.coefficients, offset.coefficients, rtol=1e-8)
    np.testing.assert_allclose(weighted.se, offset.se, rtol=1e-8)


@pytest.mark.parametrize(("unit", "origin", "years"), [(1e9, 0, 1), (1e-9, 0, 1e9), (1, 2e7, 1e-6)])
def test_units_do_not_matter(unit, origin, years):
    rng = np.random.default_rng(4)
    x = rng.normal(size=300)
    claims = rng.poisson(np.exp(0.3 * x))
    plain = fit(FREQUENCY, [x], claims)
    scaled = fit(FREQUENCY, [origin + unit * x], claims / years, np.full(300, years))
    assert scaled.coefficients[1] * unit == pytest.approx(plain.coefficients[1], rel=1e-6)
    assert scaled.se[1] * unit == pytest.approx(plain.se[1], rel=1e-6)


def test_later_collinear_columns_are_left_out():
    rng = np.random.default_rng(5)
    x, g, claims = rng.normal(size=200), rng.random(200) < 0.5, rng.poisson(1, 200)
    found = fit(FREQUENCY, [x, g, ~g, 3 * x + 0.1, np.zeros(200), np.full(200, 0.1)], claims)
    assert found.collinear.tolist() == [False] * 3 + [True] * 4
    np.testing.assert_allclose(found.coefficients[:3], fit(FREQUENCY, [x, g], claims).coefficients)
    assert not found.coefficients[3:].any()
    assert np.isnan(found.se[3:]).all()


@pytest.mark.parametrize("others", [20, 20_000])
def test_a_level_without_claims_is_held_by_the_prior(others):
    rare = np.arange(others + 10) < 10
    other = np.arange(others + 10) % 4 < 2
    found = fit(FREQUENCY, [rare, other], ~rare * (np.arange(others + 10) % 2))
    assert found.separated.tolist() == [False, True, False]
    # At the posterior mode, the prior's pull equals the level's fitted claims.
    fitted = np.exp(found.coefficients[0] + found.coefficients[1] + found.coefficients[2] * other)
    assert -found.coefficients[1] == pytest.approx(fitted[rare].sum())


def test_a_base_level_without_claims():
    level = np.arange(90) % 3
    found = fit(FREQUENCY, [level == 1, level == 2], level)
    assert found.separated.tolist() == [False, True, True]
    assert np.abs(found.coefficients).max() < 4


@pytest.mark.parametrize("rows", [6, 200, 5000])
def test_sales_split_perfectly_by_a_number(rows):
    x = np.random.default_rng(6).normal(size=rows)
    found = fit(SALE, [x], x > np.median(x))
    assert found.separated.tolist() == [False, True]
    assert 0 < found.coefficients[1] < 30


def test_separation_is_found_exactly_when_a_linear_programme_finds_it():
    rng = np.random.default_rng(7)
    seen = set()
    for _ in range(60):
        columns = [rng.normal(size=16), rng.random(16) < 0.3, rng.random(16) < 0.5]
        sold = np.r_[True, False, rng.random(14) < 1 / (1 + np.exp(-2 * columns[0][2:]))]
        signed = np.column_stack([np.ones(16), *columns]) * np.where(sold, 1, -1)[:, None]
        best = optimize.linprog(-signed.sum(axis=0), -signed, np.zeros(16), bounds=(-1, 1))
        separated = bool(best.fun < -1e-7)
        assert fit(SALE, columns, sold).separated.any() == separated
        seen.add(separated)
    assert seen == {True, False}


def test_no_answer_is_an_error():
    x = np.random.default_rng(8).normal(size=200)
    with pytest.raises(DataError, match="did not converge"):
        estimate(FREQUENCY, sample([x], np.round(np.exp(2 * x))), 1)
    with pytest.raises(DataError, match="no claims"):
        fit(FREQUENCY, [x], np.zeros(200))
    with pytest.raises(DataError, match="every row is a sale"):
        fit(SALE, [x], np.ones(200))


def test_intervals_cover_when_customers_differ():
    rng = np.random.default_rng(9)
    customers = np.repeat(np.arange(300), 5)
    errors = []
    for _ in range(150):
        x = rng.normal(size=300)[customers]
        claims = rng.poisson(np.exp(0.3 * x) * rng.gamma(2, 0.5, 300)[customers])
        found = fit(FREQUENCY, [x], claims, customers=customers)
        errors.append(abs(found.coefficients[1] - 0.3) / np.r_[found.se[1], found.model_se[1]])
    ours, model_only = np.mean(np.array(errors) < 1.96, axis=0)
    assert ours > 0.9
    assert model_only < 0.8


def test_held_out_figures_by_hand():
    tested = HeldOutMeans(
        observed=np.array([0.0, 2.0]),
        weights=np.array([2.0, 1.0]),
        customers=np.array([4, 9]),
        tariff=np.array([0.5, 2.0]),
        flat=np.ones(2),
    )
    found = compare_deviance(FREQUENCY, tested)
    flat = 4 + 2 * (2 * np.log(2) - 1)
    assert (found.deviance, found.flat_deviance) == pytest.approx((2, flat))
    assert (found.gain, found.balance) == pytest.approx((1 - 2 / flat, 2 / 3))
    assert [(row.predicted, row.observed) for row in lift(tested)] == [(0.5, 0), (2, 2)]
    assert held_out_customers(1000, 0.25, seed=0).sum() == 250


def test_the_gains_error_is_a_ratios_over_customers():
    rng = np.random.default_rng(0)
    claims, means, customers = rng.poisson(1, 12), rng.uniform(0.5, 2, 12), np.arange(12) // 3
    tested = HeldOutMeans(claims, np.ones(12), customers, means, np.ones(12))
    d, f = (FREQUENCY.deviance(claims, m).reshape(4, 3).sum(axis=1) for m in (means, np.ones(12)))
    se = np.std(d - d.sum() / f.sum() * f, ddof=1) / np.sqrt(4) / f.mean()
    assert compare_deviance(FREQUENCY, tested).gain_se == pytest.approx(se, rel=1e-12)


@pytest.mark.parametrize("share", [0, 0.1, 0.9])
def test_a_share_that_rounds_to_none_or_all_holds_nobody_out(share):
    assert not held_out_customers(3, share, seed=0).any()
