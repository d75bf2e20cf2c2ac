"""The credibility model against published values, plain formulas and known truth."""

from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

from credsell_cli import DataError, simulate_panel
from credsell_cli.panel.history import History
from credsell_cli.panel.portfolio import PRESETS, draw_portfolio
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.credibility_moments import repair
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import single
from tests.books import THURING, history_of, panel_of, random_panel


def posterior(model, claims, expected):
    size = len(model.products)
    history = History(model.products, np.array(claims, float), np.array(expected, float))
    return model.posterior(history, [single(size, k) for k in range(size)])


def fit(frame, **options):
    return Credibility.fit(history_of(frame), FitOptions(**options))


def plain_precision(model, expected):
    held = np.flatnonzero(expected > 0)
    padded = np.zeros_like(model.between)
    noise = np.diag(model.within[held] / expected[held])
    padded[np.ix_(held, held)] = np.linalg.inv(model.between[np.ix_(held, held)] + noise)
    return padded


def plain_moments(frame, products):
    rows = defaultdict(lambda: defaultdict(list))
    for customer, _, product, n, w in frame.filter(pl.col("expected") > 0).iter_rows():
        rows[product][customer].append((n, w))
    w = {k: {i: sum(x for _, x in r) for i, r in rows[k].items()} for k in products}
    f = {k: {i: sum(n for n, _ in r) / w[k][i] for i, r in rows[k].items()} for k in products}
    within = [
        sum(x * (n / x - f[k][i]) ** 2 for i, r in rows[k].items() for n, x in r)
        / sum(len(r) - 1 for r in rows[k].values())
        for k in products
    ]
    raw = np.zeros((len(products),) * 2)
    for (a, b), _ in np.ndenumerate(raw):
        k, j = products[a], products[b]
        both = [i for i in w[k] if i in w[j]]
        total = sum(w[k][i] for i in both)
        z = np.array([w[k][i] / total for i in both])
        fk, fj = (np.array([f[p][i] for i in both]) for p in (k, j))
        top = z @ ((fk - z @ fk) * (fj - z @ fj)) - (a == b) * (len(both) - 1) * within[a] / total
        raw[a, b] = top / (z @ (1 - z))
    return within, (raw + raw.T) / 2


@pytest.mark.parametrize(
    ("claims", "expected", "profiles"),
    [
        ([0, 0, 0], [4.1, 0, 0], [0.4830, 0.7019, 0.5368]),
        ([0, 0, 0], [0, 2.0, 0], [0.7910, 0.5062, 0.3899]),
        ([0, 0, 0], [0, 0, 2.45], [0.7217, 0.4750, 0.3391]),
        ([2, 1, 0], [1.0, 0.5, 0], [1.1969, 1.1752, 1.2406]),
    ],
)
def test_thurings_profiles(claims, expected, profiles):
    found = posterior(Credibility.from_document(THURING), np.c_[claims], np.c_[expected])
    assert_allclose(found.mean[:, 0], profiles, atol=5e-5)
    if claims[0]:
        assert np.sqrt(found.variance[2, 0]) == pytest.approx(0.6933, abs=5e-5)


def test_thurings_indefinite_matrix_is_refused_only_where_it_would_distort():
    model = Credibility.from_document(THURING)
    assert np.linalg.eigvalsh(model.between)[0] < 0
    assert_allclose(posterior(model, [[50]] * 3, [[50]] * 3).mean, 1, atol=0.1)
    with pytest.raises(DataError, match="1 very large customer"):
        posterior(model, [[2000]] * 3, [[2000]] * 3)


def test_lgpif_variances(real_data):
    found = fit(real_data / "lgpif_panel.csv")
    model = found.parameters
    order = [model.products.index(line) for line in ("BC", "IM", "PN", "PO", "CN", "CO")]
    assert_allclose(model.within[order], [3.820, 1.387, 1.246, 1.130, 1.134, 1.174], atol=5e-4)
    variances = model.between.diagonal()[order]
    assert_allclose(variances, [3.008, 1.140, 0.910, 1.030, 0.675, 0.549], atol=5e-4)
    assert np.linalg.eigvalsh(found.diagnostics["between_before_repair"])[0] < 0
    assert np.linalg.eigvalsh(model.between)[0] > -1e-12
    assert any("semi-definite" in warning for warning in found.warnings)


@pytest.mark.parametrize("seed", range(6))
def test_fit_and_profiles_equal_the_plain_formulas(seed):
    frame = random_panel(seed, products=1 + seed)
    found, history = fit(frame), history_of(frame)
    model = found.parameters
    within, raw = plain_moments(frame, model.products)
    assert_allclose(model.within, within, rtol=1e-10)
    assert_allclose(found.diagnostics["between_before_repair"], raw, rtol=1e-9)

    ratios = (history.claims / np.maximum(history.expected, 1e-300)).T
    precisions = [plain_precision(model, expected) for expected in history.expected.T]
    pull = sum(m @ f for m, f in zip(precisions, ratios, strict=True))
    assert_allclose(model.collective, np.linalg.solve(sum(precisions), pull), rtol=1e-9)

    scored = posterior(model, history.claims, history.expected)
    mean, between = model.collective, model.between
    for i, (m, f) in enumerate(zip(precisions, ratios, strict=True)):
        profile = np.maximum(mean + between @ m @ (f - mean), 0.01 * mean)
        assert_allclose(scored.mean[:, i], profile, rtol=1e-9)
        assert_allclose(scored.variance[:, i], np.diag(between - between @ m @ between), 1e-8)


def test_a_mix_has_the_variance_of_the_weighted_sum():
    model = Credibility.from_document(THURING)
    expected, mix = np.array([1.0, 0.5, 0]), np.array([0, 0.25, 0.75])
    history = History(model.products, np.c_[[2.0, 1, 0]], np.c_[expected])
    found = model.posterior(history, [np.c_[mix]])
    error = model.between - model.between @ plain_precision(model, expected) @ model.between
    assert found.mean[0, 0] == pytest.approx(0.25 * 1.1752 + 0.75 * 1.2406, abs=1e-4)
    assert found.variance[0, 0] == pytest.approx(mix @ error @ mix)


def test_simulated_parameters_are_recovered_with_partial_holdings():
    book = simulate_panel(150_000, holding=0.6, seed=3)
    found = fit(book.panel)
    order = [found.parameters.products.index(name) for name in book.design.products]
    pairs = np.ix_(order, order)
    assert_allclose(found.parameters.collective[order], book.design.collective, atol=0.015)
    assert_allclose(found.parameters.within[order], book.design.collective, atol=0.02)
    errors = found.diagnostics["between_se"][pairs]
    assert errors.max() < 0.03
    assert (np.abs(found.parameters.between[pairs] - book.design.between) < 3.5 * errors).all()


def drawn_history(design, customers, seed):
    drawn = draw_portfolio(design, customers, 5, np.random.default_rng(seed))
    claims, expected = drawn.claims.sum(axis=2), drawn.expected.sum(axis=2)
    mean = (claims / np.maximum(expected, 1e-300))[:, :, None]
    scatter = (drawn.claims - drawn.expected * mean) ** 2 / np.maximum(drawn.expected, 1e-300)
    sums = (claims, expected, drawn.held.sum(axis=2), scatter.sum(axis=2))
    claims, expected, periods, scatter = (each.T.astype(float) for each in sums)
    return History(design.products, claims, expected, None, periods, scatter)


def test_standard_errors_match_the_spread_over_simulations():
    histories = (drawn_history(PRESETS["personal"], 5000, seed) for seed in range(100))
    fits = [Credibility.fit(history, FitOptions()) for history in histories]
    raw = np.array([each.diagnostics["between_before_repair"] for each in fits])
    stated = np.sqrt(np.mean([each.diagnostics["between_se"] ** 2 for each in fits], axis=0))
    assert_allclose(stated, raw.std(axis=0), rtol=0.25)
    correlations = raw[:, 0, 1] / np.sqrt(raw[:, 0, 0] * raw[:, 1, 1])
    stated = np.sqrt(np.mean([each.correlation_se[0, 1] ** 2 for each in fits]))
    assert stated == pytest.approx(correlations.std(), rel=0.25)
    assert all(each.signal_p_value < 0.001 for each in fits)


def test_unrelated_products_seldom_show_a_signal():
    design = simulate_panel(correlation=0).design
    fits = [Credibility.fit(drawn_history(design, 2000, s), FitOptions()) for s in range(200)]
    assert 0.01 <= np.mean([each.signal_p_value < 0.05 for each in fits]) <= 0.1


def test_rows_with_nothing_expected_are_not_observations():
    frame = random_panel(1)
    padded = pl.concat(
        [frame, frame.with_columns(pl.col("period") + 50, claims=0, expected=0.0)],
        how="vertical_relaxed",
    )
    assert fit(padded).parameters.to_document() == fit(frame).parameters.to_document()


def test_a_negative_between_variance_gives_everyone_the_collective_mean():
    ratios = [(0, 2), (2, 0), (1, 1)]
    frame = panel_of(*((i, j, "a", n, 1) for i, r in enumerate(ratios) for j, n in enumerate(r)))
    found = fit(frame)
    assert found.diagnostics["between_before_repair"][0, 0] == pytest.approx(-2 / 3)
    assert "negative" in found.warnings[0]
    assert posterior(found.parameters, [[0, 2, 9]], [[2, 2, 2]]).mean.tolist() == [[1, 1, 1]]


def test_one_period_uses_the_poisson_variance():
    found = fit(panel_of((1, 1, "a", 0, 1), (2, 1, "a", 6, 1), (3, 1, "a", 0, 2)))
    assert found.parameters.within[0] == 1.5
    assert "Poisson" in found.warnings[0]


def test_a_product_with_no_claims_leaves_the_others_alone():
    frame = random_panel(2)
    silent = frame.filter(product="p0").with_columns(pl.col("claims") * 0, product=pl.lit("z"))
    found, without = fit(pl.concat([frame, silent])), fit(frame).parameters
    assert any(warning.startswith("z: no claims") for warning in found.warnings)
    assert_allclose(found.parameters.collective, [*without.collective, 0], atol=1e-12)
    assert_allclose(found.parameters.between[:3, :3], without.between)
    assert posterior(found.parameters, np.zeros((4, 1)), np.ones((4, 1))).mean[3, 0] == 0.01


def test_a_pair_with_no_joint_holders_has_no_covariance():
    frame = random_panel(3, customers=200, products=2)
    found = fit(frame.filter((pl.col("customer_id") % 2 == 0) == (pl.col("product") == "p0")))
    assert found.parameters.between[0, 1] == 0
    assert np.isnan(found.correlation_se[0, 1])
    assert found.signal_p_value is None
    assert "p0 and p1 (0)" in found.warnings[0]


def test_ratios_that_never_vary_get_full_credibility():
    frame = panel_of(*((i, j, p, i, 1) for i in range(1, 13) for j in (1, 2) for p in "ab"))
    model = fit(frame).parameters
    assert_allclose(model.collective, 6.5, rtol=1e-5)
    assert_allclose(posterior(model, [[6, 6], [6, 0]], [[2, 2], [2, 0]]).mean, 3, rtol=1e-5)


@pytest.mark.parametrize("seed", range(20))
def test_repair_gives_a_valid_matrix_and_keeps_the_diagonal(seed):
    noise = np.random.default_rng(seed).normal(0.3, 0.5, (5, 5))
    raw = (noise + noise.T) / 2
    between, repairs = repair(raw, np.ones((5, 5), bool), tuple("abcde"))
    assert_allclose(between.diagonal(), np.maximum(raw.diagonal(), 0), atol=1e-14)
    assert np.linalg.eigvalsh(between)[0] > -1e-12
    assert repairs
    assert repair(raw @ raw, np.ones((5, 5), bool), tuple("abcde"))[1] == []


@pytest.mark.parametrize("scale", [1e-6, 1e9])
def test_the_unit_of_one_products_claims_does_not_matter(scale):
    frame = random_panel(4)
    factor = pl.when(pl.col("product") == "p1").then(scale).otherwise(1.0)
    scaled, model = fit(frame.with_columns(pl.col("claims") * factor)), fit(frame)
    assert_allclose(scaled.parameters.collective / [1, scale, 1], model.parameters.collective)
    assert_allclose(scaled.correlation_se, model.correlation_se, rtol=1e-8)
