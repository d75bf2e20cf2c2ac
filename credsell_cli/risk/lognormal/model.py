"""The lognormal model's parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.core.errors import DataError
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import InMemory, Summable
from credsell_cli.risk.lognormal.balance import Balance, fit_balance
from credsell_cli.risk.lognormal.findings import investigate
from credsell_cli.risk.lognormal.posterior import posterior
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import Fit, Posterior
from credsell_cli.risk.shared_error import ProfileMoments
from credsell_cli.risk.shocks import find_shocks
from credsell_cli.tables import model_files

_MOST_PRODUCTS = 60
# Beyond this the mean of a profile comes from too far in the tail to be computed.
_LARGEST_LOG_VARIANCE = 16.0


@dataclass(frozen=True)
class Lognormal:
    """Claims are Poisson with mean expected x profile, and log profiles are jointly normal.

    A profile has mean `collective`, and its logarithm has variance `log_variance`. Log profiles
    have `correlation` within a person, and `household_correlation` between any two products of
    two members of a household. `log_shocks` is the covariance of what each period adds to them,
    and `balance` corrects the level of the scores.
    """

    name: ClassVar[str] = "lognormal"
    uses_households: ClassVar[bool] = True
    needs_counts: ClassVar[bool] = True

    products: tuple[str, ...]
    collective: Floats
    log_variance: Floats
    correlation: Floats
    household_correlation: float = 0.0
    log_shocks: Floats | None = None
    balance: Balance | None = None

    @property
    def needs_rows(self) -> bool:
        return self.log_shocks is not None

    @property
    def format(self) -> int:
        return 1 if self.log_shocks is None and self.balance is None else 2

    @classmethod
    def fit(cls, history: History, options: FitOptions) -> Fit:
        return cls.fit_in_parts(InMemory(history), options)

    @classmethod
    def fit_in_parts(cls, book: Summable, options: FitOptions) -> Fit:
        """Estimate by maximum likelihood, then balance the scores unless the level is fixed."""
        if len(book.products) > _MOST_PRODUCTS:
            raise DataError(
                f"The lognormal model fits up to {_MOST_PRODUCTS} products, and the panel has "
                f"{len(book.products)}.\nGroup some of them, or use the credibility model."
            )
        shocks = find_shocks(book, options)
        found = investigate(book, shocks.separate, options)
        values, fitted, moments, before = found.values, found.fitted, found.moments, None
        model = cls(
            book.products,
            values.collective,
            values.log_variance,
            values.correlation,
            values.household_correlation,
            found.shocks,
        )
        if options.balance and not options.unit_collective and found.sample is not None:
            prior = model._prior(values.household_correlation).of(fitted)
            balance, before = fit_balance(
                prior, found.sample, book.totals, fitted, options.progress
            )
            model = replace(model, balance=balance)
            moments = moments and _scaled(moments, balance.no_history)
        return Fit(
            parameters=model,
            correlation=np.where(found.known, values.correlation, np.nan),
            correlation_se=found.errors.correlation,
            signal_p_value=found.signal_p_value,
            diagnostics={**found.diagnostics, "scores_over_claims_before_balance": before},
            warnings=found.warnings,
            shocks=shocks,
            moments=moments,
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
        shocks = balance = None
        if document.get("log_shocks") is not None:
            limit = _LARGEST_LOG_VARIANCE
            model_files.numbers(document, "log_shocks", (size, size), low=-limit, high=limit)
            shocks = model_files.covariance(document, "log_shocks", size)
        if document.get("balance") is not None:
            balance = Balance.from_document(document["balance"], size)
        return cls(products, collective, variance, correlation, household, shocks, balance)

    def to_document(self) -> dict[str, Any]:
        return {
            "products": list(self.products),
            "collective": self.collective.tolist(),
            "log_variance": self.log_variance.tolist(),
            "correlation": self.correlation.tolist(),
            "household_correlation": self.household_correlation,
            **({} if self.log_shocks is None else {"log_shocks": self.log_shocks.tolist()}),
            **({} if self.balance is None else {"balance": self.balance.to_document()}),
        }

    def posterior(
        self, history: History, mixes: Sequence[Floats], progress: Progress = no_progress
    ) -> Posterior:
        """The posterior mean and variance of each mix of lasting profiles, given the household."""
        households = history.households
        if not self.household_correlation or households is None or _all_differ(households):
            prior, history = self._prior(0.0), replace(history, households=None)
        else:
            self._check_household_correlation()
            prior = self._prior(self.household_correlation)
        return posterior(prior, self.balance, history, mixes, progress)

    def _prior(self, household: float) -> LogPrior:
        spread = np.sqrt(self.log_variance)
        # Rounding may have left an eigenvalue just below zero.
        roots, axes = np.linalg.eigh((self.correlation - household) * np.outer(spread, spread))
        personal = (axes * roots.clip(0)) @ axes.T * np.outer(spread > 0, spread > 0)
        mean = np.log(self.collective) - self.log_variance / 2
        return LogPrior(mean, np.sqrt(household) * spread, personal, self.log_shocks)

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


def _scaled(moments: ProfileMoments, factors: Floats) -> ProfileMoments:
    """The moments of profiles that are multiplied by a factor for each product."""
    pairs = np.outer(factors, factors)
    errors = moments.errors * np.r_[factors, pairs.ravel()][:, None]
    return ProfileMoments(moments.collective * factors, moments.between * pairs, errors)


def _all_differ(numbers: np.ndarray) -> bool:
    return bool(np.diff(np.sort(numbers)).all())
