"""A normal distribution close to each household's posterior, on which to centre the rules.

With d the log profile less its prior mean, each Poisson term exp(n d - rate e^d) is replaced
by exp(pull x d - precision x d^2 / 2), matched in its average slope and curvature (the
variational choice). Integration corrects for the difference, so the match affects only how
many nodes are needed. No covariance is inverted: singular priors need no special care.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.models.arrays import Floats
from credsell_cli.models.lognormal.book import Book
from credsell_cli.models.lognormal.prior import Prior

_MOST_ROUNDS = 60
_SETTLED = 0.03


@dataclass(frozen=True)
class Gaussian:
    """Given the factor U, a member's d is normal(`intercept` + `slope` x U, `covariance`).

    U is normal(`factor_mean`, 1 / `factor_precision`), by household. `covariance` is
    (products, products, people), `log_shrinkage` is log det(I + prior x precision) by person,
    and the rest are (products, people).
    """

    pull: Floats
    precision: Floats
    intercept: Floats
    slope: Floats
    covariance: Floats
    log_shrinkage: Floats
    factor_mean: Floats
    factor_precision: Floats


def approximate(prior: Prior, book: Book, rates: Floats) -> Gaussian:
    """Iterate the match; each household stops by itself, whatever the others need."""
    variance = np.diag(prior.covariance)[:, None]
    centre = np.log((1 + variance * book.claims) / (1 + variance * rates))
    spread = variance / (1 + variance * rates * np.exp(centre))
    for _ in range(_MOST_ROUNDS):
        precision = rates * np.exp(centre + spread / 2)
        gaussian = _condition(prior, book, book.claims + precision * (centre - 1), precision)
        mean = gaussian.intercept + gaussian.slope * book.each(gaussian.factor_mean)
        width = np.einsum("kkn->kn", gaussian.covariance)
        width = width + gaussian.slope**2 / book.each(gaussian.factor_precision)
        # Newton's method overshoots an exponential from below, and wide spreads oscillate.
        move = np.minimum(mean - centre, 1.0)
        widen = (width - spread) / (1 + precision * width**2 / 2)
        unsettled = ((np.abs(move) + np.abs(widen)) * (rates > 0)).max(axis=0) > _SETTLED
        moving = book.each(book.total(unsettled.astype(np.float64)) > 0)
        if not moving.any():
            break
        centre, spread = centre + move * moving, spread + widen * moving
    return gaussian


def _condition(prior: Prior, book: Book, pull: Floats, precision: Floats) -> Gaussian:
    """Take in one product at a time, as a Kalman filter does."""
    products, people = pull.shape
    covariance = np.repeat(prior.personal[:, :, None], people, axis=2)
    slope = np.repeat(prior.shared[:, None], people, axis=1)
    intercept = np.zeros_like(pull)
    log_shrinkage = np.zeros(people)
    for k in range(products):
        shrinkage = 1 + precision[k] * covariance[k, k]
        gain = covariance[k] / shrinkage
        intercept += gain * (pull[k] - precision[k] * intercept[k])
        slope -= gain * (precision[k] * slope[k])
        covariance -= gain[:, None] * (precision[k] * covariance[k])
        # The subtraction loses this row's digits when the precision is large.
        covariance[k] = covariance[:, k] = gain
        log_shrinkage += np.log(shrinkage)
    factor_precision = 1 + book.total((prior.shared[:, None] * precision * slope).sum(axis=0))
    factor_mean = book.total((pull * slope).sum(axis=0)) / factor_precision
    return Gaussian(
        pull, precision, intercept, slope, covariance, log_shrinkage, factor_mean, factor_precision
    )


def factorise(covariance: Floats, rates: Floats) -> tuple[Floats, Floats]:
    """Split each covariance into loadings x loadings' and a rest, by Cholesky steps.

    There is one column of loadings per product held, the most exposed first. The rest concerns
    only products not held, which do not enter the likelihood and need no nodes.
    """
    people = np.arange(rates.shape[1])
    loadings, rest = np.zeros_like(covariance), covariance.copy()
    for step, pivots in enumerate(np.argsort(-rates, axis=0, kind="stable")):
        column = rest[:, pivots, people]
        pivot = column[pivots, people]
        usable = (rates[pivots, people] > 0) & (pivot > 1e-12 * covariance[pivots, pivots, people])
        loadings[:, step] = column = column * usable / np.sqrt(np.where(usable, pivot, 1.0))
        rest -= column[:, None] * column
    return loadings, rest
