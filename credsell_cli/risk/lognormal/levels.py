"""Choose each household's integration rule, from its own history and the parameters alone."""

from collections.abc import Callable

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.risk.lognormal.gaussian import Gaussian
from credsell_cli.risk.lognormal.rules import LEVELS, MOST_GRID_DIMENSIONS

UNKNOWN = LEVELS
"""The level of a household for which no rule is known to be fine enough."""

# The first levels keep every mean within 0.15% while a posterior's width and skew are below
# these. Households beyond them, or with many products, are checked level against level.
_SURE_WIDTH = (0.32, 0.6, 1.0)
_SURE_SKEW = (0.12, 0.25, 0.4)
_SURE_PRODUCTS = 8


def sure_levels(gaussian: Gaussian) -> Ints:
    """The level that is fine enough without a check, for households that have one.

    Width is the largest variance of a log profile, own or shared. Skew is the norm of the
    standardised third derivatives of the log posterior, for a member or for the factor.
    """
    book, precision, shared = gaussian.book, gaussian.precision, gaussian.shared_variance
    width = np.maximum(gaussian.own_variance, shared).max(axis=0)
    cubes = np.abs(gaussian.covariance) * gaussian.covariance**2
    own_skew = np.sqrt((precision[:, None] * precision * cubes).sum(axis=(0, 1)))
    shared_skew = book.total((precision * shared * np.sqrt(shared)).sum(axis=0))
    skew = np.maximum(own_skew, book.each(shared_skew))
    levels = np.maximum(np.searchsorted(_SURE_WIDTH, width), np.searchsorted(_SURE_SKEW, skew))
    held = np.count_nonzero(book.expected, axis=0)
    # The fewest quasi-random points are enough for the means, but not for their errors.
    levels = np.maximum(levels, held > MOST_GRID_DIMENSIONS)
    levels[(held > _SURE_PRODUCTS) | (levels == len(_SURE_WIDTH))] = UNKNOWN
    return np.maximum.reduceat(levels, book.starts)


def refine(
    gaussian: Gaussian,
    evaluate: Callable[[Gaussian, int], Floats],
    differ: Callable[[Floats, Floats], Flags],
) -> tuple[Floats, Ints]:
    """Raise each household's level until two in a row agree for all its members.

    `evaluate` gives values with people on the last axis, and `differ` flags the people whose
    values disagree. Returns the finer values and their levels, UNKNOWN where none agreed.
    """
    book = gaussian.book
    values = evaluate(gaussian, 0)
    levels = np.full(book.households, UNKNOWN)
    pending = np.arange(book.households)
    for level in range(1, LEVELS):
        part, people = gaussian.take(pending), book.members(pending)
        finer = evaluate(part, level)
        unsettled = part.book.flagged(differ(values[..., people], finer))
        values[..., people] = finer
        levels[pending[~unsettled]] = level
        pending = pending[unsettled]
        if not len(pending):
            break
    return values, levels
