import polars as pl
import pytest

METHODS = ["flat", "regression", "credibility", "bonus_malus", "addon"]
FIVE_WEALTHS = [word for w in (1e4, 2e4, 5e4, 1e5, 1e6) for word in ("--wealth", w)]


@pytest.fixture
def motor(samples):
    return "addon-sse", samples / "simulated_panel.csv", "--product", "motor"


def test_json_has_the_fixed_keys(cli, motor):
    facts = cli(*motor, "--claim-cost", 2000, "--wealth", 1e4, "--wealth", 5e4, "--json").json
    assert list(facts["sse"]) == list(facts["scaled_sse"]) == METHODS
    assert min(facts["tariff_scale"], facts["between_variance"], facts["fee_multiple"]) > 0
    assert [(each["wealth"], each["scenario"]) for each in facts["scenarios"]] == [
        (wealth, name)
        for wealth in (1e4, 5e4)
        for name in ("constant_ratio", "individual_ratio", "premium_multiple")
    ]
    assert all(each["buyers"] > 0 and each["scaled_sse"] > 0 for each in facts["scenarios"])
    assert "risk moves back to the customer" in facts["notes"][0]


@pytest.mark.parametrize("extra", [[], ["--claim-cost", 2000, *FIVE_WEALTHS]])
def test_summary_is_honest_and_fits_a_screen(cli, motor, extra):
    lines = cli(*motor, *extra).out.splitlines()
    assert max(map(len, lines)) <= 80 and len(lines) <= 42
    text = " ".join(lines)
    for words in ("risk moves back to the customer", "with hindsight", "expects to lose"):
        assert words in text


def test_offers_file_respects_the_terms_and_reruns_alike(cli, motor, tmp_path):
    options = "--claim-cost", 2000, "--wealth", 3e4, "--dividend-cap", 0.2, "--json"
    facts = [cli(*motor, *options, "-o", name).json for name in ("a.csv", "b.csv")]
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    assert facts[0]["scenarios"] == facts[1]["scenarios"]
    offers = pl.read_csv(tmp_path / "a.csv")
    assert offers.columns == [
        *("customer_id", "product", "period", "premium", "claim_probability", "fee", "dividend"),
        *("risk_profile", "own_claim_probability", "best_investment_ratio"),
        *("max_investment_ratio", "would_buy"),
    ]
    assert offers["customer_id"].n_unique() == len(offers) == facts[0]["customers"]
    assert offers["would_buy"].sum() == facts[0]["offers"]["buyers"]
    assert (offers["dividend"] / offers["premium"]).max() == pytest.approx(0.2)


def test_product_must_be_chosen_from_those_there(cli, motor):
    assert "--product" in cli(*motor[:2], status=2).err
    assert "building, content, motor" in cli(*motor[:3], "boat", status=2).err


def test_too_few_periods(cli, tmp_path):
    (tmp_path / "short.csv").write_text("customer_id,period,claims,expected\n1,2024,1,0.2\n")
    assert "too few periods" in cli("addon-sse", "short.csv", "-o", "offers.csv", status=1).err
    assert not (tmp_path / "offers.csv").exists()


@pytest.mark.parametrize(("loading", "figures"), [(0, 5), (10, 3)])
def test_report_with_and_without_buyers(cli, motor, tmp_path, loading, figures):
    pytest.importorskip("matplotlib")
    options = "--claim-cost", 2000, "--wealth", 3e4, "--addon-loading", loading
    cli(*motor, *options, "--report", "addon.html")
    page = (tmp_path / "addon.html").read_text()
    assert page.count("<figure") == figures
    assert "Scenarios with hindsight" in page and "Claims summary" in page
