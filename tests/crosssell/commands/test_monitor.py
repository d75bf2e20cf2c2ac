import polars as pl

from tests.crosssell.known_books import scores_and_claims


def test_the_gate_passes_and_fails_and_keeps_its_evidence(cli, tmp_path):
    scores, panel = scores_and_claims(0, 4000)
    scores.write_csv(tmp_path / "right.csv")
    scores.with_columns(pl.col("risk_profile") ** -1).write_csv(tmp_path / "reversed.csv")
    panel.write_parquet(tmp_path / "later.parquet")
    right = cli("monitor", "right.csv", "later.parquet", "--min-gain", 0, "--json").json
    assert (right["verdict"], list(right["products"])) == ("holds", ["a", "b"])
    assert 0 < right["interval"][0] < right["gain"] < right["interval"][1]
    options = ("--min-gain", 0, "--deciles", "bins.csv", "--period", 2025)
    failed = cli("monitor", "reversed.csv", "later.parquet", *options, status=3)
    assert failed.out.startswith("Refit the model")
    assert "below 0" in failed.err
    bins = pl.read_csv(tmp_path / "bins.csv")
    assert bins.height == 20
    assert (bins.filter(decile=1)["actual_over_expected_low"] > 1).all()


def test_a_score_file_without_rows_is_too_few(cli, samples, tmp_path):
    (tmp_path / "none.csv").write_text("customer_id,product,risk_profile,decile\n")
    command = ("monitor", "none.csv", samples / "simulated_panel.csv", "--deciles", "bins.csv")
    assert cli(*command, "--json").json["verdict"] == "too_few"
    assert pl.read_csv(tmp_path / "bins.csv").shape == (0, 18)
    assert "too few" in cli(*command).out
