"""What a campaign that was sent has earned, over what would have happened without it."""

from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
import polars as pl

from credsell_cli.campaign.allocation import numbered_units
from credsell_cli.campaign.listing import depths_of
from credsell_cli.campaign.model.experiment import (
    Arm,
    Association,
    Effect,
    association,
    extra_margin,
    extra_sale_rate,
)
from credsell_cli.campaign.options import check_economics, given_economics
from credsell_cli.campaign.outcomes import read_outcomes
from credsell_cli.core.errors import DataError, counted
from credsell_cli.core.validation import CONFIDENCE, ratio_limits
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

ClaimsBasis = Literal["observed_cost", "observed_claims", "expected"]
FEW_SALES = 30
"""With fewer sales than this, the interval of the profit is rough."""


@dataclass(frozen=True)
class GroupResult:
    """One group's outcome. `profit` is after contact costs, and None if it cannot be valued."""

    prospects: int
    sales: int
    sale_rate: float
    profit: float | None


@dataclass(frozen=True)
class AdverseSelection:
    """How buying goes with the risk profile among those contacted.

    `overall` is Kaishev, Nielsen and Thuring's test. `unforeseen` is the same for sales less their
    probabilities, and so shows what `sale_probability` did not already say.
    """

    buyers_profile: float
    others_profile: float
    overall: Association
    unforeseen: Association | None

    @property
    def verdict(self) -> str:
        if self.overall.p_value >= 1 - CONFIDENCE:
            return "no_evidence"
        return "worse_risks_keener" if self.overall.correlation > 0 else "better_risks_keener"

    def facts(self) -> dict[str, Any]:
        facts = asdict(self)
        return {"verdict": self.verdict, **facts.pop("overall"), **facts}


@dataclass(frozen=True)
class CampaignResult:
    """The two groups' outcomes, and the effect of the campaign on all who were contacted.

    `control` and the effects are None without a control group. `depths` adds up expected and
    observed figures down the list of those contacted. `claims_ratio` is the buyers' claims over
    what their profiles predicted. `claims_basis` says what the cost of claims was taken from.
    """

    contact: GroupResult
    control: GroupResult | None
    extra_sales: Effect | None
    extra_profit: Effect | None
    claims_basis: ClaimsBasis | None
    depths: pl.DataFrame
    adverse_selection: AdverseSelection | None
    claims_ratio: Effect | None
    missing_outcomes: int
    unused_outcomes: int
    warnings: tuple[str, ...]

    def deciles(self) -> pl.DataFrame:
        """The rows of `depths` at each tenth of the list."""
        tenths = [-(-self.contact.prospects * tenth // 10) for tenth in range(1, 11)]
        return self.depths.filter(pl.col("contacts").is_in(tenths))

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        effects = {
            "extra_sales": self.extra_sales,
            "extra_profit": self.extra_profit,
            "claims_ratio": self.claims_ratio,
        }
        return {
            "contact": asdict(self.contact),
            "control": self.control and asdict(self.control),
            **{name: each and each.estimate for name, each in effects.items()},
            **{f"{name}_interval": each and each.interval for name, each in effects.items()},
            "confidence": CONFIDENCE,
            "claims_basis": self.claims_basis,
            "adverse_selection": self.adverse_selection and self.adverse_selection.facts(),
            "missing_outcomes": self.missing_outcomes,
            "unused_outcomes": self.unused_outcomes,
            "depths": self.deciles().to_dicts(),
        }


def campaign_result(
    selection: Source,
    outcomes: Source,
    *,
    sale_probability: float | None = None,
    premium: float | None = None,
    expected: float | None = None,
    severity: float | None = None,
    contact_cost: float | None = None,
    read: ReadOptions = DEFAULT_READ,
) -> CampaignResult:
    """Compare those contacted with the control group, and with what was expected of them.

    Parameters
    ----------
    selection
        The list that `select_prospects` made with `control`, as a frame or file.
    outcomes
        A frame or file with `customer_id` and `sold`, for both groups, and optionally `product`,
        `observed_claims`, `observed_cost` and the `premium` paid. No row means no sale.
    sale_probability, premium, expected, severity, contact_cost
        One value for everyone, in place of the selection's column.
    read
        How to read files.

    Returns
    -------
    CampaignResult
        `extra_sales` and `extra_profit` with their intervals, and the frame `depths`.

    Examples
    --------
    >>> sent = credsell.select_prospects("sample_data/simulated_campaign.csv", control=0.2)
    >>> later = credsell.simulate_outcomes(sent.selection)
    >>> low, high = credsell.campaign_result(sent.selection, later.outcomes).extra_sales.interval
    >>> 0 < low < later.true_extra_sales < high
    True
    """
    economics = given_economics(sale_probability, premium, expected, severity, contact_cost)
    check_economics(economics)
    joined = read_outcomes(selection, outcomes, economics, read)
    frame, basis = _with_profit(joined.frame)
    frame = frame.with_columns(unit=numbered_units(frame["unit"])[0])
    contact, control = frame.filter("contact"), frame.filter(~pl.col("contact"))
    if contact.is_empty():
        raise DataError("The selection has only a control group: nobody was contacted.")

    extra_sales = extra_profit = None
    if control.height:
        arms = _arm(contact), _arm(control)
        extra_sales = extra_sale_rate(*arms).scaled(contact.height)
        if basis is not None:
            margin = extra_margin(*arms, _total(frame, "price") / frame.height)
            extra_profit = margin.scaled(contact.height, -_total(contact, "contact_cost"))
    return CampaignResult(
        contact=_group(contact),
        control=_group(control) if control.height else None,
        extra_sales=extra_sales,
        extra_profit=extra_profit,
        claims_basis=basis,
        depths=_depths(contact),
        adverse_selection=_adverse_selection(contact),
        claims_ratio=_claims_ratio(contact.filter("sold")),
        missing_outcomes=joined.missing,
        unused_outcomes=joined.unused,
        warnings=(*joined.warnings, *_warnings(frame, contact, control, basis)),
    )


def _with_profit(frame: pl.DataFrame) -> tuple[pl.DataFrame, ClaimsBasis | None]:
    """The frame with each sale's `margin` and each prospect's `profit`, if they can be valued."""
    known, severity = set(frame.columns), pl.col("severity")
    cost = pl.col("contact_cost") * pl.col("contact")
    if known >= {"sale_probability", "offered", "claims", "severity", "contact_cost"}:
        margin = pl.col("offered") - pl.col("claims") * severity
        frame = frame.with_columns(expected_profit=pl.col("sale_probability") * margin - cost)
    bases: dict[ClaimsBasis, pl.Expr] = {
        "observed_cost": pl.col("observed_cost").fill_null(0.0),
        "observed_claims": pl.col("observed_claims") * severity,
        "expected": pl.col("claims") * severity,
    }
    for basis, claims in bases.items():
        if known >= {"price", "contact_cost", *claims.meta.root_names()}:
            margin = pl.when("sold").then(pl.col("price") - claims).otherwise(0.0)
            return frame.with_columns(margin=margin, profit=margin - cost), basis
    return frame.with_columns(margin=0.0), None


def _total(rows: pl.DataFrame, column: str) -> float:
    return float(rows[column].to_numpy().sum())


def _arm(rows: pl.DataFrame) -> Arm:
    return Arm(*(rows[name].to_numpy() for name in ("unit", "sold", "margin")))


def _group(rows: pl.DataFrame) -> GroupResult:
    sales, profit = int(_total(rows, "sold")), _total(rows, "profit") if "profit" in rows else None
    return GroupResult(rows.height, sales, sales / rows.height, profit)


def _depths(contact: pl.DataFrame) -> pl.DataFrame:
    depths = np.array(depths_of(contact.height, 0))
    sources = {
        "expected_sales": "sale_probability",
        "observed_sales": "sold",
        "expected_profit": "expected_profit",
        "observed_profit": "profit",
    }
    sums = {
        name: np.append(0, np.cumsum(contact[column].to_numpy()))[depths]
        if column in contact
        else pl.repeat(None, len(depths), dtype=pl.Float64, eager=True)
        for name, column in sources.items()
    }
    return pl.DataFrame({"contacts": depths, **sums})


def _adverse_selection(contact: pl.DataFrame) -> AdverseSelection | None:
    if "risk_profile" not in contact:
        return None
    profile, sold = contact["risk_profile"].to_numpy(), contact["sold"].to_numpy()
    units = contact["unit"].n_unique()
    if (overall := association(profile, sold.astype(float), units)) is None:
        return None
    unforeseen = None
    if "sale_probability" in contact:
        unforeseen = association(profile, sold - contact["sale_probability"].to_numpy(), units)
    means = float(profile[sold].mean()), float(profile[~sold].mean())
    return AdverseSelection(*means, overall, unforeseen)


def _claims_ratio(buyers: pl.DataFrame) -> Effect | None:
    if "claims" not in buyers or "observed_claims" not in buyers or not _total(buyers, "claims"):
        return None
    observed, predicted = buyers["observed_claims"].to_numpy(), buyers["claims"].to_numpy()
    low, high = ratio_limits(
        observed, predicted, np.array([0, buyers.height]), buyers["unit"].to_numpy()
    )
    return Effect(float(observed.sum() / predicted.sum()), (float(low[0]), float(high[0])))


def _warnings(
    frame: pl.DataFrame, contact: pl.DataFrame, control: pl.DataFrame, basis: ClaimsBasis | None
) -> list[str]:
    warnings = []
    if control.is_empty():
        warnings.append(
            "There is no control group, so nothing shows how many would have bought anyway.\n"
            "Select the next campaign with --control."
        )
    elif split := len(np.intersect1d(contact["unit"], control["unit"])):
        warnings.append(
            f"{counted(split, 'household or customer is', 'households or customers are')} in both "
            "groups, which can blur the effect."
        )
    if basis is None:
        warnings.append(
            "Profit is not shown: it needs premium, contact_cost, and observed_cost or severity.\n"
            "A selection made with --control has them. Else give them as flags."
        )
    elif control.height and (sales := int(_total(frame, "sold"))) < FEW_SALES:
        warnings.append(f"With {counted(sales, 'sale')}, the interval of the profit is rough.")
    return warnings
