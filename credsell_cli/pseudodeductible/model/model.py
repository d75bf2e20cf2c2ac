"""A fitted model: thinned posterior draws, and their place in a model file."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.pseudodeductible.model.burr import Burr
from credsell_cli.pseudodeductible.model.parameters import Draws, Form, Threshold
from credsell_cli.tables.model_files import numbers

_DIGITS = 8


@dataclass(frozen=True)
class Model:
    """`types` (draws, components) gives the reported type of each component, from 0."""

    form: Form
    draws: Draws
    types: Ints

    @property
    def type_count(self) -> int:
        return int(self.types.max()) + 1

    def to_document(self) -> dict[str, Any]:
        draws = self.draws
        values = {
            "tail": draws.sizes.tail,
            "shape": draws.sizes.shape,
            "log_scale": draws.sizes.log_scale,
            "share": draws.share,
            "loss_rate": draws.rate,
            "factor": draws.factor,
        }
        if self.form.nonstationary:
            values |= {"drift": draws.drift, "volatility": draws.volatility}
        rounded = {key: _rounded(value).tolist() for key, value in values.items()}
        return {
            "nonstationary": self.form.nonstationary,
            "draws": {**rounded, "type": (self.types + 1).tolist()},
        }

    @classmethod
    def from_document(cls, threshold: Threshold, document: Any) -> Self:
        values = document.get("draws") if isinstance(document, Mapping) else None
        rows = values.get("share") if isinstance(values, Mapping) else None
        if values is None or not (isinstance(rows, list) and rows and isinstance(rows[0], list)):
            raise DataError(f"the {threshold} model needs 'draws', with a list of shares for each")
        moving = document.get("nonstationary", False)
        if not isinstance(moving, bool):
            raise DataError("'nonstationary' must be true or false")
        draws = _draws(values, (len(rows), len(rows[0])), moving)
        if threshold == "identity" and draws.factor.any():
            raise DataError("under the identity threshold every 'factor' must be 0")
        types = numbers(values, "type", draws.share.shape, low=1, high=len(rows[0]))
        if (types % 1).any():
            raise DataError("'type' must hold whole numbers")
        return cls(Form(threshold, moving), draws, types.astype(np.int64) - 1)


def _draws(values: Mapping[str, Any], shape: tuple[int, int], moving: bool) -> Draws:
    each = shape[:1]
    share = numbers(values, "share", shape, low=0, high=1)
    factor = numbers(values, "factor", shape, low=0, high=1e12)
    if not np.allclose(share.sum(axis=1), 1, atol=1e-4):
        raise DataError("each draw's 'share' must add up to 1")
    if not ((factor == 0) & (share > 0)).any(axis=1).all():
        raise DataError("each draw needs a component with a 'factor' of 0")
    return Draws(
        share,
        np.log(numbers(values, "loss_rate", shape, low=1e-100, high=1e100)),
        np.log(factor, out=np.full(shape, -np.inf), where=factor > 0),
        numbers(values, "drift", shape, low=-1e3, high=1e3) if moving else np.zeros(shape),
        numbers(values, "volatility", each, low=1e-9, high=1e3) if moving else np.zeros(each),
        Burr(
            numbers(values, "tail", each, low=1e-9, high=1e9),
            numbers(values, "shape", each, low=1e-9, high=1e9),
            numbers(values, "log_scale", each, low=-1e3, high=1e3),
        ),
    )


def _rounded(values: Floats) -> Floats:
    return np.array([float(f"{v:.{_DIGITS}g}") for v in values.flat]).reshape(values.shape)
