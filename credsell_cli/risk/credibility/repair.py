"""Turn a moment estimate into a valid covariance matrix, and say what was changed."""

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import listed


def correlation_of(between: Floats, otherwise: float = np.nan) -> Floats:
    """Correlations; `otherwise` beside a product whose variance is not positive."""
    spread = np.sqrt(np.maximum(between.diagonal(), 0.0))
    return ratio(between, np.outer(spread, spread), otherwise)


def repair(raw: Floats, known: Flags, products: tuple[str, ...]) -> tuple[Floats, list[str]]:
    """Zero the entries not `known` and negative variances, cap the correlations at 1, and make
    the matrix positive semi-definite with its diagonal kept.
    """
    between = np.where(known, raw, 0.0)
    variances = between.diagonal()
    repairs = [
        f"{products[k]}: the between variance came out negative ({variances[k]:.4g}) and is set "
        "to 0. Customers differ no more than chance explains, so all get the collective mean."
        for k in np.flatnonzero(variances < 0)
    ]

    correlation = correlation_of(between, 0.0)
    np.fill_diagonal(correlation, 1.0)
    if beyond := np.argwhere(np.triu(np.abs(correlation) > 1, 1)).tolist():
        pairs = (f"{products[k]} and {products[j]} ({correlation[k, j]:.2f})" for k, j in beyond)
        repairs.append(f"Correlations beyond 1 in size are capped: {listed(pairs)}.")
    capped = np.clip(correlation, -1.0, 1.0)

    valid = _semi_definite(capped)
    moved = np.abs(valid - capped)
    if moved.max() > 1e-9:
        k, j = sorted(np.unravel_index(moved.argmax(), moved.shape))
        repairs.append(
            "The correlations contradict each other and are moved to a valid (positive "
            f"semi-definite) matrix. The largest move is {products[k]} and {products[j]}, "
            f"from {capped[k, j]:.2f} to {valid[k, j]:.2f}."
        )
    spread = np.sqrt(np.maximum(variances, 0.0))
    return valid * np.outer(spread, spread) + 0.0, repairs


def _semi_definite(correlation: Floats) -> Floats:
    """Drop the negative eigenvalues and scale back to a unit diagonal."""
    values, vectors = np.linalg.eigh(correlation)
    if values[0] >= 0:
        return correlation
    clipped = (vectors * np.maximum(values, 0.0)) @ vectors.T
    return correlation_of((clipped + clipped.T) / 2, 0.0)
