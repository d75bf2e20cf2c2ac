"""Posterior means and variances of the lasting risk profiles."""

from collections.abc import Sequence

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import thread_stream
from credsell_cli.core.progress import Progress
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal.balance import Balance
from credsell_cli.risk.lognormal.book import by_household, household_blocks, households_of, pool
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.lognormal.propagation import log_moments
from credsell_cli.risk.protocol import Posterior


def posterior(
    prior: LogPrior,
    balance: Balance | None,
    history: History,
    mixes: Sequence[Floats],
    progress: Progress,
) -> Posterior:
    """The mean and variance of each mix of each customer's profiles."""
    used = [np.flatnonzero(mix.any(axis=1)).tolist() for mix in mixes]
    products = sorted({k for each in used for k in each})
    pairs = sorted({(k, j) for each in used for k in each for j in each if j <= k})
    order, edges = by_household(history)
    mean, variance = np.zeros((2, len(mixes), history.customers))

    def score(households: slice) -> None:
        ends = edges[households.start : households.stop + 1]
        customers = order[ends[0] : ends[-1]]
        block = households_of(history, customers, np.diff(ends), prior.shock is not None)
        pooled, places = pool(block)
        logs = log_moments(prior, pooled, products, pairs)[:, places]
        first = dict(zip(products, logs, strict=False))
        relative = {
            (k, j): np.expm1(second - first[k] - first[j])
            for (k, j), second in zip(pairs, logs[len(products) :], strict=True)
        }
        profiles = np.exp(logs[: len(products)])
        if balance is not None:
            profiles *= balance.factors(history.expected[:, customers] > 0)[products]
        for target, (mix, parts) in enumerate(zip(mixes, used, strict=True)):
            weights = mix if mix.shape[1] == 1 else mix[:, customers]
            terms = {k: weights[k] * profiles[products.index(k)] for k in parts}
            mean[target, customers] = sum(terms.values())
            spread = sum(
                terms[k] * terms[j] * relative[max(k, j), min(k, j)] for k in parts for j in parts
            )
            variance[target, customers] = np.maximum(spread, 0.0)

    blocks = household_blocks(edges)
    for done, _ in enumerate(thread_stream(score, blocks), 1):
        progress("Scoring households", done, len(blocks))
    return Posterior(mean, variance)
