"""From a book to estimates a user can read: what the data support, and how firmly."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.errors import counted, listed
from credsell_cli.panel.sums import Summable, Totals
from credsell_cli.risk.lognormal.coordinates import LARGEST_VARIANCE, jacobian
from credsell_cli.risk.lognormal.fitting import LikelihoodFit, fit_models
from credsell_cli.risk.lognormal.passes import Passes, Sample
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.shared_error import ProfileMoments

# A variance, eigenvalue or correlation this near its limit is taken to be on it.
_EDGE = 1e-3


@dataclass(frozen=True)
class ParameterValues:
    """One number for each parameter: its estimate, or its standard error."""

    collective: Floats
    log_variance: Floats
    shock_variance: Floats
    correlation: Floats
    household_correlation: float

    @classmethod
    def unflattened(cls, flat: Floats, fitted: Flags, filler: float) -> Self:
        """Spread `FreeParameters.published` over all products, with `filler` for the unfitted."""
        size = int(fitted.sum())
        by_product = np.full((3, len(fitted)), filler)
        by_product[:, fitted] = flat[: 3 * size].reshape(3, size)
        correlation = np.full((len(fitted), len(fitted)), filler)
        correlation[np.ix_(fitted, fitted)] = flat[3 * size : -1].reshape(size, size)
        collective, log_variance, shock_variance = by_product
        return cls(collective, log_variance, shock_variance, correlation, float(flat[-1]))


@dataclass(frozen=True)
class Support:
    """Which parameters the data can tell: products with claims, pairs and households."""

    fitted: Flags
    pairs: Flags
    shared_households: int
    households: bool
    has_household_ids: bool


@dataclass(frozen=True)
class Findings:
    """`known` marks the correlations that were estimated, and `fitted` the products.

    `shocks` is the covariance of log shocks. `sample` has the fitted products, if there are any.
    """

    values: ParameterValues
    errors: ParameterValues
    shocks: Floats | None
    known: Flags
    fitted: Flags
    sample: Sample | None
    moments: ProfileMoments | None
    signal_p_value: float | None
    diagnostics: dict[str, Any]
    warnings: tuple[str, ...]


def investigate(book: Summable, shocks: bool, options: FitOptions) -> Findings:
    """Fit what can be fitted, and say what was not."""
    products, totals = book.products, book.totals
    fitted = totals.claims > 0
    passes = Passes.over(book, fitted, shocks)
    support = _support(totals, fitted, passes, options)
    joint = apart = shock = None
    if fitted.any():
        ratio, cells = totals.claims[fitted] / totals.expected[fitted], np.ix_(fitted, fitted)
        free = support.pairs[cells]
        joint, apart = fit_models(passes, ratio, free, support.households, shocks, options)
        if shocks:
            shock = np.zeros(support.pairs.shape)
            shock[cells] = joint.coordinates.prior(joint.point).shock

    flat = joint.coordinates.published(joint.point) if joint else np.zeros(1)
    values = _tidied(ParameterValues.unflattened(flat, fitted, 0.0), totals, support, options)
    varies = values.log_variance > 0
    known = support.pairs & np.outer(varies, varies)
    errors = _standard_errors(joint, values, support, known, options)
    boundary = _boundary(products, values, support)
    pairs = int(np.triu(support.pairs, 1).sum())
    tested = apart if options.standard_errors else None
    test = _independence_test(joint, tested, pairs + support.households)
    # A product without claims adds the Poisson probability of none.
    silent = -values.collective[~fitted] @ totals.expected[~fitted]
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
    gaps = _gaps(products, values, support, options)
    return Findings(
        values=values,
        errors=errors,
        shocks=shock,
        known=known,
        fitted=fitted,
        sample=passes.sample if joint else None,
        moments=_moments(joint, values, fitted) if joint and options.standard_errors else None,
        signal_p_value=test["p_value"] if pairs else None,
        diagnostics=diagnostics,
        warnings=(*gaps, *_numerical_warnings(joint, tested), *boundary),
    )


def _names(products: tuple[str, ...], chosen: Flags) -> list[str]:
    return [products[k] for k in np.flatnonzero(chosen)]


def _support(totals: Totals, fitted: Flags, passes: Passes, options: FitOptions) -> Support:
    enough = options.min_joint_holders
    pairs = (totals.joint_holders >= enough) & np.outer(fitted, fitted) | np.diag(fitted)
    return Support(fitted, pairs, passes.shared, passes.shared >= enough, passes.has_households)


def _tidied(
    raw: ParameterValues, totals: Totals, support: Support, options: FitOptions
) -> ParameterValues:
    """Put values that the barrier held just off zero on it, and fill in those not fitted."""
    collective = raw.collective.copy()
    unseen = 0.5 / (0.5 + totals.expected[~support.fitted])
    collective[~support.fitted] = 1.0 if options.unit_collective else unseen
    # With many claims per holder, even a tiny variance moves the scores.
    varies = raw.log_variance * np.maximum(totals.claims / totals.holders.clip(1), 1.0) > _EDGE
    shared = raw.household_correlation
    household = shared if shared > _EDGE and varies.any() else 0.0
    correlation = np.where(np.outer(varies, varies), raw.correlation.clip(-1, 1), household)
    np.fill_diagonal(correlation, 1.0)
    variance = raw.log_variance * varies
    return ParameterValues(collective, variance, raw.shock_variance, correlation, household)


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
        np.where(values.shock_variance > _EDGE, errors.shock_variance, np.nan),
        np.where(known & ~np.eye(len(known), dtype=bool), errors.correlation, np.nan),
        errors.household_correlation if values.household_correlation > 0 else np.nan,
    )


def _moments(joint: LikelihoodFit, values: ParameterValues, fitted: Flags) -> ProfileMoments:
    """The mean and covariance of the lasting profiles themselves, and their errors."""

    def moments(point: Floats) -> Floats:
        prior = joint.coordinates.prior(point)
        mean = prior.collective
        return np.r_[mean, (np.outer(mean, mean) * (np.exp(prior.covariance) - 1)).ravel()]

    # The ridge bounds the error of what the data leave undetermined.
    root = np.linalg.cholesky(joint.information + np.diag(1 + 1e-9 * np.diag(joint.information)))
    estimated = np.r_[fitted, np.outer(fitted, fitted).ravel()]
    errors, flat = np.zeros((len(estimated), len(root))), np.zeros(len(estimated))
    errors[estimated] = np.linalg.solve(root, jacobian(moments, joint.point).T).T
    flat[estimated] = moments(joint.point)
    return ProfileMoments(values.collective, flat[len(fitted) :].reshape(len(fitted), -1), errors)


def _independence_test(
    joint: LikelihoodFit | None, apart: LikelihoodFit | None, freedom: int
) -> dict[str, Any]:
    """The likelihood ratio against no correlation between products or between members."""
    from scipy.special import chdtrc

    if joint is None or apart is None or not freedom:
        return {"statistic": None, "degrees_of_freedom": 0, "p_value": None}
    statistic = max(0.0, 2 * (joint.log_likelihood - apart.log_likelihood))
    p_value = float(chdtrc(freedom, statistic))
    return {"statistic": statistic, "degrees_of_freedom": freedom, "p_value": p_value}


def _boundary(products: tuple[str, ...], values: ParameterValues, support: Support) -> list[str]:
    statements = []
    variance, household = values.log_variance, values.household_correlation
    varies = variance > 0
    if flat := _names(products, support.fitted & ~varies):
        statements.append(
            f"The variance of {listed(flat)} is on its boundary of 0: claims vary no more than "
            "chance explains, so every customer gets the collective there."
        )
    if extreme := _names(products, variance > LARGEST_VARIANCE * (1 - _EDGE)):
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
    products: tuple[str, ...], values: ParameterValues, support: Support, options: FitOptions
) -> list[str]:
    """Warnings about parameters that were set, not estimated."""
    warnings = [
        f"{products[k]} has no claims, so it was not fitted: every customer gets a "
        f"profile of {values.collective[k]:.3g} there."
        for k in np.flatnonzero(~support.fitted)
    ]
    thin = np.argwhere(np.triu(np.outer(support.fitted, support.fitted) & ~support.pairs))
    if len(thin):
        pairs = listed(f"{products[k]} with {products[j]}" for k, j in thin)
        setting = "the household correlation" if values.household_correlation else "0"
        warnings.append(
            f"Too few customers (under {options.min_joint_holders}) hold {pairs} to "
            f"estimate a correlation; it is set to {setting}."
        )
    if support.has_household_ids and not support.households:
        warnings.append(
            "The household correlation is set to 0: too few households "
            f"({support.shared_households}) have two members with a history to estimate it."
        )
    return warnings


def _numerical_warnings(joint: LikelihoodFit | None, apart: LikelihoodFit | None) -> list[str]:
    """Warnings about the computation itself."""
    warnings = []
    if joint and not joint.converged:
        warnings.append(
            f"The fit did not converge in {counted(joint.iterations, 'step')}: the estimates may "
            "be short of the maximum. Try fewer products, or the credibility model."
        )
    elif apart and not apart.converged:
        warnings.append(
            "The fit under independence did not converge, so the test may overstate the evidence."
        )
    return warnings
