"""Check the add-on study's options before any file is read."""

from collections.abc import Sequence
from typing import get_args

from credsell_cli.errors import UsageError, listed
from credsell_cli.models.addon.settings import ClaimProbability, ScenarioName, Settings

_MONEY = (1e-12, 1e18)


def check_settings(settings: Settings) -> None:
    _one_of("--claim-probability", settings.claim_probability, get_args(ClaimProbability))
    _within("--addon-loading", settings.addon_loading, 0, 10)
    _within("--dividend-cap", settings.dividend_cap, 1e-6, 1e6)
    _within("--risk-aversion", settings.risk_aversion, 0, 1e6)
    _within("--bonus", settings.bonus, 0, 1)
    _within("--bonus-loading", settings.bonus_loading, 0, 10)
    _whole("--claim-free-years", settings.claim_free_years, 0, 1000)


def check_bootstrap(resamples: int, confidence: float, seed: int) -> None:
    _whole("--resamples", resamples, 100, 50_000)
    _within("--confidence", confidence, 0.5, 0.999)
    _whole("--seed", seed, 0, 2**64)


def check_money(wealth: Sequence[float], claim_cost: float | None, wealth_mapped: bool) -> None:
    _within("--claim-cost", claim_cost, *_MONEY)
    for amount in wealth:
        _within("--wealth", amount, *_MONEY)
    if claim_cost is None and (wealth or wealth_mapped):
        raise UsageError(
            "Wealth is in currency and premiums are in claims, so wealth needs --claim-cost.\n"
            "Give the mean cost of a claim in the same currency."
        )


def check_offer(offer: ScenarioName, level: float | None) -> None:
    _one_of("--offer", offer, get_args(ScenarioName))
    if level is not None and offer == "individual_ratio":
        raise UsageError(
            "--offer-level does not go with --offer individual_ratio, where customers choose."
        )
    _within("--offer-level", level, 0, 1 if offer == "constant_ratio" else 1e6)


def _within(flag: str, value: float | None, low: float, high: float) -> None:
    if value is not None and not low <= value <= high:
        raise UsageError(f"{flag} {value}: give a number from {low:g} to {high:g}.")


def _whole(flag: str, value: int, low: int, high: int) -> None:
    if not (low <= value <= high and hasattr(value, "__index__")):
        raise UsageError(f"{flag} {value}: give a whole number from {low:,} to {high:,}.")


def _one_of(flag: str, value: str, choices: Sequence[str]) -> None:
    if value not in choices:
        raise UsageError(f"{flag} {value}: choose from {listed(choices)}.")
