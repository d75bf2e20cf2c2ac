"""Turn mixture components, whose labels switch and whose number varies, into types to report.

Ordering each draw by its factors is not enough, since a near-empty component would shift the
rank of every one above it. The components of all draws are therefore clustered by factor and
filed rate, and the clusters are ordered by factor.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats, Ints, ratio
from credsell_cli.pseudodeductible.model.parameters import Draws, Form

# The number of types is the usual number of components with this share of households or claims.
_NOTABLE = 0.025
_IN_USE = 0.01
# Claims fix a threshold much more sharply than a rate.
_THRESHOLD_WEIGHT = 3.0
_STARTS, _ROUNDS = 12, 15


@dataclass(frozen=True)
class TypeDraws:
    """(draws, types) each. All but `share` are NaN where a draw has no component of the type."""

    share: Floats
    loss_rate: Floats
    factor: Floats
    filed_rate: Floats
    step: Floats


def assign_types(draws: Draws, form: Form) -> Ints:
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
    """Weighted k-means, started from the largest components of several typical draws."""
    notable = (size >= _NOTABLE).sum(axis=1)
    usual = int(np.quantile(notable, 0.5, method="lower"))
    typical = np.flatnonzero(notable == usual)
    flat, weights = points.reshape(-1, 2), size.ravel()
    fits = [
        _k_means(flat, weights, points[draw, np.argsort(-size[draw])[: max(usual, 1)]])
        for draw in typical[:: max(len(typical) // _STARTS, 1)]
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
    return ((points[:, None] - centres) ** 2).sum(axis=2)
