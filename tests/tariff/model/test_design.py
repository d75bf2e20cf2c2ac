import numpy as np
import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.tariff.model.design import Covariates, Labels, learn_design, natural_spline
from credsell_cli.tariff.model.formula import parse_formula


def covariates(**columns):
    numbers, labels = {}, {}
    for name, values in columns.items():
        if isinstance(values[0], str):
            names, codes = np.unique(list(values), return_inverse=True)
            labels[name] = Labels(codes, tuple(names.tolist()))
        else:
            numbers[name] = np.array(values, dtype=float)
    return Covariates(len(values), numbers, labels)


def design(text, data):
    return learn_design(parse_formula(text), data, np.ones(data.rows))


def test_columns_by_hand():
    data = covariates(g="abbc", x=[1, 2, 3, 4])
    learnt = design("g*x + bands(x, 2, 4)", data)
    assert learnt.names == [
        "(intercept)", "g[a]", "g[c]", "x", "bands(x)[<2]", "bands(x)[4+]", "g[a]:x", "g[c]:x",
    ]  # fmt: skip
    assert learnt.matrix(data).toarray().tolist() == [
        [1, 1, 0, 1, 1, 0, 1, 0],
        [1, 0, 0, 2, 0, 0, 0, 0],
        [1, 0, 0, 3, 0, 0, 0, 0],
        [1, 0, 1, 4, 0, 1, 0, 4],
    ]


def test_a_slope_within_a_category_has_every_level():
    learnt = design("g + g:x", covariates(g="abb", x=[1, 2, 3]))
    assert learnt.names == ["(intercept)", "g[a]", "g[b]:x", "g[a]:x"]


def test_base_level():
    data = covariates(g="abb")
    assert design("C(g, base='A')", data).levels == {"g": ("a", "b")}
    with pytest.raises(DataError, match="no level 'z'"):
        design("C(g, base=z)", data)


def test_spellings_of_a_level_are_one():
    learnt = design("g", covariates(g=["1", "1", "2", "North"]))
    other = covariates(g=["2.0", " NORTH", "1.0"])
    assert learnt.predictor(other, np.array([0.0, 5.0, 7.0])).tolist() == [5, 7, 0]


def test_spline_spans_the_textbook_natural_basis():
    knots = np.array([0.0, 1.0, 2.5, 3.0, 7.0])
    x = np.linspace(-3, 10, 200)
    cubes = np.maximum(x - knots[:, None], 0) ** 3
    steps = (cubes[:-1] - cubes[-1]) / (knots[-1] - knots[:-1, None])
    textbook = np.vstack([np.ones_like(x), x, steps[:-1] - steps[-1]]).T
    ours = natural_spline(x, tuple(knots)).T
    np.testing.assert_allclose(ours @ np.linalg.lstsq(ours, textbook)[0], textbook, atol=1e-9)
    np.testing.assert_allclose(natural_spline(knots, tuple(knots)), np.eye(5), atol=1e-12)


def test_knots_survive_heavy_ties():
    learnt = design("spline(x, 4)", covariates(x=[0] * 96 + [1, 2, 3, 4]))
    assert learnt.knots == {"spline(x)": (0, 1, 2, 3, 4)}


def test_predictor_is_the_matrix_product_and_the_same_for_one_row():
    rng = np.random.default_rng(1)
    data = covariates(g=rng.choice(list("abc"), 60), h=rng.choice(list("uv"), 60), x=rng.random(60))
    learnt = design("g*h*spline(x, 3) + log(x) + offset(sqrt(x))", data)
    coefficients = rng.normal(size=len(learnt.names))
    whole = learnt.predictor(data, coefficients)
    np.testing.assert_allclose(whole, learnt.matrix(data) @ coefficients + data.numbers["x"] ** 0.5)
    for row in range(60):
        assert learnt.predictor(data.take(np.arange(60) == row), coefficients) == whole[row]


def test_too_many_coefficients():
    with pytest.raises(DataError, match="limit is 2,000"):
        design("g", covariates(g=[f"n{row}" for row in range(2500)]))
