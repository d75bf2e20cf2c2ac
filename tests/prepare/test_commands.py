import re
from pathlib import Path

import polars as pl
import pytest

HOW_TO = Path(__file__).parents[2] / "docs/from-listings-to-backtest.md"


def test_a_simulated_book_is_built_reported_and_counted(cli, tmp_path):
    cli("simulate", "book", "--customers", 60, "-o", "p.parquet", "--claims", "c.csv")
    build = ("build-panel", "p.parquet", "c.csv", "-o", "panel.csv")
    assert "--as-of" in cli(*build, status=1).err
    assert not (tmp_path / "panel.csv").exists()

    outputs = ("--matched-claims", "claims.csv", "--report", "page.html", "--json")
    facts = cli(*build, "--as-of", "2024-12-31", "--reporting-lag", 45, *outputs).json
    panel, claims = (pl.read_csv(tmp_path / name) for name in ("panel.csv", "claims.csv"))
    assert facts["last_day"] == "2024-11-16"
    assert facts["claims"]["out"]["claims"] == panel["claims"].sum() == claims.height
    assert facts["claims"]["out"]["amount"] == panel["amount"].sum() == claims["amount"].sum()
    assert facts["policies"]["out"]["years"] == pytest.approx(panel["exposure"].sum())
    assert "Claim frequency by month" in (tmp_path / "page.html").read_text()

    events = ("--policies", "panel.csv", "--column", "event_id=claim_id", "--json")
    assert cli("count-events", "claims.csv", *events).json["events"] == claims.height


def test_the_french_listings_hold_next_to_no_signal(cli, real_data, tmp_path):
    settings = re.search(r"<<'END'\n(.*?)END\n", HOW_TO.read_text(), re.DOTALL)[1]
    (tmp_path / "french.toml").write_text(settings)
    files = [real_data / f"french_guarantees_{name}.csv.gz" for name in ("policies", "claims")]
    build = ("build-panel", *files, "--config", "french.toml", "-o", "panel.parquet")
    assert "no cover for 1,553 of 8,926 claims" in cli(*build, status=1).err
    built = cli(*build, "--drop-invalid", "--json").json

    policies, claims = (pl.read_csv(file, infer_schema_length=None) for file in files)
    liability = claims.filter(Guarantee="TPL").join(
        policies,
        left_on=["IDpol", pl.col("OccurDate").str.head(4).cast(pl.Float64)],
        right_on=["IDpol", "Year"],
        how="semi",
    )
    counted = [row["claims"] for row in built["by_period"] if row["product"] == "TPL"]
    assert sum(counted) == liability.height

    cli("fit-tariff", "panel.parquet", "--by-product", "--formula", "log(premium)", "-o", "f.json")
    cli("apply-tariff", "panel.parquet", "--tariff", "f.json", "-o", "priced.parquet")
    tested = cli("backtest", "priced.parquet", "--min-gain", 0.01, "--json", status=3).json
    assert abs(tested["forward"]["mean_gain"]) < 0.005


def test_a_wide_file_of_one_period_is_read_as_it_is(cli, real_data):
    columns = ("customer_id=id_anon", "exposure=policy_years", "claims=num_{product}")
    mapping = [word for column in columns for word in ("--column", column)]
    facts = cli("fit-params", real_data / "health_wide.csv.gz", *mapping, "--json").json
    assert len(facts["products"]) == 8
    assert any("one period" in warning for warning in facts["warnings"])
