"""Summaries of posterior draws: quantiles, convergence, and leave-one-out predictive density.

R-hat and the effective sample sizes are the rank-normalised split ones of Vehtari and others
(2021). Leave-one-out uses Pareto-smoothed importance sampling. See Vehtari, Gelman and Gabry
(2017), and Zhang and Stephens (2009) for the Pareto fit.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, bisect

HIGHEST_RHAT = 1.05
LOWEST_ESS = 400.0
HIGHEST_PARETO_K = 0.7
_CHANCES = np.array([0.1, 0.5, 0.9])


@dataclass(frozen=True)
class Quantiles:
    """The 10%, 50% and 90% points of a posterior.

    With a `doubt` above 1, they are the lowest 10% point and the highest 90% point under any prior
    that weighs the draws by between 1 and `doubt`, which is a density-ratio class. The 50% point
    stays that of the draws as they are.
    """

    q10: float
    q50: float
    q90: float

    @classmethod
    def of(cls, draws: Floats, doubt: float = 1.0) -> Self:
        """The quantiles of the draws that are not NaN."""
        below, above = _weights(doubt)
        chances = _CHANCES * above / (_CHANCES * above + (1 - _CHANCES) * below)
        return cls(*np.nanquantile(draws, chances).tolist())

    @classmethod
    def of_sum(cls, mean: Floats, variance: Floats, doubt: float = 1.0) -> Self:
        """Those of a sum of amounts, taken as gamma in each draw, with that draw's two moments.

        `doubt` weighs whole draws, so it adds nothing to the spread within one.
        """
        from scipy.special import gammainc, gammaincinv

        shape = np.maximum(mean**2, 1e-200) / np.maximum(variance, 1e-10 * mean**2 + 1e-200)
        below, above = (weight[:, None] for weight in _weights(doubt))
        scale, chances = mean / shape, _CHANCES[:, None]

        def too_high(points: Floats) -> Flags:
            excess = gammainc(shape, points[:, None] / np.maximum(scale, 1e-200)) - chances
            return (np.where(excess > 0, below, above) * excess).sum(axis=1) > 0

        own = gammaincinv(shape, chances) * scale
        points, _ = bisect(too_high, own.min(axis=1), own.max(axis=1))
        return cls(*points.tolist())

    def less(self, amount: float) -> "Quantiles":
        return Quantiles(self.q10 - amount, self.q50 - amount, self.q90 - amount)


def _weights(doubt: float) -> tuple[Floats, Floats]:
    """For each of the three points, the weights of the draws below it and of those above."""
    return np.array([doubt, 1, 1]), np.array([1, 1, doubt])


@dataclass(frozen=True)
class Diagnosis:
    """`ess` is the bulk effective size, and `tail_ess` that of the 5% and 95% quantiles."""

    rhat: float
    ess: float
    tail_ess: float


def diagnose(trace: Floats) -> Diagnosis:
    """The diagnostics of one quantity, from its values by (chain, draw)."""
    half = trace.shape[1] // 2
    split = np.concatenate([trace[:, :half], trace[:, -half:]])
    scores = _normal_scores(split)
    folded = _normal_scores(np.abs(split - np.median(split)))
    tails = [_ess((split <= cut).astype(float)) for cut in np.quantile(trace, [0.05, 0.95])]
    return Diagnosis(max(_rhat(scores), _rhat(folded)), _ess(scores), min(tails))


def _normal_scores(values: Floats) -> Floats:
    from scipy.special import ndtri

    _, place, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(ties) - (ties - 1) / 2)[place].reshape(values.shape)
    return ndtri((ranks - 3 / 8) / (values.size + 1 / 4))


def _rhat(chains: Floats) -> float:
    length = chains.shape[1]
    within = max(chains.var(axis=1, ddof=1).mean(), 1e-12)
    return float(np.sqrt((length - 1) / length + chains.mean(axis=1).var(ddof=1) / within))


def _ess(chains: Floats) -> float:
    """The draws over their autocorrelation time, summed by Geyer's initial monotone sequence."""
    length = chains.shape[1]
    spectrum = np.fft.rfft(chains - chains.mean(axis=1, keepdims=True), 2 * length)
    autocovariance = np.fft.irfft(np.abs(spectrum) ** 2)[:, :length].mean(axis=0) / length
    variance = autocovariance[0] + chains.mean(axis=1).var(ddof=1)
    if variance == 0:
        return float(chains.size)
    correlation = 1 - (autocovariance[0] * length / (length - 1) - autocovariance) / variance
    correlation[0] = 1
    pairs = correlation[: max((length - 1) // 2, 1) * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs) - 1
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0)
    return float(chains.size / max(time, 1 / np.log10(chains.size)))


def leave_one_out(log_likelihood: Floats) -> tuple[Floats, Floats]:
    """Each household's log predictive density and Pareto k, from (draws, households)."""
    falling = -np.sort(-log_likelihood.T, axis=1)
    lowest = falling[:, -1:]
    weights = np.exp(np.maximum(lowest - falling, -600.0))
    size = int(np.ceil(min(weights.shape[1] / 5, 3 * np.sqrt(weights.shape[1]))))
    cutoff = weights[:, -size - 1 : -size]
    # A tail without spread needs no smoothing, and has no Pareto fit.
    rough = (weights[:, -size + size // 4 - 1] > cutoff[:, 0] * (1 + 1e-9)) & (size >= 5)
    pareto_k = np.zeros(len(weights))
    if rough.any():
        pareto_k[rough], scale = _pareto(weights[rough, -size:] - cutoff[rough])
        depth = -np.log1p(-(np.arange(size) + 0.5) / size)
        k = pareto_k[rough, None]
        smooth = cutoff[rough] + scale[:, None] * np.expm1(np.minimum(k * depth, 600.0)) / k
        weights[rough, -size:] = np.minimum(smooth, 1.0)
    weighted = np.log(weights / weights.sum(axis=1, keepdims=True)) + falling
    top = weighted.max(axis=1)
    return top + np.log(np.exp(weighted - top[:, None]).sum(axis=1)), pareto_k


def _pareto(excess: Floats) -> tuple[Floats, Floats]:
    """The shape and scale of a generalised Pareto law for each row of rising excesses."""
    size = excess.shape[1]
    points = 30 + int(np.sqrt(size))
    grid = 1 - np.sqrt(points / (np.arange(points) + 0.5))
    slopes = grid / (3 * excess[:, [int(size / 4 + 0.5) - 1]]) + 1 / excess[:, -1:]
    shapes = np.log1p(-slopes[:, :, None] * excess[:, None, :]).mean(axis=2)
    profile = size * (np.log(-slopes / shapes) - shapes - 1)
    odds = np.exp(profile - profile.max(axis=1, keepdims=True))
    slope = (odds * slopes).sum(axis=1) / odds.sum(axis=1)
    shape = np.log1p(-slope[:, None] * excess).mean(axis=1)
    return (size * shape + 5) / (size + 10), -shape / slope
