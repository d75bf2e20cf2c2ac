"""A normal distribution close to each household's posterior, on which to centre the rules.

With d the log profile less its prior mean, each Poisson term exp(n d - rate e^d) is replaced
by a stand-in exp(pull x d - precision x d^2 / 2), matched in its average slope and curvature
(the variational choice). Integration corrects for the difference, so the match affects only
how many nodes are needed. No covariance is inverted: singular priors need no special care.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.risk.lognormal.book import PooledHouseholds
from credsell_cli.risk.lognormal.prior import LogPrior

_MOST_ROUNDS = 100
_SETTLED = 0.05


@dataclass(frozen=True)
class Gaussian:
    """Given the factor U, a member's d is normal(`intercept` + `slope` x U, `covariance`).

    U is normal(`factor_mean`, 1 / `factor_precision`), by household. `covariance` is
    (products, products, people), `log_shrinkage` is log det(I + prior x precision) by person,
    and the other arrays are (products, people). `rates` is expected x exp(prior mean).
    """

    prior: LogPrior
    book: PooledHouseholds
    rates: Floats
    pull: Floats
    precision: Floats
    intercept: Floats
    slope: Floats
    covariance: Floats
    log_shrinkage: Floats
    factor_mean: Floats
    factor_precision: Floats

    @cached_property
    def mean(self) -> Floats:
        """The mean of d over the factor too."""
        return self.intercept + self.slope * self.book.each(self.factor_mean)

    @property
    def own_variance(self) -> Floats:
        return np.einsum("kkn->kn", self.covariance)

    @property
    def shared_variance(self) -> Floats:
        return self.slope**2 / self.book.each(self.factor_precision)

    @property
    def log_evidence(self) -> Floats:
        """Each household's log-likelihood if the stand-ins were its Poisson terms."""
        terms = self.pull * self.intercept / 2 + self.book.claims * self.prior.mean[:, None]
        members = self.book.total(terms.sum(axis=0) - self.log_shrinkage / 2)
        precision = self.factor_precision
        return members + (precision * self.factor_mean**2 - np.log(precision)) / 2

    def take(self, households: Ints) -> Self:
        if len(households) == self.book.households:
            return self
        people = self.book.members(households)
        by_person = (self.rates, self.pull, self.precision, self.intercept, self.slope)
        return type(self)(
            self.prior,
            self.book.take(households),
            *(a.take(people, axis=-1) for a in (*by_person, self.covariance, self.log_shrinkage)),
            *(a[households] for a in (self.factor_mean, self.factor_precision)),
        )

    def factorised(self) -> tuple[Floats, Floats]:
        """Split each covariance into loadings x loadings' and a rest, by Cholesky steps.

        There is one column of loadings per product held, the most exposed first. The rest
        concerns only products not held, which do not enter the likelihood and need no nodes.
        """
        expected, negligible = self.book.expected, 1e-12 * self.own_variance
        people = np.arange(expected.shape[1])
        loadings, rest = np.zeros_like(self.covariance), self.covariance.copy()
        for step, pivots in enumerate(np.argsort(-expected, axis=0, kind="stable")):
            cells = pivots * len(people) + people
            column = rest.reshape(len(rest), -1).take(cells, axis=1)
            pivot = column.take(cells)
            usable = (expected.take(cells) > 0) & (pivot > negligible.take(cells))
            loadings[:, step] = column = column * (usable / np.sqrt(np.where(usable, pivot, 1.0)))
            rest -= column[:, None] * column
        return loadings, rest


def approximate(prior: LogPrior, book: PooledHouseholds) -> Gaussian:
    """Match a block of lone people, or one of shared homes. Each household stops by itself."""
    if book.sizes[0] == 1:
        prior = prior.alone()
    rates = book.expected * np.exp(prior.mean)[:, None]
    variance = np.diag(prior.covariance)[:, None]
    centre = np.log((1 + variance * book.claims) / (1 + variance * rates))
    spread = variance / (1 + variance * rates * np.exp(centre))
    for _ in range(_MOST_ROUNDS):
        precision = rates * np.exp(centre + spread / 2)
        gaussian = _condition(prior, book, rates, book.claims + precision * (centre - 1), precision)
        width = gaussian.own_variance + gaussian.shared_variance
        # Newton's method overshoots an exponential from below, and wide spreads oscillate.
        move = np.minimum(gaussian.mean - centre, 1.0)
        widen = (width - spread) / (1 + precision * width**2 / 2)
        mismatch = (np.abs(move) + np.abs(widen)) * np.sqrt(np.sqrt(precision))
        moving = book.each(book.flagged(mismatch.max(axis=0) > _SETTLED))
        if not moving.any():
            break
        centre, spread = centre + move * moving, spread + widen * moving
    return gaussian


def _condition(
    prior: LogPrior, book: PooledHouseholds, rates: Floats, pull: Floats, precision: Floats
) -> Gaussian:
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
    members = (rates, pull, precision, intercept, slope, covariance, log_shrinkage)
    return Gaussian(prior, book, *members, factor_mean, factor_precision)
