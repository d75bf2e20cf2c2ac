"""Rank-normalised split R-hat and effective sample sizes (Vehtari and others, 2021)."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats

HIGHEST_RHAT = 1.05
LOWEST_ESS = 400.0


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
