"""Integrate over the household factor and, given it, over each member's own log profiles.

Members are independent given the factor, so the cost is linear in the size of a household.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from credsell_cli.models.arrays import Flags, Floats, Ints
from credsell_cli.models.lognormal.book import Book
from credsell_cli.models.lognormal.gaussian import Gaussian, approximate, factorise
from credsell_cli.models.lognormal.prior import Prior
from credsell_cli.models.lognormal.rules import LEVELS, Rule, rule
from credsell_cli.parallel import blocks

# Numbers in the largest temporary array: few enough to stay in the processor's cache.
_CHUNK = 120_000


@dataclass(frozen=True)
class Integral:
    """A block's posterior, at each node of its households' factors.

    At a node, log profile = `prior.mean` + `centre` + y + N(0, `rest`), and `moments` holds
    the posterior E[b b'] of the basis b = (1, e^y, y), cut to the rows asked for.

    | field | shape |
    | ----- | ----- |
    | log_likelihood | (households,), without the terms n log(expected) - log n! |
    | factor, chance | (nodes, households): the nodes and their posterior probabilities |
    | centre | (products, nodes, people) |
    | rest | (products, products, people) |
    | moments | (rows, rows, nodes, people) |
    """

    prior: Prior
    gaussian: Gaussian
    log_likelihood: Floats
    factor: Floats
    chance: Floats
    centre: Floats
    rest: Floats
    moments: Floats


def integrate(prior: Prior, book: Book, level: int, rows: int) -> Integral:
    """Apply the rules of one level to a block of lone people, or to one of shared homes."""
    if book.sizes[0] == 1:
        prior = prior.alone()
    rates = book.expected * np.exp(prior.mean)[:, None]
    gaussian = approximate(prior, book, rates)
    outer = rule(1, level) if prior.shared.any() else Rule(np.zeros((1, 1)), np.zeros(1))
    factor = gaussian.factor_mean + outer.nodes.T / np.sqrt(gaussian.factor_precision)
    centre = gaussian.intercept[:, None] + gaussian.slope[:, None] * book.each(factor)
    loadings, rest = factorise(gaussian.covariance, rates)

    # log(Poisson term / its normal stand-in) is linear in the basis and precision x y^2 / 2.
    excess, precision = (book.claims - gaussian.pull)[:, None], gaussian.precision[:, None]
    constant = ((excess + precision * centre / 2) * centre).sum(axis=0, keepdims=True)
    coefficients = np.concatenate(
        [constant, -rates[:, None] * np.exp(centre), excess + precision * centre]
    )
    held = (rates > 0).sum(axis=0)
    log_ratio, moments = _members(coefficients, gaussian.precision, loadings, held, level, rows)

    log_chance = outer.log_weights[:, None] + book.total(log_ratio)
    peak = log_chance.max(axis=0)
    chance = np.exp(log_chance - peak)
    mass = chance.sum(axis=0)
    log_likelihood = _normal_evidence(prior, book, gaussian) + peak + np.log(mass)
    return Integral(prior, gaussian, log_likelihood, factor, chance / mass, centre, rest, moments)


def _normal_evidence(prior: Prior, book: Book, gaussian: Gaussian) -> Floats:
    """Each household's log-likelihood if the normal stand-ins were its Poisson terms."""
    terms = gaussian.pull * gaussian.intercept / 2 + book.claims * prior.mean[:, None]
    members = book.total(terms.sum(axis=0) - gaussian.log_shrinkage / 2)
    precision = gaussian.factor_precision
    return members + (precision * gaussian.factor_mean**2 - np.log(precision)) / 2


def _members(
    coefficients: Floats, precision: Floats, loadings: Floats, held: Ints, level: int, rows: int
) -> tuple[Floats, Floats]:
    """Per factor node and person: log E[Poisson terms / stand-ins], and the basis's moments."""
    _, factors, people = coefficients.shape
    peaks, sums = np.empty((people, factors)), np.empty((people, factors, rows, rows))
    for dimensions in np.unique(held):
        inner = rule(int(dimensions), level)
        group = np.flatnonzero(held == dimensions)
        linear = np.ones((len(group), factors, len(coefficients) + 1))
        linear[:, :, :-1] = coefficients[:, :, group].T
        halves = np.ascontiguousarray(precision[:, group].T[:, None] / 2)
        scales = np.ascontiguousarray(loadings[:, :dimensions, group].transpose(2, 0, 1))
        room = max(1, _CHUNK // (len(inner.log_weights) * (rows + 1)))
        for part in blocks(len(group), max(1, room // (factors + 2))):
            basis = _basis(scales[part], halves[part], inner)
            for nodes in blocks(factors, max(room, 3)):
                place = group[part], nodes
                peaks[place], sums[place] = _weighted_sums(linear[part, nodes], basis, rows)
    moments = np.ascontiguousarray(sums.T)
    mass = moments[0, 0].copy()
    moments /= mass
    return peaks.T + np.log(mass), moments


def _basis(loadings: Floats, half_precision: Floats, inner: Rule) -> Floats:
    """(people, 2 products + 2, nodes): 1, e^y, y, and log weight + precision x y^2 / 2."""
    people, products, _ = loadings.shape
    basis = np.empty((people, 2 * products + 2, len(inner.log_weights)))
    offsets = basis[:, products + 1 : -1]
    np.matmul(loadings, inner.nodes, out=offsets)
    basis[:, 0] = 1.0
    np.exp(offsets, out=basis[:, 1 : products + 1])
    basis[:, -1:] = half_precision @ (offsets * offsets) + inner.log_weights
    return basis


def _weighted_sums(linear: Floats, basis: Floats, rows: int) -> tuple[Floats, Floats]:
    """The largest log weight, and the sums of b b' weighted relative to it."""
    people, factors, _ = linear.shape
    weights = linear @ basis
    peaks = weights.max(axis=2)
    weights -= peaks[:, :, None]
    np.exp(weights, out=weights)
    weighted = weights[:, :, None] * basis[:, None, :rows]
    sums = weighted.reshape(people, factors * rows, -1) @ basis[:, :rows].transpose(0, 2, 1)
    return peaks, sums.reshape(people, factors, rows, rows)


def refine(
    book: Book,
    evaluate: Callable[[Book, int], Floats],
    differ: Callable[[Floats, Floats], Flags],
) -> tuple[Floats, Ints]:
    """Raise each household's level until two in a row agree for all its members.

    `evaluate` gives values with people on the last axis, and `differ` flags the people whose
    values disagree. Returns the finer values and each household's level, LEVELS if none did.
    """
    values = evaluate(book, 0)
    levels = np.full(book.households, LEVELS)
    pending = np.arange(book.households)
    for level in range(1, LEVELS):
        part, people = book.take(pending), book.members(pending)
        finer = evaluate(part, level)
        unsettled = part.total(differ(values[..., people], finer).astype(np.float64)) > 0
        values[..., people] = finer
        levels[pending[~unsettled]] = level
        pending = pending[unsettled]
        if not len(pending):
            break
    return values, levels
