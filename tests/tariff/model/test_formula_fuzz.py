"""No text crashes the formula parser, or keeps it busy."""

import contextlib
from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from credsell_cli.core.errors import UsageError
from credsell_cli.tariff.model.formula import TRANSFORMS, parse_formula

FUNCTIONS = ["C", "spline", "bands", "offset", *TRANSFORMS]
ATOMS = ["x", "y", "`a b`", "'z'", "0", "1", "3", "-1", "2.5", "1e999", "1e18", "\u0663", "é"]
SIGNS = [*"+*:-~^/(),=[]`\"' ", "base=", "df=", "\0", "\u00b2"]

SOUP = st.lists(st.sampled_from([*FUNCTIONS, *ATOMS, *SIGNS]), max_size=12).map("".join)
NEARLY_VALID = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: (
        st.builds("{}{}{}".format, inner, st.sampled_from("++*:,~"), inner)
        | st.builds("{}({})".format, st.sampled_from(["", *FUNCTIONS]), inner)
        | st.builds("{}(x, {})".format, st.sampled_from(FUNCTIONS), inner)
    ),
    max_leaves=8,
)


@settings(max_examples=400, derandomize=True, database=None, deadline=timedelta(seconds=20))
@given(SOUP | NEARLY_VALID | st.text(max_size=10))
def test_any_text_is_parsed_or_refused_clearly(text):
    with contextlib.suppress(UsageError):
        formula = parse_formula(text)
        assert all(factor.column in formula.columns for factor in formula.factors)


@pytest.mark.parametrize(
    "text",
    ["(" * 5_000 + "x", "log(" * 4_000 + "x", "*".join(f"x{n}" for n in range(2_000))],
    ids=["brackets", "calls", "products"],
)
def test_a_formula_that_would_explode_is_refused(text):
    with pytest.raises(UsageError):
        parse_formula(text)
