"""Words and tables that the pseudodeductible summaries share."""

import math
from collections.abc import Callable

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import MISSING, Grid, number, percent
from credsell_cli.pseudodeductible.households import BookOutlook, Quantiles
from credsell_cli.pseudodeductible.model.checks import Check
from credsell_cli.pseudodeductible.model.parameters import Form

QUANTITIES = {
    "median_loss": "Median loss",
    "mean_loss_rate": "Mean losses a year",
    "mean_claim_rate": "Mean claims a year",
    "tail_index": "Tail index of losses",
    "mean_factor": "Mean threshold factor",
    "median_step": "Factor's step per claim",
    "step_volatility": "Volatility of that step",
}
_MOST_UPGRADES = 15


def figure(value: float | None) -> str:
    """About three significant digits, for money in any currency and for rates."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    return number(value, min(max(2 - math.floor(math.log10(abs(value))), 0), 8))


def whole_percent(share: float | None) -> str:
    """A share in whole percent, but for those that would round to nothing."""
    return percent(share, 1 if share and 0.0005 <= share < 0.01 else 0)


def ranged(found: Quantiles, form: Callable[[float], str] = figure) -> str:
    """The median, with its 10% and 90% points unless they are the same."""
    low, middle, high = form(found.q10), form(found.q50), form(found.q90)
    return middle if low == high else f"{middle} ({low}-{high})"


def form_name(form: Form) -> str:
    return f"nonstationary {form.threshold}" if form.nonstationary else form.threshold


def check_name(check: Check) -> str:
    return {
        "claims": f"Households with {counted(int(check.level or 0), 'claim')}",
        "claims_or_more": f"Households with {check.level} or more",
        "small_claim": f"With a payment under {figure(check.level)}",
        "median_rise": "Median rise, claim 1 to 2",
        "larger_than_before": "Claims above the one before",
    }[check.name]


def unclaimed(outlook: BookOutlook, households: int) -> list[str]:
    """The finding about money left unclaimed, and about upgrades."""
    money, who = outlook.unclaimed_amount, counted(households, "household")
    if money.q90 == 0:
        return [f"In this model the {who} claim every covered loss."]
    return [
        f"An estimated {figure(money.q50)} a year is left unclaimed by the {who} "
        f"(80% range {figure(money.q10)} to {figure(money.q90)}). Each year they keep back "
        f"{figure(outlook.unclaimed_losses.q50)} covered losses and file "
        f"{figure(outlook.expected_claims.q50)}.",
        f"For {whole_percent(outlook.upgrade_share)}, a higher deductible on offer is still "
        "below their expected threshold.",
    ]


def upgrade_grid(outlook: BookOutlook, *, report_only: bool) -> Grid:
    commonest = sorted(outlook.upgrades, key=lambda move: -move.households)[:_MOST_UPGRADES]
    rows = [
        [figure(move.deductible), figure(move.upgrade_deductible), f"{move.households:,}"]
        for move in outlook.upgrades
        if move in commonest
    ]
    share = outlook.upgrade_share_with_claims
    note = "" if share is None else f"Of households with a claim, {whole_percent(share)} could."
    title = "Deductible upgrades" + (", the commonest" if len(rows) < len(outlook.upgrades) else "")
    return Grid(title, ["deductible", "could take", "households"], rows, note, report_only)
