"""Sequences of ever finer rules for expectations under a standard normal distribution."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from credsell_cli.core.arrays import Floats

# By level: Gauss-Hermite nodes per dimension, and log2 of the number of Sobol points.
_ORDERS = (4, 6, 9, 14, 21, 32, 48, 72)
_POWERS = (9, 11, 13, 15, 16, 17, 18, 19)
LEVELS = len(_ORDERS)
MOST_GRID_DIMENSIONS = 3


@dataclass(frozen=True)
class Rule:
    """E f(Z) is about the sum of exp(`log_weights`) x f(`nodes`); nodes are (dimensions, n)."""

    nodes: Floats
    log_weights: Floats


@cache
def rule(dimensions: int, level: int) -> Rule:
    """A Gauss-Hermite grid in few dimensions, and quasi-random points in many."""
    if dimensions <= MOST_GRID_DIMENSIONS:
        return _grid(dimensions, _ORDERS[level])
    return _sobol(dimensions, _POWERS[level], widening=1.25 + 0.05 * max(level - 2, 0))


def _grid(dimensions: int, order: int) -> Rule:
    points, masses = np.polynomial.hermite_e.hermegauss(order)
    nodes, log_weights = np.zeros((0, 1)), np.zeros(1)
    for _ in range(dimensions):
        nodes = np.vstack([np.repeat(nodes, order, axis=1), np.tile(points, len(log_weights))])
        log_weights = np.add.outer(log_weights, np.log(masses / masses.sum())).ravel()
    return Rule(nodes, log_weights)


def _sobol(dimensions: int, power: int, widening: float) -> Rule:
    """Mirrored pairs of points from a wider normal, since posteriors have a long left tail."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    uniform = qmc.Sobol(dimensions, seed=1).random_base2(power - 1) + 2.0**-31
    nodes = widening * ndtri(uniform.T)
    weights = np.exp(-(1 - widening**-2) * (nodes**2).sum(axis=0) / 2)
    log_weights = np.log(_calibrated(nodes, weights / weights.sum()) / 2)
    return Rule(np.hstack([nodes, -nodes]), np.tile(log_weights, 2))


def _calibrated(nodes: Floats, weights: Floats) -> Floats:
    """Positive weights, close to those given, that get the normal's low even moments right.

    Mirroring takes care of the odd ones. Fourth moments are matched where there are enough
    points to do so and few enough for it to matter.
    """
    dimensions, points = nodes.shape
    quartics = math.comb(dimensions + 3, 4)
    degrees = (0, 2, 4) if 3 * quartics <= points <= 4096 else (0, 2)
    terms = [
        term
        for degree in degrees
        for term in combinations_with_replacement(range(dimensions), degree)
    ]
    if 2 * len(terms) > points:
        return weights
    values = np.array([nodes[list(term)].prod(axis=0) for term in terms])
    moments = [math.prod((1, 0, 1, 0, 3)[term.count(axis)] for axis in set(term)) for term in terms]
    for _ in range(20):
        change = np.linalg.solve((values * weights) @ values.T, moments - values @ weights) @ values
        weights = weights * np.maximum(1 + change, 0.1)
        if change.min() > -0.9:
            break
    return weights / weights.sum()
