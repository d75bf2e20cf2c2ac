"""What one threshold's posterior says, in the user's money."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import counted, listed
from credsell_cli.pseudodeductible.model.diagnostics import (
    HIGHEST_PARETO_K,
    HIGHEST_RHAT,
    LOWEST_ESS,
    Diagnosis,
    Quantiles,
)
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel, is_full, type_draws
from credsell_cli.pseudodeductible.model.sampler import PosteriorSample
from credsell_cli.pseudodeductible.model.scoring import HouseholdScores
from credsell_cli.pseudodeductible.model.simulation import PredictiveCheck

# A check fails if fewer than this share of simulated books fall on one side of the real one.
FAILING_P = 0.005
# A smaller lead in elpd may be the noise of sampling, which its standard error leaves out.
_LEAST_LEAD = 4.0


@dataclass(frozen=True)
class HouseholdType:
    """`pseudodeductible` and `claim_rate` hold at the typical deductible, before any step."""

    type: int
    share: Quantiles
    loss_rate: Quantiles
    factor: Quantiles
    pseudodeductible: Quantiles
    claim_rate: Quantiles
    median_step: Quantiles | None


@dataclass(frozen=True)
class ThresholdFit:
    """`traces` (chains, draws) and `diagnostics` are by quantity; `pointwise` is by household."""

    model: ThresholdModel
    types: tuple[HouseholdType, ...]
    traces: Mapping[str, Floats]
    diagnostics: Mapping[str, Diagnosis]
    chains: int
    warmup: int
    sweeps: int
    pointwise: Floats
    unreliable: int
    checks: tuple[PredictiveCheck, ...]
    unclaimed_amount: Quantiles

    @property
    def elpd(self) -> float:
        """The leave-one-out log predictive density, with losses in typical deductibles."""
        return float(self.pointwise.sum())

    @property
    def max_rhat(self) -> float:
        return max(found.rhat for found in self.diagnostics.values())

    @property
    def min_ess(self) -> float:
        return min(found.ess for found in self.diagnostics.values())

    @property
    def failed_checks(self) -> list[PredictiveCheck]:
        return [check for check in self.checks if abs(check.p_value - 0.5) > 0.5 - FAILING_P]

    def quantiles(self, quantity: str) -> Quantiles:
        return Quantiles.of(self.traces[quantity].ravel())

    def against(self, best: "ThresholdFit") -> tuple[float, float]:
        """This elpd less the best one's, and the standard error of that difference."""
        return self.elpd - best.elpd, _error_of_sum(self.pointwise - best.pointwise)

    def rivals(self, best: "ThresholdFit") -> bool:
        """Whether the best one has no clear lead over it."""
        difference, error = self.against(best)
        return -difference < max(2 * error, _LEAST_LEAD)

    def facts(self, best: "ThresholdFit") -> dict[str, Any]:
        difference, error = self.against(best)
        return {
            "nonstationary": self.model.form.nonstationary,
            "filed_anyway": self.model.form.filed_anyway,
            "components": self.model.types.shape[1],
            "prior_doubt": self.model.prior_doubt,
            "elpd": self.elpd,
            "elpd_se": _error_of_sum(self.pointwise),
            "elpd_difference": difference,
            "elpd_difference_se": error,
            "elpd_unreliable_households": self.unreliable,
            "max_rhat": self.max_rhat,
            "min_ess": self.min_ess,
            "chains": self.chains,
            "warmup": self.warmup,
            "sweeps": self.sweeps,
            **{name: asdict(self.quantiles(name)) for name in self.traces},
            "unclaimed_amount": asdict(self.unclaimed_amount),
            "diagnostics": {name: asdict(found) for name, found in self.diagnostics.items()},
            "types": [asdict(kind) for kind in self.types],
            "checks": [_check_facts(check) for check in self.checks],
        }

    def warnings(self) -> list[str]:
        """Warnings about the sampling."""
        name, notes = self.model.form.threshold, []
        advice = f"Run longer than --warmup {self.warmup} --sweeps {self.sweeps}."
        if apart := [q for q, found in self.diagnostics.items() if found.rhat > HIGHEST_RHAT]:
            notes.append(
                f"The {name} model's chains disagree on {listed(apart)}: R-hat reaches "
                f"{self.max_rhat:.3f}, and should be at most {HIGHEST_RHAT}. "
                f"Do not rely on its figures. {advice}"
            )
        elif self.min_ess < LOWEST_ESS:
            notes.append(
                f"The {name} model has only {self.min_ess:.0f} effective draws, and should have "
                f"{LOWEST_ESS:.0f}, so its quantiles are rough. {advice}"
            )
        if is_full(self.model.draws):
            notes.append(
                f"The {name} model uses all {self.model.types.shape[1]} components of its mixture, "
                "so this book may have more types. Raise --max-types."
            )
        return notes


def threshold_fit(
    model: ThresholdModel,
    posterior: PosteriorSample,
    scores: HouseholdScores,
    checks: list[PredictiveCheck],
    unit: float,
) -> ThresholdFit:
    """Gather the results for one threshold, and put them back in the user's money."""
    factor_unit = unit if model.form.threshold == "additive" else 1.0
    scales = {"median_loss": unit, "mean_factor": factor_unit}
    return ThresholdFit(
        model,
        _types(model, unit, factor_unit),
        {name: trace * scales.get(name, 1.0) for name, trace in posterior.traces.items()},
        posterior.diagnoses,
        posterior.chains,
        posterior.warmup,
        posterior.sweeps,
        scores.elpd,
        int((scores.pareto_k > HIGHEST_PARETO_K).sum()),
        tuple(_in_money(check, unit) for check in checks),
        Quantiles.of(scores.totals.unclaimed_amount * unit, model.prior_doubt),
    )


def comparison_warnings(fits: Mapping[str, ThresholdFit], best: str) -> list[str]:
    """Warnings about the choice of the best threshold, and about its fit."""
    notes = []
    for name, fit in fits.items():
        difference, error = fit.against(fits[best])
        if name != best and fit.rivals(fits[best]):
            notes.append(
                f"The claims do not tell the {best} threshold from the {name} one: its lead of "
                f"{-difference:,.1f} in elpd has a standard error of {error:,.1f}. A clear lead "
                f"is twice that, and at least {_LEAST_LEAD:.0f}."
            )
    # Each such household may be out by a few units of elpd, which matters only for a small lead.
    unreliable = max(fit.unreliable for fit in fits.values())
    leads = [fits[best].elpd - fit.elpd for name, fit in fits.items() if name != best]
    if leads and min(leads) < 5 * unreliable:
        notes.append(
            f"The elpd is unreliable for {counted(unreliable, 'household')} that sway the fit "
            f"(Pareto k above {HIGHEST_PARETO_K}), so the comparison is less sure than it looks."
        )
    if failed := fits[best].failed_checks:
        notes.append(
            f"The {best} model fits poorly: it fails {len(failed)} of {len(fits[best].checks)} "
            f"predictive checks ({listed(dict.fromkeys(check.name for check in failed))}). "
            "Its types may reflect that misfit more than behaviour."
        )
    return notes


def _types(model: ThresholdModel, unit: float, factor_unit: float) -> tuple[HouseholdType, ...]:
    found = type_draws(model.draws, model.types)
    return tuple(
        HouseholdType(
            place + 1,
            Quantiles.of(found.share[:, place]),
            Quantiles.of(found.loss_rate[:, place]),
            Quantiles.of(found.factor[:, place] * factor_unit),
            Quantiles.of((1 + found.factor[:, place]) * unit),
            Quantiles.of(found.filed_rate[:, place]),
            Quantiles.of(found.step[:, place]) if model.form.nonstationary and place else None,
        )
        for place in range(model.type_count)
    )


def _in_money(check: PredictiveCheck, unit: float) -> PredictiveCheck:
    if check.name == "median_rise":
        return replace(check, observed=check.observed * unit, replicated=check.replicated * unit)
    if check.name == "small_claim" and check.level is not None:
        return replace(check, level=float(f"{check.level * unit:.12g}"))
    return check


def _check_facts(check: PredictiveCheck) -> dict[str, Any]:
    return {
        "check": check.name,
        "level": check.level,
        "observed": check.observed,
        "simulated": asdict(Quantiles.of(check.replicated)) if len(check.replicated) else None,
        "p_value": check.p_value,
    }


def _error_of_sum(values: Floats) -> float:
    return float(np.sqrt(len(values) * values.var(ddof=1))) if len(values) > 1 else np.nan
