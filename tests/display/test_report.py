"""Every analysis command's page, as a real browser sees it."""

import base64
import hashlib
import html
import json
import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import polars as pl
import pytest

from credsell_cli import __version__
from credsell_cli.display.report import render_report
from credsell_cli.display.summary import Grid, Summary
from credsell_cli.reference import all_help
from tests.books import THURING, random_panel

pytest.importorskip("matplotlib")

PANEL = "simulated_panel.csv"
LOSSES = ["simulated_spells.csv", "simulated_claims.csv"]
BOOK = ["simulated_book_policies.csv", "simulated_book_claims.csv"]
RUNS = {
    "fit-params": ([PANEL], 3),
    "score-crosssell": ([PANEL, "--params", "params.json"], 1),
    "backtest": ([PANEL], 5),
    "what-if": (["params.json"], 1),
    "select": (["simulated_campaign.csv", "--criterion", "ep"], 3),
    "monitor": (["simulated_scores.csv", PANEL, "--period", 2024, "--period", 2025], 2),
    "campaign-result": (["sent.csv", "outcomes.csv"], 1),
    "build-panel": ([*BOOK, "--as-of", "2024-12-31"], 1),
    "addon-sse": ([PANEL, "--product", "motor", "--wealth", 50000, "--claim-cost", 2000], 5),
    "fit-tariff": (["simulated_policies.csv", "--by-product", "--formula", "region + age"], 1),
    "pseudoded-fit": ([*LOSSES, "--warmup", 100, "--sweeps", 100], 3),
    "pseudoded-score": ([*LOSSES, "--params", "simulated_pseudodeductibles.json"], 1),
}
# The page allows no scripts, so a second page loads it in a frame and describes it.
INSPECTOR = """<body><iframe src="page.html" width="800" onload="
  const page = this.contentDocument;
  document.body.textContent = JSON.stringify({
    widths: [...page.images].map(image => image.naturalWidth),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    tags: [...new Set([...page.querySelectorAll('*')].map(element => element.localName))],
    fetched: this.contentWindow.performance.getEntriesByType('resource').map(each => each.name),
    text: page.body.innerText,
  })"></iframe>"""


@pytest.fixture
def browser(tmp_path):
    """Open page.html in headless Chromium, and say what it shows."""
    program = shutil.which("chromium") or shutil.which("google-chrome")
    if program is None:
        pytest.skip("Chromium is not installed")

    def inspect():
        (tmp_path / "inspector.html").write_text(INSPECTOR)
        flags = "headless disable-gpu disable-quic no-first-run disable-background-networking "
        flags += "disable-component-update disable-sync allow-file-access-from-files dump-dom"
        flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
        command = [program, *(f"--{flag}" for flag in flags.split())]
        command += [f"--user-data-dir={tmp_path}/profile", (tmp_path / "inspector.html").as_uri()]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
        return json.loads(html.unescape(re.search("<body>(.*)</body>", dom, re.DOTALL)[1]))

    return inspect


def test_every_command_with_a_report_is_tested_here():
    def has_report(found):
        return any(name.startswith("--report") for name, _ in found.groups.get("Output", ()))

    assert {name.split()[-1] for name, each in all_help().items() if has_report(each)} == set(RUNS)


@pytest.mark.parametrize("command", RUNS)
def test_the_page_shows_the_finding_figures_and_provenance(
    command, cli, browser, samples, tmp_path
):
    shutil.copytree(samples, tmp_path, dirs_exist_ok=True)
    (tmp_path / "params.json").write_text(json.dumps({**THURING, "mean_expected": [0.3] * 3}))
    if command == "campaign-result":
        cli("select", "simulated_campaign.csv", "--control", 0.2, "-o", "sent.csv")
        cli("simulate", "outcomes", "sent.csv", "-o", "outcomes.csv")
    arguments, figures = RUNS[command]
    finding = cli(command, *arguments, "--report", "page.html").out.split("\n\n")[0]
    page = browser()
    text = " ".join(page["text"].split())
    source = next(name for name in arguments if (tmp_path / name).is_file())
    assert text.index(" ".join(finding.split())) < 80
    assert hashlib.sha256((tmp_path / source).read_bytes()).hexdigest() in text
    assert f"credsell {command}" in text
    assert f"credsell {__version__}" in text
    assert len(page["widths"]) >= figures
    assert min(page["widths"]) > 500
    assert page["overflow"] == 0
    assert [name for name in page["fetched"] if not name.startswith("data:")] == []
    assert (tmp_path / "page.html").stat().st_size < 2_000_000


@pytest.mark.parametrize("command", ["fit-params", "backtest"])
def test_product_names_stay_text(command, cli, browser, tmp_path):
    names = {"p0": "<script>x</script>", "p1": r"$\frac$ [red]", "p2": "_車\x1b[2J&"}
    random_panel(1).with_columns(pl.col("product").replace(names)).write_parquet(
        tmp_path / "b.parquet"
    )
    shown = cli(command, "b.parquet", "--report", "page.html")
    assert "[red]" in shown.out
    assert "\x1b" not in shown.out + shown.err
    page = browser()
    assert "script" not in page["tags"]
    assert min(page["widths"]) > 0
    first = re.search('svg\\+xml;base64,([^"]*)', (tmp_path / "page.html").read_text())[1]
    labels = set(ElementTree.fromstring(base64.b64decode(first)).itertext())
    for name in (names["p0"], names["p1"], r"_車\x1b[2J&"):
        assert name in page["text"]
        assert name in labels


def test_a_rerun_gives_the_same_page(cli, samples, tmp_path):
    pages = set()
    for _ in range(2):
        cli("fit-params", samples / PANEL, "--report", "page.html")
        pages.add((tmp_path / "page.html").read_bytes())
    assert len(pages) == 1


def test_vast_tables_are_cut_to_keep_the_page_small():
    grid = Grid("Long", ["name"] * 7, [["<" * 500] * 7] * 1000)
    page = render_report(Summary("Big", ["Much."], [grid] * 100), [], ["credsell"], None, [])
    assert len(page.encode()) < 2_000_000
    assert "of 1000 rows" in page
    assert "60 more tables" in page


def test_a_missing_extra_gives_the_install_command(cli, samples, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    error = cli("fit-params", samples / PANEL, "--report", "page.html", status=1).err
    assert re.search(r"-m pip install .*\[report\]", error)
