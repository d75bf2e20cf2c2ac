"""The three kinds of tariff: what each predicts, and its distribution and link."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from credsell_cli.core.arrays import Floats

TariffKind = Literal["frequency", "severity", "sale"]


@dataclass(frozen=True)
class Family:
    """`response` is the role fitted and `output` the column that applying the tariff adds.

    `mean` inverts the link and `slope` is its derivative, written in terms of the mean.
    `deviance` takes the observed values and their means.
    """

    kind: TariffKind
    distribution: str
    link: str
    response: str
    output: str
    mean: Callable[[Floats], Floats]
    slope: Callable[[Floats], Floats]
    deviance: Callable[[Floats, Floats], Floats]


def _logistic(predictor: Floats) -> Floats:
    return np.exp(-np.logaddexp(0.0, -predictor))


def _poisson_deviance(observed: Floats, mean: Floats) -> Floats:
    from scipy.special import kl_div

    return 2 * kl_div(observed, mean)


def _gamma_deviance(observed: Floats, mean: Floats) -> Floats:
    return 2 * (observed / mean - 1 - np.log(observed / mean))


def _binomial_deviance(observed: Floats, mean: Floats) -> Floats:
    return _poisson_deviance(observed, mean) + _poisson_deviance(1 - observed, 1 - mean)


FREQUENCY = Family(
    kind="frequency",
    distribution="poisson",
    link="log",
    response="claims",
    output="expected",
    mean=np.exp,
    slope=lambda mean: mean,
    deviance=_poisson_deviance,
)
SEVERITY = Family(
    kind="severity",
    distribution="gamma",
    link="log",
    response="amount",
    output="severity",
    mean=np.exp,
    slope=lambda mean: mean,
    deviance=_gamma_deviance,
)
SALE = Family(
    kind="sale",
    distribution="binomial",
    link="logit",
    response="sold",
    output="sale_probability",
    mean=_logistic,
    slope=lambda mean: mean * (1 - mean),
    deviance=_binomial_deviance,
)
FAMILIES: dict[str, Family] = {family.kind: family for family in (FREQUENCY, SEVERITY, SALE)}
