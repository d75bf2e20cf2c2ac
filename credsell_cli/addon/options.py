"""Check the add-on study's options before any file is read."""

from collections.abc import Sequence
from typing import get_args

from credsell_cli.addon.model.settings import ClaimProbability, ScenarioName, Settings
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_choice, check_count, check_number

_MONEY = {"least": 1e-12, "most": 1e18}


def check_settings(settings: Settings) -> None:
    check_choice("claim_probability", settings.claim_probability, get_args(ClaimProbability))
    check_number("addon_loading", settings.addon_loading, most=10)
    check_number("dividend_cap", settings.dividend_cap, least=1e-6, most=1e6)
    check_number("risk_aversion", settings.risk_aversion, most=1e6)
    check_number("bonus", settings.bonus, most=1)
    check_number("bonus_loading", settings.bonus_loading, most=10)
    check_count("claim_free_years", settings.claim_free_years, most=1000)


def check_bootstrap(resamples: int, confidence: float, seed: int) -> None:
    check_count("resamples", resamples, least=100, most=50_000)
    check_number("confidence", confidence, least=0.5, most=0.999)
    check_count("seed", seed)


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
