import json

import numpy as np
import polars as pl
import pytest

from credsell_cli import fit_params, simulate_panel
from credsell_cli.core.errors import UsageError
from credsell_cli.crosssell.what_if import what_if
from tests.risk.lognormal.truth import PAPER, brute_moment

COVERS = ("--cover", "TPL=tpl+both", "--cover", "MD=md+both")
LINEAR = {
    "format": 1,
    "model": "credibility",
    "products": ["motor", "building"],
    "collective": [0.946, 0.919],
    "within": [1.377, 0.986],
    "between": [[0.322, 0.151], [0.151, 0.402]],
}


@pytest.fixture
def paper(samples):
    return samples / "pechon_parameters.json"


@pytest.fixture
def linear(tmp_path):
    (tmp_path / "linear.json").write_text(json.dumps(LINEAR))
    return tmp_path / "linear.json"


def factor(table, **keys):
    return table.filter(**keys)["correction_factor"].item()


def test_factors_are_the_reference_posteriors_and_covers_their_weighted_means(cli, paper):
    cli("what-if", paper, *COVERS, "-o", "factors.csv")
    table = pl.read_csv("factors.csv").filter(scenario="1 tpl", years=5)
    assert factor(table, person="policyholder", product="tpl") == pytest.approx(1.1902, abs=4e-4)
    assert factor(table, person="new_member", product="md") == pytest.approx(1.0298, abs=4e-4)
    cover = (0.05 * 1.1902 + 0.04 * 1.0415) / 0.09
    assert factor(table, person="policyholder", product="TPL") == pytest.approx(cover, abs=4e-4)
    cover = (0.09 * 1.0298 + 0.04 * 1.0285) / 0.13
    assert factor(table, person="new_member", product="MD") == pytest.approx(cover, abs=4e-4)


@pytest.mark.parametrize(
    ("scenario", "claims"),
    [
        ("no claim", [0, 0, 0]),
        ("1 both", [0, 0, 1]),
        ("1 tpl + 1 md", [1, 1, 0]),
        ("2 md", [0, 2, 0]),
    ],
)
def test_each_scenario_is_the_record_it_names(paper, scenario, claims):
    table = what_if(paper, expected=0.2, years=3, claims=["md+md"]).table
    found = table.filter(person="policyholder", scenario=scenario, years=3)["correction_factor"]
    wanted = brute_moment(PAPER, np.array([claims], float).T, np.full((3, 1), 0.6))
    np.testing.assert_allclose(found, wanted, rtol=0.002)


def test_a_credibility_file_gives_the_published_cross_sell_value(cli, linear):
    options = ("--expected", "motor=0.41", "--expected", 0.1, "--from", "motor")
    found = cli("what-if", linear, *options, "--json").json
    table = pl.DataFrame(found["corrections"]).filter(product="building", years=10)
    assert found["expected"] == {"motor": 0.41, "building": 0}
    assert list(found["scenarios"]) == ["no claim", "1 motor"]
    assert factor(table, person="policyholder", scenario="no claim") == pytest.approx(0.7019, 1e-4)
    assert factor(table, person="new_member", scenario="1 motor") == pytest.approx(0.919)
    assert "do not link a household" in cli("what-if", linear, *options).out


def test_floored_factors_are_counted():
    wild = LINEAR | {"between": [[0.3, 0.9], [0.9, 3.0]]}
    assert "floored" in what_if(wild, expected=5.0, sources=["motor"]).warnings[0]


def test_joint_events_are_recognised_by_name_or_given():
    document = {"model": "lognormal", **PAPER.to_document()}
    for third, joint, count in [("a_and_b", None, 1), ("c", None, 0), ("c", {"c": "a+b"}, 1)]:
        named = document | {"products": ["a", "b", third]}
        found = what_if(named, expected=0.1, years=1, joint=joint)
        assert [event.apart.claims for event in found.joint] == [("a", "b")] * count


def test_the_summary_fits_a_screen_and_the_report_has_both_figures(cli, paper, tmp_path):
    lines = cli("what-if", paper, *COVERS, "--report", "page.html").out.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert "One joint event gives 1.01" in " ".join(lines)
    assert "for a new member" in (tmp_path / "page.html").read_text()


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--years", 0], "--years"),
        (["--years", 101], "--years"),
        (["--expected", "nan"], "above 0"),
        (["--expected", "tpl=0"], "--from"),
        (["--expected", "tpl=x"], "PRODUCT=NUMBER"),
        (["--expected", "fire=1"], "no product 'fire'"),
        (["--target", "fire"], "no product 'fire'"),
        (["--joint", "both=tpl"], "two or more"),
        (["--from", "md", "--claims", "tpl"], "needs cover"),
    ],
)
def test_wrong_options(cli, paper, options, words):
    assert words in cli("what-if", paper, *options, status=2).err


def test_a_typed_file_needs_expected_claims():
    with pytest.raises(UsageError, match="expect in building"):
        what_if(LINEAR, expected={"motor": 0.1})


@pytest.mark.parametrize("shocks", ["ignore", "separate"])
def test_a_year_of_a_monthly_panel_is_twelve_periods(shocks):
    panel = simulate_panel(500, periods=12, products=1, shocks=0.5).panel.collect()
    month = (pl.col("period") - 2013).cast(pl.String)
    fitted = fit_params(panel.with_columns(period="2025-" + month.str.zfill(2)), shocks=shocks)
    model, result = fitted.parameters.model, what_if(fitted, years=5)
    expected = 60 * fitted.parameters.mean_expected[0]
    noise = model.within[0] / expected + (0 if model.shocks is None else model.shocks[0, 0] / 60)
    no_claim = model.collective[0] * noise / (noise + model.between[0, 0])
    assert result.factors[0, 0, 0, 4] == pytest.approx(no_claim)

    older = {key: value for key, value in fitted.facts().items() if key != "periods_per_year"}
    assert what_if(older, years=5).facts() == result.facts()
    numbered = fit_params(panel.with_columns(period=month), shocks=shocks)
    assert what_if(numbered).unit == "period"
    assert what_if(numbered, years=5, periods_per_year=12).facts() == result.facts()
