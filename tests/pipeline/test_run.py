"""`run` gives what its commands give one by one, and never leaves half a folder."""

import hashlib
import json
import shutil
import sys

import polars as pl
import pytest

SMALL = """
[run]
panel = "panel.csv"
[backtest]
forward = false
min-gain = 0.01
[select]
sale-probability = 0.1
premium = 700
expected = 0.25
severity = 2500
contact-cost = 12
"""


@pytest.fixture
def plan(tmp_path, samples, monkeypatch):
    """Write a plan, beside a panel and away from the working folder. No figures are drawn."""
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    (tmp_path / "plans").mkdir()
    shutil.copy(samples / "simulated_panel.csv", tmp_path / "plans/panel.csv")

    def write(text=SMALL):
        (tmp_path / "plans/plan.toml").write_text(text)
        return "plans/plan.toml"

    return write


def contents(folder):
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}


def test_the_sample_plan_gives_what_its_commands_give(cli, samples, tmp_path, plan, monkeypatch):
    shutil.copytree(samples, tmp_path / "sample_data")
    facts = cli("run", "sample_data/plan.toml", "--json").json
    made = tmp_path / "campaign"
    monkeypatch.chdir("sample_data")
    book, config = "simulated_book_{}.csv".format, ("--config", "plan.toml")
    cli("build-panel", book("policies"), book("claims"), "-o", "panel.parquet", *config)
    cli("fit-params", "panel.parquet", "-o", "params.json", *config)
    fitted = ("--params", "params.json", *config)
    cli("score-crosssell", "panel.parquet", "-o", "scores.parquet", *fitted)
    alone = cli("select", "scores.parquet", "-o", "selection.csv", "--json", *fitted).json
    for name in ("panel.parquet", "params.json", "scores.parquet", "selection.csv"):
        assert (made / name).read_bytes() == (tmp_path / "sample_data" / name).read_bytes()
    assert facts["steps"]["select"]["interval"] == alone["interval"]
    assert not any("repeated" in warning for warning in facts["warnings"])

    calls, chosen = (pl.read_csv(made / name) for name in ("call_list.csv", "selection.csv"))
    assert calls.equals(chosen.filter(group="contact").drop("group"))
    assert 0 < calls.height < chosen.height
    assert calls["phone"].str.starts_with("simulated").all()
    assert not set(chosen["customer_id"]) & set(pl.read_csv(book("opt_outs"))["customer_id"])

    manifest = json.loads((made / "manifest.json").read_text())
    assert {book("claims"), book("customers"), "plan.toml"} <= set(manifest["inputs"])
    for folder, files in ((tmp_path / "sample_data", "inputs"), (made, "outputs")):
        for name, fingerprint in manifest[files].items():
            assert hashlib.sha256((folder / name).read_bytes()).hexdigest() == fingerprint
    page = (made / "report.html").read_text()
    assert page.index("should earn") < page.index("can be trusted") < page.index("<h2>The data")


def test_a_rerun_gives_the_same_bytes_and_keeps_the_users_files(cli, plan, tmp_path):
    cli("run", plan())
    (tmp_path / "campaign/notes.txt").write_text("mine")
    before = contents(tmp_path / "campaign")
    cli("run", plan())
    assert contents(tmp_path / "campaign") == before
    assert sorted(path.name for path in tmp_path.iterdir()) == ["campaign", "plans"]


def test_a_failed_gate_writes_its_evidence_and_keeps_the_last_list(cli, plan, tmp_path):
    cli("run", plan())
    good = contents(tmp_path / "campaign")
    failed = cli("run", plan(SMALL.replace("0.01", "0.9")), "--json", status=3)
    assert failed.json["passed"] is False
    after = contents(tmp_path / "campaign")
    assert after.items() >= good.items()
    assert {"failed_gate/report.html", "failed_gate/backtest.csv"} <= after.keys() - good.keys()
    assert "failed_gate/call_list.csv" not in after
    (tmp_path / "campaign/failed_gate/notes.txt").write_text("mine")
    cli("run", plan())
    assert contents(tmp_path / "campaign") == {**good, "failed_gate/notes.txt": b"mine"}
    (tmp_path / "campaign/failed_gate/notes.txt").unlink()
    cli("run", plan(SMALL.replace("0.01", "0.9")), status=3)
    cli("run", plan())
    assert not (tmp_path / "campaign/failed_gate").exists()


def test_carried_columns_do_not_decide_who_is_called(cli, plan, tmp_path):
    name = plan(SMALL + 'customers = "people.csv"\ncarry = ["group", "reason", "selected"]\n')
    people = pl.read_csv(tmp_path / "plans/panel.csv").select("customer_id").unique()
    group = pl.when(pl.col("customer_id") % 2 == 0).then(pl.lit("control"))
    people = people.with_columns(group=group, reason=pl.lit("renewal"), selected=pl.lit("no"))
    people.write_csv(tmp_path / "plans/people.csv")
    cli("run", name)
    made = contents(tmp_path / "campaign")
    assert made["call_list.csv"] == made["selection.csv"]


def test_a_list_for_every_step_is_not_said_to_match_nobody(cli, plan, tmp_path):
    (tmp_path / "plans/out.csv").write_text("customer_id\n" + "\n".join(map(str, range(1, 99))))
    (tmp_path / "plans/strangers.csv").write_text("customer_id\n99999999\n")
    name = plan(f'exclude = ["out.csv", "strangers.csv"]{SMALL}all = true\ncontrol = 0.2\n')
    facts = cli("run", name, "--json").json
    (unmatched,) = (warning for warning in facts["warnings"] if "matches nobody" in warning)
    assert "strangers.csv" in unmatched
    calls, rows = (pl.read_csv(tmp_path / f"campaign/{n}.csv") for n in ("call_list", "selection"))
    assert rows["customer_id"].min() >= 99
    assert calls["customer_id"].equals(rows.filter(group="contact")["customer_id"])
    assert calls.height == facts["steps"]["select"]["contacted"]


def test_a_late_error_a_warning_under_strict_or_a_failed_summary_changes_nothing(
    cli, plan, tmp_path, monkeypatch
):
    cli("run", plan())
    good = contents(tmp_path)
    late = cli("run", plan(SMALL + 'carry = ["absent"]\n'), status=None)
    assert late.status in (1, 2)
    assert "select: " in late.err
    assert ".part" not in late.err
    cli("run", plan(SMALL.replace("min-gain = 0.01", "")), "--strict", status=3)

    def fail(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("credsell_cli.display.terminal.show", fail)
    cli("run", plan(SMALL.replace("700", "900")), status=1)
    plan()
    assert contents(tmp_path) == good


@pytest.mark.parametrize(
    ("old", "new", "status", "words"),
    [
        ("sale-probability = 0.1", "sale-probability = 7", 2, "sale-probability 7"),
        ("premium = 700", "premum = 700", 2, "nearest is 'premium'"),
        ("premium = 700", "", 2, "needs premium"),
        ("premium = 700", 'premium = 700\nexclude = ["absent.csv"]', 1, "absent.csv"),
        ("premium = 700", 'premium = 700\noutput = "x.csv"', 2, "sets 'output'"),
        ("[select]", "[score-crosssell]\nbins = 0\n[select]", 2, "--bins 0"),
        ("[select]", '[build-panel]\nperiod = "year"\n[select]', 2, "not run without"),
        ("[select]", 'model = "lognormal"\n[select]', 2, "must test the model"),
        ("premium = 700", "premium = 700\nstrict = true", 2, "from [select] to [run]"),
        ('panel = "panel.csv"', 'policies = "panel.csv"', 2, "either policies and claims"),
    ],
)
def test_the_whole_plan_is_checked_before_any_work(cli, plan, tmp_path, old, new, status, words):
    name = plan(SMALL.replace(old, new))
    (tmp_path / "plans/panel.csv").write_text("not a panel\n")
    assert words in cli("run", name, status=status).err
    assert not (tmp_path / "campaign").exists()


def test_only_a_runs_own_folder_is_replaced(cli, plan, tmp_path):
    assert "no run wrote" in cli("run", plan(), "-o", "plans", status=2).err
    assert "started in it" in cli("run", plan(), "-o", ".", status=2).err
    cli("run", plan())
    resting = plan(SMALL + 'exclude = ["../campaign/call_list.csv"]\n')
    assert "is an input" in cli("run", resting, status=2).err


def test_the_backtest_tests_what_is_fitted_and_scored(cli, plan):
    more = '[fit-params]\nmodel = "lognormal"\n[score-crosssell]\ntarget = "Content"\n'
    tested = cli("run", plan(SMALL + more), "--json").json["steps"]["backtest"]
    assert tested["best_model"] == "lognormal"
    assert {row["product"] for row in tested["gains"]} == {"content"}


def test_a_switch_turned_off_for_the_fit_is_off_in_the_backtest(cli, plan):
    name = plan(SMALL + '[fit-params]\nmodel = "lognormal"\nbalance = false\n')
    tested = cli("run", name, "--json").json["steps"]["backtest"]
    alone = ("backtest", "plans/panel.csv", "--model", "lognormal", "--no-forward", "--json")
    assert tested["mean_gain"] == cli(*alone, "--no-balance").json["mean_gain"]
    assert tested["mean_gain"] != cli(*alone).json["mean_gain"]


def test_tariffs_price_the_panel_and_the_offers(cli, plan, samples, tmp_path):
    pytest.importorskip("glum")
    text = """
[run]
severity-formula = "product"
sale-formula = "product + age"
[fit-tariff]
formula = "product + region + age"
holdout = 0
[apply-tariff]
loss-ratio = 0.6
[backtest]
forward = false
[select]
contact-cost = 5
"""
    panel, sales = (samples / f"simulated_{name}.csv" for name in ("policies", "sales"))
    facts = cli("run", plan(text), "--panel", panel, "--sales", sales, "--json").json
    assert [*facts["steps"]][:4] == [
        *(f"fit-tariff ({kind})" for kind in ("frequency", "severity", "sale")),
        "apply-tariff",
    ]
    assert not any("No 'expected' column" in warning for warning in facts["warnings"])
    offers = pl.read_parquet(tmp_path / "campaign/offers.parquet")
    assert {"expected", "severity", "premium", "sale_probability"} <= set(offers.columns)
    assert pl.read_csv(tmp_path / "campaign/call_list.csv").height > 0
