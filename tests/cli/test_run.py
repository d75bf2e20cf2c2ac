"""What every command promises: exit statuses, whole outputs, and quiet, clean endings."""

import errno
import os
import resource
import signal
import stat
import subprocess
import sys
import time
from pathlib import Path

import pytest

from credsell_cli import __version__

EARLIER = "the earlier output\n"


@pytest.fixture
def score(cli, samples, tmp_path):
    """The start of a scoring command line, beside an earlier s.csv and an empty scratch folder."""
    (tmp_path / "book.csv").write_bytes((samples / "simulated_panel.csv").read_bytes())
    cli("fit-params", "book.csv", "-o", "params.json")
    (tmp_path / "s.csv").write_text(EARLIER)
    (tmp_path / "scratch").mkdir()
    return ["score-crosssell", "--params", "params.json", "--scratch", "scratch"]


def assert_untouched(folder, tidy=True):
    assert (folder / "s.csv").read_text() == EARLIER
    if tidy:
        names = {path.name for path in folder.rglob("*")}
        assert names == {"book.csv", "params.json", "s.csv", "scratch"}


def start(folder, *arguments, before="", **settings):
    code = f"{before}\nfrom credsell_cli.app import main\nmain()"
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    return subprocess.Popen(
        [sys.executable, "-c", code, *arguments], cwd=folder, **pipes | settings
    )


def test_version(program):
    assert program("--version").out == f"credsell {__version__}\n"


def test_help_loads_no_numerical_library(tmp_path):
    spy = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    loaded = set(start(tmp_path, "--help", before=spy).communicate()[1].decode().split())
    assert "typer" in loaded
    assert not loaded & {"numpy", "polars", "scipy", "pyarrow", "matplotlib"}


@pytest.mark.parametrize(
    ("arguments", "status", "words"),
    [
        (["book.csv", "-o", "book.csv"], 2, "also an input"),
        (["book.csv", "-o", "scratch/../book.csv"], 2, "also an input"),
        (["b*.csv", "-o", "book.csv"], 2, "also an input"),
        (["book.csv", "--report", "params.json"], 2, "also an input"),
        (["book.csv", "-o", "s.csv", "--deciles", "./s.csv"], 2, "same place"),
        (["book.csv", "-o", "s.xlsx"], 2, "which format"),
        (["book.csv", "-o", "-", "--json"], 2, "standard output"),
        (["book.csv", "-o", "s.csv", "--nonsense"], 2, "No such option"),
        (["book.csv", "-o", "s.csv", "--memory-limit", "lots"], 2, "2GiB"),
        (["book.csv", "-o", "s.csv", "--deciles", "nowhere/d.csv"], 1, "does not exist"),
        (["absent.csv", "-o", "s.csv"], 1, "no such file"),
        (["book.csv", "-o", "s.csv", "--bins", "5000", "--strict"], 3, "no file was written"),
    ],
)
def test_a_refused_run_changes_nothing(cli, score, tmp_path, arguments, status, words):
    assert words in cli(*score, *arguments, status=status).err
    assert_untouched(tmp_path)


def test_a_replaced_file_keeps_its_permissions_and_links(cli, score, tmp_path):
    (tmp_path / "s.csv").chmod(0o640)
    (tmp_path / "link.csv").symlink_to("s.csv")
    cli(*score, "book.csv", "-o", "link.csv")
    assert (tmp_path / "link.csv").is_symlink()
    assert (tmp_path / "s.csv").read_text().startswith("customer_id,")
    assert stat.S_IMODE((tmp_path / "s.csv").stat().st_mode) == 0o640


def test_a_closed_pipe_is_quiet(score, tmp_path):
    process = start(tmp_path, *score, "book.csv", "--include-holders", "-o", "-")
    assert process.stdout.readline().startswith(b"customer_id")
    process.stdout.close()
    assert process.stderr.read() == b""
    assert process.wait() == 0


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_signal_while_splitting_leaves_the_output_and_no_scratch(score, tmp_path, stop):
    restore = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)"
    process = start(tmp_path, *score, "-", "-o", "s.csv", "--memory-limit", "1GiB", before=restore)
    deadline = time.monotonic() + 60
    while not (made := list((tmp_path / "scratch").iterdir())) and time.monotonic() < deadline:
        time.sleep(0.02)
    assert stat.S_IMODE(made[0].stat().st_mode) == 0o700
    process.send_signal(stop)
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode in (128 + stop, -stop)
    assert_untouched(tmp_path, tidy=stop != signal.SIGKILL)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT, signal.SIGKILL])
def test_a_signal_while_writing_leaves_the_output(score, tmp_path, stop):
    half_write = f"""
import os, signal, time, credsell_cli.tables.encode as encode
signal.signal(signal.SIGINT, signal.default_int_handler)
def interrupted(table, name, file):
    file.write(b"half"); file.flush(); os.kill(os.getpid(), {int(stop)}); time.sleep(60)
encode.encode_table = interrupted
"""
    arguments = (*score, "book.csv", "-o", "s.csv", "--memory-limit", "20MiB")
    process = start(tmp_path, *arguments, before=half_write)
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode in (128 + stop, -stop)
    assert_untouched(tmp_path, tidy=stop != signal.SIGKILL)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["book.csv", "-o", "s.csv"], "s.csv: could not be written"),
        (["book.csv", "-o", "s.parquet"], "s.parquet: could not be written"),
        (["book.csv", "-o", "s.csv", "--memory-limit", "1MiB"], "--scratch"),
        (["-", "-o", "s.csv", "--memory-limit", "1MiB"], "--scratch"),
    ],
)
def test_a_full_disk_is_a_clear_error(program, score, tmp_path, arguments, words):
    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (2000, 2000))

    settings = {"preexec_fn": no_room, "env": {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}}
    book = (tmp_path / "book.csv").read_bytes()
    assert words in program(*score, *arguments, status=1, stdin=book, **settings).err
    assert_untouched(tmp_path)


def test_two_runs_writing_one_output_leave_one_of_them_whole(cli, score, tmp_path):
    variants = [[*score, "book.csv", "--include-holders"], [*score, "book.csv"]]
    whole = [cli(*variant, "-o", "-").out for variant in variants]
    # Each run waits, with its draft written, until the other has one too.
    together = """
import glob, os, time
from credsell_cli.tables.write import Outputs
commit = Outputs.commit
def late(self, then):
    open(f"ready-{os.getpid()}", "w").close()
    for _ in range(6000):
        if len(glob.glob("ready-*")) < 2: time.sleep(0.01)
    commit(self, then)
Outputs.commit = late
"""
    runs = [start(tmp_path, *variant, "-o", "s.csv", before=together) for variant in variants]
    assert [run.communicate() and run.returncode for run in runs] == [0, 0]
    assert (tmp_path / "s.csv").read_text() in whole
    assert not list(tmp_path.glob(".*"))


SIMULATE = ("simulate", "panel", "--customers", "5")


def test_sigterm_stops_the_writing_of_a_large_table(tmp_path):
    process = start(tmp_path, "simulate", "panel", "--customers", "20000000", "-o", "big.csv")
    try:
        while process.poll() is None and not any(p.stat().st_size for p in tmp_path.iterdir()):
            time.sleep(0.02)
        process.terminate()
        assert process.communicate(timeout=20) == (b"", b"")
    finally:
        process.kill()
    assert (process.returncode, list(tmp_path.iterdir())) == (143, [])


@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link.csv", "/dev/stderr"])
def test_a_stream_by_its_name_is_appended_to(cli, tmp_path, name):
    (tmp_path / "link.csv").symlink_to("/dev/stdout")
    (log := tmp_path / "log").write_text(EARLIER)
    with log.open("ab") as file:
        stream = {"stderr" if "stderr" in name else "stdout": file}
        start(tmp_path, *SIMULATE, "-o", name, **stream).communicate()
    assert log.read_text() == EARLIER + cli(*SIMULATE, "-o", "-").out


def test_outputs_that_must_not_be_replaced(cli, tmp_path):
    (tmp_path / "loop.csv").symlink_to("loop.csv")
    (tmp_path / "s.csv").write_text(EARLIER)
    (tmp_path / "s.csv").chmod(0o444)
    (tmp_path / "book.db").write_bytes(b"SQLite format 3\0")
    assert "loop" in cli(*SIMULATE, "-o", "loop.csv", status=1).err
    assert "does not exist" in cli(*SIMULATE, "-o", "loop.csv/a.csv", status=1).err
    assert "not open" in cli(*SIMULATE, "-o", "/dev/fd/999", status=1).err
    assert "read-only" in cli(*SIMULATE, "-o", "s.csv", status=1).err
    assert "database" in cli(*SIMULATE, "-o", "a.csv", "--truth", "book.db", status=2).err
    assert "standard output" in cli(*SIMULATE, "-o", "/dev/stdout", "--json", status=2).err
    assert_untouched(tmp_path, tidy=False)


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_replaced_file_keeps_its_owner_and_group(cli, tmp_path):
    (path := tmp_path / "s.csv").write_text(EARLIER)
    os.chown(path, 1234, 5678)
    cli(*SIMULATE, "-o", "s.csv")
    assert (path.stat().st_uid, path.stat().st_gid) == (1234, 5678)
    assert path.read_text() != EARLIER


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("failing", ["s.csv", "new.csv", "t.json"])
def test_a_failed_rename_takes_back_the_others(cli, tmp_path, monkeypatch, links, failing):
    def refuse(*_):
        raise OSError(errno.EPERM, "Operation not permitted")

    def replace(self, target, real=Path.replace):
        return (refuse if (self.suffix, target.name) == (".part", failing) else real)(self, target)

    monkeypatch.setattr(Path, "replace", replace)
    if not links:
        monkeypatch.setattr(Path, "hardlink_to", refuse)
    for name in ("s.csv", "t.json"):
        (tmp_path / name).write_text(EARLIER)
    outputs = ("-o", "s.csv", "--profiles", "new.csv", "--truth", "t.json")
    assert f"{failing}: could not be written" in cli(*SIMULATE, *outputs, status=1).err
    left = {path.name: path.read_text() for path in tmp_path.iterdir()}
    assert left == {"s.csv": EARLIER, "t.json": EARLIER}


@pytest.mark.parametrize("redirection", [">&-", ">/dev/full", "--json >&- <&-"])
def test_a_summary_that_cannot_be_printed_changes_no_output(tmp_path, redirection):
    (tmp_path / "s.csv").write_text(EARLIER)
    line = f'"$0" -m credsell_cli {" ".join(SIMULATE)} -o s.csv {redirection}'
    done = subprocess.run(["sh", "-c", line, sys.executable], cwd=tmp_path, capture_output=True)
    assert (done.returncode, done.stderr.count(b"\n")) == (1, 1), done.stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == [EARLIER]
