"""The credibility model's parameters, and the profiles they give."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.core.errors import DataError, counted
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import InMemory, Summable, customer_blocks
from credsell_cli.risk.credibility.estimate import estimate
from credsell_cli.risk.credibility.linear import update
from credsell_cli.risk.credibility.repair import correlation_of
from credsell_cli.risk.protocol import Fit, FitOptions, Posterior
from credsell_cli.tables import model_files

FLOOR = 0.01
"""The lowest profile, as a share of the product's collective mean (of 1, if that is zero)."""
PRINTING_SLACK = 0.005
"""A matrix typed from a paper may just miss being semi-definite, as Thuring's does by 0.0008."""


@dataclass(frozen=True)
class Credibility:
    """Profiles have mean `collective` and covariance `between`. Given a profile, the ratio of
    claims to expected claims has variance `within` / expected.
    """

    products: tuple[str, ...]
    collective: Floats
    within: Floats
    between: Floats

    name: ClassVar[str] = "credibility"
    uses_households: ClassVar[bool] = False
    needs_counts: ClassVar[bool] = False

    @classmethod
    def fit(cls, history: History, options: FitOptions) -> Fit:
        return cls.fit_in_parts(InMemory(history), options)

    @classmethod
    def fit_in_parts(cls, book: Summable, options: FitOptions) -> Fit:
        """The same fit from sums alone, for a book that is not in memory."""
        found = estimate(book, options)
        return Fit(
            parameters=cls(book.products, found.collective, found.within, found.between),
            correlation=found.correlation,
            correlation_se=found.uncertainty.correlation_se,
            signal_p_value=found.uncertainty.signal_p_value,
            diagnostics={
                "between_se": found.uncertainty.between_se,
                "between_before_repair": found.raw_between,
                "repairs": list(found.repairs),
            },
            warnings=found.repairs,
        )

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        products = model_files.names(document, "products")
        return cls(
            products,
            model_files.numbers(document, "collective", (len(products),), low=0),
            model_files.numbers(document, "within", (len(products),), low=0),
            model_files.covariance(document, "between", len(products), PRINTING_SLACK),
        )

    def to_document(self) -> dict[str, Any]:
        return {
            "products": list(self.products),
            "collective": self.collective.tolist(),
            "within": self.within.tolist(),
            "between": self.between.tolist(),
        }

    def posterior(
        self, history: History, mixes: Sequence[Floats], progress: Progress = no_progress
    ) -> Posterior:
        self._check_stable(history)
        shape = (len(mixes), history.customers)
        mean, variance, floored = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=bool)
        floor = FLOOR * np.where(self.collective > 0, self.collective, 1.0)

        def score(block: slice) -> None:
            profile, error = update(history.take(block), self.collective, self.within, self.between)
            for row, mix in enumerate(mixes):
                weights = mix if mix.shape[1] == 1 else mix[:, block]
                parts = np.flatnonzero(weights.any(axis=1))
                for k in parts:
                    mean[row, block] += weights[k] * np.maximum(profile[k], floor[k])
                    floored[row, block] |= (profile[k] < floor[k]) & (weights[k] > 0)
                    for other in parts:
                        variance[row, block] += weights[k] * weights[other] * error[k, other]

        thread_map(score, customer_blocks(history))
        return Posterior(mean, np.maximum(variance, 0.0, out=variance), floored)

    def _check_stable(self, history: History) -> None:
        """A slightly indefinite `between` is harmless while claims noise dwarfs the defect."""
        correlation = correlation_of(self.between, 0.0)
        values, vectors = np.linalg.eigh(correlation)
        if values[0] > -1e-9:
            return
        weight = ratio(vectors[:, 0] ** 2 * self.within, self.between.diagonal())
        noise = ratio(weight[:, None], history.expected, np.inf)[vectors[:, 0] != 0].sum(axis=0)
        if unstable := np.count_nonzero(noise < -10 * values[0]):
            raise DataError(
                "The parameters' 'between' is not quite positive semi-definite, and the scores of "
                f"{counted(int(unstable), 'very large customer')} would be distorted by it.\n"
                "Give it with more digits, or lower the entries off the diagonal a little."
            )

    def own_credibility(self, expected: Floats) -> Floats:
        """The weight a customer's own record gets in a product alone: (products, customers)."""
        signal = expected * self.between.diagonal()[:, None]
        return np.divide(
            signal, signal + self.within[:, None], out=np.zeros_like(signal), where=signal > 0
        )
