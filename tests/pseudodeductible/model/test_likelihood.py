from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from credsell_cli.pseudodeductible.model.histories import FactorPaths
from credsell_cli.pseudodeductible.model.likelihood import MixtureLikelihood, SizeSum
from credsell_cli.pseudodeductible.model.parameters import Burr, ThresholdForm
from credsell_cli.pseudodeductible.options import THRESHOLDS
from tests.pseudodeductible.model import plain

BOTH = np.ones(2, dtype=bool)


def test_burr_is_scipys():
    sizes = Burr(np.array([0.7]), np.array([1.6]), np.log([3.0]))
    law, amounts = stats.burr12(1.6, 0.7, scale=3.0), np.array([1e-3, 0.5, 3, 1e9])
    assert sizes.log_survival(amounts) == pytest.approx(law.logsf(amounts))
    assert sizes.log_density(np.log(amounts)) == pytest.approx(law.logpdf(amounts))
    assert sizes.exceeded(law.logsf(amounts)) == pytest.approx(amounts)
    assert sizes.median == pytest.approx((3.0**1.6 * (2 ** (1 / 0.7) - 1)) ** (1 / 1.6))


@pytest.mark.parametrize(("deductible", "threshold"), [(1, 1), (1, 1.01), (0.5, 50), (1e-100, 4)])
def test_money_forgone_is_the_integral_of_the_excess(deductible, threshold):
    law = stats.burr12(1.6, 0.7, scale=3.0)
    wanted = integrate.quad(lambda y: (y - deductible) * law.pdf(y), deductible, threshold)[0]
    sizes = Burr(np.array([0.7]), np.array([1.6]), np.log([3.0]))
    found = sizes.forgone(np.array([deductible]), np.array([threshold]))
    assert found == pytest.approx(wanted, rel=1e-4)


def test_the_compressed_sum_of_densities_is_the_full_sum():
    losses = np.exp(np.random.default_rng(0).exponential(1.5, 20_000))
    draws = plain.some_draws(ThresholdForm(), 6)
    draws = replace(draws, sizes=replace(draws.sizes, shape=np.linspace(0.3, 5, 6)))
    compressed = SizeSum.of(losses)
    assert len(compressed.weights) < 400
    full = draws.sizes[:, None].log_density(np.log(losses)).sum(axis=1)
    assert compressed(draws) == pytest.approx(full, abs=1e-5)


@pytest.mark.parametrize("threshold", THRESHOLDS)
@pytest.mark.parametrize(
    ("regular", "ragged", "deductibles"),
    [(120, 0, (0.5, 1, 2)), (120, 140, (0.5, 1, 2, 0)), (0, 140, np.linspace(0.2, 3, 40))],
    ids=["pooled", "mixed", "sparse"],
)
def test_likelihood_is_the_plain_formula(threshold, regular, ragged, deductibles):
    form = ThresholdForm(threshold)
    book, draws = plain.some_book(form, regular, ragged, deductibles), plain.some_draws(form)
    wanted = plain.log_likelihoods(book, form, draws).sum(axis=1)
    assert MixtureLikelihood(book, form).propose(draws) == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("form", [ThresholdForm(), ThresholdForm("additive", nonstationary=True)])
def test_kept_terms_follow_accepted_and_rejected_proposals(form):
    book, rng = plain.some_book(form, 120, 140), np.random.default_rng(1)
    likelihood, now = MixtureLikelihood(book, form), plain.some_draws(form)
    likelihood.propose(now)
    likelihood.settle(BOTH)
    for turn in range(12):
        changed = np.arange(2)[:, None], rng.permuted(np.tile(range(4), (2, 1)), axis=1)[:, :2]
        steps = np.zeros((2, 4))
        steps[changed] = rng.normal(0, 0.5, (2, 2))
        trial = replace(now, log_rate=now.log_rate + steps, log_factor=now.log_factor - steps)
        found = likelihood.propose(trial, changed if turn % 3 else None)
        assert found == pytest.approx(MixtureLikelihood(book, form).propose(trial), rel=1e-12)
        accepted = rng.random(2) < 0.5
        likelihood.settle(accepted)
        steps *= accepted[:, None]
        now = replace(now, log_rate=now.log_rate + steps, log_factor=now.log_factor - steps)


@pytest.mark.parametrize(
    "form", [ThresholdForm(), ThresholdForm("additive"), ThresholdForm(nonstationary=True)]
)
def test_a_loss_at_the_deductible_has_a_likelihood(form):
    book = plain.one_household([(0, 730, 1.0)], [(5, 1.0, 1.0), (50, 1.0, 1.0)])
    draws = plain.some_draws(form)
    wanted = plain.log_likelihoods(book, ThresholdForm(form.threshold), draws)[:, 0]
    assert MixtureLikelihood(book, form).propose(draws) == pytest.approx(wanted)


def test_a_thousand_claims_do_not_overflow():
    book = plain.one_household([(0, 1826, 1.0)], [(day, 30.0, 1.0) for day in range(1000)])
    draws = plain.some_draws(ThresholdForm(), 1)
    survival, density = plain.paper_law(draws, 0)
    terms = 1000 * np.log(draws.rate * density(30.0))
    terms -= draws.rate * survival(1 + draws.factor) * 1826 / 365.25
    wanted = np.logaddexp.reduce(np.log(draws.share) + terms, axis=1)
    assert MixtureLikelihood(book, ThresholdForm()).propose(draws) == pytest.approx(wanted)


@pytest.mark.parametrize("threshold", ["additive", "multiplicative"])
@pytest.mark.parametrize(
    "claims",
    [
        [(100, 9.0, 1.0)],
        [(399, 9.0, 1.0), (900, 7.0, 2.0)],
        [(0, 8.0, 1.0), (0, 12.0, 1.0), (1999, 4.0, 0.5)],
    ],
    ids=["one", "across a gap", "two on a day, and on the last"],
)
def test_paths_average_to_the_nested_integral(threshold, claims):
    form = ThresholdForm(threshold, nonstationary=True)
    book = plain.one_household([(0, 400, 1.0), (600, 1200, 2.0), (1200, 2000, 0.5)], claims)
    draws, paths = plain.some_draws(form, 1), FactorPaths.of(book, form)
    normals = stats.norm.ppf(stats.qmc.Sobol(len(paths.claims), seed=0).random(4096))
    terms, _ = paths.follow(draws[np.zeros(4096, int)], normals)
    sizes = plain.paper_law(draws, 0)[1](book.claims.loss).prod()
    found = draws.share[0] * np.exp(terms).mean(axis=0)[:, 0] * sizes
    assert found == pytest.approx(plain.joint_chances(book, form, draws, 0), rel=2e-3)


def test_a_households_path_does_not_depend_on_the_others():
    form = ThresholdForm(nonstationary=True)
    book = plain.some_book(form, 10, 40)
    book, draws = book.only(book.claim_counts > 0), plain.some_draws(form)
    paths = FactorPaths.of(book, form)
    assert len(paths.widths) > 2
    together, _ = paths.follow(draws, np.full((1, len(paths.claims)), 0.3))
    for row, household in enumerate(paths.household):
        own = FactorPaths.of(book.part(slice(household, household + 1)), form)
        alone, _ = own.follow(draws, np.full((1, len(own.claims)), 0.3))
        assert together[..., row] == pytest.approx(alone[..., 0])
