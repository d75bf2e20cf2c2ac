"""Contracts that forgive some claims or run for several periods, and what each would do.

A contract returns the fee with its dividend if the claims of its whole term number at most
`max_claims`. Risk profiles are gamma and last for the term, so its claims are negative binomial.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.addon.model.book import PricedBook
from credsell_cli.addon.model.contract import Contract, investment_ratios, price
from credsell_cli.addon.model.methods import piecewise_sse
from credsell_cli.addon.options import AddonSettings, ContractDesign
from credsell_cli.core.arrays import Flags, Floats, ratio

# Below this variance of the profile, the negative binomial is Poisson to within rounding.
_POISSON = 1e-10


def chance_above(most: int, mean: Floats, dispersion: Floats | float) -> Floats:
    """P(N > most) for counts with this mean, and variance mean + dispersion x mean^2."""
    from scipy.special import betainc

    if most < 0:
        return np.ones_like(mean)
    dispersion = np.maximum(dispersion, _POISSON)
    return betainc(most + 1, 1 / dispersion, mean * dispersion / (1 + mean * dispersion))


@dataclass(frozen=True)
class PricedDesign:
    """One design's terms for each customer. `premium` and `fee` are for the whole term.

    `probability` is the chance of losing the fee that is priced on, and `scaled_sse` what the
    model expects if everyone takes the contract.
    """

    design: ContractDesign
    premium: Floats
    probability: Floats
    contract: Contract
    fee_multiple: float
    fee: Floats
    scaled_sse: float

    def errors(self, claims: Floats) -> Floats:
        """What each customer pays net over the term, less their `claims` in it."""
        lost = claims > self.design.max_claims
        return self.premium - claims + self.fee * self.contract.payment_per_fee(lost)


def price_design(
    design: ContractDesign,
    premium: Floats,
    between: float,
    settings: AddonSettings,
    fee_multiple: float | None = None,
) -> PricedDesign:
    """Price a term with this `premium`, by default at the fee multiple of least expected SSE."""
    most = design.max_claims
    probability = chance_above(most, premium, between)
    contract = price(premium, probability, settings.addon_loading, settings.dividend_cap)
    rate = contract.dividend_rate
    # E[N; N > k] is the mean times a tail of the size-biased distribution, less one claim.
    tail = chance_above(most - 1, premium * (1 + between), between / (1 + between))
    covariance = -(1 + rate) * premium * (tail - probability)
    spread = np.sqrt(probability + (1 - probability) * rate**2)
    # The expected SSE has the form of an observed one, with these as the error and the payment.
    never = np.full_like(premium, np.inf)
    sse = piecewise_sse(ratio(covariance, spread), spread, premium, contract.max_fee, never)
    multiple = sse.best() if fee_multiple is None else fee_multiple
    change = sse.change(np.array([multiple])).item() / np.sum(premium + between * premium**2)
    fee = np.minimum(multiple * premium, contract.max_fee)
    return PricedDesign(design, premium, probability, contract, multiple, fee, float(1 + change))


def take_up(
    priced: PricedDesign, book: PricedBook, wealth: float | Floats, aversion: float
) -> tuple[Flags, Floats]:
    """Who buys, and the insurer's expected gain from each of them over the term.

    A customer's own chance allows for what their history leaves unknown of their profile. That
    matters little for one claim, and much for the tail that these contracts turn on.
    """
    own = chance_above(
        priced.design.max_claims,
        priced.premium * book.profile,
        ratio(book.profile_error, book.profile * book.credibility.collective.item()),
    )
    ratios = investment_ratios(own, priced.contract.dividend_rate, aversion)
    reservation = ratios.max_ratio * np.maximum(wealth - book.premium, 0.0)
    buys = (priced.fee > 0) & (priced.fee < reservation)
    return buys, buys * priced.fee * priced.contract.payment_per_fee(own)
