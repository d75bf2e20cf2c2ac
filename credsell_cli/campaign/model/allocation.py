"""The best offers under limits that cross customers: one per household, and quotas by product.

Each limit gets a price. Any prices bound the optimum from above (Lagrangian duality), and cutting
planes find those with the lowest bound. A greedy pass then takes offers by their score net of the
prices, and an integer program settles the closest decisions.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from credsell_cli.campaign.model.choice import SLACK
from credsell_cli.core.arrays import Flags, Floats, Ints

CORE = 400
"""The most offers that the integer program decides."""
_NODES = 100
_CUTS = 150
_TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_THINNING = 16
_JITTER = 1e-3
_CLOSE = 1e-7
"""Prices are good enough once this share of the bound is all that is left to gain."""
_NEGLIGIBLE = 1e-5
"""A gap below this share of the score is not worth an integer program on part of the offers."""


@dataclass(frozen=True)
class Candidates:
    """Offers with a positive score, best first. Of a `unit`'s offers at most one is chosen.

    Units and products are numbered from 0. Amounts of the limits, such as a `capacity` or a
    `usage`, have an item for each product, then the number of offers, then their cost.
    """

    unit: Ints
    product: Ints
    score: Floats
    cost: Floats
    units: int
    products: int

    def __len__(self) -> int:
        return len(self.score)

    def take(self, rows: Ints) -> Self:
        """Some of the offers, with their units numbered afresh."""
        present = np.zeros(self.units, dtype=bool)
        present[self.unit[rows]] = True
        unit = (np.cumsum(present) - 1)[self.unit[rows]]
        figures = self.product[rows], self.score[rows], self.cost[rows]
        return type(self)(unit, *figures, int(present.sum()), self.products)

    def total(self, rows: Ints) -> float:
        return float(self.score[rows].sum())

    def usage(self, rows: Ints) -> Floats:
        counts = np.bincount(self.product[rows], minlength=self.products)
        return np.append(counts, [len(rows), self.cost[rows].sum()])

    def net(self, prices: Floats) -> Floats:
        """Each score less the price of what the offer uses."""
        net = self.score - (prices[:-2] + prices[-2])[self.product]
        return net - prices[-1] * self.cost if prices[-1] else net

    def highest(self, values: Floats, least: float) -> Floats:
        """Each unit's highest value, or `least`."""
        highest = np.full(self.units, least)
        np.maximum.at(highest, self.unit, values)
        return highest

    def best_rows(self, values: Floats, least: float = -np.inf) -> Ints:
        """Each unit's first offer with its highest value, if that is `least` or more; in order."""
        rows = np.flatnonzero(values == self.highest(values, least)[self.unit])
        first, units = np.full(self.units, len(self)), self.unit[rows]
        np.minimum.at(first, units, rows)
        return rows[first[units] == rows]

    def regrets(self, net: Floats) -> tuple[Ints, Floats]:
        """Each unit's best offer, and how far it beats the next or, if that is better, none."""
        best = self.best_rows(net)
        others = net.copy()
        others[best] = 0.0
        return best, net[best] - self.highest(others, 0.0)[self.unit[best]]


@dataclass(frozen=True)
class Allocation:
    """No choice within the limits scores over `gap` more than the offers that are `chosen`."""

    chosen: Flags
    gap: float


def allocate(offers: Candidates, capacity: Floats, core: int = CORE) -> Allocation:
    """Choose the highest total score within `capacity`, which is infinite where there is none."""
    capacity = _as_counts(offers, capacity)
    rows, gap = _choose(offers, capacity, core)
    chosen = np.zeros(len(offers), dtype=bool)
    chosen[rows] = True
    return Allocation(chosen, gap if gap > 1e-11 * offers.total(rows) else 0.0)


def _as_counts(offers: Candidates, capacity: Floats) -> Floats:
    """The same limits, with a budget for contacts of one price as a number of them."""
    capacity = np.append(capacity[:-1], capacity[-1] * (1 + SLACK))
    if len(offers) and 0 < offers.cost.min() == offers.cost.max():
        capacity[-2:] = min(capacity[-2], np.floor(capacity[-1] / offers.cost[0])), np.inf
    return capacity


def _choose(offers: Candidates, capacity: Floats, core: int) -> tuple[Ints, float]:
    rows = offers.best_rows(offers.score)
    rows = rows[: int(min(capacity[-2], len(rows)))]
    if (offers.usage(rows) <= capacity).all():
        return rows, 0.0
    if offers.units == len(offers) and np.isinf(capacity[-1]):  # A matroid: greedy is optimal.
        return _greedy(offers, offers.score, capacity), 0.0

    prices, bound = _prices(offers, capacity)
    net = offers.net(prices)
    rows = _greedy(offers, net, capacity)
    if len(offers) > core and offers.total(rows) < bound * (1 - _JITTER):
        # Prices cannot share out a mass of equal offers. They can once the scores differ a little.
        factors = 1 + _JITTER * np.random.default_rng(0).random(len(offers))
        apart = replace(offers, score=offers.score * factors)
        others = _greedy(apart, apart.net(_prices(apart, capacity)[0]), capacity)
        rows = max(rows, others, key=offers.total)
    if offers.total(rows) < bound * (1 - (1e-11 if len(offers) <= core else _NEGLIGIBLE)):
        rows, exact_bound = _improved(offers, net, capacity, rows, core)
        bound = min(bound, exact_bound)
    return rows, bound - offers.total(rows)


def _prices(offers: Candidates, capacity: Floats) -> tuple[Floats, float]:
    """The prices with the lowest bound, and that bound, by cutting planes in a trust region.

    A large problem starts from the prices of a sample of its units.
    """
    from scipy.optimize import linprog

    limited = np.flatnonzero(np.isfinite(capacity))
    # The linear program counts prices in mean scores, and the bound in the sum of the scores.
    total = offers.score.sum()
    per_offer = np.append(np.ones(len(capacity) - 1), offers.cost.mean() or 1.0)
    scale = offers.score.mean() / per_offer[limited]
    prices, reach = np.zeros(len(capacity)), 1.0
    if offers.units > 2000 * _THINNING:
        sample = offers.take(np.flatnonzero(offers.unit % _THINNING == 0))
        prices, reach = _prices(sample, capacity / _THINNING)[0], 0.02

    best, lowest = prices, np.inf
    slopes, heights = [], []
    for _ in range(_CUTS):
        rows = offers.best_rows(offers.net(prices), 0.0)
        slope, height = (capacity - offers.usage(rows))[limited], offers.total(rows)
        slopes.append(np.append(slope * scale / total, -1.0))
        heights.append(-height / total)
        if (bound := height + (slope * prices[limited]).sum()) < lowest:
            best, lowest, reach = prices, bound, reach * (1.5 if np.isfinite(lowest) else 1)
        else:
            reach *= 0.7
        centre = best[limited] / scale
        box = [*zip(np.maximum(centre - reach, 0), centre + reach, strict=True), (None, None)]
        step = linprog(np.eye(len(box))[-1], slopes, heights, bounds=box, options=_TIGHT)
        if not step.success or lowest - step.fun * total <= _CLOSE * lowest:
            break
        prices = np.zeros(len(capacity))
        prices[limited] = np.maximum(step.x[:-1], 0) * scale
    return best, float(lowest)


def _greedy(offers: Candidates, net: Floats, capacity: Floats) -> Ints:
    """Take units' best offers, the clearest first, until one does not fit; and so on again."""
    taken, waiting, room = [np.arange(0)], np.arange(len(offers)), capacity
    free = np.ones(offers.units, dtype=bool)
    while room[-2] >= 1:
        fits = (room[offers.product[waiting]] >= 1) & (offers.cost[waiting] <= room[-1])
        waiting = waiting[fits & free[offers.unit[waiting]]]
        if not len(waiting):
            break
        # An offer below its price waits until none above its price is left.
        now = waiting[net[waiting] > 0] if net[waiting].max() > 0 else waiting
        best, regret = offers.take(now).regrets(net[now])
        queue = now[best[np.argsort(-regret, kind="stable")]]
        taken.append(queue[: _fitting(offers, queue, room)])
        room = room - offers.usage(taken[-1])
        free[offers.unit[taken[-1]]] = False
    return np.sort(np.concatenate(taken))


def _fitting(offers: Candidates, queue: Ints, room: Floats) -> int:
    """How many offers from the head of the queue fit together."""
    ends = [room[-2], np.searchsorted(np.cumsum(offers.cost[queue]), room[-1], side="right")]
    products = offers.product[queue]
    for product in np.flatnonzero(offers.usage(queue)[:-2] > room[:-2]):
        ends.append(np.flatnonzero(products == product)[int(room[product])])
    return int(min(ends))


def _improved(
    offers: Candidates, net: Floats, capacity: Floats, rows: Ints, core: int
) -> tuple[Ints, float]:
    """The choice with its closest decisions made exactly, and a bound if those were all of them."""
    from scipy.optimize import Bounds, LinearConstraint, milp
    from scipy.sparse import coo_array, vstack

    open_rows = _closest(offers, net, rows, core)
    if not len(open_rows):
        return rows, np.inf
    fixed = np.setdiff1d(rows, open_rows, assume_unique=True)
    part, room = offers.take(open_rows), capacity - offers.usage(fixed)
    ones, limited = np.ones(len(part)), np.isfinite(capacity)
    uses = np.vstack([part.product == np.arange(part.products)[:, None], ones, part.cost])
    once = coo_array((ones, (part.unit, np.arange(len(part)))))
    sizes = np.maximum(uses[limited].max(axis=1), 1e-300)
    most = np.append(np.minimum(room[limited], sizes * len(part)) / sizes, np.ones(part.units))
    scale = part.score.max() / 1e4
    solved = milp(
        -part.score / scale,
        integrality=ones,
        bounds=Bounds(0, 1),
        constraints=LinearConstraint(vstack([uses[limited] / sizes[:, None], once]), ub=most),
        options={"node_limit": _NODES, "mip_rel_gap": 0, "presolve": False},
    )
    if solved.x is None:
        return rows, np.inf
    found = np.sort(np.append(fixed, open_rows[solved.x > 0.5]))
    better = offers.total(found) > offers.total(rows) * (1 + 1e-12)
    bound = -solved.mip_dual_bound * scale if len(part) == len(offers) else np.inf
    return found if better and (offers.usage(found) <= capacity).all() else rows, bound


def _closest(offers: Candidates, net: Floats, rows: Ints, core: int) -> Ints:
    """The offers, `core` at most, of the units that would lose least by deciding otherwise."""
    held = np.zeros(offers.units)
    held[offers.unit[rows]] = net[rows]
    others = net.copy()
    others[rows] = 0.0
    loss = held - offers.highest(others, -np.inf)
    # Ties aside, as many of the units with an offer as of those without.
    served = np.zeros(offers.units, dtype=bool)
    served[offers.unit[rows]] = True
    order = np.argsort(loss, kind="stable")
    place = np.where(served[order], np.cumsum(served[order]), np.cumsum(~served[order]))
    order = order[np.argsort(place, kind="stable")]
    opened = np.zeros(offers.units, dtype=bool)
    opened[order[np.cumsum(np.bincount(offers.unit)[order]) <= core]] = True
    return np.flatnonzero(opened[offers.unit])
