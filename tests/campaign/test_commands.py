from pathlib import Path

import polars as pl
import pytest

PAPER = "--sale-probability 0.069 --premium 949 --expected 0.375 --severity 2025 --contact-cost 15"
HEADER = "customer_id,product,expected_profit,profit_variance,score,rank"


@pytest.fixture
def campaign(samples):
    return samples / "simulated_campaign.csv"


def write_scores(*rows):
    Path("scores.csv").write_text("\n".join(["customer_id,product,risk_profile", *rows, ""]))


def test_the_published_prospect(cli):
    write_scores("007,motor,0.95", "7,motor,1.2")
    facts = cli("select", "scores.csv", *PAPER.split(), "-o", "out.csv", "--json").json
    assert (facts["prospects"], facts["selected"]) == (2, 1)
    assert facts["expected_profit"] == pytest.approx(0.70396875)
    assert facts["profit_variance"] == pytest.approx(104125.9988)
    assert (facts["interval"], facts["interval_method"]) == ([-15, 934], "exact")
    assert facts["loss_probability"] == pytest.approx(1 - 0.069 * 0.700297512)
    assert "observed_profit" not in facts
    assert Path("out.csv").read_text().startswith(f"{HEADER}\n007,motor,0.70396")


@pytest.mark.parametrize("rows", [(), ("1,motor,3",)])
def test_an_empty_selection_is_a_header(cli, rows):
    write_scores(*rows)
    Path("offers.csv").write_text("customer_id,product,premium\n1,motor,5\n")
    arguments = ("select", "scores.csv", *PAPER.split(), "--budget", 5, "-o", "out.csv")
    facts = cli(*arguments, "--json").json
    assert (facts["selected"], facts["interval"], facts["loss_probability"]) == (0, [0, 0], 0)
    cli(*arguments, "--offers", "offers.csv", "--report", "report.html")
    assert Path("out.csv").read_text() == HEADER + "\n"


def test_the_summary_fits_a_screen_and_a_rerun_gives_the_same_bytes(cli, campaign):
    arguments = ("select", campaign, "--criterion", "mv", "--budget", 3000, "--all")
    outputs = ("-o", "out.csv", "--depths", "depths.csv", "--frontier", "frontier.csv")
    shown = cli(*arguments, *outputs)
    first = [Path(name).read_bytes() for name in outputs[1::2]]
    assert cli(*arguments, *outputs).out == shown.out
    assert first == [Path(name).read_bytes() for name in outputs[1::2]]
    lines = shown.out.splitlines()
    assert len(lines) <= 40
    assert max(map(len, lines)) <= 80
    assert "Normal interval" in shown.out
    assert "currency" in shown.err
    listing = pl.read_csv("out.csv")
    assert listing.height == 3000
    assert shown.out.startswith(f"Contact {listing['selected'].sum()} of 3,000")


def test_each_risk_widens_the_variance_and_the_interval(cli, campaign):
    def spread(*flags):
        facts = cli("select", campaign, "--top", 500, "--json", *flags).json
        return facts["profit_variance"], facts["interval"][1] - facts["interval"][0]

    plain = spread()
    for wider in (spread("--parameter-risk"), spread("--severity-cv", 0.5)):
        assert wider[0] > plain[0]
        assert wider[1] > plain[1]


def test_the_method_is_named_past_the_exact_limit(cli, campaign):
    facts = cli("select", campaign, "--exact-limit", 1000, "--json").json
    assert (facts["interval_method"], facts["grid_error"]) == ("shifted_gamma", None)
    assert facts["interval"][0] < facts["normal_interval"][0]


def test_the_report_has_its_three_figures(cli, campaign):
    cli("select", campaign, "--report", "report.html")
    page = Path("report.html").read_text()
    for title in ("Profit by depth of list", "Distribution of total profit", "frontier"):
        assert title in page


def test_failures_write_nothing(cli):
    write_scores("1,motor,0.5", "1,motor,0.6")
    arguments = ("select", "scores.csv", *PAPER.split())
    assert "repeated key" in cli(*arguments, "-o", "out.csv", status=1).err
    cli(*arguments, "--criterion", "best", "-o", "out.csv", status=2)
    cli(*arguments, "--sale-probability", 6.9, "-o", "out.csv", status=2)
    Path("offers.csv").write_text("customer_id\n1\n")
    cli(*arguments, "--offers", "offers.csv", "-o", "offers.csv", status=2)
    assert not Path("out.csv").exists()
