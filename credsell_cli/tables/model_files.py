"""Reading model files, and checked access to their keys, which may have been typed by hand."""

import json
import os
import sys
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, Protocol, TypeVar, runtime_checkable

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, listed

Loaded = TypeVar("Loaded")


@runtime_checkable
class Fitted(Protocol):
    """A model, or the result of a fit."""

    def to_document(self) -> dict[str, Any]: ...


ModelSource = Fitted | Mapping[str, Any] | str | os.PathLike[str]
"""The result of a fit, the content of its model file, or the file's name (`-` for a pipe)."""


def load_model_file(
    source: ModelSource,
    read: Callable[[Mapping[str, Any]], Loaded],
    *,
    models: Collection[str],
    newest_format: int,
    made_by: str,
) -> Loaded:
    """Check that a file holds one of `models` in a known format, then `read` its other keys.

    `read` raises DataError with a clause, such as "'within' must be 3 numbers". `made_by` is the
    command that writes such files.
    """
    if isinstance(source, str | os.PathLike):
        name, document = os.fspath(source), _parse(os.fspath(source))
    else:
        name, document = "the model", source.to_document() if isinstance(source, Fitted) else source
        if isinstance(document, Mapping):
            document = {"format": 1, **document}
    version = document.get("format") if isinstance(document, Mapping) else None
    if type(version) is not int or version < 1:
        raise DataError(f'{name}: not a credsell model file; it needs a key such as "format": 1.')
    if version > newest_format:
        raise DataError(
            f"{name}: written in format {version}, and this credsell reads up to {newest_format}.\n"
            "Upgrade credsell, or fit the model again with this version."
        )
    try:
        if not isinstance(model := document.get("model"), str) or model not in models:
            wanted = f"one of {listed(models)}" if len(models) > 1 else listed(map(repr, models))
            raise DataError(f"'model' is {model!r}; it must be {wanted}")
        return read(document)
    except DataError as error:
        raise DataError(
            f"{name}: {error}.\nMend the file, or make a new one with credsell {made_by}."
        ) from error


def _parse(name: str) -> Any:
    try:
        return json.loads(sys.stdin.buffer.read() if name == "-" else Path(name).read_bytes())
    except OSError as error:
        raise DataError(f"{name}: could not be read ({error.strerror}).") from error
    except (ValueError, RecursionError) as error:
        raise DataError(f"{name}: not valid JSON ({error}).") from error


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
