"""The lognormal model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal.findings import investigate
from credsell_cli.risk.lognormal.posterior import posterior
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import Fit, Posterior
from credsell_cli.tables import model_files

_MOST_PRODUCTS = 20
# Beyond this the rules no longer reach the far tail, where the mean of a profile comes from.
_LARGEST_LOG_VARIANCE = 16.0


@dataclass(frozen=True)
class Lognormal:
    """Claims are Poisson with mean expected x profile, and log profiles are jointly normal.

    A profile has mean `collective`, and its logarithm has variance `log_variance`. Log profiles
    have `correlation` within a person, and `household_correlation` between any two products of
    two members of a household.
    """

    name: ClassVar[str] = "lognormal"
    uses_households: ClassVar[bool] = True
    needs_counts: ClassVar[bool] = True

    products: tuple[str, ...]
    collective: Floats
    log_variance: Floats
    correlation: Floats
    household_correlation: float = 0.0

    @classmethod
    def fit(cls, history: History, options: FitOptions) -> Fit:
        """Estimate by maximum likelihood."""
        if len(history.products) > _MOST_PRODUCTS:
            raise DataError(
                f"The lognormal model fits up to {_MOST_PRODUCTS} products, and the panel has "
                f"{len(history.products)}.\nGroup some of them, or use the credibility model."
            )
        found = investigate(history, options)
        return Fit(
            parameters=cls(history.products, **vars(found.values)),
            correlation=np.where(found.known, found.values.correlation, np.nan),
            correlation_se=found.errors.correlation,
            signal_p_value=found.signal_p_value,
            diagnostics=found.diagnostics,
            warnings=found.warnings,
        )

    @classmethod
    def from_document(cls, document: Mapping[str, Any]) -> Self:
        products = model_files.names(document, "products")
        size = len(products)
        collective = model_files.numbers(document, "collective", (size,), low=0)
        if not collective.all():
            raise DataError("'collective' must be above 0")
        variance = model_files.numbers(
            document, "log_variance", (size,), low=0, high=_LARGEST_LOG_VARIANCE
        )
        correlation = model_files.covariance(document, "correlation", size)
        if not np.allclose(np.diag(correlation), 1.0, rtol=0, atol=1e-9):
            raise DataError("'correlation' must have 1 all along its diagonal")
        household = 0.0
        if document.get("household_correlation") is not None:
            household = float(
                model_files.numbers(document, "household_correlation", (), low=-1, high=1)
            )
        return cls(products, collective, variance, correlation, household)

    def to_document(self) -> dict[str, Any]:
        return {
            "products": list(self.products),
            "collective": self.collective.tolist(),
            "log_variance": self.log_variance.tolist(),
            "correlation": self.correlation.tolist(),
            "household_correlation": self.household_correlation,
        }

    def posterior(
        self, history: History, mixes: Sequence[Floats], progress: Progress = no_progress
    ) -> Posterior:
        """The exact posterior mean and variance of each mix, given the whole household."""
        households = history.households
        if not self.household_correlation or households is None or _all_differ(households):
            return posterior(self._prior(0.0), replace(history, households=None), mixes, progress)
        self._check_household_correlation()
        return posterior(self._prior(self.household_correlation), history, mixes, progress)

    def _prior(self, household: float) -> LogPrior:
        spread = np.sqrt(self.log_variance)
        # Rounding may have left an eigenvalue just below zero.
        roots, axes = np.linalg.eigh((self.correlation - household) * np.outer(spread, spread))
        personal = (axes * roots.clip(0)) @ axes.T * np.outer(spread > 0, spread > 0)
        mean = np.log(self.collective) - self.log_variance / 2
        return LogPrior(mean, np.sqrt(household) * spread, personal)

    def _check_household_correlation(self) -> None:
        """Refuse a value that no distribution for households of every size has."""
        varies = self.log_variance > 0
        correlation = self.correlation[np.ix_(varies, varies)]
        household = self.household_correlation
        if household < 0:
            raise DataError(
                f"The parameter file's 'household_correlation' is {household:g}. Members share a "
                "common factor, which cannot make them negatively correlated.\n"
                "Set it to 0 to score each customer alone."
            )
        if (np.linalg.eigvalsh(correlation - household) < -1e-8).any():
            largest = 1 / np.linalg.inv(correlation + 1e-12 * np.eye(len(correlation))).sum()
            raise DataError(
                f"The parameter file's 'household_correlation' of {household:g} is impossible "
                "with its 'correlation': that matrix less this value must be positive "
                "semi-definite.\n"
                f"Lower it to {np.floor(largest * 1e4) / 1e4:g} or less, or raise the correlations."
            )


def _all_differ(numbers: np.ndarray) -> bool:
    return bool(np.diff(np.sort(numbers)).all())
