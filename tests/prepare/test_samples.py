import polars as pl

from credsell_cli import count_events, simulate_events, simulate_panel


def test_samples_are_copied_and_never_replace_a_file(cli, samples, tmp_path):
    cli("samples")
    copies = {path.name: path.read_bytes() for path in (tmp_path / "sample_data").iterdir()}
    assert copies == {path.name: path.read_bytes() for path in samples.iterdir()}
    mine = tmp_path / "sample_data/simulated_panel.csv"
    mine.write_text("mine")
    assert "simulated_panel.csv" in cli("samples").err
    assert mine.read_text() == "mine"


def test_every_sample_is_described(samples):
    readme = (samples / "README.md").read_text()
    assert [path.name for path in samples.iterdir() if path.name not in readme] == ["README.md"]


def test_simulated_events_count_back_to_their_panel():
    made = simulate_events(300, seed=4)
    counted = count_events(made.claims, policies=made.policies).table
    panel = simulate_panel(300, preset="households", seed=4).panel.collect()
    keys = ["customer_id", "period", "product", "claims"]
    rows = [set(each.filter(pl.col("claims") > 0)[keys].rows()) for each in (counted, panel)]
    assert {(who, int(when), *rest) for who, when, *rest in rows[0]} == rows[1]
