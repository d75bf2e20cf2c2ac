"""Integrate over the household factor and, given it, over each member's own log profiles.

Members are independent given the factor, so the cost is linear in the size of a household.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.parallel import blocks
from credsell_cli.risk.lognormal.gaussian import Gaussian
from credsell_cli.risk.lognormal.rules import Rule, rule

# Numbers, and nodes, in the temporary arrays: few enough for the processor's cache. The nodes
# are no power of two, at which rows would evict each other from it.
_CHUNK = 200_000
_NODES_AT_ONCE = 264
# BLAS spreads a product of more terms than this over threads, at a loss many times its cost.
_LARGEST_PRODUCT = 400_000


@dataclass(frozen=True)
class Integral:
    """A block's posterior, at each node of its households' factors.

    At a node, log profile = prior mean + `centre` + y + N(0, `rest`), and `moments` holds the
    posterior E[b b'] of the basis b = (1, e^y, y), cut to the rows asked for.

    | field | shape |
    | ----- | ----- |
    | log_likelihood | (households,), without the terms n log(expected) - log n! |
    | factor, chance | (nodes, households): the nodes and their posterior probabilities |
    | centre | (products, nodes, people) |
    | rest | (products, products, people) |
    | moments | (rows, rows, nodes, people) |
    """

    log_likelihood: Floats
    factor: Floats
    chance: Floats
    centre: Floats
    rest: Floats
    moments: Floats


def integrate(gaussian: Gaussian, level: int, rows: int) -> Integral:
    """Correct the normal approximation by the rules of one level."""
    book = gaussian.book
    outer = rule(1, level) if gaussian.prior.shared.any() else Rule(np.zeros((1, 1)), np.zeros(1))
    factor = gaussian.factor_mean + outer.nodes.T / np.sqrt(gaussian.factor_precision)
    centre = gaussian.intercept[:, None] + gaussian.slope[:, None] * book.each(factor)
    loadings, rest = gaussian.factorised()

    # Ratios are taken relative to their value at the mean, which keeps them from overflowing.
    reference = _log_ratio(gaussian, gaussian.mean[:, None])[: 1 + len(centre)].sum(axis=0)
    coefficients = _log_ratio(gaussian, centre)
    coefficients[0] -= reference
    held = np.count_nonzero(book.expected, axis=0)
    moments = _members(coefficients, gaussian.precision, loadings, held, level, rows)
    mass = np.maximum(moments[0, 0], 1e-300)
    moments /= mass

    log_chance = outer.log_weights[:, None] + book.total(np.log(mass) + reference)
    peak = log_chance.max(axis=0)
    chance = np.exp(log_chance - peak)
    total = chance.sum(axis=0)
    log_likelihood = gaussian.log_evidence + peak + np.log(total)
    return Integral(log_likelihood, factor, chance / total, centre, rest, moments)


def _log_ratio(gaussian: Gaussian, centre: Floats) -> Floats:
    """log(Poisson terms / stand-ins) = these coefficients x basis + precision x y^2 / 2."""
    excess = (gaussian.book.claims - gaussian.pull)[:, None]
    bend = gaussian.precision[:, None] * centre
    constant = ((excess + bend / 2) * centre).sum(axis=0, keepdims=True)
    return np.concatenate([constant, -gaussian.rates[:, None] * np.exp(centre), excess + bend])


def _members(
    coefficients: Floats, precision: Floats, loadings: Floats, held: Ints, level: int, rows: int
) -> Floats:
    """Sums over each member's nodes of weight x ratio x b b', as (rows, rows, factors, people).

    Every matrix product is of one person's numbers, so no one's result depends on the others'.
    """
    _, factors, people = coefficients.shape
    sums = np.empty((rows, rows, factors, people))
    at_once = min(_NODES_AT_ONCE, max(_LARGEST_PRODUCT // (factors * rows**2), 8))
    for dimensions in np.flatnonzero(np.bincount(held)):
        inner = rule(int(dimensions), level)
        pieces = blocks(len(inner.log_weights), at_once)
        group = np.flatnonzero(held == dimensions)
        linear = np.ones((len(group), factors, len(coefficients) + 1))
        linear[:, :, :-1] = coefficients.take(group, axis=2).T
        halves = np.ascontiguousarray(precision.take(group, axis=1).T[:, None] / 2)
        scales = loadings[:, :dimensions].take(group, axis=2).transpose(2, 0, 1).copy()
        found = np.zeros((len(group), factors * rows, rows))
        room = _CHUNK // (pieces[0].stop * (factors * rows + len(coefficients)))
        for part in blocks(len(group), max(room, 1)):
            for piece in pieces:
                basis = _basis(scales[part], halves[part], inner, piece)
                found[part] += _weighted_sums(linear[part], basis, rows)
        found = found.reshape(len(group), factors, rows, rows).T
        if len(group) == people:
            return found.copy()
        sums[..., group] = found
    return sums


def _basis(loadings: Floats, half_precision: Floats, inner: Rule, piece: slice) -> Floats:
    """(2 products + 2, people, nodes): 1, e^y, y, and log weight + precision x y^2 / 2."""
    people, products, _ = loadings.shape
    basis = np.empty((2 * products + 2, people, piece.stop - piece.start))
    offsets = basis[products + 1 : -1]
    np.matmul(loadings, inner.nodes[:, piece], out=offsets.swapaxes(0, 1))
    basis[0] = 1.0
    np.exp(offsets, out=basis[1 : products + 1])
    squares = half_precision @ np.square(offsets).swapaxes(0, 1)
    np.add(squares[:, 0], inner.log_weights[piece], out=basis[-1])
    return basis


def _weighted_sums(linear: Floats, basis: Floats, rows: int) -> Floats:
    """(people, factors x rows, rows), with the weights exp(linear x basis)."""
    weights = np.empty((linear.shape[1], *basis.shape[1:]))
    np.matmul(linear, basis.swapaxes(0, 1), out=weights.swapaxes(0, 1))
    np.exp(weights, out=weights)
    weighted = (weights[:, None] * basis[:rows]).reshape(-1, *basis.shape[1:])
    return weighted.swapaxes(0, 1) @ basis[:rows].transpose(1, 2, 0)
