import numpy as np
import polars as pl
import pytest

from credsell_cli import UsageError, simulate_panel
from credsell_cli.panel import simulate as job


def test_chunks_join_into_one_book(monkeypatch):
    monkeypatch.setattr(job, "CHUNK_CELLS", 1500)
    book = simulate_panel(1050, preset="households")
    panel = book.panel.collect()
    assert panel["customer_id"].unique().sort().to_list() == list(range(1, 1051))
    assert not panel.select("customer_id", "period", "product").is_duplicated().any()
    sizes = panel.group_by("household_id").agg(pl.n_unique("customer_id"))["customer_id"]
    assert set(sizes) == {1, 2}
    assert (
        book.panel.filter(pl.col("claims") > 0)
        .head(9)
        .collect()
        .equals(panel.filter(pl.col("claims") > 0).head(9))
    )


def test_the_profiles_have_the_stated_moments_and_drive_the_claims():
    book = simulate_panel(100_000, periods=2)
    truth = book.profiles.collect()
    profiles = truth["true_risk_profile"].to_numpy().reshape(-1, 3)
    assert profiles.mean(axis=0) == pytest.approx(book.design.collective, rel=0.01)
    assert np.cov(profiles.T) == pytest.approx(book.design.between, rel=0.05)
    rows = book.panel.collect().join(truth, on=["customer_id", "product"])
    mean = rows["expected"] * rows["true_risk_profile"]
    assert ((rows["claims"] - mean) ** 2 / mean).mean() == pytest.approx(1, abs=0.02)


def test_the_sample_panel_has_its_documented_shape(samples):
    sample = pl.read_csv(samples / "simulated_panel.csv")
    assert sample.schema == simulate_panel(1).panel.collect_schema()
    assert sample["customer_id"].n_unique() == 1200


@pytest.mark.parametrize(
    "options",
    [{"customers": 0}, {"periods": 0}, {"holding": 0}, {"correlation": 1}, {"products": 0}],
)
def test_options_out_of_range(options):
    with pytest.raises(UsageError):
        simulate_panel(**options)
