"""What the cross-selling jobs make of product names and lone strings."""

import json

import pytest

import credsell_cli as credsell


@pytest.fixture(scope="module")
def panel(samples):
    return samples / "simulated_panel.csv"


@pytest.fixture(scope="module")
def fitted(panel):
    return credsell.fit_params(panel)


@pytest.mark.parametrize("spell", [str, str.upper, lambda name: [f" {name.title()} "]])
def test_a_product_is_found_in_any_case_alone_or_in_a_list(panel, fitted, spell):
    def results(spell):
        content, motor = spell("content"), spell("motor")
        return [
            credsell.score_crosssell(panel, fitted, targets=content, sources=motor),
            credsell.score_crosssell(panel, fitted, covers={"car": motor}),
            credsell.backtest(panel, targets=content, models="credibility"),
            credsell.what_if(fitted, targets=content, sources=motor, claims=motor),
        ]

    for found, wanted in zip(results(spell), results(lambda name: [name]), strict=True):
        assert json.loads(json.dumps(found.facts(), allow_nan=False)) == wanted.facts()


def test_expected_claims_and_joint_events_take_any_case(samples):
    params = samples / "pechon_parameters.json"
    loose = credsell.what_if(params, expected={"TPL": 0.3}, joint={"Both": "TPL + Md"})
    exact = credsell.what_if(params, expected={"tpl": 0.3}, joint={"both": ["tpl", "md"]})
    assert loose.table.equals(exact.table)
