"""The assumptions of a study. Light to import."""

from dataclasses import dataclass
from typing import Literal

ClaimProbability = Literal["gamma", "taylor"]
ScenarioName = Literal["constant_ratio", "individual_ratio", "premium_multiple"]

CLAIM_FREE_YEARS = 3


@dataclass(frozen=True)
class Settings:
    """The add-on's terms, the customers' risk aversion, and the bonus it is compared with.

    `dividend_cap` is a multiple of the premium. A `bonus_loading` of None balances the bonuses.
    """

    claim_probability: ClaimProbability = "gamma"
    addon_loading: float = 0.0
    dividend_cap: float | None = None
    risk_aversion: float = 2.0
    bonus: float = 0.1
    bonus_loading: float | None = None
    claim_free_years: int = CLAIM_FREE_YEARS
