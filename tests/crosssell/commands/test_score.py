import gzip
import json

import polars as pl
import pytest

from tests.books import THURING

HEADER = "customer_id,product,risk_profile,risk_profile_se,max_discount,rank,decile\n"
SCORE = ("score-crosssell", "book.csv", "--params", "params.json")


@pytest.fixture(autouse=True)
def files(tmp_path):
    (tmp_path / "params.json").write_text(json.dumps(THURING))
    (tmp_path / "book.csv").write_text(
        "customer_id,period,product,claims,expected\n007,1,motor,0,4.1\n7,1,motor,3,1\n"
    )


def test_scores_and_deciles(cli, tmp_path):
    shown = cli(*SCORE, "--target", "content", "--bins", 2, "-o", "s.csv", "--deciles", "d.csv")
    text = (tmp_path / "s.csv").read_text()
    assert text.startswith(HEADER)
    rows = [line.split(",") for line in text.splitlines()[1:]]
    assert [(row[0], round(float(row[2]), 4)) for row in rows] == [("007", 0.5368), ("7", 1.1906)]
    assert pl.read_csv(tmp_path / "d.csv").columns == [
        *("product", "decile", "customers"),
        *("min_risk_profile", "mean_risk_profile", "max_risk_profile"),
    ]
    assert "46% below the tariff" in " ".join(shown.out.split())


def test_no_prospects_gives_a_header_and_a_hint(cli, tmp_path):
    shown = cli(*SCORE, "--target", "motor", "-o", "s.csv", "--deciles", "d.csv", "--json")
    assert (tmp_path / "s.csv").read_text() == HEADER
    assert (tmp_path / "d.csv").read_text().count("\n") == 1
    assert "--include-holders" in shown.json["warnings"][-1]
    assert "--include-holders" in shown.err
    assert "Nobody to score" in cli(*SCORE, "--target", "motor").out


def test_every_format_holds_the_same_table_and_reruns_give_the_same_bytes(cli, tmp_path):
    contents = {}
    for name in ("s.csv", "s.tsv", "s.csv.gz", "s.parquet") * 2:
        cli(*SCORE, "-o", name)
        content = (tmp_path / name).read_bytes()
        assert contents.setdefault(name, content) == content
    assert gzip.decompress(contents["s.csv.gz"]) == contents["s.csv"]
    assert contents["s.tsv"].replace(b"\t", b",") == contents["s.csv"]
    assert pl.read_parquet(contents["s.parquet"]).write_csv().encode() == contents["s.csv"]
    piped = cli(*SCORE, "-o", "-")
    assert piped.out.encode() == contents["s.csv"]
    assert "Risk profiles" in piped.err


def test_a_cover_is_scored_beside_the_products(cli):
    facts = cli(*SCORE, "--cover", "home=building+content", "--json").json
    assert list(facts["targets"]) == ["building", "content", "home", "motor"]
    assert any("weigh equally" in warning for warning in facts["warnings"])
    assert "no product 'boat'" in cli(*SCORE, "--cover", "home=boat", status=2).err


def test_max_discount_says_what_it_assumes_of_claim_sizes(cli, tmp_path):
    assert "assumes ordinary claim sizes" in cli(*SCORE).out
    sizes = {"format": 2, "size_level": [1, 1, 1], "size_exponent": [-0.5] * 3}
    (tmp_path / "params.json").write_text(json.dumps(THURING | sizes))
    shown = cli(*SCORE, "--target", "content", "-o", "s.csv").out
    assert "assumes ordinary" not in shown and "Allowing for claim size" in shown
    assert pl.read_csv(tmp_path / "s.csv")["cost_profile"][0] == pytest.approx(0.5368**0.5, 1e-3)
