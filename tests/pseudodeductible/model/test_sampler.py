import numpy as np
import pytest
from scipy import special, stats

from benchmarks.pseudodeductible_calibration import (
    CHAINS,
    CalibrationStudy,
    sample_prior,
    uniformity,
)
from credsell_cli.pseudodeductible.model.chains import ChainBatch, Chains
from credsell_cli.pseudodeductible.model.histories import FactorPaths
from credsell_cli.pseudodeductible.model.likelihood import MixtureLikelihood, NonstationaryBlock
from credsell_cli.pseudodeductible.model.moves import ChainCoordinates, ChainState
from credsell_cli.pseudodeductible.model.parameters import MixturePrior, ThresholdForm
from credsell_cli.pseudodeductible.model.sampler import monitored
from tests.pseudodeductible.model import plain


class FromThePrior(ChainCoordinates):
    def dispersed(self, chains, rng):
        draws = sample_prior(self.prior, chains, rng)
        tail, shape, log_scale = vars(draws.sizes).values()
        z = shape * (self.log_typical_claim - log_scale)
        hazard, slope = tail * shape * special.expit(z), shape * special.expit(-z)
        volatility = rng.lognormal(np.log(0.4), 0.6, chains)
        log_factor = draws.log_factor.copy()
        log_factor[:, 0] = log_factor[:, 1:].mean(axis=1)
        components = [np.log(draws.share), np.log(draws.filed_rate), log_factor, draws.drift]
        shared = [np.log(hazard), np.log(slope), z, np.log(volatility)]
        return ChainState(np.stack(components, axis=2), np.stack(shared, axis=1))


@pytest.mark.parametrize("form", [ThresholdForm(), ThresholdForm(nonstationary=True)])
def test_without_the_likelihood_the_chains_keep_to_the_prior(form):
    """A wrong Jacobian, proposal ratio or stick-breaking density would show here."""
    prior, book = MixturePrior(form, 4, 0.3), plain.one_household([(0, 365, 1.0)], [(9, 3.0, 1.0)])
    batch = ChainBatch(
        MixtureLikelihood(book, form),
        FromThePrior(prior, 1.0),
        1,
        600,
        0,
        np.random.SeedSequence(0),
    )
    chains = Chains(batch)
    chains.moves.adapt([chains.state] * 2)
    for _ in range(40):
        chains.sweep(power=0.0)

    def quantities(draws):
        ordered = np.sort(draws.share[:, 1:], axis=1)
        return [
            *monitored(draws, form).values(),
            *(draws.share[:, 0], *ordered.T, draws.log_factor[:, 1:].std(axis=1)),
            *(draws.sizes.tail, draws.sizes.shape, draws.log_rate[:, 0]),
        ]

    direct = sample_prior(prior, 4000, np.random.default_rng(1))
    pairs = zip(quantities(chains.draws()), quantities(direct), strict=True)
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) > 0.001


def test_hidden_steps_are_drawn_from_their_posterior():
    """The mean of 1 / likelihood over the posterior of the steps is 1 / the integral."""
    form = ThresholdForm(nonstationary=True)
    book = plain.one_household([(0, 4000, 1.0)], [(100, 19.0, 1.0), (900, 6.0, 1.0)])
    single = plain.some_draws(form, 1)
    draws, block = single[np.zeros(20_000, int)], NonstationaryBlock(FactorPaths.of(book, form))
    log_likelihood = block.propose(draws, None)
    block.settle(np.ones(len(draws), dtype=bool))
    rng = np.random.default_rng(0)
    for _ in range(8):
        log_likelihood += block.redraw(draws, 1.0, rng)
    sizes = plain.paper_law(single, 0)[1](book.claims.loss).prod()
    wanted = plain.joint_chances(book, form, single, 0).sum() / sizes
    assert 1 / np.exp(-log_likelihood).mean() == pytest.approx(wanted, rel=0.005)


def test_the_truth_ranks_uniformly_among_posterior_draws():
    ranks = CalibrationStudy(
        ThresholdForm(), books=16, sweeps=80, components=3, households=40
    ).ranks()
    assert min(map(uniformity, ranks.values())) > 0.002
    extreme = np.isin(list(ranks.values()), [0, CHAINS]).mean()
    assert 0.02 < extreme < 0.28  # 2 in 16 if the posterior is neither too wide nor too narrow
