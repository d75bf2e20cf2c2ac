"""The add-on study's options: their defaults, and the checks made before any file is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, get_args

from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_choice, check_count, check_number, check_seed

ClaimProbability = Literal["gamma", "taylor"]
ScenarioName = Literal["constant_ratio", "individual_ratio", "premium_multiple"]

DEFAULT_OFFER: ScenarioName = "premium_multiple"
DEFAULT_RESAMPLES = 2000
DEFAULT_CONFIDENCE = 0.95
MOST_DESIGNS = 20
_MONEY = {"least": 1e-12, "most": 1e18}


@dataclass(frozen=True)
class AddonSettings:
    """The add-on's terms, the customers' risk aversion, and the bonus it is compared with.

    `dividend_cap` is a multiple of the premium. A `bonus_loading` of None balances the bonuses.
    """

    claim_probability: ClaimProbability = "gamma"
    addon_loading: float = 0.0
    dividend_cap: float | None = None
    risk_aversion: float = 2.0
    bonus: float = 0.1
    bonus_loading: float | None = None
    claim_free_years: int = 3

    def __post_init__(self) -> None:
        check_choice("claim_probability", self.claim_probability, get_args(ClaimProbability))
        check_number("addon_loading", self.addon_loading, most=10)
        check_number("dividend_cap", self.dividend_cap, least=1e-6, most=1e6)
        check_number("risk_aversion", self.risk_aversion, most=1e6)
        check_number("bonus", self.bonus, most=1)
        check_number("bonus_loading", self.bonus_loading, most=10)
        check_count("claim_free_years", self.claim_free_years, most=1000)


@dataclass(frozen=True)
class ContractDesign:
    """The dividend is paid if the `term` periods together have at most `max_claims` claims."""

    max_claims: int
    term: int

    @property
    def suffix(self) -> str:
        """What ends the names of its columns in the offers."""
        return f"max{self.max_claims}_term{self.term}"


def contract_designs(max_claims: Sequence[int], terms: Sequence[int]) -> list[ContractDesign]:
    """Every pairing, with no claims and one period among them; none if neither list is given."""
    for most in max_claims:
        check_count("max_claims", most, most=100)
    for term in terms:
        check_count("term", term, least=1, most=120)
    if not max_claims and not terms:
        return []
    designs = [ContractDesign(k, n) for n in sorted({1, *terms}) for k in sorted({0, *max_claims})]
    if len(designs) > MOST_DESIGNS:
        raise UsageError(
            f"--max-claims and --term make {len(designs)} contracts. Give at most {MOST_DESIGNS}."
        )
    return designs


@dataclass(frozen=True)
class Lapses:
    """The share of buyers who would leave at a renewal without the add-on, and with it.

    `premium_margin` is the share that is charged on top of the tariff's expected claims, after
    expenses. `margin_periods` is how many further periods of margin count.
    """

    lapse_rate: float
    addon_lapse_rate: float | None = None
    premium_margin: float = 0.0
    margin_periods: int = 5

    def __post_init__(self) -> None:
        check_number("lapse_rate", self.lapse_rate, most=1)
        check_number("addon_lapse_rate", self.addon_lapse_rate, most=1)
        check_number("premium_margin", self.premium_margin, least=-1, most=10)
        check_count("margin_periods", self.margin_periods, least=1, most=1000)


def lapses(
    rate: float | None, addon_rate: float | None, margin: float, periods: int
) -> Lapses | None:
    """The assumptions on lapses, if a lapse rate is given."""
    given = Lapses(rate or 0.0, addon_rate, margin, periods)
    if rate is None and given != Lapses(0.0):
        raise UsageError(
            "--addon-lapse-rate, --premium-margin and --margin-periods need --lapse-rate, the "
            "share who leave without the add-on."
        )
    return None if rate is None else given


def check_bootstrap(resamples: int, confidence: float, seed: int) -> None:
    check_count("resamples", resamples, least=100, most=50_000)
    check_number("confidence", confidence, least=0.5, most=0.999)
    check_seed(seed)


def check_money(wealth: Sequence[float], claim_cost: float | None, wealth_mapped: bool) -> None:
    check_number("claim_cost", claim_cost, **_MONEY)
    for amount in wealth:
        check_number("wealth", amount, **_MONEY)
    if claim_cost is None and (wealth or wealth_mapped):
        raise UsageError(
            "Wealth is in currency and premiums are in claims, so wealth needs --claim-cost.\n"
            "Give the mean cost of a claim in the same currency."
        )


def check_offer(offer: ScenarioName, level: float | None) -> None:
    check_choice("offer", offer, get_args(ScenarioName))
    if level is not None and offer == "individual_ratio":
        raise UsageError(
            "--offer-level does not go with --offer individual_ratio, where customers choose."
        )
    check_number("offer_level", level, most=1 if offer == "constant_ratio" else 1e6)
