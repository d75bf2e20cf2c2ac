import contextlib
import io
import json
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pytest

from credsell_cli.app import run

ROOT = Path(__file__).parent.parent


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        def refuse(constant):
            raise AssertionError(f"{constant} is not strict JSON")

        return json.loads(self.out, parse_constant=refuse)


def checked(outcome, status):
    assert "Traceback" not in outcome.err, outcome.err
    assert status is None or outcome.status == status, outcome.err
    return outcome


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Run a command line in this process, in an empty folder, and check its exit status."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, status=0, stdin=b""):
        words = [str(argument) for argument in arguments]
        monkeypatch.setattr(sys, "argv", ["credsell", *words])
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        out, err = (io.TextIOWrapper(io.BytesIO(), "utf-8", write_through=True) for _ in range(2))
        with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
            code = run(words)
        texts = (stream.buffer.getvalue().decode() for stream in (out, err))
        return checked(Outcome(code, *texts), status)

    return invoke


@pytest.fixture
def program(tmp_path):
    """Like `cli`, as a process of its own."""

    def invoke(*arguments, status=0, stdin=b"", **settings):
        done = subprocess.run(
            [sys.executable, "-m", "credsell_cli", *map(str, arguments)],
            cwd=tmp_path,
            input=stdin,
            capture_output=True,
            **settings,
        )
        return checked(Outcome(done.returncode, done.stdout.decode(), done.stderr.decode()), status)

    return invoke


@pytest.fixture(scope="session")
def samples():
    return ROOT / "sample_data"


@pytest.fixture(scope="session")
def real_data():
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data sets are not in ../shared/data")
    return folder
