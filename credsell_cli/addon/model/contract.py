"""The add-on's terms: the chance of a claim, the dividend it implies, and who is offered one."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Flags, Floats

# Above this chance of a claim a fair dividend is over 999 fees, and soon overflows.
MAX_CLAIM_PROBABILITY = 0.999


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
