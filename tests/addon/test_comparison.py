"""Other contracts and lapses, against SciPy's distributions and simulated customers."""

import json

import numpy as np
import polars as pl
import pytest
from scipy import stats

from credsell_cli import UsageError, addon_sse
from credsell_cli.addon.model.contract import gamma_probability
from credsell_cli.addon.model.designs import chance_above, price_design
from credsell_cli.addon.options import AddonSettings, ContractDesign

CUSTOMERS, PERIODS, BETWEEN = 60_000, 6, 0.6


@pytest.fixture(scope="module")
def truth():
    """A panel of gamma risks, with each customer's yearly tariff and true profile."""
    random = np.random.default_rng(1)
    tariff = 0.25 * random.lognormal(0, 0.3, CUSTOMERS)
    profile = random.gamma(1 / BETWEEN, BETWEEN, CUSTOMERS)
    panel = pl.DataFrame(
        {
            "customer_id": np.repeat(np.arange(CUSTOMERS), PERIODS),
            "period": np.tile(np.arange(PERIODS), CUSTOMERS),
            "claims": random.poisson(np.repeat(tariff * profile, PERIODS)),
            "expected": np.repeat(tariff, PERIODS),
        }
    )
    return panel, tariff, profile


@pytest.fixture(scope="module")
def study(truth):
    lapses = {"lapse_rate": 0.2, "addon_lapse_rate": 0.12, "premium_margin": 0.05}
    return addon_sse(truth[0], max_claims=[1, 2], terms=3, resamples=200, **lapses)


@pytest.mark.parametrize("most", [0, 1, 4])
def test_the_chance_of_losing_the_fee_is_negative_binomial(most):
    mean = np.array([1e-4, 0.2, 3.0])
    wanted = stats.nbinom.sf(most, 1 / 0.8, 1 / (1 + 0.8 * mean))
    assert chance_above(most, mean, 0.8) == pytest.approx(wanted, rel=1e-9)
    assert chance_above(most, mean, 0.0) == pytest.approx(stats.poisson.sf(most, mean), rel=1e-5)
    assert chance_above(0, mean, 0.8) == pytest.approx(gamma_probability(mean, 0.8))


@pytest.mark.parametrize("terms", [{}, {"addon_loading": 0.02, "dividend_cap": 0.3}])
@pytest.mark.parametrize("most", [0, 2])
def test_the_expected_sse_is_a_plain_sum_over_claim_counts(most, terms):
    premium, settings = np.array([0.5, 0.9, 2.0]), AddonSettings(**terms)
    counts = np.arange(200)[:, None]
    chances = stats.nbinom.pmf(counts, 1 / BETWEEN, 1 / (1 + BETWEEN * premium))

    def priced(multiple):
        return price_design(ContractDesign(most, 3), premium, BETWEEN, settings, multiple)

    def plain(each):
        return np.sum(chances * each.errors(counts) ** 2) / np.sum(
            chances * (premium - counts) ** 2
        )

    best = priced(None)
    assert best.scaled_sse == pytest.approx(plain(best))
    assert best.scaled_sse <= min(plain(priced(x)) for x in np.linspace(0, 8, 81)) + 1e-9


def test_each_contract_pays_out_as_priced_and_has_the_expected_sse(study):
    rows = study.facts()["contracts"]
    assert [(row["term"], row["max_claims"]) for row in rows] == [
        (term, most) for term in (1, 3) for most in (0, 1, 2)
    ]
    for row in rows:
        test = row["test"]
        assert test["observed_payout"] == pytest.approx(test["priced_payout"], abs=0.007)
        width = np.ptp(test["interval"])
        assert abs(test["scaled_sse"] - row["expected_scaled_sse"]) < width < 0.04


def test_the_insurers_gain_is_what_the_buyers_true_risks_give(study, truth):
    _, tariff, profile = truth
    for outcome in study.contracts:
        design = outcome.design
        fee, dividend, buys = (
            study.offers[f"{name}_{design.suffix}"].to_numpy()
            for name in ("fee", "dividend", "would_buy")
        )
        lost = stats.poisson.sf(design.max_claims, design.term * tariff * profile)
        gains = fee * lost - dividend * (1 - lost)
        assert abs(gains.sum()) < 0.06 * np.sum(fee * lost)  # Fair if everyone buys.
        assert outcome.buyers == buys.sum()
        assert outcome.expected_gain == pytest.approx(gains @ buys / design.term, rel=0.08)


def test_the_margin_kept_is_that_of_simulated_renewals(study, truth):
    _, tariff, profile = truth
    buys = study.offers["would_buy"].to_numpy()
    margin = (1.05 * study.offers["premium"].to_numpy() - tariff * profile)[buys]
    luck = np.random.default_rng(2).random((5, 20, len(margin)))

    def earned(first_lapse_rate):
        rates = np.array([first_lapse_rate, 0.2, 0.2, 0.2, 0.2])[:, None, None]
        return np.sum(np.cumprod(luck > rates, axis=0) @ margin) / 20

    kept = study.facts()["retention"]
    assert kept["margin"] == pytest.approx(margin.sum(), rel=0.04)
    assert kept["margin_kept"] == pytest.approx(earned(0.12) - earned(0.2), rel=0.05)
    assert kept["net_gain"] == pytest.approx(
        kept["margin_kept"] + study.offer.outcome.expected_gain
    )


def test_the_break_even_lapse_rate_nets_nothing(samples):
    def kept(**lapses):
        panel = samples / "simulated_panel.csv"
        found = addon_sse(panel, product="motor", claim_cost=2000, wealth=20_000, **lapses)
        return json.loads(json.dumps(found.facts(), allow_nan=False))["retention"]

    fall = kept(lapse_rate=0.2)["break_even_fall"]
    assert kept(lapse_rate=0.2, addon_lapse_rate=0.2 - fall)["net_gain"] == pytest.approx(
        0, abs=1e-6
    )
    assert kept(lapse_rate=0.01)["break_even_fall"] is None


def test_a_term_too_long_to_test_is_still_priced(cli, samples):
    command = ("addon-sse", samples / "simulated_panel.csv", "--product", "motor", "--term", 4)
    short, long = cli(*command, "--json").json["contracts"]
    assert short["test"]["customers"] == 980
    assert long["test"] is None
    assert long["payout_probability"] < short["payout_probability"]
    assert "Contracts compared" in cli(*command).out


def test_few_claimants_get_no_verdict(cli, truth, tmp_path):
    truth[0].head(40 * PERIODS).write_csv(tmp_path / "few.csv")
    assert "claimed in the test period" in cli("addon-sse", "few.csv", "--json").json["no_verdict"]
    shown = " ".join(cli("addon-sse", "few.csv").out.split())
    assert "There is no verdict" in shown
    assert "clearly" not in shown


@pytest.mark.parametrize(
    "wrong", [{"terms": 0}, {"max_claims": 1.5}, {"addon_lapse_rate": 0.1}, {"lapse_rate": 15}]
)
def test_wrong_options_are_refused_before_reading(wrong):
    with pytest.raises(UsageError):
        addon_sse("absent.csv", **wrong)
