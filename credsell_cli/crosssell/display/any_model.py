"""The parameters of a risk model that has no display module of its own."""

import numpy as np

from credsell_cli.display.summary import Grid, number
from credsell_cli.risk.protocol import Fit


def parameter_grids(fit: Fit) -> list[Grid]:
    """A column for each parameter that has one value per product."""
    products = fit.parameters.products
    columns = {
        key: values
        for key, values in fit.parameters.to_document().items()
        if key != "products" and np.shape(values) == (len(products),)
    }
    rows = [[name, *(number(c[k]) for c in columns.values())] for k, name in enumerate(products)]
    return [Grid("Parameters", ["product", *columns], rows)]


def fit_notes(fit: Fit) -> list[str]:
    return []
