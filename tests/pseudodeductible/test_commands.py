import signal
import subprocess
import sys
import time
from pathlib import Path

import polars as pl
import psutil
import pytest

BRIEF = ("--chains", 2, "--warmup", 20, "--sweeps", 40, "--draws", 20)
BOOK = ("p.csv", "c.csv")
FIRST_COLUMNS = "household_id,loss_rate,pseudodeductible,expected_claims,type,upgrade_deductible,"


@pytest.fixture(autouse=True)
def book(cli):
    cli("simulate", "losses", "-o", "p.csv", "--claims", "c.csv", "--households", 300)


def test_fit_compare_report_and_score(cli):
    pytest.importorskip("matplotlib")
    both = ("--threshold", "identity", "--threshold", "multiplicative")
    outputs = ("-o", "m.json", "--households", "h.csv", "--report", "r.html")
    facts = cli("pseudoded-fit", *BOOK, *both, *outputs, *BRIEF, "--json").json
    assert facts["best"] == max(facts["models"], key=lambda name: facts["models"][name]["elpd"])
    for model in facts["models"].values():
        assert {"elpd", "elpd_difference_se", "max_rhat", "min_ess", "types"} <= set(model)
        assert list(model["median_loss"]) == list(model["mean_loss_rate"]) == ["q10", "q50", "q90"]
        assert len(model["checks"]) == 11
    assert Path("h.csv").read_text().startswith(FIRST_COLUMNS)
    assert "Posterior predictive checks" in Path("r.html").read_text()

    cli("pseudoded-score", *BOOK, "--params", "m.json", "-o", "s.csv", "--report", "s.html")
    assert Path("s.csv").read_bytes() == Path("h.csv").read_bytes()
    identity = cli("pseudoded-score", *BOOK, "--params", "m.json", "--threshold", "identity")
    assert "claim every covered loss" in identity.out
    cli("pseudoded-score", *BOOK, "--params", "m.json", "--threshold", "additive", status=2)


def test_the_summary_fits_a_screen_and_strict_writes_nothing(cli):
    shown = cli(
        "pseudoded-fit", *BOOK, *BRIEF, "--nonstationary", "--strict", "-o", "m.json", status=3
    )
    assert "Run longer" in shown.err
    assert "Burr" in shown.out
    assert len(shown.out.splitlines()) <= 40
    assert max(map(len, shown.out.splitlines())) <= 80
    assert not Path("m.json").exists()


def test_the_sample_model_scores_the_sample_book(cli, samples):
    files = samples / "simulated_spells.csv", samples / "simulated_claims.csv"
    model = samples / "simulated_pseudodeductibles.json"
    facts = cli("pseudoded-score", *files, "--params", model, "--offer", 750, "--json").json
    assert facts["warnings"] == []
    assert {move["upgrade_deductible"] for move in facts["upgrades"]} == {750}
    assert facts["expected_claims"]["q50"] == pytest.approx(facts["claims"] / 6, rel=0.03)


def test_fit_and_score_make_the_same_offers(cli):
    cli(
        "simulate",
        "losses",
        "-o",
        "p.csv",
        "--claims",
        "c.csv",
        "--households",
        300,
        "--size-spread",
        1,
    )
    premiums = [f"--premium-at={pair}" for pair in ("250=90", "500=70", "1000=50", "2000=30")]
    both = (*BOOK, *premiums, "--as-of", "2019-12-31")
    fit = ("--size", "size", "--filed-anyway", "-o", "m.json", "--upgrades", "a.csv", *BRIEF)
    facts = cli("pseudoded-fit", *both, *fit, "--json").json
    shown = cli("pseudoded-score", *both, "--params", "m.json", "--upgrades", "b.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()
    assert facts["years"] == pytest.approx(1500, rel=1e-3)
    assert f"higher deductible to {facts['offers']['households']} households" in shown.out
    assert max(map(len, shown.out.splitlines())) <= 80
    for wrong in ("--upgrades=u.csv", "--premium-at=500", "--premium-at=500=much"):
        assert "DEDUCTIBLE=PREMIUM" in cli("pseudoded-fit", *BOOK, wrong, status=2).err


def test_simulated_books_are_seeded_and_keep_to_their_truth(cli):
    words = ("simulate", "losses", "--irregular", 1, "--truth", "t.csv")
    cli(*words, "-o", "a.csv", "--claims", "b.csv")
    cli(*words, "-o", "x.csv", "--claims", "y.csv")
    assert Path("b.csv").read_bytes() == Path("y.csv").read_bytes()
    claims = pl.read_csv("b.csv").join(pl.read_csv("t.csv"), on="household_id")
    claims = claims.join(pl.read_csv("a.csv"), on="household_id")
    assert (claims["loss"] >= claims["pseudodeductible"]).all()
    assert claims["claim_date"].is_between(claims["start_date"], claims["end_date"]).all()
    cli(*words, "-o", "x.csv", "--claims", "y.csv", "--switching", "nan", status=2)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
def test_a_fit_stops_on_a_signal_and_leaves_no_file(cli, tmp_path):
    cli("pseudoded-fit", *BOOK, *BRIEF)  # so that the next run has nothing to compile
    words = ["pseudoded-fit", *BOOK, "-o", "m.json", "--sweeps", "1000000"]
    with psutil.Popen(
        [sys.executable, "-m", "credsell_cli", *words],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
    ) as fit:
        try:
            while fit.cpu_times().user < 2:
                assert fit.poll() is None
                time.sleep(0.02)
            fit.send_signal(signal.SIGTERM)
            complaint = fit.communicate(timeout=20)[1].decode()
        finally:
            if fit.poll() is None:
                fit.kill()
    assert fit.returncode
    assert "Traceback" not in complaint
    assert sorted(path.name for path in tmp_path.iterdir()) == ["c.csv", "p.csv"]
