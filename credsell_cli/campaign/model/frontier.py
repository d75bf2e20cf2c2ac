"""The mean-variance frontier: what is selected at each risk aversion."""

from collections.abc import Iterator

import numpy as np

from credsell_cli.core.arrays import Floats, Ints

AVERSIONS = np.array(
    [0.0] + [float(f"{lead}e{power}") for power in range(-15, 3) for lead in (1, 1.5, 2, 3, 5, 7)]
)
"""Round risk aversions wide enough for any currency."""


def aversion_ranges(customers: Ints, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """For each offer, the risk aversions [start, stop) at which it is the one selected.

    An offer's score is a falling line in the aversion. It is selected while that line is above
    zero and above the customer's other lines. Offers of one customer must be adjacent. Of equal
    scores the smaller variance wins, and then the earlier offer.
    """
    start = np.zeros(len(mean))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        stop = np.where(mean > 0, mean / variance, 0.0)
        for first, second in _rivals(customers):
            swap = variance[first] > variance[second]
            safer, riskier = np.where(swap, second, first), np.where(swap, first, second)
            crossing = (mean[riskier] - mean[safer]) / (variance[riskier] - variance[safer])
            crossing[np.isnan(crossing)] = 0.0
            np.minimum.at(stop, riskier, crossing)
            np.maximum.at(start, safer, crossing)
    return start, stop


def _rivals(customers: Ints) -> Iterator[tuple[Ints, Ints]]:
    """Every pair of rows with the same customer, one distance at a time."""
    first = np.flatnonzero(customers[:-1] == customers[1:])
    distance = 1
    while len(first):
        yield first, first + distance
        distance += 1
        first = first[first + distance < len(customers)]
        first = first[customers[first] == customers[first + distance]]


def frontier_sums(aversions: Floats, start: Floats, stop: Floats, amounts: Floats) -> Floats:
    """Sum `amounts` (kinds, offers) over the offers selected at each aversion: (kinds, aversions).

    The sums add over any split of the offers.
    """
    size = len(aversions) + 1
    cells = np.searchsorted(aversions, start) * size + np.searchsorted(aversions, stop)
    by_range = np.array([np.bincount(cells, amount, size**2) for amount in amounts])
    by_range = by_range.reshape(-1, size, size)
    return np.column_stack(
        [by_range[:, : place + 1, place + 1 :].sum(axis=(1, 2)) for place in range(size - 1)]
    )
