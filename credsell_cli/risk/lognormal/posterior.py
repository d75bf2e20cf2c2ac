"""Posterior means and variances of the risk profiles."""

from collections.abc import Sequence

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.core.progress import Progress
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal.book import pool
from credsell_cli.risk.lognormal.gaussian import Gaussian, approximate
from credsell_cli.risk.lognormal.levels import UNKNOWN, refine, sure_levels
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.lognormal.quadrature import integrate
from credsell_cli.risk.lognormal.rules import LEVELS
from credsell_cli.risk.lognormal.sweep import sweep
from credsell_cli.risk.protocol import Posterior

# How closely two levels must agree. The finer, which is kept, is several times closer still.
_MEAN_TOLERANCE = 0.002
_VARIANCE_TOLERANCE = 0.03
_LAST_TOLERANCE = 0.005


def posterior(
    prior: LogPrior, history: History, mixes: Sequence[Floats], progress: Progress
) -> Posterior:
    """The mean and variance of each mix of each customer's profiles."""
    book, places = pool(history)
    by_place = np.argsort(places)
    sorted_places = places[by_place]
    mean, variance = np.empty((2, len(mixes), history.customers))

    def score(households: Ints) -> None:
        block, first = book.take(households), book.starts[households[0]]
        moments = _settled_moments(approximate(prior, block))
        run = slice(*np.searchsorted(sorted_places, [first, first + block.sizes.sum()]))
        customers = by_place[run]
        moments = moments.take(sorted_places[run] - first, axis=2)
        for target, mix in enumerate(mixes):
            weights = mix if mix.shape[1] == 1 else mix.take(customers, axis=1)
            mixed = (moments * weights).sum(axis=1)
            mean[target, customers] = mixed[0]
            variance[target, customers] = np.maximum((mixed[1:] * weights).sum(axis=0), 0.0)

    sweep(book, score, progress, "Scoring households")
    return Posterior(mean, variance)


def _settled_moments(gaussian: Gaussian) -> Floats:
    """`_moments`, each household's at a level that is fine enough for it."""
    products, people = gaussian.rates.shape
    moments = np.empty((1 + products, products, people))
    levels = sure_levels(gaussian)
    for level in np.unique(levels):
        chosen = np.flatnonzero(levels == level)
        part = gaussian.take(chosen)
        found = _refined_moments(part) if level == UNKNOWN else _moments(part, level)
        moments[..., gaussian.book.members(chosen)] = found
    return moments


def _refined_moments(gaussian: Gaussian) -> Floats:
    """Refine the rules; refuse rather than return means that the finest leave in doubt."""
    moments, levels = refine(gaussian, _moments, _differ)
    if len(unsettled := np.flatnonzero(levels == UNKNOWN)):
        finest = moments[0][:, gaussian.book.members(unsettled)]
        before = _moments(gaussian.take(unsettled), LEVELS - 2)[0]
        if not np.allclose(before, finest, rtol=_LAST_TOLERANCE, atol=0):
            raise DataError(
                "Some risk profiles cannot be computed accurately with log variances as large as "
                f"{np.diag(gaussian.prior.covariance).max():.3g} in so many products.\n"
                "Check the parameters, score fewer products with --from, or use the credibility "
                "model."
            )
    return moments


def _moments(gaussian: Gaussian, level: int) -> Floats:
    """(1 + products, products, people): the profiles' means, above their covariance matrix."""
    prior, book = gaussian.prior, gaussian.book
    found = integrate(gaussian, level, rows=1 + len(prior.mean))
    unexplained = np.einsum("kkn->kn", found.rest)
    scale = np.exp(found.centre + (prior.mean[:, None] + unexplained / 2)[:, None])
    weighted = scale * book.each(found.chance)
    mean = (weighted * found.moments[0, 1:]).sum(axis=1)
    square = (weighted[:, None] * scale * found.moments[1:, 1:]).sum(axis=2) * np.exp(found.rest)
    return np.concatenate([mean[None], square - mean[:, None] * mean])


def _differ(coarse: Floats, fine: Floats) -> Flags:
    mean, gap = fine[0], np.abs(fine - coarse)
    variance = np.einsum("kkn->kn", fine[1:]) + 1e-9 * mean**2
    agree = (gap[0] <= _MEAN_TOLERANCE * mean) & (
        np.einsum("kkn->kn", gap[1:]) <= _VARIANCE_TOLERANCE * variance
    )
    return ~agree.all(axis=0)
