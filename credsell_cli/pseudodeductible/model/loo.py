"""Leave-one-out predictive density by Pareto-smoothed importance sampling.

See Vehtari, Gelman and Gabry (2017), and Zhang and Stephens (2009) for the Pareto fit.
"""

import numpy as np

from credsell_cli.core.arrays import Floats

HIGHEST_PARETO_K = 0.7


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
