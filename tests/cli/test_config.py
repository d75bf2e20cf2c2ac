from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import polars as pl
import pytest

from credsell_cli.app import build_app
from credsell_cli.cli.config import _all_options
from credsell_cli.cli.shared_keys import MEANINGS, is_output, meanings, shared_default
from credsell_cli.core.errors import UsageError

MAPPING = '[column]\ncustomer_id = "Policy"\nclaims = "Count"\n'


@pytest.fixture
def configured(cli, samples):
    """Run a command with settings, beside the sample panel under other column names."""
    panel = pl.read_csv(samples / "simulated_panel.csv")
    panel.rename({"customer_id": "Policy", "claims": "Count"}).write_csv("own.csv", separator="^")
    panel.write_csv("panel.csv")

    def run(settings, *arguments, status=0):
        Path("credsell.toml").write_text(settings)
        return cli(*arguments, "--config", "credsell.toml", status=status)

    return run


def test_the_file_gives_the_same_bytes_as_flags(configured, cli):
    cli("fit-params", "panel.csv", "-o", "params.json")
    cli("score-crosssell", "panel.csv", "--params", "params.json", "-o", "a.csv",
        "--target", "motor", "--bins", 5, "--include-holders")  # fmt: skip
    settings = f"""delimiter = "^"\nbins = 7\n{MAPPING}
        [score-crosssell]
        params = "params.json"
        output = "b.csv"
        target = "motor"
        bins = 5
        include_holders = true"""
    configured(settings, "score-crosssell", "own.csv")
    assert Path("a.csv").read_bytes() == Path("b.csv").read_bytes()


def test_flags_win(configured):
    settings = "json = true\nseed = 4\n[simulate.panel]\ncustomers = 10"
    command = ("simulate", "panel", "-o", "a.csv")
    facts = configured(settings, *command, "--customers", 20).json
    assert (facts["customers"], facts["seed"]) == (20, 4)
    assert not configured(settings, *command, "--no-json").out.startswith("{")


def test_a_flag_wins_over_its_rival_in_the_file(configured, cli):
    command = ("backtest", "panel.csv", "--holdout", 0.5, "--json")
    assert configured("folds = 3", *command).json == cli(*command).json


def test_columns_merge_by_role(configured):
    settings = 'delimiter = "^"\n' + MAPPING.replace("Count", "Wrong")
    command = ("fit-params", "own.csv", "-o", "params.json")
    assert "no column 'Wrong'" in configured(settings, *command, status=1).err
    configured(settings, *command, "--column", "claims=Count")
    configured(settings + '[fit-params.column]\nclaims = "Count"', *command)


def test_a_shared_mapping_suits_files_that_use_the_roles_own_names(configured):
    settings = '[column]\ncustomer_id = "Policy"\nloss = "Paid"\ncoverage = "Cover{product}"'
    facts = configured(settings, "fit-params", "panel.csv", "-o", "params.json", "--json").json
    assert not any("settings" in warning for warning in facts["warnings"])


def test_a_shared_column_of_numbers_that_is_absent_is_told(configured):
    outcome = configured(MAPPING + 'exposure = "Years"', "fit-params", "panel.csv", "-o", "p.json")
    assert "using the column 'claims'" in outcome.err
    assert "no column 'Years'" in outcome.err


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ("drop-invalids = true", "The nearest is 'drop-invalid'"),
        ("[backtest]\nfold = 3", "[backtest] has no option 'fold'. The nearest is 'folds'"),
        ("[back-test]\nfolds = 3", "The nearest is 'backtest'"),
        ('[column]\nexposur = "E"', "The nearest is 'exposure'"),
        ('[backtest.column]\nloss = "E"', "'loss' is not a role"),
        ('[column]\ndelimiter = ";"', "Move it above"),
        ("[column]\nstrict = true", "move it above"),
        ('strict = "yes"', "true or false"),
        ("seed = 1.5", "'seed' cannot be 1.5"),
        ("seed = true", "text or a number"),
        ('model = ["credibility", "lognormal"]', "takes one value"),
        ('model = "best"', "'model' cannot be 'best'"),
        ('config = "other.toml"', "no command has an option 'config'"),
        ("seed: 1", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_file_is_a_usage_error(configured, settings, words):
    error = configured(settings, "fit-params", "panel.csv", "-o", "params.json", status=2).err
    assert "credsell.toml" in error and words in error


def test_an_output_never_replaces_the_file(configured):
    configured("seed = 1", "fit-params", "panel.csv", "-o", "./credsell.toml", status=2)
    assert Path("credsell.toml").read_text() == "seed = 1"


def test_a_file_that_is_not_there(cli):
    assert "none.toml" in cli("backtest", "panel.csv", "--config", "none.toml", status=1).err


def test_a_role_that_the_command_lacks_is_refused_with_the_roles(cli):
    error = cli("backtest", "panel.csv", "--column", "premium=P", status=2).err
    assert "The roles are customer_id, period, product, claims" in error


@pytest.mark.parametrize(
    ("key", "command"),
    [
        ("policies", ["simulate", "events", "-o", "a.csv"]),
        ("claims", ["simulate", "losses", "-o", "a.csv"]),
        ("offers", ["apply-tariff", "own.csv", "--tariff", "t.json", "-o", "a.csv"]),
    ],
)
def test_a_shared_key_that_one_command_reads_is_never_written_by_another(configured, key, command):
    before = Path("panel.csv").read_bytes()
    assert "under the heading" in configured(f'{key} = "panel.csv"', *command, status=2).err
    assert Path("panel.csv").read_bytes() == before


def test_a_flag_or_a_heading_still_names_such_an_output(configured):
    shared, command = 'policies = "panel.csv"\n', ("simulate", "events", "-o", "a.csv")
    configured(shared, *command, "--policies", "b.csv")
    configured(shared + '[simulate.events]\npolicies = "c.csv"', *command)
    assert Path("b.csv").read_bytes() == Path("c.csv").read_bytes()
    counted = configured('policies = "b.csv"', "count-events", "a.csv", "-o", "-").out
    assert "expected" in counted.partition("\n")[0]


def test_a_shared_key_that_is_an_output_in_every_command_sets_it(configured):
    configured('output = "a.csv"\ntruth = "t.json"\ncustomers = 10', "simulate", "panel")
    assert pl.read_csv("a.csv")["customer_id"].n_unique() <= 10 and Path("t.json").exists()


def test_risk_aversion_keeps_to_the_meaning_that_its_size_shows(configured, cli, samples):
    select = ("select", samples / "simulated_campaign.csv", "--criterion", "mv", "-o", "-")
    addon = ("addon-sse", "panel.csv", "--product", "motor", "--resamples", 100, "--json")
    for value, meant, other in ((1e-4, select, addon), (3, addon, select)):
        settings = f"risk-aversion = {value}"
        assert configured(settings, *meant).out == cli(*meant, "--risk-aversion", value).out
        assert "means something else" in configured(settings, *other, status=2).err


def test_a_key_of_another_meaning_changes_nothing(configured, cli, samples):
    select = ("select", samples / "simulated_campaign.csv", "--criterion", "ep", "--json")
    assert (
        configured('years = 3\nparams = "p.json"\ncustomers = 5', *select).out == cli(*select).out
    )


def test_a_new_option_is_not_set_by_the_key_of_an_older_one():
    def option(text, panel="Model"):
        return SimpleNamespace(help=text, rich_help_panel=panel, metavar="TABLE", default=None)

    old = {"count-events": option("Read them."), "same": option("Read them.")}
    options = old | {"new": option("Other ones."), "writer": option("Write them.", "Output")}
    instead = {name: shared_default("a.toml", "policies", "p", name, options) for name in options}
    assert instead["count-events"] is instead["same"] is None
    assert instead["new"]() is None
    with pytest.raises(UsageError, match="names an output"):
        instead["writer"]()


def test_every_key_has_a_meaning_and_every_output_is_declared():
    namesakes = defaultdict(dict)
    for command, options in _all_options(build_app).items():
        for key, option in options.items():
            namesakes[key][command] = option
            if option.help.startswith("Write ") and not option.is_flag:
                assert is_output(option), f"{command} --{key} needs panel=OUTPUT and a path metavar"
    assert [key for key in namesakes if not meanings(key, namesakes[key])] == [], "add to MEANINGS"
    for key, known in MEANINGS.items():
        for meaning in known:
            options = [namesakes[key].get(name) for name in meaning.commands.split()]
            assert len({is_output(option) for option in options if option}) == 1


@pytest.mark.parametrize("depth", [20, 5_000, 300_000])
def test_a_very_deep_key_is_a_usage_error(configured, depth):
    configured("a." * depth + "a = 1", "backtest", "panel.csv", status=2)


@pytest.mark.parametrize(("flags", "left"), [((), {"3", "4"}), (("--exclude", "3.csv"), {"4"})])
def test_no_exclusion_list_overrides_another(cli, tmp_path, flags, left):
    for customer in "123":
        (tmp_path / f"{customer}.csv").write_text(f"customer_id\n{customer}\n")
    (tmp_path / "scores.csv").write_text("customer_id\n1\n2\n3\n4\n")
    (tmp_path / "lists.toml").write_text(
        'exclude = "1.csv"\n[select]\nexclude = ["2.csv"]\nsale-probability = 0.1\n'
        "premium = 700\nexpected = 0.1\nseverity = 100\ncontact-cost = 1\n"
    )
    cli("select", "scores.csv", "--config", "lists.toml", "-o", "calls.csv", *flags)
    rows = (tmp_path / "calls.csv").read_text().splitlines()[1:]
    assert {row.split(",")[0] for row in rows} == left
