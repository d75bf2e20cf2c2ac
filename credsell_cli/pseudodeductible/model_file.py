"""Load a model file: each threshold's draws, and what scoring needs to know of the fitted book."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError, listed
from credsell_cli.pseudodeductible.model.book import PriceIndex
from credsell_cli.pseudodeductible.model.diagnostics import HIGHEST_RHAT
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.options import THRESHOLDS
from credsell_cli.tables.model_files import ModelSource, load_model_file, numbers

# Format 2 adds `size` and `share_filed_anyway`. A fit that has neither is written in format 1.
FORMAT = 2
KIND = "pseudodeductible"


@dataclass(frozen=True)
class SizeColumn:
    """The policy column that multiplies the loss rates. A model's own are those at its `mean`."""

    column: str
    mean: float


@dataclass(frozen=True)
class PseudodeductibleParameters:
    """`models` by threshold count money in `unit`s, at the last prices of `price_index`."""

    models: Mapping[str, ThresholdModel]
    best: str
    unit: float
    offered: Floats
    price_index: PriceIndex | None
    size: SizeColumn | None
    unconverged: frozenset[str]


def load_thresholds(source: ModelSource) -> PseudodeductibleParameters:
    """Read and check a model file, given by name, as its parsed content, or as a fit."""
    return load_model_file(
        source, _from_document, models=[KIND], newest_format=FORMAT, made_by="pseudoded-fit"
    )


def _from_document(document: Mapping[str, Any]) -> PseudodeductibleParameters:
    entries = document.get("models")
    if not isinstance(entries, Mapping) or not entries or not set(entries) <= set(THRESHOLDS):
        raise DataError(f"'models' must hold one or more of {listed(THRESHOLDS)}")
    models = {name: ThresholdModel.from_document(name, entry) for name, entry in entries.items()}
    best = document.get("best")
    if not isinstance(best, str) or best not in models:
        raise DataError(f"'best' must be one of {listed(models)}")
    return PseudodeductibleParameters(
        models,
        best,
        float(numbers(document, "unit", (), low=1e-30, high=1e31)),
        np.unique(_row(document, "offered_deductibles", low=0)),
        _price_index(document.get("price_index")),
        _size(document.get("size")),
        frozenset(name for name, entry in entries.items() if _disagreed(entry)),
    )


def _disagreed(entry: Mapping[str, Any]) -> bool:
    rhat = entry.get("max_rhat")
    return isinstance(rhat, int | float) and rhat > HIGHEST_RHAT


def _size(entry: Any) -> SizeColumn | None:
    if entry is None:
        return None
    if not isinstance(entry, Mapping) or not isinstance(entry.get("column"), str):
        raise DataError("'size' needs the name of its 'column', and that column's 'mean'")
    return SizeColumn(entry["column"], float(numbers(entry, "mean", (), low=1e-31, high=1e31)))


def _price_index(entry: Any) -> PriceIndex | None:
    if entry is None:
        return None
    problem = DataError("'price_index' needs a rising 'date' for each 'index'")
    try:
        dates = np.array(entry["date"], dtype="M8[D]")
    except (KeyError, TypeError, ValueError) as error:
        raise problem from error
    levels, days = _row(entry, "index", low=1e-9), dates.astype(np.int64)
    usable = days.shape == levels.shape and len(days) and not np.isnat(dates).any()
    if not usable or (np.diff(days) <= 0).any():
        raise problem
    return PriceIndex(days, levels)


def _row(document: Mapping[str, Any], key: str, low: float) -> Floats:
    if not isinstance(document.get(key), list):
        raise DataError(f"'{key}' must be a list of numbers")
    return numbers(document, key, (len(document[key]),), low=low)
