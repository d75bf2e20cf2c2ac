from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from benchmarks.accuracy import OFFER, covered, fitted_campaign
from credsell_cli import load_parameters, select_prospects
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.protocol import single
from credsell_cli.risk.shared_error import ProfileMoments
from tests.books import THURING


@pytest.mark.parametrize(("model", "books"), [("credibility", 60), ("lognormal", 30)])
def test_the_interval_covers_from_fit_to_outcome(model, books):
    known, whole = np.mean([covered(model, 2000, 0.05, seed) for seed in range(books)], axis=0)
    assert known < 0.91 <= whole <= 0.985


def test_the_study_has_the_intervals_of_select():
    campaign = fitted_campaign("credibility", 4000, 0.05, 1)
    scores = pl.DataFrame(
        {"risk_profile": campaign.profile, "risk_profile_se": np.sqrt(campaign.variance)}
    ).with_columns(customer_id=pl.int_range(pl.len()), product=pl.lit("content"))
    chosen = select_prospects(scores, **OFFER, parameter_risk=True, params=campaign.parameters)
    low, high = campaign.intervals()[1]
    assert chosen.selection.height == scores.height
    assert chosen.facts()["interval"] == pytest.approx([low, high], abs=0.01 * (high - low))


def test_level_and_slope_are_those_of_scoring_with_other_parameters():
    rng = np.random.default_rng(0)
    model = load_parameters(THURING).model
    model = replace(model, within=model.collective, between=model.between + 0.05 * np.eye(3))
    expected = rng.gamma(4, 0.5, (3, 100_000)) * [[1], [1], [0]]
    profiles = rng.multivariate_normal(model.collective, model.between, 100_000).T
    claims = rng.normal(expected * profiles, np.sqrt(expected * model.within[:, None])) + 0.0
    history = History(model.products, claims, expected)
    step = 1e-4 * np.array([1.0, -2, 3]), 1e-4 * np.array([[1.0, 2, 3], [2, -1, 1], [3, 1, 0]])
    moved = replace(model, collective=model.collective + step[0], between=model.between + step[1])
    before, after = (each.posterior(history, [single(3, 2)]) for each in (model, moved))
    kept = ~before.floored[0]
    centred = before.mean[0, kept] - model.collective[2]
    slope, level = np.polyfit(centred, (after.mean - before.mean)[0, kept], 1)

    errors = np.append(*step)[:, None]
    found = ProfileMoments(model.collective, model.between, errors).shared_error(InMemory(history))
    assert np.sqrt(found.diagonal()[[2, 5]]) == pytest.approx(np.abs([level, slope]), rel=0.05)


def test_loadings_give_the_variance_of_the_cost():
    error = np.diag([0.01, 0, 0, 0.04, 0, 0])
    error[0, 3] = error[3, 0] = 0.005
    parameters = load_parameters({**THURING, "shared_error": error.tolist()})
    profile = np.array([0.5, 0.7])
    loadings = parameters.error_loadings("motor", profile, 100 * profile)
    level, slope = 200, 100 * (1.2 - 2 * 0.946)
    assert loadings @ loadings == pytest.approx(0.01 * (level**2 + level * slope + 4 * slope**2))
    assert load_parameters(THURING).shared_error is None
