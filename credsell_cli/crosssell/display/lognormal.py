"""The lognormal model's own part of the fit-params summary."""

import math

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import Grid, number
from credsell_cli.risk.lognormal import Lognormal
from credsell_cli.risk.protocol import Fit


def parameter_grids(fit: Fit) -> list[Grid]:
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
    return [Grid("Risk profiles", headers, rows, note)]


def fit_notes(fit: Fit) -> list[str]:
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


def _model(fit: Fit) -> Lognormal:
    assert isinstance(fit.parameters, Lognormal)
    return fit.parameters
