"""Array types and arithmetic shared by the models."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_BISECTIONS = 60


def ratio(top: ArrayLike, bottom: ArrayLike, otherwise: float = 0.0) -> Floats:
    """top / bottom where bottom is positive, and `otherwise` elsewhere."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(np.greater(bottom, 0), np.divide(top, bottom), otherwise)


def bisect(
    is_past: Callable[[Floats], ArrayLike], low: ArrayLike, high: ArrayLike
) -> tuple[Floats, Floats]:
    """Narrow each pair of bounds around the point at which `is_past` turns true."""
    below, above = np.asarray(low, float), np.asarray(high, float)
    for _ in range(_BISECTIONS):
        middle = (below + above) / 2
        past = is_past(middle)
        below, above = np.where(past, below, middle), np.where(past, middle, above)
    return below, above
