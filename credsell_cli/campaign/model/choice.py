"""Which offers are chosen: within a budget, and at each risk aversion of the frontier."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints

# Three contacts at 0.1 fit a budget of 0.3, whatever binary fractions make of their sum.
SLACK = 1e-10
AVERSIONS = np.array(
    [0.0] + [float(f"{lead}e{power}") for power in range(-15, 3) for lead in (1, 1.5, 2, 3, 5, 7)]
)
"""Round risk aversions wide enough for any currency."""


@dataclass
class Knapsack:
    """The greedy filling of a budget: down a list, chunk by chunk, take each prospect that fits.

    `bound` is None until a prospect does not fit. From then on it is the score so far plus the
    money left at that prospect's score per unit of cost. On a list in order of score per unit
    of cost, no choice within the budget scores more (Dantzig's bound).
    """

    budget: float
    places: int
    spent: float = 0.0
    score: float = 0.0
    bound: float | None = None

    def take(self, costs: Floats, scores: Floats) -> Flags:
        """Which of the next prospects on the list are taken."""
        taken = np.zeros(len(costs), dtype=bool)
        waiting = np.arange(len(costs))
        while self.places > 0 and len(waiting):
            fitting = int(np.searchsorted(np.cumsum(costs[waiting]), self._room(), side="right"))
            run = waiting[: min(fitting, self.places)]
            taken[run] = True
            self.places -= len(run)
            self.spent += float(costs[run].sum())
            self.score += float(scores[run].sum())
            if self.bound is None and len(run) == fitting < len(waiting):
                too_dear = waiting[fitting]
                left = max(self.budget - self.spent, 0.0)
                self.bound = self.score + left * float(scores[too_dear] / costs[too_dear])
            waiting = waiting[fitting + 1 :]
            waiting = waiting[costs[waiting] <= self._room()]
        return taken

    def _room(self) -> float:
        return max(self.budget * (1 + SLACK) - self.spent, 0.0)


def aversion_ranges(customers: Ints, mean: Floats, variance: Floats) -> tuple[Floats, Floats]:
    """For each offer, the risk aversions [start, stop) at which it is the one selected.

    An offer's score is a falling line in the aversion. It is selected while that line is above
    zero and above the customer's other lines. Offers of one customer must be adjacent. Of equal
    scores the smaller variance wins, and then the earlier offer.
    """
    start = np.zeros(len(mean))
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        stop = np.where(mean > 0, mean / variance, 0.0)
        for first, second in _offer_pairs(customers):
            swap = variance[first] > variance[second]
            safer, riskier = np.where(swap, second, first), np.where(swap, first, second)
            crossing = (mean[riskier] - mean[safer]) / (variance[riskier] - variance[safer])
            crossing[np.isnan(crossing)] = 0.0
            np.minimum.at(stop, riskier, crossing)
            np.maximum.at(start, safer, crossing)
    return start, stop


def _offer_pairs(customers: Ints) -> Iterator[tuple[Ints, Ints]]:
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
