from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from benchmarks.pseudodeductible_calibration import (
    CHAINS,
    CalibrationStudy,
    sample_prior,
    uniformity,
)
from credsell_cli.pseudodeductible.model.chains import ChainTarget, as_draws
from credsell_cli.pseudodeductible.model.parameters import MixturePrior, ThresholdForm
from credsell_cli.pseudodeductible.model.sampler import monitored
from tests.pseudodeductible.model import plain


@pytest.mark.parametrize(
    "form", [ThresholdForm(), ThresholdForm(nonstationary=True), ThresholdForm(filed_anyway=True)]
)
def test_without_the_likelihood_a_chain_samples_the_prior(form):
    """A wrong Jacobian, proposal ratio or prior density would show here."""
    prior, book = MixturePrior(form, 4, 0.3), plain.one_household([(0, 365, 1.0)], [(9, 3.0, 1.0)])
    target, rng = ChainTarget.of(book, prior), np.random.default_rng(0)
    starts = sample_prior(prior, 800, rng)
    ends = [plain.chain_at(target, starts, i, seed=i).run(np.zeros(30)) for i in range(800)]
    moved = as_draws(*(np.array([kept[-1] for kept in x]) for x in zip(*ends, strict=True)))

    def quantities(draws):
        ordered = np.sort(draws.share[:, 1:], axis=1)
        return [
            *monitored(draws, form).values(),
            *(draws.share[:, 0], *ordered.T, draws.log_factor[:, 1:].std(axis=1)),
            *(draws.sizes.tail, draws.sizes.shape, draws.log_rate[:, 0]),
        ]

    direct = sample_prior(prior, 4000, np.random.default_rng(1))
    pairs = zip(quantities(moved), quantities(direct), strict=True)
    assert min(stats.ks_2samp(*pair).pvalue for pair in pairs) > 0.001


def test_the_truth_ranks_uniformly_among_posterior_draws():
    ranks = CalibrationStudy(
        ThresholdForm(), books=30, sweeps=80, components=3, households=40
    ).ranks()
    assert min(map(uniformity, ranks.values())) > 0.002
    extreme = np.isin(list(ranks.values()), [0, CHAINS]).mean()
    assert 0.02 < extreme < 0.28  # 2 in 16 if the posterior is neither too wide nor too narrow


@pytest.mark.parametrize(("components", "concentration"), [(8, 0.5), (11, 0.1), (16, 5)])
def test_shares_are_crowded_only_if_more_even_than_the_prior_expects(components, concentration):
    prior = MixturePrior(ThresholdForm(), components, 0.3, concentration)
    draws = sample_prior(prior, 200, np.random.default_rng(0))
    assert not prior.is_crowded(draws)
    assert prior.is_crowded(replace(draws, share=np.full_like(draws.share, 1 / components)))
