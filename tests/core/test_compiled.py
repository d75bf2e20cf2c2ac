"""Root can write anywhere, so a folder is made unwritable by putting a file in its place."""

import importlib.util
import os
import subprocess
import sys
import tempfile

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from credsell_cli.core import compiled, progress

SOURCE = """
from credsell_cli.core.compiled import compiled

@compiled
def double(x):
    return 2 * x
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports and calls a compiled function afresh, and returns what the user was told."""
    for name in ("package", "temporary"):
        (tmp_path / name).mkdir()
    (tmp_path / "package/kernel.py").write_text(SOURCE)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))

    def run():
        told = []
        monkeypatch.setattr(progress, "listeners", [told.append])
        monkeypatch.setattr(numba.config, "CACHE_DIR", "")
        monkeypatch.setattr(compiled._FIRST_COMPILATION, "told", False)
        spec = importlib.util.spec_from_file_location("kernel", tmp_path / "package/kernel.py")
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, "kernel", module)
        spec.loader.exec_module(module)
        assert (module.double(2), module.double(0.25)) == (4, 0.5)
        return told

    return run


def cached_in(root):
    return {path.relative_to(root).parts[0] for path in root.rglob("*.nbc")}


@pytest.mark.parametrize(
    ("blocked", "place"),
    [
        ([], "package"),
        (["package/__pycache__"], "home"),
        (["package/__pycache__", "home"], "temporary"),
    ],
)
def test_only_a_first_run_compiles_and_it_says_so_once(run, tmp_path, blocked, place):
    for name in blocked:
        (tmp_path / name).touch()
    (message,) = run()
    assert "Compiling" in message
    assert cached_in(tmp_path) == {place}
    assert run() == []


def test_code_is_not_kept_where_others_could_replace_it(run, tmp_path):
    for name in ("package/__pycache__", "home"):
        (tmp_path / name).touch()
    folder = tmp_path / f"temporary/credsell_compiled_{os.getuid()}"
    folder.mkdir()
    folder.chmod(0o777)
    assert run()
    assert not cached_in(tmp_path)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_damaged_cache_is_renewed(run, tmp_path, suffix):
    run()
    for path in tmp_path.rglob(f"*.{suffix}"):
        path.write_bytes(path.read_bytes()[:40])
    assert run()
    assert run() == []


def test_a_full_disk_does_not_stop_a_run(run, monkeypatch):
    def full(*_):
        raise OSError("No space left on device")

    monkeypatch.setattr(IndexDataCacheFile, "save", full)
    assert run()


def test_the_credibility_model_does_not_load_numba(samples):
    code = (
        "import sys, credsell_cli as c; panel = sys.argv[1];"
        "c.score_crosssell(panel, c.fit_params(panel)); sys.exit('numba' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code, samples / "simulated_panel.csv"], check=True)
