from pathlib import Path

import polars as pl
import pytest

from credsell_cli.campaign.simulate import simulate_campaign
from credsell_cli.core.errors import UsageError


def test_the_sample_is_the_default_campaign(cli, samples):
    cli("simulate", "campaign", "-o", "same.csv")
    cli("simulate", "campaign", "-o", "other.csv", "--seed", 1)
    sample = (samples / "simulated_campaign.csv").read_bytes()
    assert Path("same.csv").read_bytes() == sample != Path("other.csv").read_bytes()


def test_outcomes_follow_the_columns(cli):
    options = ("--customers", 140_000, "--product", "a", "--product", "b", "--severity-cv", 0.8)
    cli("simulate", "campaign", "-o", "past.parquet", "--parameter-risk", *options)
    past = pl.read_parquet("past.parquet")
    assert past.select("customer_id", "product").n_unique() == past.height == 280_000
    assert past["sold"].mean() == pytest.approx(past["sale_probability"].mean(), rel=0.02)
    assert past.filter(sold=0)["observed_claims"].sum() == 0
    sold = past.filter(sold=1)
    mean = sold["risk_profile"] * sold["expected"]
    variance = mean + (sold["risk_profile_se"] * sold["expected"]) ** 2
    assert sold["observed_claims"].mean() == pytest.approx(mean.mean(), rel=0.03)
    assert ((sold["observed_claims"] - mean) ** 2).mean() == pytest.approx(
        variance.mean(), rel=0.05
    )
    single = sold.filter(observed_claims=1)
    sizes = single["observed_cost"] / single["severity"]
    assert (sizes.mean(), sizes.std()) == pytest.approx((1, 0.8), rel=0.04)


def test_a_lone_name_is_one_product():
    assert simulate_campaign(2, products="home").products == ("home",)


def test_two_spellings_of_a_product_are_refused():
    with pytest.raises(UsageError, match="all different"):
        simulate_campaign(products=["motor cycle", "Motor  Cycle"])


@pytest.mark.parametrize(
    "options", [("--customers", 0), ("--severity-cv", "nan"), ("--product", "a", "--product", "A")]
)
def test_bad_options(cli, options):
    cli("simulate", "campaign", "-o", "past.csv", *options, status=2)
