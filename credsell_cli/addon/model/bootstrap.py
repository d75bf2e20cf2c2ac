"""A paired, studentised bootstrap of sums of squared errors over the test period's customers.

Squared claim counts are skewed. A book that happens to lack the rare customer with many claims
looks both better and steadier than it is, and percentile intervals then cover too seldom.
"""

from dataclasses import dataclass, replace

import numpy as np

from credsell_cli.core import arrays
from credsell_cli.core.arrays import Floats

# A larger book is dealt at random into this many groups, which are resampled in its place.
MAX_GROUPS = 4096


@dataclass(frozen=True)
class SseEstimate:
    """A sum of squared errors, its ratio to the regression's, and an interval for that ratio."""

    sse: float
    scaled_sse: float
    interval: tuple[float, float]


class Bootstrap:
    """One set of resamples that every method shares, so that their differences are paired."""

    def __init__(self, baseline: Floats, resamples: int, confidence: float, seed: int) -> None:
        """`baseline` holds the regression's errors, which must not all be 0."""
        random = np.random.default_rng(seed)
        groups = min(baseline.size, MAX_GROUPS)
        self._group = random.permutation(baseline.size) % groups
        self._tails = [(1 - confidence) / 2, (1 + confidence) / 2]
        self._counts = np.empty((resamples, groups), dtype=np.uint8)
        for counts in self._counts:
            counts[:] = np.bincount(random.integers(groups, size=groups), minlength=groups)
        self._baseline_sse = float(np.sum(baseline**2))
        self._baseline = np.bincount(self._group, baseline**2) / self._baseline_sse
        self._totals = self._resampled(self._baseline)
        self._squares = self._resampled(self._baseline**2)

    def estimate(self, errors: Floats) -> SseEstimate:
        """The SSE of one method's errors."""
        found = self._estimate(errors**2)
        return replace(found, interval=(max(found.interval[0], 0.0), found.interval[1]))

    def difference(self, errors: Floats, others: Floats) -> SseEstimate:
        """The SSE of `errors` less that of `others`."""
        return self._estimate(errors**2 - others**2)

    def _estimate(self, squares: Floats) -> SseEstimate:
        """The bootstrap-t interval, with room at each end for one more of the most extreme."""
        sse = float(squares.sum())
        ratio = sse / self._baseline_sse
        influence = np.bincount(self._group, squares) / self._baseline_sse - ratio * self._baseline
        ends = np.array([influence.min(), influence.max()])
        if len(pivots := self._pivots(influence)):
            ends -= np.quantile(pivots, self._tails)[::-1] * np.sqrt(np.sum(influence**2))
        return SseEstimate(sse, ratio, (float(ratio + ends[0]), float(ratio + ends[1])))

    def _pivots(self, influence: Floats) -> Floats:
        """Each resample's shift in the ratio over its own standard error, where it has one."""
        total, squares = self._resampled(influence), self._resampled(influence**2)
        shift = arrays.ratio(total, self._totals)
        cross = self._resampled(influence * self._baseline)
        variance = squares - 2 * shift * cross + shift**2 * self._squares
        usable = (self._totals > 0) & (variance > 1e-12 * squares)
        return total[usable] / np.sqrt(variance[usable])

    def _resampled(self, values: Floats) -> Floats:
        # einsum, unlike BLAS, adds in one order on any number of cores.
        return np.einsum("rg,g->r", self._counts, values)
