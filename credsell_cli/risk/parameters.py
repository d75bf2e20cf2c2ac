"""Parameter files: a risk model, and the few facts about its book that scoring needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError
from credsell_cli.risk.protocol import RiskModel
from credsell_cli.risk.registry import MODELS, model_named
from credsell_cli.tables.model_files import ModelSource, load_model_file, numbers

FORMAT = 1


@dataclass(frozen=True)
class Parameters:
    """A risk model, with optional figures by product.

    `mean_expected` is the expected claims per held period. `flat_frequency` is the claims per
    unit of exposure that stood in for a tariff, if one did.
    """

    model: RiskModel
    mean_expected: Floats | None = None
    flat_frequency: Floats | None = None

    def to_document(self) -> dict[str, Any]:
        figures = {"mean_expected": self.mean_expected, "flat_frequency": self.flat_frequency}
        return {
            "format": FORMAT,
            "model": self.model.name,
            **self.model.to_document(),
            **{key: values.tolist() for key, values in figures.items() if values is not None},
        }


def load_parameters(source: ModelSource) -> Parameters:
    """Read and check the parameters of a risk model.

    Parameters
    ----------
    source
        The name of a parameter file, its content as a dictionary, or the result of `fit_params`.

    Returns
    -------
    Parameters
        `model` holds the products and their parameters, and `to_document()` the file's content.

    Examples
    --------
    >>> credsell.load_parameters("sample_data/pechon_parameters.json").model.products
    ('tpl', 'md', 'both')
    """
    if isinstance(loaded := getattr(source, "parameters", source), Parameters):
        return loaded
    return load_model_file(
        source, _from_document, models=MODELS, newest_format=FORMAT, made_by="fit-params"
    )


def _from_document(document: Mapping[str, Any]) -> Parameters:
    model = model_named(document["model"]).from_document(document)

    def figures(key: str) -> Floats | None:
        if document.get(key) is None:
            return None
        values = numbers(document, key, (len(model.products),), low=0)
        if not values.all():
            raise DataError(f"'{key}' must be above zero")
        return values

    return Parameters(model, figures("mean_expected"), figures("flat_frequency"))
