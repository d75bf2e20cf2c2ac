"""What every risk model takes and gives.

A model is a frozen parameter class with the methods of `RiskModel`, listed in `registry`.
Arrays hold products on the first axis and customers on the last.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.shared_error import ProfileMoments
from credsell_cli.risk.shocks import ShockFinding


@dataclass(frozen=True)
class Posterior:
    """Estimated risk profiles and their squared errors, both (targets, customers).

    `floored` marks estimates that were raised to the model's lowest allowed value.
    """

    mean: Floats
    variance: Floats
    floored: Flags | None = None


@dataclass(frozen=True)
class Fit:
    """Fitted parameters, with how far they can be trusted.

    `correlation` and `correlation_se` are (products, products), NaN where unknown.
    `signal_p_value` tests that no two products are related; None if no pair can be tested.
    `diagnostics` holds the model's own findings, as they go into the parameter file.
    A model gives its `shared_error` (see that module), or else the `moments` that it follows from.
    """

    parameters: "RiskModel"
    correlation: Floats
    correlation_se: Floats
    signal_p_value: float | None
    diagnostics: Mapping[str, Any]
    warnings: tuple[str, ...]
    shocks: ShockFinding = field(default_factory=ShockFinding)
    shared_error: Floats | None = None
    moments: ProfileMoments | None = None

    def error_in(self, book: Summable) -> Floats | None:
        """The shared error of the scores of the book that was fitted."""
        return self.moments.shared_error(book) if self.moments else self.shared_error


class RiskModel(Protocol):
    """The parameters of a model of customers' hidden risk profiles."""

    name: ClassVar[str]
    uses_households: ClassVar[bool]
    needs_counts: ClassVar[bool]

    @property
    def products(self) -> tuple[str, ...]: ...

    @property
    def collective(self) -> Floats: ...

    @property
    def needs_rows(self) -> bool:
        """Whether scoring needs the history period by period."""

    @property
    def format(self) -> int:
        """The oldest format of parameter file that gives the same scores."""

    @classmethod
    def fit(cls, history: History, options: FitOptions) -> Fit:
        """Estimate the parameters of `history.products`."""

    @classmethod
    def fit_in_parts(cls, book: Summable, options: FitOptions) -> Fit:
        """The same, for a book that may be in shards or on a cluster."""

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        """Read a parameter file's keys, raising DataError on any that is wrong."""

    def to_document(self) -> dict[str, Any]:
        """The parameter file's keys, other than `format` and `model`."""

    def posterior(
        self, history: History, mixes: Sequence[Floats], progress: Progress = no_progress
    ) -> Posterior:
        """Estimate, for each mix, the weighted sum of every customer's profiles.

        A mix is (products, 1), or (products, customers) where weights differ by customer.
        `history.products` equals `self.products`.
        """


def single(products: int, target: int) -> Floats:
    """The mix that picks one product."""
    return np.eye(products)[:, [target]]


def prospect_profiles(model: RiskModel, history: History, target: int) -> Floats:
    """Everyone's profile in one product as if nobody held it, so from the others alone."""
    size = len(history.products)
    others = history.only(np.arange(size)[:, None] != target)
    return model.posterior(others, [single(size, target)]).mean[0]
