from dataclasses import replace

import numpy as np
import pytest

from credsell_cli.pseudodeductible.model.book import Claims, LossBook, Spells
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel, assign_types, type_draws
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.model.scoring import score_book
from credsell_cli.pseudodeductible.model.simulation import (
    PredictiveCheck,
    simulate_claims,
    statistics,
)
from tests.pseudodeductible.model import plain

FORMS = [
    ThresholdForm(),
    ThresholdForm("additive"),
    ThresholdForm(nonstationary=True),
    ThresholdForm(filed_anyway=True),
]


def certain(form, copies=64):
    """A model whose draws are all the same."""
    draws = plain.some_draws(form, 1)[np.zeros(copies, int)]
    return ThresholdModel(form, draws, np.tile(range(4), (copies, 1)))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("claims", [[], [(50, 2.5, 1.0)], [(50, 9.0, 1.0), (900, 14.0, 2.0)]])
def test_scores_follow_bayes_rule(form, claims):
    book, model = (
        plain.one_household([(0, 400, 1.0), (600, 2000, 2.0)], claims),
        certain(form, 1024),
    )
    survival, rate = plain.paper_law(model.draws, 0)[0], model.draws.rate[0]

    def joint(outcome=lambda factor: 1.0):
        return plain.joint_chances(book, form, model.draws, 0, outcome)

    total = joint().sum()
    threshold = joint(lambda factor: plain.raised(form, 2.0, factor)).sum()
    filed = rate @ joint(lambda factor: survival(plain.raised(form, 2.0, factor)))
    filed += model.draws.filed_anyway[0] * (rate @ joint() * survival(2.0) - filed)
    scores = score_book(book, np.array([2.0]), model, loo=True)
    close = {"rel": 0.01 if form.nonstationary else 1e-9}
    assert scores.probabilities[0] == pytest.approx(joint() / total, **close)
    assert scores.loss_rate[0] == pytest.approx(rate @ joint() / total, **close)
    assert scores.outlook.pseudodeductible[0] == pytest.approx(threshold / total, **close)
    assert scores.outlook.claims[0] == pytest.approx(filed / total, **close)
    assert np.exp(scores.elpd[0]) == pytest.approx(total, **close)


def test_unclaimed_money_matches_counting_every_loss():
    model, rng, households = certain(ThresholdForm(), 1), np.random.default_rng(0), 400_000
    draws = model.draws
    kind = rng.choice(4, households, p=draws.share[0])
    kind = kind.repeat(rng.poisson(draws.rate[0, kind]))
    loss = draws.sizes.exceeded(np.log(rng.random(len(kind))))
    kept_back = loss[(loss >= 1) & (loss < 1 + draws.factor[0, kind])]

    book = plain.some_book(ThresholdForm(), 1, 0)
    newcomer = LossBook(replace(book.spells, stop=book.spells.start), book.claims[:0])
    outlook = score_book(newcomer, np.ones(1), model).outlook
    assert outlook.unclaimed_losses[0] == pytest.approx(len(kept_back) / households, rel=0.02)
    assert outlook.unclaimed_amount[0] == pytest.approx(
        (kept_back - 1).sum() / households, rel=0.03
    )


@pytest.mark.parametrize("by_period", [False, True])
@pytest.mark.parametrize("form", FORMS)
def test_scores_are_calibrated_on_simulated_books(form, by_period):
    """The simulator and the likelihood are written apart, and must describe one model."""
    households, model = 6_000, certain(form, 24)
    start = np.tile([0, 1000, 2500], households)
    spells = Spells(
        np.arange(households).repeat(3),
        start,
        start + 1000,
        np.tile([1, 0.5, 2], households),
        np.tile([0.7, 1.5, 1], households),
    )
    rng = np.random.default_rng(0)
    made = simulate_claims(spells, form, model.draws[:1], rng, by_period=by_period)
    book = LossBook(spells, made.claims, by_period)
    scores = score_book(book, spells.latest.deductible, model)
    for group in (book.claim_counts == 0, book.claim_counts == 1, book.claim_counts > 1):
        true_shares = np.bincount(made.component[group], minlength=4) / group.sum()
        assert scores.probabilities[group].mean(axis=0) == pytest.approx(true_shares, abs=0.035)
        true_threshold = plain.raised(form, 2.0, made.factor[group]).mean()
        found = scores.outlook.pseudodeductible[group].mean()
        assert found == pytest.approx(true_threshold, rel=0.08)


def test_types_survive_label_switching_and_empty_components():
    rng, draws = np.random.default_rng(0), plain.some_draws(ThresholdForm())[np.zeros(200, int)]
    factor = np.tile([1e-300, 1.0, 6.0, 1.0], (200, 1)) * rng.lognormal(0, 0.02, (200, 4))
    factor[:, 3] = rng.lognormal(0, 2, 200)
    share = np.tile([0.4, 0.35, 0.2499, 0.0001], (200, 1))
    draws = replace(draws, share=share, log_factor=np.log(factor))
    shuffled = np.column_stack([np.zeros(200, int), rng.permuted([[1, 2, 3]] * 200, axis=1)])
    moved = ("share", "log_rate", "log_factor")
    draws = replace(draws, **{x: np.take_along_axis(vars(draws)[x], shuffled, 1) for x in moved})
    found = type_draws(draws, assign_types(draws, ThresholdForm()))
    assert found.share == pytest.approx(np.tile([0.4, 0.35, 0.25], (200, 1)), abs=2e-4)
    assert np.median(found.factor, axis=0) == pytest.approx([0, 1, 6], abs=0.05)


def test_check_statistics_by_hand():
    rows = [(0, 1, 3), (0, 5, 7), (0, 9, 4), (1, 2, 1.5), (1, 2, 6), (1, 8, 9), (3, 4, 2)]
    household, day, loss = map(np.array, zip(*rows, strict=True))
    found = statistics(Claims(household, day, loss, np.ones(7)), 5, np.array([1.0, 2.5]))
    assert found[:5] == pytest.approx([2 / 5, 1 / 5, 0, 2 / 5, 0])
    assert found[5:7] == pytest.approx([1 / 5, 3 / 5])
    assert found[7:] == pytest.approx([np.median([7 - 3, 9 - 3]), 2 / 3])


def test_p_value_is_the_share_above_with_ties_halved():
    assert PredictiveCheck("claims", 0, 2.0, np.array([1.0, 2, 3, 4])).p_value == 0.625
    assert np.isnan(PredictiveCheck("median_rise", None, np.nan, np.ones(3)).p_value)
