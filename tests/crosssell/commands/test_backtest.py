import polars as pl


def test_the_gate_passes_and_fails_and_keeps_its_evidence(cli, samples, tmp_path):
    command = ("backtest", samples / "simulated_panel.csv", "--json", "--min-gain")
    assert cli(*command, 0.01).json["passed"]
    failed = cli(*command, 0.5, "--deciles", "d.csv", status=3)
    assert not failed.json["passed"]
    assert "below 0.5" in failed.err
    deciles = pl.read_csv(tmp_path / "d.csv")
    assert deciles.height == 3 * 3 * 10
    assert deciles.select("product", "source").n_unique() == 9
    assert (deciles["observed_low"] <= deciles["observed_ratio"]).all()
    assert (deciles["observed_ratio"] < deciles["observed_high"]).all()


def test_two_models_stand_side_by_side_with_a_verdict(cli, samples):
    models = ("--model", "credibility", "--model", "lognormal")
    shown = cli("backtest", samples / "simulated_panel.csv", *models, "--folds", 2).out
    assert any("credibility" in line and "lognormal" in line for line in shown.splitlines())
    assert "Use the " in " ".join(shown.split())
    assert max(map(len, shown.splitlines())) <= 80


def test_the_forward_test_leads_and_has_a_gate_and_bins_of_its_own(cli, samples, tmp_path):
    command = ("backtest", samples / "simulated_panel.csv", "--test-period", 2025)
    shown = cli(*command, "--min-forward-gain", -0.5).out
    assert shown.startswith("On later periods (2025)")
    assert "same period" in shown
    gates = ("--min-gain", 0.01, "--min-forward-gain", 0.5)
    failed = cli(*command, *gates, "--json", "--forward-deciles", "f.csv", status=3)
    assert "--min-forward-gain" in failed.err and "--min-gain" not in failed.err
    assert pl.read_csv(tmp_path / "f.csv").to_dicts() == failed.json["forward"]["deciles"]
    assert cli(*command[:2], "--no-forward", "--json").json["forward"] is None


def test_a_book_of_one_product_is_shown_and_binned_by_its_holders(cli, samples, tmp_path):
    panel = pl.read_csv(samples / "simulated_panel.csv").filter(product="content")
    panel.drop("product").write_csv(tmp_path / "one.csv")
    shown = cli("backtest", "one.csv", "--deciles", "d.csv").out
    assert "scoring holders on their own history" in " ".join(shown.split())
    assert "all*" not in shown
    assert pl.read_csv(tmp_path / "d.csv").height == 10
