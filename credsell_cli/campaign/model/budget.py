"""Filling a budget from an ordered list, and how far from the best filling that can be."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats

# Three contacts at 0.1 fit a budget of 0.3, whatever binary fractions make of their sum.
_SLACK = 1e-10


@dataclass
class Purse:
    """Walks down a list, chunk by chunk, taking each prospect that still fits.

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
                misfit = waiting[fitting]
                left = max(self.budget - self.spent, 0.0)
                self.bound = self.score + left * float(scores[misfit] / costs[misfit])
            waiting = waiting[fitting + 1 :]
            waiting = waiting[costs[waiting] <= self._room()]
        return taken

    def _room(self) -> float:
        return max(self.budget * (1 + _SLACK) - self.spent, 0.0)
