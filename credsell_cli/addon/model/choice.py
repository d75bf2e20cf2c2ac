"""What share of their wealth a customer with constant relative risk aversion would stake.

The investment ratio is fee / (wealth - premium). With own chance of a claim q, dividend rate r
and utility U, a customer buys at ratio b if q U(1 - b) + (1 - q) U(1 + r b) > U(1).
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import blocks, thread_map

# An advantage smaller than this is rounding error, as when every customer is an average risk.
MIN_ADVANTAGE = 1e-9
_BISECTIONS = 52
_BLOCK = 16_384


@dataclass(frozen=True)
class Appetite:
    """The ratio a customer likes best, and that below which they buy. Both 0 if they never do."""

    best_ratio: Floats
    max_ratio: Floats


def appetite(own_probability: Floats, dividend_rate: Floats, aversion: float) -> Appetite:
    """Every customer's best and largest investment ratio, for an `aversion` of 0 or more."""
    keen = (1 - own_probability) * dividend_rate > own_probability * (1 + MIN_ADVANTAGE)
    rate = dividend_rate[keen]
    odds = own_probability[keen] / (1 - own_probability[keen])
    best, largest = np.zeros((2, keen.size))
    best[keen] = _best_ratio(odds, rate, aversion)
    largest[keen] = _max_ratio(odds, rate, aversion)
    # With little or no aversion the best stake rounds to all of one's wealth: stay just below.
    return Appetite(np.minimum(best, largest * (1 - MIN_ADVANTAGE)), largest)


def _best_ratio(odds: Floats, rate: Floats, aversion: float) -> Floats:
    """(a - 1) / (a + r) with a = (r / odds)^(1 / aversion), through 1 / a lest a overflow."""
    inverse = (odds / rate) ** (1 / aversion if aversion > 0 else np.inf)
    return (1 - inverse) / (1 + rate * inverse)


def _max_ratio(odds: Floats, rate: Floats, aversion: float) -> Floats:
    """The ratio at which buying and declining are equally good, or 1 if buying always wins."""
    if aversion == 2:
        return (1 - odds / rate) / (1 + odds)
    parts = thread_map(
        lambda block: _bisect(odds[block], rate[block], aversion), blocks(odds.size, _BLOCK)
    )
    return np.concatenate(parts) if parts else odds


def _bisect(odds: Floats, rate: Floats, aversion: float) -> Floats:
    """Expected utility is concave in the ratio and rises at 0, so it has one root in (0, 1]."""
    ratio, step = np.zeros_like(odds), 1.0
    with np.errstate(over="ignore"):  # A loss of infinite disutility is rightly declined.
        for _ in range(_BISECTIONS):
            step /= 2
            trial = ratio + step
            ratio += step * (odds * _utility(-trial, aversion) > -_utility(rate * trial, aversion))
    return ratio


def _utility(change: Floats, aversion: float) -> Floats:
    """U(1 + change) - U(1), accurate for small changes and for aversions near 1."""
    log_wealth = np.log1p(change)
    return log_wealth if aversion == 1 else np.expm1((1 - aversion) * log_wealth) / (1 - aversion)
