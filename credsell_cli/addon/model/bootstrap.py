"""A paired bootstrap of sums of squared errors over the test period's customers."""

from dataclasses import dataclass

import numpy as np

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
        self._baseline = self._resampled(baseline**2)

    def estimate(self, errors: Floats) -> SseEstimate:
        """The SSE of one method's errors."""
        return self._estimate(errors**2)

    def difference(self, errors: Floats, others: Floats) -> SseEstimate:
        """The SSE of `errors` less that of `others`."""
        return self._estimate(errors**2 - others**2)

    def _estimate(self, squares: Floats) -> SseEstimate:
        """The interval is taken over the resamples in which the baseline has any error."""
        sse = float(squares.sum())
        usable = self._baseline > 0
        ratios = self._resampled(squares)[usable] / self._baseline[usable]
        low, high = np.quantile(ratios, self._tails)
        return SseEstimate(sse, sse / self._baseline_sse, (float(low), float(high)))

    def _resampled(self, squares: Floats) -> Floats:
        # einsum, unlike BLAS, adds in one order on any number of cores.
        return np.einsum("rg,g->r", self._counts, np.bincount(self._group, squares))
