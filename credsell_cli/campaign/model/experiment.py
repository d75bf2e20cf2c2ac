"""A campaign as an experiment: what a control group can show, and what it did show."""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints, bisect
from credsell_cli.core.validation import Z95, normal_interval

POWER = 0.8
_Z_POWER = NormalDist().inv_cdf(POWER)


def detectable_rate(rate: float, contacted: int, held_back: int) -> float | None:
    """The least fall from the contacted group's `rate` of sales that a 5% test finds with POWER.

    None if not even a control group that never buys would be told apart.
    """

    def found(fall: float) -> bool:
        other = rate - fall
        pooled = (rate * contacted + other * held_back) / (contacted + held_back)
        null = (pooled * (1 - pooled) * (1 / contacted + 1 / held_back)) ** 0.5
        spread = (rate * (1 - rate) / contacted + other * (1 - other) / held_back) ** 0.5
        return fall > Z95 * null + _Z_POWER * spread

    if not contacted or not held_back or not found(rate):
        return None
    _, least = bisect(lambda fall: found(float(fall)), 0.0, rate)
    return float(least)


def detectable_mean(variance: float, contacted: int, held_back: int) -> float:
    """The least difference in means that a 5% test finds with POWER, at this variance of one."""
    return (Z95 + _Z_POWER) * (variance * (1 / contacted + 1 / held_back)) ** 0.5


@dataclass(frozen=True)
class Effect:
    """An estimate with its 95% interval."""

    estimate: float
    interval: tuple[float, float]

    def scaled(self, factor: float, shift: float = 0.0) -> Self:
        low, high = (end * factor + shift for end in self.interval)
        return type(self)(self.estimate * factor + shift, (low, high))


@dataclass(frozen=True)
class Arm:
    """The prospects of one group: each one's household as a number, and the `margin` if `sold`."""

    unit: Ints
    sold: Flags
    margin: Floats

    def __len__(self) -> int:
        return len(self.sold)

    def variance_of_mean(self, values: Floats) -> float:
        """With households, not prospects, as the independent draws."""
        units = len(np.unique(self.unit))
        residuals = np.bincount(self.unit, values - values.mean())
        return float((residuals**2).sum()) / len(self) ** 2 * units / max(units - 1, 1)


def extra_sale_rate(contact: Arm, control: Arm) -> Effect:
    """The difference in rates, with Newcombe's interval from the groups' Wilson intervals."""
    (rate, below, above), (base, base_below, base_above) = _wilson(contact), _wilson(control)
    rise = rate - base
    return Effect(
        rise, (rise - math.hypot(below, base_above), rise + math.hypot(above, base_below))
    )


def _wilson(arm: Arm) -> tuple[float, float, float]:
    """The rate of sales, and how far its interval reaches below and above it."""
    rate, size = float(arm.sold.mean()), float(len(np.unique(arm.unit)))
    if size < len(arm) and (variance := arm.variance_of_mean(arm.sold.astype(float))) > 0:
        size = min(rate * (1 - rate) / variance, len(arm))
    centre = (size * rate + Z95**2 / 2) / (size + Z95**2)
    reach = Z95 * math.sqrt(size * rate * (1 - rate) + Z95**2 / 4) / (size + Z95**2)
    return rate, rate - centre + reach, centre + reach - rate


def extra_margin(contact: Arm, control: Arm, premium: float) -> Effect:
    """The difference in mean margins per prospect.

    A small group's few sales often show no large claim, which would narrow the interval just when
    the estimate is off. So each group's variance is at least what the sales of both suggest, and
    allows for one sale more. With no sale at all, that one earns `premium`.
    """
    sales = np.concatenate([arm.margin[arm.sold] for arm in (contact, control)])
    square, mean = (np.mean(sales**2), sales.mean()) if len(sales) else (premium**2, premium)
    variance = 0.0
    for arm in (contact, control):
        rate = arm.sold.mean()
        pooled = (rate * square - (rate * mean) ** 2) / len(arm)
        variance += max(arm.variance_of_mean(arm.margin), pooled) + square / len(arm) ** 2
    rise = float(contact.margin.mean() - control.margin.mean())
    return Effect(rise, normal_interval(rise, math.sqrt(variance)))


@dataclass(frozen=True)
class Association:
    """A correlation, with its 95% interval and two-sided p-value by Fisher's z."""

    correlation: float
    interval: tuple[float, float]
    p_value: float


def association(first: Floats, second: Floats, units: int) -> Association | None:
    """Of two figures for `units` independent draws; None if too few, or if either is constant."""
    if units < 4 or not np.ptp(first) or not np.ptp(second):
        return None
    first, second = first - first.mean(), second - second.mean()
    correlation = float((first * second).sum() / np.sqrt((first**2).sum() * (second**2).sum()))
    z, error = math.atanh(np.clip(correlation, -1 + 1e-15, 1 - 1e-15)), (units - 3) ** -0.5
    low, high = map(math.tanh, normal_interval(z, error))
    return Association(correlation, (low, high), math.erfc(abs(z) / error / math.sqrt(2)))
