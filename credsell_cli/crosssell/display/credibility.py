"""The credibility model's part of the `fit-params` summary."""

from credsell_cli.display.summary import Grid, number
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.protocol import Fit


def parameter_grids(fit: Fit) -> list[Grid]:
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


def fit_notes(fit: Fit) -> list[str]:
    repairs = len(fit.diagnostics["repairs"])
    return [f"Repairs made: {repairs}, each given as a warning." if repairs else "No repairs made."]
