"""The log-likelihood of a book, with its analytic gradient and its information matrix."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.progress import Progress
from credsell_cli.panel.sums import Sums, add_up
from credsell_cli.risk.lognormal.book import PooledHouseholds
from credsell_cli.risk.lognormal.gaussian import Gaussian, approximate
from credsell_cli.risk.lognormal.levels import UNKNOWN, refine, sure_levels
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.lognormal.quadrature import Integral, integrate
from credsell_cli.risk.lognormal.rules import LEVELS
from credsell_cli.risk.lognormal.sweep import sweep

# How closely two levels must agree on a household's log-likelihood, per member.
_TOLERANCE = 0.002


@dataclass(frozen=True)
class LogLikelihood:
    """`information` is the sum over households of the outer products of their gradients."""

    value: float
    gradient: Floats
    information: Floats


def needed_levels(prior: LogPrior, book: PooledHouseholds, progress: Progress) -> Ints:
    """The level at which each household's log-likelihood is accurate; UNKNOWN if at none."""

    def per_member(gaussian: Gaussian, level: int) -> Floats:
        block = gaussian.book
        return block.each(integrate(gaussian, level, rows=1).log_likelihood / block.sizes)

    def differ(coarse: Floats, fine: Floats) -> Flags:
        return np.abs(coarse - fine) > _TOLERANCE

    def levels(households: Ints) -> Ints:
        gaussian = approximate(prior, book.take(households))
        found = sure_levels(gaussian)
        if len(hard := np.flatnonzero(found == UNKNOWN)):
            found[hard] = refine(gaussian.take(hard), per_member, differ)[1]
        return found

    return np.concatenate(sweep(book, levels, progress, "Choosing integration rules"))


def likelihood(
    prior: LogPrior,
    jacobian: Floats,
    book: PooledHouseholds,
    levels: Ints,
    progress: Progress,
    stage: str,
) -> LogLikelihood:
    """Evaluate, leaving out the terms of `constant`.

    `jacobian` holds the derivatives, by the parameters in its columns, of the prior's mean, its
    covariance within a person and its covariance between members, flattened in that order.
    """

    def evaluate(gaussian: Gaussian, level: int) -> LogLikelihood:
        found = integrate(gaussian, level, rows=1 + 2 * len(prior.mean))
        copies = gaussian.book.copies
        scores = np.einsum("ap,ah->ph", jacobian, _scores(gaussian, found))
        return LogLikelihood(
            float((found.log_likelihood * copies).sum()),
            (scores * copies).sum(axis=1),
            np.einsum("ph,qh->pq", scores * copies, scores),
        )

    return _total(evaluate, prior, book, levels, progress, stage)


def log_likelihood(
    prior: LogPrior, book: PooledHouseholds, levels: Ints, progress: Progress, stage: str
) -> float:
    """The value of `likelihood` alone."""

    def evaluate(gaussian: Gaussian, level: int) -> float:
        found = integrate(gaussian, level, rows=1)
        return float((found.log_likelihood * gaussian.book.copies).sum())

    return _total(evaluate, prior, book, levels, progress, stage)


def _total(
    evaluate: Callable[[Gaussian, int], Sums],
    prior: LogPrior,
    book: PooledHouseholds,
    levels: Ints,
    progress: Progress,
    stage: str,
) -> Sums:
    """Add up over the book, each household at its own level."""

    def block_total(households: Ints) -> Sums:
        gaussian = approximate(prior, book.take(households))
        own = np.minimum(levels[households], LEVELS - 1)
        return add_up(
            [evaluate(gaussian.take(np.flatnonzero(own == at)), int(at)) for at in np.unique(own)]
        )

    return add_up(sweep(book, block_total, progress, stage))


def constant(book: PooledHouseholds) -> float:
    """The sum of n log(expected) - log n!, which no parameter affects."""
    from scipy.special import gammaln, xlogy

    terms = xlogy(book.claims, book.expected) - gammaln(book.claims + 1)
    return float((terms.sum(axis=0) * book.each(book.copies)).sum())


def _scores(gaussian: Gaussian, found: Integral) -> Floats:
    """Each household's derivatives by the mean, the covariance within and that between members.

    A normal density's derivative by a covariance is half its second derivative by the mean.
    Members are independent given the factor, so between them that is a product of slopes.
    """
    book = gaussian.book
    slopes, curvature = _by_own_mean(gaussian, found)
    together = book.total(slopes)
    weighted = together * found.chance
    between = np.einsum("kuh,luh->klh", weighted, together) - book.total(
        np.einsum("kun,lun->kln", slopes * book.each(found.chance), slopes)
    )
    halves = np.concatenate([book.total(curvature), between]).reshape(-1, book.households) / 2
    return np.concatenate([weighted.sum(axis=1), halves])


def _by_own_mean(gaussian: Gaussian, found: Integral) -> tuple[Floats, Floats]:
    """Derivatives of a member's likelihood by their prior mean, relative to that likelihood.

    The first is by factor node, (products, nodes, people); the second is averaged over them.
    With W the stand-ins' precision, P their posterior covariance, H = I - W P and residual
    r = claims - rate + W (log profile - its prior mean given the factor), they are

        H E[r]    and    H (E[r r'] + diag(W - E[rate])) H' - H W.

    Unlike the textbook forms, these stay accurate with a singular prior and with large counts.
    """
    book, precision, moments = gaussian.book, gaussian.precision, found.moments
    products, chance = len(precision), book.each(found.chance)
    identity = np.eye(products)[:, :, None]
    rates = gaussian.rates[:, None] * np.exp(found.centre)
    own = found.centre - gaussian.prior.shared[:, None, None] * book.each(found.factor)
    offset = book.claims[:, None] + precision[:, None] * own

    def residual(basis: Floats) -> Floats:
        """r from the basis (1, e^y, y), which is on the second axis."""
        growth, shift = basis[:, 1 : products + 1], basis[:, products + 1 :]
        return offset * basis[:, :1] - rates * growth + precision[:, None] * shift

    with_basis = residual(moments)
    square = (residual(with_basis.swapaxes(0, 1)) * chance).sum(axis=2)
    mean_rate = (rates * moments[0, 1 : products + 1] * chance).sum(axis=1)
    damping = identity - precision[:, None] * gaussian.covariance
    inner = np.einsum("kjn,jln->kln", damping, square + identity * (precision - mean_rate))
    curvature = np.einsum("kjn,ljn->kln", inner, damping) - damping * precision
    return np.einsum("kln,lun->kun", damping, with_basis[0]), curvature
