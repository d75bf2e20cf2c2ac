"""The lognormal model through the commands."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from credsell_cli.risk.parameters import load_parameters
from tests.risk.lognormal.truth import brute_moment

FIXTURE = Path(__file__).parents[2] / "fixtures" / "lognormal_format_1.json"


def test_a_format_1_file_opens():
    parameters = load_parameters(FIXTURE)
    assert parameters.model.products == ("both", "md", "tpl")
    assert parameters.to_document().items() <= json.loads(FIXTURE.read_text()).items()


def test_a_member_with_no_history_is_scored_from_the_household(cli, samples):
    Path("panel.csv").write_text(
        "customer_id,household_id,period,product,claims,expected\n"
        "1,A,2020,tpl,1,0.25\n1,A,2020,md,0,0.45\n1,A,2020,both,0,0.2\n2,A,2020,tpl,0,0\n"
    )
    params = samples / "pechon_parameters.json"
    cli("score-crosssell", "panel.csv", "--params", params, "-o", "scores.csv")
    scores = dict(pl.read_csv("scores.csv").select("product", "risk_profile").rows())
    assert scores == pytest.approx({"tpl": 1.0336, "md": 1.0298, "both": 1.0285}, abs=2e-4)


def test_the_summary_states_the_fit(cli):
    cli("simulate", "panel", "--preset", "households", "--customers", 1500, "-o", "panel.csv")
    said = " ".join(cli("fit-params", "panel.csv", "--model", "lognormal").out.split())
    for words in ("log variance", "Household correlation 0.", "converged", "Balance factors"):
        assert words in said


def test_lgpifs_largest_entities_match_a_brute_force_integral(cli, real_data):
    panel = real_data / "lgpif_panel.csv"
    plain = ("--no-balance", "--shocks", "ignore")
    cli("fit-params", panel, "--model", "lognormal", *plain, "-o", "params.json")
    cli("score-crosssell", panel, "--params", "params.json", "--include-holders", "-o", "s.csv")
    model, rows = load_parameters("params.json").model, pl.read_csv(panel)
    scores = pl.read_csv("s.csv")
    by_claims = rows.group_by("customer_id").agg(pl.sum("claims")).sort("claims", "customer_id")
    for entity in by_claims["customer_id"].gather([0, 400, 800, -3, -2, -1]):
        own = [rows.filter(customer_id=entity, product=name) for name in model.products]
        claims, expected = (
            np.array([[part[column].sum()] for part in own], float)
            for column in ("claims", "expected")
        )
        found = dict(scores.filter(customer_id=entity).select("product", "risk_profile").rows())
        wanted = brute_moment(model, claims, expected)
        np.testing.assert_allclose([found[name] for name in model.products], wanted, rtol=0.003)
