from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats

from credsell_cli.pseudodeductible.model import sweep
from credsell_cli.pseudodeductible.model.chains import Chain, ChainTarget, as_draws
from credsell_cli.pseudodeductible.model.histories import FactorPaths
from credsell_cli.pseudodeductible.model.likelihood import MixtureLikelihood, compressed_losses
from credsell_cli.pseudodeductible.model.parameters import Burr, MixturePrior, ThresholdForm
from credsell_cli.pseudodeductible.options import THRESHOLDS
from tests.pseudodeductible.model import plain

ANYWAY = ThresholdForm(filed_anyway=True)


def target_of(book, form, pool_width=1e-9):
    """By default only households that are exactly alike are pooled."""
    target = ChainTarget.of(book, MixturePrior(form, 4, 0.5))
    return replace(target, likelihood=MixtureLikelihood.of(book, form, pool_width))


def compiled_likelihood(target, draws):
    chains = (plain.chain_at(target, draws, draw, moves=[]) for draw in range(len(draws)))
    return np.array([chain.run(np.ones(1))[1][0, sweep.LOG_LIKELIHOOD] for chain in chains])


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
    log_losses, weights = compressed_losses(losses)
    assert len(weights) < 400
    full = draws.sizes[:, None].log_density(np.log(losses)).sum(axis=1)
    assert draws.sizes[:, None].log_density(log_losses) @ weights == pytest.approx(full, abs=1e-5)


@pytest.mark.parametrize("form", [*map(ThresholdForm, THRESHOLDS), ANYWAY])
@pytest.mark.parametrize(
    ("regular", "ragged", "deductibles"),
    [(120, 0, (0.5, 1, 2)), (120, 140, (0.5, 1, 2, 0)), (0, 140, np.linspace(0.2, 3, 40))],
    ids=["pooled", "mixed", "sparse"],
)
def test_likelihood_is_the_plain_formula(form, regular, ragged, deductibles):
    book, draws = plain.some_book(form, regular, ragged, deductibles), plain.some_draws(form)
    wanted = plain.log_likelihoods(book, form, draws).sum(axis=1)
    assert compiled_likelihood(target_of(book, form), draws) == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize("form", [ThresholdForm(), ANYWAY, ThresholdForm("additive", True)])
def test_kept_terms_follow_accepted_and_rejected_proposals(form):
    chain = Chain(target_of(plain.some_book(form, 120, 140), form), np.random.SeedSequence(0))
    moves = chain.proposals
    for _ in range(10):
        chain.proposals = moves
        kept = chain.run(np.ones(3))[1][-1, sweep.LOG_LIKELIHOOD]
        chain.proposals = moves._replace(schedule=moves.schedule[:0])
        assert chain.run(np.ones(1))[1][0, sweep.LOG_LIKELIHOOD] == pytest.approx(kept, rel=1e-11)


@pytest.mark.parametrize("form", [ThresholdForm(), ThresholdForm("additive")])
def test_pooling_like_households_hardly_changes_the_posterior(form):
    """The log of the ratio of the two posteriors is nearly constant over the draws."""
    book = plain.some_book(form, 0, 6000)
    exact, pooled = target_of(book, form), ChainTarget.of(book, MixturePrior(form, 4, 0.5))
    assert len(pooled.likelihood.rows.claims) < 0.7 * len(exact.likelihood.rows.claims)
    chain = plain.chain_at(pooled, plain.some_draws(form, 1, 9), 0)
    components, shared = (kept[::10] for kept in chain.run(np.ones(300)))
    wanted = compiled_likelihood(exact, as_draws(components, shared))
    assert (wanted - shared[:, sweep.LOG_LIKELIHOOD]).std() < 0.1 < wanted.std()


@pytest.mark.parametrize("form", [ThresholdForm(), ThresholdForm("additive"), ANYWAY])
def test_a_loss_at_the_deductible_has_a_likelihood(form):
    book = plain.one_household([(0, 730, 1.0)], [(5, 1.0, 1.0), (50, 1.0, 1.0)])
    draws = plain.some_draws(form)
    wanted = plain.log_likelihoods(book, form, draws)[:, 0]
    assert compiled_likelihood(target_of(book, form), draws) == pytest.approx(wanted)


def test_a_thousand_claims_do_not_overflow():
    book = plain.one_household([(0, 1826, 1.0)], [(day, 30.0, 1.0) for day in range(1000)])
    draws = plain.some_draws(ThresholdForm(), 1)
    survival, density = plain.paper_law(draws, 0)
    terms = 1000 * np.log(draws.rate * density(30.0))
    terms -= draws.rate * survival(1 + draws.factor) * 1826 / 365.25
    wanted = np.logaddexp.reduce(np.log(draws.share) + terms, axis=1)
    assert compiled_likelihood(target_of(book, ThresholdForm()), draws) == pytest.approx(wanted)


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

    # The sampler's likelihood has that mean over the steps' prior, and weights their posterior.
    chain = plain.chain_at(target_of(book, form), draws, 0, moves=[sweep.REDRAW])
    logs = chain.run(np.zeros(40_000))[1][:, sweep.LOG_LIKELIHOOD]
    assert np.exp(logs).mean() == pytest.approx(found.sum(), rel=0.01)
    posterior = chain.run(np.ones(40_000))[1][:, sweep.LOG_LIKELIHOOD]
    assert posterior.mean() == pytest.approx(np.average(logs, weights=np.exp(logs)), abs=0.01)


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
