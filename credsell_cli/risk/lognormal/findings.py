"""From a history to estimates a user can read: what the data support, and how firmly."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.errors import counted, listed
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal.coordinates import LARGEST_VARIANCE, jacobian
from credsell_cli.risk.lognormal.fitting import LikelihoodFit, fit_apart, fit_together
from credsell_cli.risk.options import FitOptions

# A variance, eigenvalue or correlation this near its limit is taken to be on it.
_EDGE = 1e-3


@dataclass(frozen=True)
class ParameterValues:
    """One number for each parameter: its estimate, or its standard error."""

    collective: Floats
    log_variance: Floats
    correlation: Floats
    household_correlation: float

    @classmethod
    def unflattened(cls, flat: Floats, fitted: Flags, filler: float) -> Self:
        """Spread `FreeParameters.published` over all products, with `filler` for the unfitted."""
        size = int(fitted.sum())
        collective, log_variance = np.full((2, len(fitted)), filler)
        collective[fitted], log_variance[fitted] = flat[:size], flat[size : 2 * size]
        correlation = np.full((len(fitted), len(fitted)), filler)
        correlation[np.ix_(fitted, fitted)] = flat[2 * size : -1].reshape(size, size)
        return cls(collective, log_variance, correlation, float(flat[-1]))


@dataclass(frozen=True)
class Support:
    """Which parameters the data can tell: products with claims, pairs and households."""

    fitted: Flags
    pairs: Flags
    shared_households: int
    households: bool


@dataclass(frozen=True)
class Findings:
    """`known` marks the correlations that were estimated."""

    values: ParameterValues
    errors: ParameterValues
    known: Flags
    signal_p_value: float | None
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]


def investigate(history: History, options: FitOptions) -> Findings:
    """Fit what can be fitted, and say what was not."""
    support = _support(history, options)
    fitted = support.fitted
    part = History(
        tuple(_names(history, fitted)),
        history.claims[fitted],
        history.expected[fitted],
        history.households,
    )
    apart = fit_apart(part, options)
    free = support.pairs[np.ix_(fitted, fitted)]
    joint = fit_together(part, apart, free, support.households, options) if apart else None

    flat = joint.coordinates.published(joint.point) if joint else np.zeros(1)
    raw = ParameterValues.unflattened(flat, fitted, 0.0)
    values = _tidied(raw, history, support, options)
    varies = values.log_variance > 0
    known = support.pairs & np.outer(varies, varies)
    errors = _standard_errors(joint, values, support, known, options)
    boundary = _boundary(history, values, support)
    pairs = int(np.triu(support.pairs, 1).sum())
    test = _independence_test(joint, pairs + support.households)
    # A product without claims adds the Poisson probability of none.
    silent = -values.collective[~fitted] @ _totals(history.expected[~fitted])
    diagnostics = {
        "log_likelihood": (joint.log_likelihood if joint else 0.0) + float(silent),
        "converged": joint is None or joint.converged,
        "iterations": joint.iterations if joint else 0,
        "boundary": boundary,
        "standard_errors": vars(errors),
        "independence_test": test,
        "free_parameters": len(joint.point) if joint else 0,
        "shared_households": support.shared_households,
        "household_correlation_estimated": support.households,
        "unit_collective": options.unit_collective,
    }
    warnings = (
        *_gaps(history, values, support, options),
        *_numerical_warnings(joint, apart),
        *boundary,
    )
    return Findings(
        values, errors, known, test["p_value"] if pairs else None, diagnostics, warnings
    )


def _names(history: History, chosen: Flags) -> list[str]:
    return [history.products[k] for k in np.flatnonzero(chosen)]


def _totals(cells: Floats) -> Floats:
    """Each row's sum, the same to the last bit in any order of customers."""
    return np.sort(cells, axis=1).sum(axis=1)


def _support(history: History, options: FitOptions) -> Support:
    fitted = np.count_nonzero((history.claims > 0) & (history.expected > 0), axis=1) > 0
    held = (history.expected > 0) & fitted[:, None]
    joint_holders = np.array([np.count_nonzero(held & row, axis=1) for row in held])
    enough = max(options.min_joint_holders, 1)
    shared = 0
    if history.households is not None:
        _, sizes = np.unique(history.households[held.any(axis=0)], return_counts=True)
        shared = int((sizes > 1).sum())
    return Support(fitted, (joint_holders >= enough) | np.diag(fitted), shared, shared >= enough)


def _tidied(
    raw: ParameterValues, history: History, support: Support, options: FitOptions
) -> ParameterValues:
    """Put values that the barrier held just off zero on it, and fill in those not fitted."""
    collective = raw.collective.copy()
    unseen = 0.5 / (0.5 + _totals(history.expected[~support.fitted]))
    collective[~support.fitted] = 1.0 if options.unit_collective else unseen
    # With many claims per holder, even a tiny variance moves the scores.
    holders = np.maximum(np.count_nonzero(history.expected, axis=1), 1)
    varies = raw.log_variance * np.maximum(history.claims.sum(axis=1) / holders, 1.0) > _EDGE
    shared = raw.household_correlation
    household = shared if shared > _EDGE and varies.any() else 0.0
    correlation = np.where(np.outer(varies, varies), raw.correlation.clip(-1, 1), household)
    np.fill_diagonal(correlation, 1.0)
    return ParameterValues(collective, raw.log_variance * varies, correlation, household)


def _standard_errors(
    joint: LikelihoodFit | None,
    values: ParameterValues,
    support: Support,
    known: Flags,
    options: FitOptions,
) -> ParameterValues:
    """By the delta method from the inverse information; NaN for what is fixed or undetermined."""
    flat = np.full(1, np.nan)
    if joint is not None:
        slopes = jacobian(joint.coordinates.published, joint.point)
        ridge = np.diag(1e-9 + 1e-12 * np.diag(joint.information))
        flat = np.sqrt(
            np.abs((slopes.T * np.linalg.solve(joint.information + ridge, slopes.T)).sum(0))
        )
        flat[flat > 1e3] = np.nan
    errors = ParameterValues.unflattened(flat, support.fitted, np.nan)
    return ParameterValues(
        errors.collective * (np.nan if options.unit_collective else 1.0),
        np.where(values.log_variance > 0, errors.log_variance, np.nan),
        np.where(known & ~np.eye(len(known), dtype=bool), errors.correlation, np.nan),
        errors.household_correlation if values.household_correlation > 0 else np.nan,
    )


def _independence_test(joint: LikelihoodFit | None, freedom: int) -> dict[str, Any]:
    """The likelihood ratio against no correlation between products or between members."""
    from scipy.special import chdtrc

    if joint is None or not freedom:
        return {"statistic": None, "degrees_of_freedom": 0, "p_value": None}
    statistic = max(0.0, 2 * joint.gain)
    p_value = float(chdtrc(freedom, statistic))
    return {"statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value}


def _boundary(history: History, values: ParameterValues, support: Support) -> list[str]:
    statements = []
    variance, household = values.log_variance, values.household_correlation
    varies = variance > 0
    if flat := _names(history, support.fitted & ~varies):
        statements.append(
            f"The variance of {listed(flat)} is on its boundary of 0: claims vary no more than "
            "chance explains, so every customer gets the collective there."
        )
    if extreme := _names(history, variance > LARGEST_VARIANCE * (1 - _EDGE)):
        statements.append(
            f"The variance of {listed(extreme)} is on its upper boundary: very few customers "
            "have nearly all the claims. Check their expected claims before using the scores."
        )
    if support.households and varies.any() and household == 0:
        statements.append(
            "The household correlation is on its boundary of 0: members are no more alike than "
            "strangers, so each is scored alone."
        )
    personal = values.correlation[np.ix_(varies, varies)] - household
    if household > 1 - _EDGE:
        statements.append(
            "The household correlation is on its boundary of 1: the data cannot tell members' "
            "profiles apart."
        )
    elif varies.any() and np.linalg.eigvalsh(personal)[0] < _EDGE:
        statements.append(
            "The correlations are on their boundary: one product's profile follows exactly from "
            f"the others'{' and the household' if household else ''}. Scores are valid, but the "
            "standard errors are only a guide."
        )
    return statements


def _gaps(
    history: History, values: ParameterValues, support: Support, options: FitOptions
) -> list[str]:
    """Warnings about parameters that were set, not estimated."""
    warnings = [
        f"{history.products[k]} has no claims, so it was not fitted: every customer gets a "
        f"profile of {values.collective[k]:.3g} there."
        for k in np.flatnonzero(~support.fitted)
    ]
    thin = np.argwhere(np.triu(np.outer(support.fitted, support.fitted) & ~support.pairs))
    if len(thin):
        pairs = listed(f"{history.products[k]} with {history.products[j]}" for k, j in thin)
        setting = "the household correlation" if values.household_correlation else "0"
        warnings.append(
            f"Too few customers (under {max(options.min_joint_holders, 1)}) hold {pairs} to "
            f"estimate a correlation; it is set to {setting}."
        )
    if history.households is not None and not support.households:
        warnings.append(
            "The household correlation is set to 0: too few households "
            f"({support.shared_households}) have two members with a history to estimate it."
        )
    return warnings


def _numerical_warnings(joint: LikelihoodFit | None, apart: list[LikelihoodFit]) -> list[str]:
    """Warnings about the computation itself."""
    warnings = []
    if joint and not joint.converged:
        warnings.append(
            f"The fit did not converge in {counted(joint.iterations, 'step')}: the estimates may "
            "be short of the maximum. Try fewer products, or the credibility model."
        )
    elif not all(estimate.converged for estimate in apart):
        warnings.append(
            "The fit under independence did not converge, so the test may overstate the evidence."
        )
    if joint and joint.unsettled:
        warnings.append(
            f"The likelihood of {counted(joint.unsettled, 'household')} had not settled at the "
            "finest integration rule, so the estimates are approximate."
        )
    return warnings
