"""The log-likelihood of a book, with its analytic gradient and its information matrix."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.progress import Progress
from credsell_cli.risk.lognormal.book import PooledHouseholds
from credsell_cli.risk.lognormal.coordinates import FreeParameters, jacobian
from credsell_cli.risk.lognormal.passes import Passes, Sample
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.lognormal.propagation import log_likelihoods


@dataclass(frozen=True)
class LogLikelihood:
    """`correction` is the part of `value` that a series gives, as it does of `gradient`.

    `information` is the sum over households of the outer products of their gradients.
    """

    value: float
    correction: float
    gradient: Floats
    information: Floats


def likelihood(
    coordinates: FreeParameters,
    point: Floats,
    book: Passes | Sample,
    stage: str,
    progress: Progress,
) -> LogLikelihood:
    """Evaluate at a point, with derivatives by its coordinates."""
    prior = coordinates.prior(point)
    by_point = jacobian(lambda at: coordinates.prior(at).flattened(), point)
    used = np.flatnonzero(by_point.any(axis=1))
    # The slopes by a faint household factor are as faint, and must outlast the rounding.
    scale, products = np.ones(len(by_point)), len(prior.mean)
    scale[products : 2 * products] = 1 / (prior.shared.max() or 1.0)
    found = book.total(stage, partial(_block_likelihood, prior, used, scale[used]), progress)
    chain = (by_point / scale[:, None])[used]
    return LogLikelihood(
        found.value, found.correction, found.gradient @ chain, chain.T @ found.information @ chain
    )


def _block_likelihood(
    prior: LogPrior, used: np.ndarray, scale: Floats, block: PooledHouseholds
) -> LogLikelihood:
    values, corrections, slopes = log_likelihoods(prior, block)
    slopes, copies = slopes.take(used, axis=1) * scale, block.copies.astype(float)
    coarse, repeated = _rounded(slopes, 12), np.flatnonzero(copies > 1)
    further = coarse[repeated]
    return LogLikelihood(
        float(copies @ _rounded(values, 24)),
        float(copies @ _rounded(corrections, 24)),
        copies @ _rounded(slopes, 26),
        coarse.T @ coarse + (further.T * (copies[repeated] - 1)) @ further,
    )


def _rounded(values: Floats, bits: int) -> Floats:
    """Multiples of one power of two add up exactly, so in any order and in any shards."""
    scaled = values * 2.0**bits
    return np.multiply(np.rint(scaled, out=scaled), 2.0**-bits, out=scaled)
