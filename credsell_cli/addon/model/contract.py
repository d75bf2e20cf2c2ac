"""The add-on's terms, and what share of their wealth a customer would stake on them.

The investment ratio is fee / (wealth - premium). With own chance of a claim q, dividend rate r
and a utility U of constant relative risk aversion, a customer buys at ratio b if
q U(1 - b) + (1 - q) U(1 + r b) > U(1).
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats

# Above this chance of a claim a fair dividend is over 999 fees, and soon overflows.
MAX_CLAIM_PROBABILITY = 0.999

# An advantage smaller than this is rounding error, as when every customer is an average risk.
MIN_ADVANTAGE = 1e-9
_BISECTIONS = 52


def gamma_probability(premium: Floats, between: float) -> Floats:
    """The chance of a claim under gamma profiles: 1 - (1 + premium x between)^(-1 / between)."""
    hazard = np.log1p(premium * between) / between if between > 0 else premium
    return -np.expm1(-hazard)


def taylor_probability(premium: Floats, between: float) -> Floats:
    """The second-order expansion 1 - e^-premium (1 + premium^2 between / 2); it can be negative."""
    return -np.expm1(-premium) - (premium * np.exp(-premium / 2)) ** 2 * between / 2


@dataclass(frozen=True)
class Contract:
    """Each customer's terms. A claim forfeits the fee; otherwise it returns with a dividend.

    The dividend is `dividend_rate` x fee. `max_fee` is the fee at which the dividend meets its
    cap: infinite without a cap, and 0 for a customer who gets no offer.
    """

    dividend_rate: Floats
    max_fee: Floats

    @property
    def offered(self) -> Flags:
        return self.max_fee > 0

    def payment_per_fee(self, claimed: Flags | Floats) -> Floats:
        """What the customer pays net per unit of fee, given a claim's occurrence or its chance."""
        return claimed - (1.0 - claimed) * self.dividend_rate


def price(
    premium: Floats, probability: Floats, loading: float = 0.0, dividend_cap: float | None = None
) -> Contract:
    """The terms on which fee = (1 + loading) x (1 - probability) x (fee + dividend).

    `dividend_cap` is a multiple of the premium. It limits the fee and leaves the rate alone.
    Nothing is offered where a claim is all but certain, or the loading leaves no dividend.
    """
    chance = np.minimum(probability, MAX_CLAIM_PROBABILITY)
    rate = (chance / (1 - chance) - loading) / (1 + loading)
    offered = (probability <= MAX_CLAIM_PROBABILITY) & (rate > 0)
    max_fee = np.zeros_like(premium)
    max_fee[offered] = (
        np.inf if dividend_cap is None else dividend_cap * premium[offered] / rate[offered]
    )
    return Contract(np.where(offered, rate, 0.0), max_fee)


@dataclass(frozen=True)
class InvestmentRatios:
    """The ratio a customer likes best, and that below which they buy. Both 0 if they never do."""

    best_ratio: Floats
    max_ratio: Floats


def investment_ratios(
    own_probability: Floats, dividend_rate: Floats, aversion: float
) -> InvestmentRatios:
    """Every customer's best and largest investment ratio, for an `aversion` of 0 or more."""
    gains = (1 - own_probability) * dividend_rate > own_probability * (1 + MIN_ADVANTAGE)
    rate = dividend_rate[gains]
    odds = own_probability[gains] / (1 - own_probability[gains])
    best, largest = np.zeros((2, gains.size))
    best[gains] = _best_ratio(odds, rate, aversion)
    largest[gains] = _max_ratio(odds, rate, aversion)
    # With little or no aversion the best stake rounds to all of one's wealth: stay just below.
    return InvestmentRatios(np.minimum(best, largest * (1 - MIN_ADVANTAGE)), largest)


def _best_ratio(odds: Floats, rate: Floats, aversion: float) -> Floats:
    """(a - 1) / (a + r) with a = (r / odds)^(1 / aversion), through 1 / a lest a overflow."""
    inverse = (odds / rate) ** (1 / aversion if aversion > 0 else np.inf)
    return (1 - inverse) / (1 + rate * inverse)


def _max_ratio(odds: Floats, rate: Floats, aversion: float) -> Floats:
    """The ratio at which buying and declining are equally good, or 1 if buying always wins."""
    if aversion == 2:
        return (1 - odds / rate) / (1 + odds)
    # Expected utility is concave in the ratio and rises at 0, so bisection finds its one root.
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
