"""The result of the add-on study, and its `--json` object."""

from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

from credsell_cli.addon.model.book import ClaimsSummary
from credsell_cli.addon.model.bootstrap import SseEstimate
from credsell_cli.addon.model.methods import LevelCurve, MethodResults
from credsell_cli.addon.model.retention import Retention
from credsell_cli.addon.model.scenarios import ScenarioOutcome
from credsell_cli.addon.options import AddonSettings, ContractDesign, Lapses, ScenarioName
from credsell_cli.tables.documents import plain

RISK_NOTE = (
    "The add-on's SSE falls only because risk moves back to the customer, not because claims "
    "are predicted better."
)
SELECTION_NOTE = "Only those who expect to gain buy, so the insurer expects a loss on the add-on."


@dataclass(frozen=True)
class AddonScenario:
    """One way to set fees at one `wealth`, which is None where it comes from a column.

    The two outcomes are the same for `individual_ratio`, which has no level to choose.
    """

    name: ScenarioName
    wealth: float | None
    hindsight: ScenarioOutcome
    training_only: ScenarioOutcome


@dataclass(frozen=True)
class AddonOffers:
    """Each customer's offer, the rule that set the fees, and how they fared in the test period.

    `wealth` is None where it comes from a column, or where there is none (`uses_wealth`).
    """

    table: pl.DataFrame
    scenario: ScenarioName
    wealth: float | None
    uses_wealth: bool
    outcome: ScenarioOutcome


@dataclass(frozen=True)
class ContractTest:
    """A design over the latest term: the share paid a dividend, and the SSE if all had bought."""

    customers: int
    priced_payout: float
    observed_payout: float
    estimate: SseEstimate


@dataclass(frozen=True)
class DesignOutcome:
    """One row of the comparison of contracts. `expected_gain` is the insurer's, for a period.

    `test` is None where the panel is too short for the term.
    """

    design: ContractDesign
    payout_probability: float
    fee_multiple: float
    dividend_per_fee: float | None
    expected_scaled_sse: float
    buyers: int
    expected_gain: float
    test: ContractTest | None


@dataclass(frozen=True)
class BookFacts:
    """The test period's customers, and the fit that priced them.

    `tariff_scale` is claims per unit of exposure where the panel has no tariff.
    `largest_error_share` is one customer's largest share of the regression's SSE.
    """

    customers: int
    new_customers: int
    not_offered: int
    bonus_eligible: int
    potential_buyers: int
    largest_error_share: float
    tariff_scale: float
    flat_rate: float
    collective: float
    within_variance: float
    between_variance: float


@dataclass(frozen=True)
class AddonStudy:
    """What `addon_sse` found. SSEs are in squared mean claims.

    The models' outcomes hold money in mean claims; `facts` and `offers` give it in the currency
    of `claim_cost`. The last of `periods` is the test period. `no_verdict` says why the methods
    cannot be ranked, if they cannot.
    """

    product: str
    periods: tuple[str, ...]
    settings: AddonSettings
    claim_cost: float | None
    confidence: float
    resamples: int
    book: BookFacts
    claims: ClaimsSummary
    hindsight: MethodResults
    training_only: MethodResults
    fee_curve: LevelCurve
    demand_curve: LevelCurve
    best_ratios: LevelCurve
    scenarios: tuple[AddonScenario, ...]
    offer: AddonOffers
    contracts: tuple[DesignOutcome, ...]
    lapses: Lapses | None
    retention: Retention | None
    no_verdict: str | None
    warnings: tuple[str, ...]

    @property
    def offers(self) -> pl.DataFrame:
        """One row per customer of the test period."""
        return self.offer.table

    def money(self, claims: float) -> float:
        """An amount in mean claims, in currency if the claim cost is known."""
        return claims * (self.claim_cost or 1.0)

    def facts(self) -> dict[str, Any]:
        return {
            "product": self.product,
            "test_period": self.periods[-1],
            "training_periods": list(self.periods[:-1]),
            **asdict(self.book),
            **_method_facts(self.hindsight),
            "chosen_with": "hindsight",
            "training_only": _method_facts(self.training_only),
            "scenarios": [self._scenario_facts(scenario) for scenario in self.scenarios],
            "claims_summary": [
                {"period": period, **asdict(totals)}
                for period, totals in zip(self.periods, self.claims.by_period, strict=True)
            ],
            "dispersion_index": self.claims.dispersion_index,
            "pearson_dispersion": self.claims.pearson_dispersion,
            "claim_counts": self.claims.counts and plain(asdict(self.claims.counts)),
            "fee_curve": _points(self.fee_curve, "fee_multiple", "scaled_sse"),
            "demand_curve": _points(self.demand_curve, "investment_ratio", "buyers"),
            "best_ratios": _points(self.best_ratios, "up_to", "customers"),
            "offers": {
                "scenario": self.offer.scenario,
                "wealth": self.offer.wealth,
                "uses_wealth": self.offer.uses_wealth,
                **self._outcome_facts(self.offer.scenario, self.offer.outcome),
            },
            "contracts": [self._contract_facts(each) for each in self.contracts],
            "retention": self._retention_facts(),
            "no_verdict": self.no_verdict,
            "settings": {
                **asdict(self.settings),
                "claim_cost": self.claim_cost,
                "confidence": self.confidence,
                "resamples": self.resamples,
            },
            "notes": [RISK_NOTE, SELECTION_NOTE],
        }

    def _contract_facts(self, outcome: DesignOutcome) -> dict[str, Any]:
        facts = plain(asdict(outcome))
        if test := facts["test"]:
            test |= test.pop("estimate")
        return {**facts.pop("design"), **facts, "expected_gain": self.money(outcome.expected_gain)}

    def _retention_facts(self) -> dict[str, Any] | None:
        if self.lapses is None or (kept := self.retention) is None:
            return None
        names = ("margin", "observed_margin", "addon_loss", "margin_kept", "net_gain")
        amounts = {name: getattr(kept, name) for name in names}
        return {
            **asdict(self.lapses),
            **asdict(kept),
            **{name: amount and self.money(amount) for name, amount in amounts.items()},
        }

    def _scenario_facts(self, scenario: AddonScenario) -> dict[str, Any]:
        return {
            "scenario": scenario.name,
            "wealth": scenario.wealth,
            **self._outcome_facts(scenario.name, scenario.hindsight),
            "chosen_with": "training" if scenario.name == "individual_ratio" else "hindsight",
            "training_only": self._outcome_facts(scenario.name, scenario.training_only),
        }

    def _outcome_facts(self, name: ScenarioName, outcome: ScenarioOutcome) -> dict[str, Any]:
        return {
            "investment_ratio": outcome.level if name == "constant_ratio" else None,
            "fee_multiple": outcome.level if name == "premium_multiple" else None,
            "buyers": outcome.buyers.customers,
            "sse": outcome.estimate.sse,
            "scaled_sse": outcome.estimate.scaled_sse,
            "scaled_sse_interval": list(outcome.estimate.interval),
            "relative_improvement": self.hindsight.improvement(outcome.estimate.scaled_sse),
            "risk_moved": outcome.risk_moved,
            "buyer_frequency": outcome.buyers.frequency,
            "non_buyer_frequency": outcome.non_buyers.frequency,
            "buyer_claims_to_expected": outcome.buyers.claims_to_expected,
            "non_buyer_claims_to_expected": outcome.non_buyers.claims_to_expected,
            "cannot_afford": outcome.cannot_afford,
            "fees": self.money(outcome.fees),
            "expected_gain": self.money(outcome.expected_gain),
            "observed_gain": self.money(outcome.observed_gain),
        }


def _method_facts(methods: MethodResults) -> dict[str, Any]:
    estimates = methods.estimates.items()
    return {
        "sse": {name: each.sse for name, each in estimates},
        "scaled_sse": {name: each.scaled_sse for name, each in estimates},
        "scaled_sse_interval": {name: list(each.interval) for name, each in estimates},
        "relative_improvement": {
            name: None if name == "flat" else methods.improvement(each.scaled_sse)
            for name, each in estimates
        },
        "differences": [
            {
                "method": name,
                "against": other,
                "difference": each.scaled_sse,
                "interval": list(each.interval),
            }
            for (name, other), each in methods.differences.items()
        ],
        "fee_multiple": methods.fee_multiple,
        "bonus_loading": methods.bonus_loading,
        "risk_moved": methods.risk_moved,
    }


def _points(curve: LevelCurve, level: str, value: str) -> list[dict[str, float]]:
    pairs = zip(curve.levels.tolist(), curve.values.tolist(), strict=True)
    return [{level: x, value: y} for x, y in pairs]
