"""Judge a tariff on customers that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.core.validation import assign_folds, deviance_gain, normal_interval
from credsell_cli.tariff.model.glm import Family, GlmSample, estimate


@dataclass(frozen=True)
class HeldOutMeans:
    """Held-out rows, with the means that a tariff and a flat rate gave them. All (rows,)."""

    observed: Floats
    weights: Floats
    customers: Ints
    tariff: Floats
    flat: Floats

    @classmethod
    def joined(cls, parts: Sequence["HeldOutMeans"]) -> "HeldOutMeans":
        return cls(*(np.concatenate([getattr(t, f.name) for t in parts]) for f in fields(cls)))


@dataclass(frozen=True)
class HeldOutDeviance:
    """`gain` is 1 - deviance / flat_deviance; `balance` is observed over predicted."""

    rows: int
    customers: int
    deviance: float
    flat_deviance: float
    gain: float
    gain_se: float
    balance: float

    @property
    def interval(self) -> tuple[float, float]:
        return normal_interval(self.gain, self.gain_se)


@dataclass(frozen=True)
class LiftBin:
    """The weighted means of a group of rows with similar predictions."""

    rows: int
    predicted: float
    observed: float
    observed_se: float


def held_out_customers(customers: int, share: float, seed: int) -> Flags:
    """A random `share` of the customers; nobody if it rounds to none or all of them."""
    if not 0 < round(share * customers) < customers:
        return np.zeros(customers, dtype=bool)
    return assign_folds(customers, 1, share, seed) == 0


def predict_held_out(
    family: Family, sample: GlmSample, products: Ints, hidden: Flags, max_iterations: int
) -> HeldOutMeans:
    """Fit without the `hidden` rows and predict them.

    The flat rate has one level for each of the `products`, (rows,), and the same offset.
    """
    if hidden.all() or not hidden.any():
        raise DataError("one side has no rows")
    means = []
    for rows in (sample, replace(sample, matrix=_flat_matrix(products))):
        found = estimate(family, rows.take(~hidden), max_iterations)
        means.append(rows.means(family, found.coefficients)[hidden])
    return HeldOutMeans(
        sample.observed[hidden], sample.weights[hidden], sample.customers[hidden], *means
    )


def _flat_matrix(products: Ints) -> Any:
    """An intercept, and an indicator for each product but the first."""
    from scipy import sparse

    ones = np.ones(len(products))
    indicators = sparse.csc_matrix((ones, (np.arange(len(ones)), products - products.min())))
    return sparse.hstack([ones[:, None], indicators[:, 1:]], format="csc")


def compare_deviance(family: Family, tested: HeldOutMeans) -> HeldOutDeviance:
    """Compare deviances. The gain's standard error is over n customers, with n / (n - 1)."""
    customers = np.unique(tested.customers, return_inverse=True)[1]
    with np.errstate(all="ignore"):
        tariff, flat = (
            np.bincount(customers, tested.weights * family.deviance(tested.observed, means)).astype(
                float
            )
            for means in (tested.tariff, tested.flat)
        )
        count = len(flat)
        gain = deviance_gain(tariff, flat, np.arange(count), count)
        correction = np.sqrt(count / np.float64(count - 1))
        return HeldOutDeviance(
            rows=len(customers),
            customers=count,
            deviance=float(tariff.sum()),
            flat_deviance=float(flat.sum()),
            gain=gain.value,
            gain_se=float(gain.standard_error * correction),
            balance=float(tested.weights @ tested.observed / (tested.weights @ tested.tariff)),
        )


def lift(tested: HeldOutMeans, bins: int = 10) -> tuple[LiftBin, ...]:
    """Observed against predicted, lowest predictions first. Equal predictions share a bin."""
    edges = np.quantile(tested.tariff, np.arange(1, bins) / bins, method="lower")
    places = np.searchsorted(edges, tested.tariff)
    return tuple(_lift_bin(tested, places == place) for place in np.unique(places))


def _lift_bin(tested: HeldOutMeans, rows: Flags) -> LiftBin:
    shares = tested.weights[rows] / tested.weights[rows].sum()
    observed = shares @ tested.observed[rows]
    errors = np.bincount(tested.customers[rows], shares * (tested.observed[rows] - observed))
    predicted = shares @ tested.tariff[rows]
    return LiftBin(len(shares), float(predicted), float(observed), float(np.linalg.norm(errors)))
