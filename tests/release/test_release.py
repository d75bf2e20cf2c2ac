"""What a release promised still holds. Anything may be added; nothing may go or change.

Each JSON file here is one release's record, written by record.py and never edited.
"""

import contextlib
import json
from pathlib import Path

import pytest

import credsell_cli as credsell
from tests.release import record

# How far the scores from each model file may move, relative to the recorded ones.
TOLERANCES = {
    "credibility_format_1": 1e-9,
    "credibility_format_2": 1e-9,
    "lognormal_format_1": 5e-3,
    "lognormal_format_2": 1e-6,
    "pseudodeductible_format_1": 1e-9,
    "pseudodeductible_format_2": 1e-9,
    "tariff_format_1": 1e-9,
}

RELEASES = {
    path.stem: json.loads(path.read_text()) for path in sorted(Path(__file__).parent.glob("*.json"))
}


def each(section):
    cases = [
        pytest.param(name, promised, id=f"{release}-{name}")
        for release, sections in RELEASES.items()
        for name, promised in sections[section].items()
    ]
    assert cases, "no release is recorded"
    return pytest.mark.parametrize(("name", "promised"), cases)


def missing(promised, found, place=""):
    """The paths of the promised keys that are not found."""
    lost = []
    for key, inner in promised.items():
        path = f"{place}/{key}"
        lost += missing(inner, found[key], path) if key in found else [path]
    return lost


@pytest.fixture(scope="module")
def commands():
    return record.commands()


@each("commands")
def test_a_command_keeps_its_arguments_and_flags(name, promised, commands):
    found = commands[name]
    assert found["arguments"][: len(promised["arguments"])] == promised["arguments"]
    assert not set(promised["flags"]) - set(found["flags"]), "flags are gone"
    assert not set(found["required"]) - set(promised["required"]), "more is required"


@each("signatures")
def test_a_public_name_keeps_its_signature(name, promised):
    assert name in credsell.__all__
    found = record.signature(name)
    if "bases" in promised:
        assert set(promised["bases"]) <= set(found["bases"])
        return
    old, new = promised["parameters"], found["parameters"]
    defaults = {parameter: default for parameter, _, default in old}
    kept = [
        # A required parameter may gain a default.
        [parameter, kind, None if defaults[parameter] is None else default]
        for parameter, kind, default in new
        if parameter in defaults
    ]
    assert kept == old
    positional = [parameter for parameter, kind, _ in old if kind.startswith("positional")]
    assert [parameter for parameter, _, _ in new[: len(positional)]] == positional
    for parameter, kind, default in new:
        optional = default is not None or kind.startswith("var_")
        assert parameter in defaults or optional, f"{parameter} is new and required"


@pytest.mark.parametrize("release", RELEASES)
def test_outputs_and_results_keep_their_columns_keys_and_attributes(release, tmp_path):
    """One test, since later commands and the functions read what earlier commands wrote."""
    lost = []
    with contextlib.chdir(tmp_path):
        for line, promised in RELEASES[release]["outputs"].items():
            lost += missing(promised, record.outputs(line), f"credsell {line}: ")
        for name, call in RELEASES[release]["results"].items():
            result = getattr(credsell, name)(*call["arguments"], **call["keywords"])
            promised = call["attributes"]
            found = {path: record.shape(record.attribute(result, path)) for path in promised}
            lost += missing(promised, found, name)
    assert not lost, "\n".join(lost)


@each("models")
def test_a_model_file_gives_the_same_scores(name, promised, tmp_path):
    with contextlib.chdir(tmp_path):
        found = record.scores(**promised["inputs"])
    for column, values in promised["scores"].items():
        wanted = [
            pytest.approx(value, rel=TOLERANCES[name]) if isinstance(value, float) else value
            for value in values
        ]
        assert found[column] == wanted, column
