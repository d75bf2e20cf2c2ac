"""Every public name is documented, and its example runs."""

import doctest
import inspect
import shutil

import polars as pl
import pytest

import credsell_cli as credsell

PUBLIC = {name: getattr(credsell, name) for name in credsell.__all__}
DOCUMENTED = [
    name
    for name, value in PUBLIC.items()
    if not (inspect.isclass(value) and issubclass(value, Exception))
]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_covers_every_parameter(name):
    text = inspect.getdoc(PUBLIC[name])
    _, _, described = text.partition("Parameters\n----------\n")
    terms = {
        term
        for line in described.splitlines()
        if not line.startswith(" ")
        for term in line.split(", ")
    }
    assert set(inspect.signature(PUBLIC[name]).parameters) <= terms
    assert inspect.isclass(PUBLIC[name]) or "Returns\n-------\n" in text


@pytest.mark.parametrize("name", DOCUMENTED)
def test_the_docstring_example_runs(name, tmp_path, monkeypatch, samples):
    shutil.copytree(samples, tmp_path / "sample_data")
    monkeypatch.chdir(tmp_path)
    names = {"credsell": credsell, "pl": pl}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, "", 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE).run(example)
    assert outcome.attempted > 0
    assert outcome.failed == 0
