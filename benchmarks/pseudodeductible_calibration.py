"""Simulation-based calibration of the pseudodeductible sampler (Talts and others, 2018).

Parameters are drawn from the prior, a book from the parameters, and independent chains from the
book. If the chains sample the posterior, the truth's rank among their last states is uniform.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from credsell_cli.pseudodeductible.model.book import LossBook, Spells
from credsell_cli.pseudodeductible.model.chains import Chains, ChainTarget
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.model.parameters import (
    Burr,
    Draws,
    MixturePrior,
    ThresholdForm,
    joined,
)
from credsell_cli.pseudodeductible.model.sampler import monitored
from credsell_cli.pseudodeductible.model.scoring import HouseholdScorer
from credsell_cli.pseudodeductible.model.simulation import simulate_claims

CHAINS = 15


@dataclass(frozen=True)
class CalibrationStudy:
    form: ThresholdForm
    books: int
    sweeps: int
    components: int
    households: int = 80

    def ranks(self) -> dict[str, np.ndarray]:
        """By quantity, how many of the chains end below the truth in each book."""
        found = list(map(self._one, np.random.SeedSequence(0).spawn(self.books)))
        return {name: np.array([ranks[name] for ranks in found]) for name in found[0]}

    def _one(self, seed: np.random.SeedSequence) -> dict[str, int]:
        rng, prior = np.random.default_rng(seed), MixturePrior(self.form, self.components, 0.4)
        count = self.households
        deductibles = rng.choice([0.5, 1.0, 2.0], count)
        days, sizes = np.full(count, 2000), rng.choice([0.5, 1.5], count)
        spells = Spells(np.arange(count), 0 * days, days, deductibles, sizes)
        # Choosing books by what is observed in them leaves each posterior as it is.
        while True:
            truth = sample_prior(prior, 1, rng)
            if truth.rate.max() > 1e3:
                continue
            book = LossBook(spells, simulate_claims(spells, self.form, truth, rng).claims)
            if 10 <= len(book.claims) <= 2 * count and book.claim_counts.max() <= 12:
                break
        chains = Chains(ChainTarget.of(book, prior), seed.spawn(CHAINS), self.sweeps // 2)
        while chains.sweeps < self.sweeps // 2:
            chains.warm_up(self.sweeps)
        draws = joined([truth, chains.sample(self.sweeps // 2)[-CHAINS:]])
        quantities = monitored(draws, self.form) | {
            "first_share": draws.share[:, 0],
            "log_likelihood": _log_likelihood(book, self.form, draws),
        }
        return {name: int((values[1:] < values[0]).sum()) for name, values in quantities.items()}


def sample_prior(prior: MixturePrior, count: int, rng: np.random.Generator) -> Draws:
    """Independent draws from the prior as the method's page states it."""
    share = rng.dirichlet(np.full(prior.components, prior.concentration), count)
    traits = np.zeros((count, prior.components, 3))
    traits[..., : 2 + prior.form.nonstationary] = [_sample_traits(prior, rng) for _ in range(count)]
    shared = rng.normal([0, 0, 0, np.log(0.4), -3.5], [1, 0.6, 2, 0.6, 1.2], (count, 5)).T
    zero = (np.arange(prior.components) == 0) | (prior.form.threshold == "identity")
    return Draws(
        share,
        traits[..., 0],
        np.where(zero, -np.inf, traits[..., 1]),
        traits[..., 2],
        np.exp(shared[3]) * prior.form.nonstationary,
        special.expit(shared[4]) * prior.form.filed_anyway,
        Burr(np.exp(shared[0]), np.exp(shared[1]), shared[2]),
    )


def _sample_traits(prior: MixturePrior, rng: np.random.Generator) -> np.ndarray:
    """Normal-inverse-Wishart draws, rejected beyond the bounds on the factor and the rate."""
    count = 2 + prior.form.nonstationary
    centre = np.array([np.log(prior.typical_rate), 1.2, 0])[:count]
    while True:
        roots = rng.normal(size=(5 + count, count))
        roots /= 2 * np.array([1, 1.6, 0.4])[:count]
        spread = np.linalg.cholesky(np.linalg.inv(roots.T @ roots))
        noise = rng.normal(size=(prior.components + 1, count)) @ spread.T
        traits = centre + noise[0] * np.sqrt(2) + noise[1:]
        log_rate, log_factor = traits.max(axis=0)[:2]
        penalty = max(log_rate - centre[0] - 12, 0) ** 2
        if penalty < rng.standard_exponential() and log_factor <= np.log(100):
            return traits


def uniformity(ranks: np.ndarray) -> float:
    """The p-value of a Kolmogorov-Smirnov test on the ranks, spread within their cells."""
    spread = (ranks + np.random.default_rng(0).random(len(ranks))) / (CHAINS + 1)
    return stats.kstest(spread, "uniform").pvalue


def _log_likelihood(book, form, draws):
    """A quantity that depends on the book, which a sampler of the prior alone would fail."""
    model = ThresholdModel(form, draws, np.zeros(draws.share.shape, int))
    scorer = HouseholdScorer(model, lambda _, deductible, factor, __: (deductible * factor)[None])
    mixture = scorer(book, book.spells.latest.deductible).log_likelihood
    return mixture.sum(axis=1) + draws.sizes[:, None].log_density(np.log(book.claims.loss)).sum(1)
