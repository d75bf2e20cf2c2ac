"""Simulated past campaigns: scores, economics and outcomes that follow the profit model."""

from dataclasses import dataclass

import numpy as np

from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.core.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class PastCampaign:
    """What was known of each prospect before the contact, and what followed it."""

    risk_profile: Floats
    risk_profile_se: Floats
    expected: Floats
    prospects: Prospects
    sold: Flags
    claims: Ints
    claim_cost: Floats


def draw_campaign(
    size: int, generator: np.random.Generator, *, severity_cv: float, parameter_risk: bool
) -> PastCampaign:
    """A motor campaign in which the worse risks are a little likelier to buy.

    The premium is the tariff's claim cost plus a loading, so it knows nothing of the profile.
    Figures are rounded as in a file before the outcomes are drawn from them.
    """

    def around(mean: float, log_sd: float) -> Floats:
        return mean * generator.lognormal(-(log_sd**2) / 2, log_sd, size)

    profile = around(0.95, 0.3).round(4)
    profile_se = (profile * generator.uniform(0.3, 0.6, size)).round(4)
    expected = around(0.375, 0.25).round(4)
    severity = around(2025, 0.2).round()
    odds = around(0.11, 0.6) * profile
    prospects = Prospects(
        sale_probability=(odds / (1 + odds)).round(4),
        premium=(expected * severity * around(1.25, 0.08)).round(),
        claims=profile * expected,
        dispersion=(profile_se / profile) ** 2 * parameter_risk,
        severity=severity,
        contact_cost=generator.choice([8.0, 15.0, 25.0], size, p=[0.3, 0.5, 0.2]),
        severity_cv=severity_cv,
    )
    return PastCampaign(profile, profile_se, expected, prospects, *prospects.draw(generator))
