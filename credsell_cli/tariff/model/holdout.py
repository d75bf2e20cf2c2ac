"""Judge a tariff on customers that it was not fitted to."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.tariff.model.estimate import Sample, estimate
from credsell_cli.tariff.model.families import Family


@dataclass(frozen=True)
class Trial:
    """Held-out rows, with the means that a tariff and a flat rate gave them. All (rows,)."""

    observed: Floats
    weights: Floats
    customers: Ints
    tariff: Floats
    flat: Floats

    @classmethod
    def joined(cls, trials: Sequence["Trial"]) -> "Trial":
        return cls(*(np.concatenate([getattr(t, f.name) for t in trials]) for f in fields(cls)))


@dataclass(frozen=True)
class HeldOut:
    """`gain` is 1 - deviance / flat_deviance; `balance` is observed over predicted."""

    rows: int
    customers: int
    deviance: float
    flat_deviance: float
    gain: float
    gain_se: float
    balance: float


@dataclass(frozen=True)
class LiftBin:
    """The weighted means of a group of rows with similar predictions."""

    rows: int
    predicted: float
    observed: float
    observed_se: float


def held_out_customers(customers: int, share: float, seed: int) -> Flags:
    """A random `share` of the customers, numbered in the order of their ids."""
    return np.random.default_rng(seed).permutation(customers) < round(share * customers)


def run_trial(
    family: Family, sample: Sample, products: Ints, hidden: Flags, max_iterations: int
) -> Trial:
    """Fit without the `hidden` rows and predict them.

    The flat rate has one level for each of the `products`, (rows,), and the same offset.
    """
    if hidden.all() or not hidden.any():
        raise DataError("one side has no rows")
    means = []
    for rows in (sample, replace(sample, matrix=_flat_matrix(products))):
        found = estimate(family, rows.take(~hidden), max_iterations)
        means.append(rows.means(family, found.coefficients)[hidden])
    return Trial(sample.observed[hidden], sample.weights[hidden], sample.customers[hidden], *means)


def _flat_matrix(products: Ints) -> Any:
    """An intercept, and an indicator for each product but the first."""
    from scipy import sparse

    ones = np.ones(len(products))
    indicators = sparse.csc_matrix((ones, (np.arange(len(ones)), products - products.min())))
    return sparse.hstack([ones[:, None], indicators[:, 1:]], format="csc")


def judge(family: Family, trial: Trial) -> HeldOut:
    """Compare deviances. The gain's standard error is a ratio's, over customers."""
    customers = np.unique(trial.customers, return_inverse=True)[1]
    with np.errstate(all="ignore"):
        tariff, flat = (
            np.bincount(customers, trial.weights * family.deviance(trial.observed, means))
            for means in (trial.tariff, trial.flat)
        )
        ratio = tariff.sum() / flat.sum()
        spread = np.sum((tariff - ratio * flat) ** 2) * len(flat) / np.float64(len(flat) - 1)
        return HeldOut(
            rows=len(customers),
            customers=len(flat),
            deviance=float(tariff.sum()),
            flat_deviance=float(flat.sum()),
            gain=float(1 - ratio),
            gain_se=float(np.sqrt(spread) / flat.sum()),
            balance=float(trial.weights @ trial.observed / (trial.weights @ trial.tariff)),
        )


def lift(trial: Trial, bins: int = 10) -> tuple[LiftBin, ...]:
    """Observed against predicted, lowest predictions first. Equal predictions share a bin."""
    edges = np.quantile(trial.tariff, np.arange(1, bins) / bins, method="lower")
    places = np.searchsorted(edges, trial.tariff)
    return tuple(_lift_bin(trial, places == place) for place in np.unique(places))


def _lift_bin(trial: Trial, rows: Flags) -> LiftBin:
    shares = trial.weights[rows] / trial.weights[rows].sum()
    observed = shares @ trial.observed[rows]
    errors = np.bincount(trial.customers[rows], shares * (trial.observed[rows] - observed))
    predicted = shares @ trial.tariff[rows]
    return LiftBin(len(shares), float(predicted), float(observed), float(np.linalg.norm(errors)))
