"""Checked access to the keys of a parameter file, which may have been typed by hand."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from credsell_cli.errors import DataError
from credsell_cli.models.arrays import Floats


def _value(document: Mapping[str, Any], key: str) -> Any:
    if key not in document:
        raise DataError(f"the key '{key}' is missing")
    return document[key]


def names(document: Mapping[str, Any], key: str) -> tuple[str, ...]:
    """A non-empty list of distinct names."""
    value = _value(document, key)
    if not isinstance(value, list) or not value or not all(isinstance(v, str) for v in value):
        raise DataError(f"'{key}' must be a list of names in quotes")
    if len(set(value)) < len(value):
        raise DataError(f"'{key}' repeats a name")
    return tuple(value)


def numbers(
    document: Mapping[str, Any],
    key: str,
    shape: tuple[int, ...],
    *,
    low: float = -np.inf,
    high: float = np.inf,
) -> Floats:
    """Finite numbers of the given shape, between `low` and `high` inclusive."""
    cells = np.array(_value(document, key), dtype=object)
    if cells.shape != shape or any(type(cell) not in (int, float) for cell in cells.flat):
        wanted = " by ".join(map(str, shape))
        raise DataError(f"'{key}' must be " + (f"{wanted} numbers" if shape else "a number"))
    try:
        values = cells.astype(np.float64)
    except OverflowError:
        values = np.full(shape, np.inf)
    wrong = ~np.isfinite(values) | (values < low) | (values > high)
    if wrong.any():
        raise DataError(
            f"'{key}' holds {values[wrong].flat[0]:g}; it must be finite and in [{low:g}, {high:g}]"
        )
    return values


def covariance(document: Mapping[str, Any], key: str, size: int, slack: float = 1e-8) -> Floats:
    """A symmetric matrix whose correlations have no eigenvalue below -`slack`."""
    matrix = numbers(document, key, (size, size))
    if not np.allclose(matrix, matrix.T, rtol=1e-9, atol=0):
        raise DataError(f"'{key}' must be symmetric")
    spread = np.sqrt(np.abs(np.diag(matrix)))
    spread[spread == 0] = 1.0
    smallest = np.linalg.eigvalsh(matrix / np.outer(spread, spread))[0]
    if smallest < -slack:
        raise DataError(
            f"'{key}' is not positive semi-definite (scaled to unit diagonal, its smallest "
            f"eigenvalue is {smallest:.3g}); lower the entries off the diagonal"
        )
    return (matrix + matrix.T) / 2
