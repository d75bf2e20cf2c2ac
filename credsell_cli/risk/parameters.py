"""Parameter files: a risk model, and the few facts about its book that scoring needs."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.core.errors import DataError
from credsell_cli.panel.period_length import MOST_PER_YEAR, periods_per_year
from credsell_cli.risk.claim_sizes import ClaimSizes
from credsell_cli.risk.protocol import RiskModel
from credsell_cli.risk.registry import MODELS, model_named
from credsell_cli.tables.model_files import ModelSource, covariance, load_model_file, numbers

FORMAT = 2
"""The newest format. A file has the oldest format whose readers would give the same scores."""


@dataclass(frozen=True)
class Parameters:
    """A risk model, with optional figures by product.

    `mean_expected` is the expected claims per held period. `flat_frequency` is the claims per
    unit of exposure that stood in for a tariff, if one did. `claim_sizes` come from a fit with
    costs. `shared_error` is the covariance of every product's level and then every product's
    slope (see `error_loadings`); it is None for a file typed by hand or fitted before it was kept.
    `periods_per_year` is None where the labels of the periods did not show it.
    """

    model: RiskModel
    mean_expected: Floats | None = None
    flat_frequency: Floats | None = None
    claim_sizes: ClaimSizes | None = None
    shared_error: Floats | None = None
    periods_per_year: int | None = 1

    def error_loadings(
        self, product: str, risk_profile: Floats, claims_cost: Floats, *, costed: bool = False
    ) -> Floats:
        """How the cost of some prospects' claims moves with independent standard normal errors.

        A prospect scored p truly has a mean of p + level + slope x (p - collective).
        `claims_cost` is each one's expected cost as scored: by `cost_profile` if `costed`.
        Loadings add over products and prospects, and their squares then sum to a variance.
        """
        assert self.shared_error is not None
        k, size = self.model.products.index(product), len(self.model.products)
        sizes = self.claim_sizes if costed else None
        per_profile = ratio(claims_cost, risk_profile) * (1 + (sizes.exponent[k] if sizes else 0))
        moved = per_profile.sum(), per_profile @ (risk_profile - self.model.collective[k])
        loadings = np.zeros((2, 2 * size))
        loadings[0] = moved @ _square_root(self.shared_error)[[k, size + k]]
        if sizes and sizes.error is not None:
            logs = np.log(np.where(risk_profile > 0, risk_profile, 1.0))
            moved = claims_cost.sum(), claims_cost @ logs
            loadings[1] = moved @ _square_root(sizes.error)[[k, size + k]]
        return loadings.ravel()

    def to_document(self) -> dict[str, Any]:
        figures = {
            "mean_expected": self.mean_expected,
            "flat_frequency": self.flat_frequency,
            "shared_error": self.shared_error,
        }
        return {
            "format": 2 if self.claim_sizes else self.model.format,
            "model": self.model.name,
            **self.model.to_document(),
            **(self.claim_sizes.to_document() if self.claim_sizes else {}),
            **{key: values.tolist() for key, values in figures.items() if values is not None},
            **({} if self.periods_per_year == 1 else {"periods_per_year": self.periods_per_year}),
        }


def _square_root(matrix: Floats) -> Floats:
    """R with R R' = `matrix`, taken at unit diagonal since the entries differ vastly in scale."""
    spread = np.sqrt(matrix.diagonal())
    values, vectors = np.linalg.eigh(ratio(matrix, np.outer(spread, spread)))
    return spread[:, None] * vectors * np.sqrt(values.clip(0))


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

    size, sizes, error = len(model.products), None, None
    if any(document.get(key) is not None for key in ("size_level", "size_exponent")):
        sizes = ClaimSizes.from_document(document, size)
    if document.get("shared_error") is not None:
        error = covariance(document, "shared_error", 2 * size)
    means, frequency = figures("mean_expected"), figures("flat_frequency")
    return Parameters(model, means, frequency, sizes, error, _periods_per_year(document))


def _periods_per_year(document: Mapping[str, Any]) -> int | None:
    """Without the key, a fitted file's first and last period tell. A typed file's are years."""
    if "periods_per_year" in document:
        count = document["periods_per_year"]
        if count is not None and (type(count) is not int or not 1 <= count <= MOST_PER_YEAR):
            raise DataError(f"'periods_per_year' must be a whole number from 1 to {MOST_PER_YEAR}")
        return count
    provenance = document.get("provenance")
    if not isinstance(provenance, Mapping) or "last_period" not in provenance:
        return 1
    first, last = (
        periods_per_year([str(provenance.get(key))]) for key in ("first_period", "last_period")
    )
    return first if first == last else None
