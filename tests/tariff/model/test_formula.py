import numpy as np
import pytest

from credsell_cli.core.errors import UsageError
from credsell_cli.tariff.model.formula import parse_formula


def terms(text):
    return [":".join(factor.name for factor in term) for term in parse_formula(text).terms]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1", []),
        ("~ a + 1 + a", ["a"]),
        ("a*b", ["a", "b", "a:b"]),
        ("b:a + a*b", ["a", "b", "b:a"]),
        ("(a + b)*c", ["a", "b", "c", "a:c", "b:c"]),
        ("a*b:c", ["a", "b:c", "a:b:c"]),
        ("a:a", ["a"]),
        (
            "`Sum insured` + 'a+b' + \"größe\" + veh.age",
            ["`Sum insured`", "`a+b`", "größe", "veh.age"],
        ),
        ("log(clip(x, -1.5, 1e3))", ["log(clip(x, -1.5, 1000))"]),
        (
            "C(a) + factor(b) + bands(c, 1, 2) + spline(d, df=3)",
            ["a", "b", "bands(c)", "spline(d)"],
        ),
        ("log + offset + C", ["log", "offset", "C"]),
    ],
)
def test_terms_expand_as_in_r(text, expected):
    assert terms(text) == expected


def test_response_offsets_and_column_types():
    formula = parse_formula("claims ~ a + C(b, base=3, missing='none') + log(c) + offset(log(d))")
    assert formula.response == "claims"
    assert [str(offset) for offset in formula.offsets] == ["log(d)"]
    assert formula.columns == {"a": None, "b": "category", "c": "number", "d": "number"}
    assert (formula.factors[1].base, formula.factors[1].missing) == ("3", "none")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "at its end: expected a name"),
        ("a +", "at its end"),
        ("a - 1", "intercept always stays"),
        ("a -1", "intercept always stays"),
        ("sum insured", "backticks"),
        ("lg(a)", "no function 'lg'"),
        ("log(a, 2)", r"log\(x\)"),
        ("clip(a, 5, 1)", "clip"),
        ("power(a, 1e999)", "expected a number"),
        ("spline(a, 1)", "2 to 30"),
        ("spline(a, 2.5)", "2 to 30"),
        ("spline(a, knots=[3, 2, 5])", "rising"),
        ("bands(a)", "rising"),
        ("log(spline(a))", "inside another term"),
        ("a:offset(b)", "inside another term"),
        ("C(a) + log(a)", "both as a category and as a number"),
        ("spline(a, 3) + spline(a, 4):b", "two forms"),
        ("(" * 500 + "a" + ")" * 500, "brackets"),
        ("log(" * 500 + "a" + ")" * 500, "brackets"),
        ("*".join("abcdefghijklmnopqrstuvwxyz"), "more than 500 terms"),
        ("a+" * 20_000, "longer than"),
    ],
    ids=lambda value: value[:24],
)
def test_mistakes_are_named(text, message):
    with pytest.raises(UsageError, match=message):
        parse_formula(text)


@pytest.mark.parametrize(
    "text", ["open('made', 'w')", "np.log(a)", "I(a**2)", "{a + 1}", "a[0]", "log(a).real", "a; b"]
)
def test_python_is_not_a_formula(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(UsageError):
        parse_formula(text)
    assert not list(tmp_path.iterdir())


def test_any_string_parses_or_is_a_usage_error():
    rng = np.random.default_rng(0)
    words = [*"ab+*:(),~=[]1`'", "-2", " ", "log(", "C(", "spline(", "offset(", "knots", "base"]
    parsed = 0
    for _ in range(4000):
        try:
            parse_formula("".join(rng.choice(words, rng.integers(1, 8))))
            parsed += 1
        except UsageError:
            pass
    assert 100 < parsed < 2000


def test_fill_mends_empty_cells_but_not_undefined_steps():
    variable = parse_formula("fill(log(x), 7)").factors[0].variable
    values = variable.evaluate(np.array([1.0, np.nan, 0.0, -1.0, np.inf]))
    np.testing.assert_array_equal(values, [0.0, 7.0, np.nan, np.nan, np.nan])
