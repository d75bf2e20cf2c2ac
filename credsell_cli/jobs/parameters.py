"""Parameter files: a risk model, and the few facts about its book that scoring needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from credsell_cli.errors import DataError, listed
from credsell_cli.models import documents
from credsell_cli.models.arrays import Floats
from credsell_cli.models.registry import MODELS, model_named
from credsell_cli.models.risk import RiskModel
from credsell_cli.tables.documents import load_document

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


@runtime_checkable
class Fitted(Protocol):
    """The result of a fit."""

    @property
    def parameters(self) -> Parameters: ...


ParameterSource = Parameters | Fitted | Mapping[str, Any] | str | Path


def load_parameters(source: ParameterSource) -> Parameters:
    """Read and check a parameter file, given by name or as its parsed content."""
    if isinstance(source, Parameters):
        return source
    if isinstance(source, Fitted):
        return source.parameters
    if isinstance(source, Mapping):
        document, name = source, "the parameters"
    else:
        document, name = load_document(source, newest_format=FORMAT), str(source)
    try:
        return _from_document(document)
    except DataError as error:
        raise DataError(
            f"{name}: {error}.\nMend the file, or make a new one with credsell fit-params."
        ) from error


def _from_document(document: Mapping[str, Any]) -> Parameters:
    if document.get("format", FORMAT) != FORMAT:
        raise DataError(f"format {document['format']} is not one that this credsell reads")
    name = document.get("model")
    if not isinstance(name, str) or name not in MODELS:
        raise DataError(f"'model' is {name!r}; it must be one of {listed(MODELS)}")
    model = model_named(name).from_document(document)

    def figures(key: str) -> Floats | None:
        if document.get(key) is None:
            return None
        values = documents.numbers(document, key, (len(model.products),), low=0)
        if not values.all():
            raise DataError(f"'{key}' must be above zero")
        return values

    return Parameters(model, figures("mean_expected"), figures("flat_frequency"))
