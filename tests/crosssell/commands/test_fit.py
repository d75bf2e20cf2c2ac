import json

import polars as pl
import pytest

from tests.books import random_panel, shuffled


def test_the_summary_shows_the_fit_and_the_file_holds_the_same_facts(cli, samples, tmp_path):
    shown = cli("fit-params", samples / "simulated_panel.csv", "-o", "params.json")
    saved = json.loads((tmp_path / "params.json").read_text())
    assert shown.err == ""
    for words in (
        "joint holders",
        "neg. binomial",
        "Wrote params.json",
        f"{saved['within'][0]:.3f}",
    ):
        assert words in shown.out
    facts = cli("fit-params", samples / "simulated_panel.csv", "--json").json
    assert facts == {**saved, "files_written": []}


@pytest.mark.parametrize("model", ["credibility", "lognormal"])
def test_any_row_order_and_format_gives_the_same_bytes(cli, tmp_path, model):
    frame = random_panel(1)
    frame.write_csv(tmp_path / "a.csv")
    shuffled(frame).write_parquet(tmp_path / "b.parquet")
    for source, stdin in (("a.csv", b""), ("b.parquet", b""), ("-", frame.write_csv().encode())):
        cli("fit-params", source, "-o", f"{source}.json".lstrip("-"), "--model", model, stdin=stdin)
    assert len({path.read_bytes() for path in tmp_path.glob("*.json")}) == 1


def test_bad_data_names_the_file_column_count_example_and_cure(cli, tmp_path):
    (tmp_path / "book.csv").write_text(
        "id,period,n,expected\n1,2020,0,1\n1,2021,-2,1\n2,2020,-1,1\n2,2021,1,1\n"
    )
    mapping = ["--column", "customer_id=id", "--column", "claims=n"]
    error = cli("fit-params", "book.csv", "-o", "p.json", *mapping, status=1).err
    for words in ("book.csv", "'n'", "2 rows", "line 3", "-2", "--drop-invalid"):
        assert words in error
    assert not (tmp_path / "p.json").exists()
    facts = cli("fit-params", "book.csv", *mapping, "--drop-invalid", "--json").json
    assert "2 rows" in facts["warnings"][0]
    assert facts["provenance"]["rows"] == 2


def test_no_signal_is_the_first_thing_said(cli):
    cli("simulate", "panel", "-o", "book.parquet", "--correlation", 0)
    assert cli("fit-params", "book.parquet").out.startswith("The data hold no cross-product signal")


def test_a_signal_of_unknown_strength_is_not_called_clear(cli):
    book = ("--preset", "households", "--customers", 900, "--seed", 5)
    cli("simulate", "panel", "-o", "book.parquet", *book)
    command = ("fit-params", "book.parquet", "--model", "lognormal")
    found = cli(*command, "--json").json["diagnostics"]
    assert found["cross_product_signal"]
    for k, j in ((0, 1), (0, 2), (1, 2)):
        assert abs(found["correlation"][k][j]) < 2 * found["correlation_se"][k][j]
    assert cli(*command).out.startswith("Claims are related, but how strongly is poorly known")


def test_many_products_and_amounts_still_fit_the_screen(cli, tmp_path):
    frame = random_panel(1, products=12).with_columns(pl.col("claims") * 123456.7)
    frame.write_parquet(tmp_path / "book.parquet")
    lines = cli("fit-params", "book.parquet").out.splitlines()
    assert max(map(len, lines)) <= 80
    assert len(lines) <= 40


def test_a_model_with_no_layout_of_its_own_still_shows_its_parameters(cli, samples, monkeypatch):
    command = ("fit-params", samples / "simulated_panel.csv")
    within = cli(*command, "--json").json["within"]
    monkeypatch.setattr("credsell_cli.crosssell.display.parameters.Credibility", type(None))
    shown = cli(*command).out
    assert "product   collective  within\n" in shown
    assert f"{within[0]:.3f}\n" in shown
