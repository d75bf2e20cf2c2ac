"""Each risk model's own part of the `fit-params` summary."""

import math
from typing import TYPE_CHECKING, cast

import numpy as np

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Grid, number
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.protocol import Fit

if TYPE_CHECKING:
    from credsell_cli.risk.lognormal import Lognormal


def describe_parameters(fit: Fit) -> tuple[list[Grid], list[str]]:
    """Tables of the fitted parameters, and notes on them."""
    if isinstance(fit.parameters, Credibility):
        return _credibility_grids(fit), _credibility_notes(fit)
    if fit.parameters.name == "lognormal":
        return _lognormal_grids(fit), _lognormal_notes(fit)
    return _plain_grids(fit), []


def _plain_grids(fit: Fit) -> list[Grid]:
    """A column for each parameter that has one value per product."""
    products = fit.parameters.products
    columns = {
        key: values
        for key, values in fit.parameters.to_document().items()
        if key != "products" and np.shape(values) == (len(products),)
    }
    rows = [[name, *(number(c[k]) for c in columns.values())] for k, name in enumerate(products)]
    return [Grid("Parameters", ["product", *columns], rows)]


def _credibility_grids(fit: Fit) -> list[Grid]:
    model = fit.parameters
    assert isinstance(model, Credibility)
    rows = [
        [
            name,
            number(model.collective[k]),
            number(model.within[k]),
            number(model.between[k, k]),
            number(fit.diagnostics["between_se"][k, k]),
        ]
        for k, name in enumerate(model.products)
    ]
    return [Grid("Parameters", ["product", "collective", "within", "between", "its s.e."], rows)]


def _credibility_notes(fit: Fit) -> list[str]:
    repairs = len(fit.diagnostics["repairs"])
    return [f"Repairs made: {repairs}, each given as a warning." if repairs else "No repairs made."]


def _lognormal_grids(fit: Fit) -> list[Grid]:
    """Each product's collective and variance, with their standard errors."""
    model, errors = _model(fit), fit.diagnostics["standard_errors"]
    rows = [
        [
            product,
            number(model.collective[k]),
            number(errors["collective"][k]),
            number(model.log_variance[k]),
            number(errors["log_variance"][k]),
            number(math.sqrt(math.expm1(model.log_variance[k])), 2),
        ]
        for k, product in enumerate(model.products)
    ]
    note = "Spread is the standard deviation of customers' profiles over their mean."
    if fit.diagnostics["unit_collective"]:
        note += " The collective was fixed at 1."
    headers = ["product", "collective", "s.e.", "log variance", "s.e.", "spread"]
    if model.log_shocks is not None:
        headers += ["shock", "s.e."]
        note += " Shock is the log variance of what passes with each period; scores leave it out."
        shocks = zip(rows, model.log_shocks.diagonal(), errors["shock_variance"], strict=True)
        for row, variance, error in shocks:
            row += [number(variance), number(error)]
    return [Grid("Risk profiles", headers, rows, note), *_balance_grids(fit)]


def _balance_grids(fit: Fit) -> list[Grid]:
    """The average factor on each product's scores, by the history that they are from."""
    before = fit.diagnostics["scores_over_claims_before_balance"]
    if before is None:
        return []
    rows = [
        [product, *(number(1 / levels[k]) for levels in before.values())]
        for k, product in enumerate(fit.parameters.products)
    ]
    note = (
        "Scores are multiplied by these on average, so that they add up to the book's claims. "
        "A factor far from 1 means that risk is not lognormal. --no-balance leaves them out."
    )
    headers = ["product", *(source.replace("_", " ") for source in before)]
    return [Grid("Balance factors, by what a score is from", headers, rows, note)]


def _lognormal_notes(fit: Fit) -> list[str]:
    """The household correlation, the state of the fit and the test against independence."""
    found = fit.diagnostics
    notes = [_households(fit)]
    state = "converged" if found["converged"] else "did not converge"
    edge = ", on a boundary (see the warnings)" if found["boundary"] else ""
    notes.append(
        f"Log-likelihood {found['log_likelihood']:z,.1f}; the fit {state} in "
        f"{counted(found['iterations'], 'step')}{edge}."
    )
    test = found["independence_test"]
    if test["p_value"] is not None:
        chance = "p < 0.001" if test["p_value"] < 0.001 else f"p = {test['p_value']:.3f}"
        freedom = counted(test["degrees_of_freedom"], "degree of freedom", "degrees of freedom")
        notes.append(
            f"Independence is {'rejected' if test['p_value'] < 0.05 else 'not rejected'}: "
            f"likelihood ratio {number(test['statistic'], 1)} on {freedom}, {chance}."
        )
    return notes


def _households(fit: Fit) -> str:
    found = fit.diagnostics
    if not found["household_correlation_estimated"]:
        return "No household correlation was estimated: each customer is scored alone."
    error = found["standard_errors"]["household_correlation"]
    return (
        f"Household correlation {number(_model(fit).household_correlation)} "
        f"(s.e. {number(error)}), from {counted(found['shared_households'], 'shared household')}."
    )


def _model(fit: Fit) -> "Lognormal":
    return cast("Lognormal", fit.parameters)
