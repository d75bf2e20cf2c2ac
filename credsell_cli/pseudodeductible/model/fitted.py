"""A fitted model: thinned posterior draws, and the types that their components are reported as.

The components' labels switch between draws, and the number in use varies. Ordering each draw by its
factors is not enough, since a near-empty component would shift the rank of every one above it. The
components of all draws are therefore clustered by factor and filed rate, and the clusters are
ordered by factor.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Floats, Ints, ratio
from credsell_cli.core.errors import DataError
from credsell_cli.pseudodeductible.model.parameters import Burr, Draws, ThresholdForm
from credsell_cli.pseudodeductible.options import Threshold
from credsell_cli.tables.model_files import numbers

_DIGITS = 8
# A notable component has this share of households or claims. A type must have half as much in
# a steady share of the draws.
_NOTABLE, _STEADY = 0.025, 0.75
_IN_USE = 0.01
# Claims fix a threshold much more sharply than a rate.
_THRESHOLD_WEIGHT = 3.0
_STARTS, _ROUNDS, _CLUSTERED_DRAWS = 12, 10, 128


@dataclass(frozen=True)
class ThresholdModel:
    """`types` (draws, components) gives the reported type of each component, from 0.

    `prior_doubt` widens the ranges of what goes unclaimed or is saved; see `Quantiles`.
    """

    form: ThresholdForm
    draws: Draws
    types: Ints
    prior_doubt: float = 1.0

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
        if self.form.filed_anyway:
            values["share_filed_anyway"] = draws.filed_anyway
        rounded = {key: _rounded(value).tolist() for key, value in values.items()}
        return {
            "nonstationary": self.form.nonstationary,
            "prior_doubt": self.prior_doubt,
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
        form = ThresholdForm(threshold, moving, "share_filed_anyway" in values)
        if moving and form.filed_anyway:
            raise DataError("a nonstationary model cannot have a 'share_filed_anyway'")
        draws = _draws(values, (len(rows), len(rows[0])), form)
        if threshold == "identity" and draws.factor.any():
            raise DataError("under the identity threshold every 'factor' must be 0")
        types = numbers(values, "type", draws.share.shape, low=1, high=len(rows[0]))
        if (types % 1).any():
            raise DataError("'type' must hold whole numbers")
        doubt = numbers({"prior_doubt": 1, **document}, "prior_doubt", (), low=1, high=100)
        return cls(form, draws, types.astype(np.int64) - 1, float(doubt))


def _draws(values: Mapping[str, Any], shape: tuple[int, int], form: ThresholdForm) -> Draws:
    each, moving, anyway = shape[:1], form.nonstationary, form.filed_anyway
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
        numbers(values, "share_filed_anyway", each, low=1e-30, high=1)
        if anyway
        else np.zeros(each),
        Burr(
            numbers(values, "tail", each, low=1e-9, high=1e9),
            numbers(values, "shape", each, low=1e-9, high=1e9),
            numbers(values, "log_scale", each, low=-1e3, high=1e3),
        ),
    )


def _rounded(values: Floats) -> Floats:
    return np.array([float(f"{v:.{_DIGITS}g}") for v in values.flat]).reshape(values.shape)


@dataclass(frozen=True)
class TypeDraws:
    """(draws, types) each. All but `share` are NaN where a draw has no component of the type."""

    share: Floats
    loss_rate: Floats
    factor: Floats
    filed_rate: Floats
    step: Floats


def assign_types(draws: Draws, form: ThresholdForm) -> Ints:
    """(draws, components): each component's type, from 0. A factor of zero makes the first."""
    size = _sizes(draws)
    height = _THRESHOLD_WEIGHT * np.log1p(draws.factor)
    points = np.stack([height, np.log(draws.filed_rate)], axis=-1)
    if form.threshold == "identity":
        return _clusters(points, size)
    return np.pad(1 + _clusters(points[:, 1:], size[:, 1:]), ((0, 0), (1, 0)))


def type_draws(draws: Draws, types: Ints) -> TypeDraws:
    """Each type's share, and the share-weighted means over its components."""
    weights = draws.share[:, :, None] * (types[:, :, None] == np.arange(types.max() + 1))
    share = weights.sum(axis=1)
    traits = draws.rate, draws.factor, draws.filed_rate, np.exp(draws.drift)
    means = (ratio(np.einsum("dc,dct->dt", trait, weights), share, np.nan) for trait in traits)
    return TypeDraws(share, *means)


def is_full(draws: Draws) -> bool:
    """Whether nearly every draw uses all its components, so that the book may want more."""
    return bool(np.quantile(_sizes(draws).min(axis=1), 0.2) > _IN_USE)


def _sizes(draws: Draws) -> Floats:
    """Each component's share of households or of claims, whichever is larger."""
    claims = draws.share * draws.filed_rate
    return np.maximum(draws.share, claims / claims.sum(axis=1, keepdims=True))


def _clusters(points: Floats, size: Floats) -> Ints:
    """As many clusters as a draw usually has notable components, or fewer if some come and go."""
    most = int(np.quantile((size >= _NOTABLE).sum(axis=1), 0.5, method="lower"))
    for count in range(max(most, 1), 0, -1):
        cluster = _best_clusters(points, size, count)
        sizes = [(size * (cluster == number)).sum(axis=1) for number in range(cluster.max() + 1)]
        if (np.array(sizes) >= _NOTABLE / 2).mean(axis=1).min() >= _STEADY:
            break
    return cluster


def _best_clusters(points: Floats, size: Floats, count: int) -> Ints:
    """Weighted k-means, started from the largest components of several draws."""
    flat, step = points.reshape(-1, 2), max(len(points) // _CLUSTERED_DRAWS, 1)
    some, weights = points[::step].reshape(-1, 2), size[::step].ravel()
    fits = [
        _k_means(some, weights, points[draw, np.argsort(-size[draw])[:count]])
        for draw in range(0, len(points), max(len(points) // _STARTS, 1))
    ]
    _, centres = min(fits, key=lambda fit: fit[0])
    centres = centres[np.lexsort(centres.T[::-1])]
    nearest = _distances(flat, centres).argmin(axis=1)
    return np.unique(nearest, return_inverse=True)[1].reshape(size.shape)


def _k_means(points: Floats, weights: Floats, centres: Floats) -> tuple[float, Floats]:
    for _ in range(_ROUNDS):
        nearest = _distances(points, centres).argmin(axis=1)
        members = weights * (nearest == np.arange(len(centres))[:, None])
        centres = ratio(np.einsum("kn,nx->kx", members, points), members.sum(axis=1)[:, None])
    return float((weights * _distances(points, centres).min(axis=1)).sum()), centres


def _distances(points: Floats, centres: Floats) -> Floats:
    return (points[:, :1] - centres[:, 0]) ** 2 + (points[:, 1:] - centres[:, 1]) ** 2
