"""How much the forward gain depends on which customers the model was fitted to.

Each fold's fit leaves one fold out. Judged on the same customers, the fits' gains therefore make a
grouped jackknife. None of the fits saw the test period, so any customers will do.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints, ratio

MOST_COMMON_CUSTOMERS = 10_000
"""This bounds the extra scoring. In a larger book, it makes the error a little too large."""


@dataclass(frozen=True)
class FoldFit:
    """What one model's fit in one fold had to say, and whether it separated shocks.

    In a forward test of several folds, `deviances` has the scores' and the tariff's on the
    `common_customers`, by test period and target.
    """

    model: str
    fold: int
    warnings: tuple[str, ...]
    separated: bool
    deviances: Mapping[tuple[int, int], Floats]


def common_customers(unit: Ints) -> Flags:
    """Those on whom every fold's fit is judged: whole units, spread evenly over the book."""
    return unit % -(-len(unit) // MOST_COMMON_CUSTOMERS) == 0


def refit_influence(fits: Sequence[FoldFit], targets: Sequence[int], folds: int) -> Floats:
    """Each fold's influence on the mean gain over `targets`, through one model's `fits`.

    A target's test period counts only if every fold has a fit for it.
    """
    found: dict[tuple[int, int], dict[int, Floats]] = {}
    for fit in fits:
        for key, deviances in fit.deviances.items():
            found.setdefault(key, {})[fit.fold] = deviances
    sums = np.zeros((len(targets), folds, 2))
    for (_, target), by_fold in found.items():
        if target in targets and len(by_fold) == folds:
            sums[targets.index(target)] += [by_fold[fold] for fold in range(folds)]
    gains = 1 - ratio(sums[..., 0], sums[..., 1], 1.0).mean(axis=0)
    return (gains.mean() - gains) * np.sqrt((folds - 1) / folds)
