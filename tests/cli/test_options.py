import pytest

SEEDED = [
    "fit-params {}/simulated_panel.csv",
    "backtest {}/simulated_panel.csv",
    "addon-sse {}/simulated_panel.csv --product motor",
    "pseudoded-fit {0}/simulated_spells.csv {0}/simulated_claims.csv",
    "fit-tariff {}/simulated_policies.csv --formula age",
    "simulate panel -o out.csv",
    "simulate campaign -o out.csv",
    "simulate losses -o out.csv --claims claims.csv",
    "simulate policies -o out.csv",
    "simulate events -o out.csv --policies policies.csv",
]


@pytest.mark.parametrize("line", SEEDED)
def test_every_job_refuses_a_negative_seed(cli, samples, line):
    words = [word.format(samples) for word in line.split()]
    error = cli(*words, "--seed", "-1", status=2).err
    assert "--seed -1: give a whole number of 0 or more." in error
