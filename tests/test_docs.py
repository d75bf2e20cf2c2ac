"""The manual's commands run, its links lead somewhere, and the reference is current."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from credsell_cli.reference import all_help, reference

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "sample_data/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```$", page.read_text(), re.DOTALL | re.MULTILINE)


def page_name(page):
    return str(page.relative_to(ROOT))


@pytest.fixture
def folder(tmp_path, samples):
    shutil.copytree(samples, tmp_path / "sample_data")
    return tmp_path


def run_in(folder, *command):
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    settings = {"cwd": folder, "env": {**os.environ, "PATH": path}, "stdin": subprocess.DEVNULL}
    return subprocess.run(command, capture_output=True, text=True, **settings)


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "sh")], ids=page_name)
def test_documented_commands_run(page, folder, request):
    script = "".join(blocks(page, "sh"))
    if re.search(r"(?<!\w)data/", script):
        (folder / "data").symlink_to(request.getfixturevalue("real_data"))
    done = run_in(folder, "bash", "-e", "-o", "pipefail", "-c", script)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=page_name)
def test_documented_python_runs(page, folder):
    done = run_in(folder, sys.executable, "-c", "".join(blocks(page, "python")))
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("name", all_help())
def test_each_help_fits_80_columns_and_its_example_works(name, cli, folder):
    shown = cli(*name.split()[1:], "--help").out
    example = all_help()[name].example
    assert name in example
    assert example.splitlines()[0] in shown
    assert max(map(len, shown.splitlines())) <= 80
    for line in example.replace("\\\n", " ").splitlines():
        summary = cli(*shlex.split(line)[1:]).out.splitlines()
        assert max(map(len, summary)) <= 80
        assert len(summary) <= 45


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in {re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings}


def test_the_reference_is_current():
    assert (ROOT / "docs/reference.md").read_text() == reference(), "run `make reference`"


@pytest.mark.parametrize(
    ("typed", "offered"),
    [("credsell sco", "score-crosssell"), ("credsell backtest --min-g", "--min-gain")],
)
def test_shell_completion(program, typed, offered):
    asking = {
        "_CREDSELL_COMPLETE": "complete_bash",
        "COMP_WORDS": typed,
        "COMP_CWORD": str(typed.count(" ")),
    }
    assert program(env={**os.environ, **asking}).out.split() == [offered]
