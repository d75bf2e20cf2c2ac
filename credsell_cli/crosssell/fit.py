"""Fit a risk model to a panel."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from credsell_cli import __version__
from credsell_cli.core.errors import DataError, listed
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.crosssell.needs import fitting_needs
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.book import Book, open_book
from credsell_cli.panel.history import History
from credsell_cli.panel.layout import Layout, flat_frequency, flat_frequency_warning
from credsell_cli.panel.period_length import periods_per_year
from credsell_cli.panel.sums import Totals
from credsell_cli.risk.claim_sizes import SizeFit, fit_claim_sizes
from credsell_cli.risk.counts import CountFit, CountTally, fit_counts, tally_counts
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.parameters import Parameters, load_parameters
from credsell_cli.risk.protocol import Fit, RiskModel
from credsell_cli.risk.registry import DEFAULT_MODEL, model_named
from credsell_cli.tables.documents import plain
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

SIGNAL_LEVEL = 0.05
DIGITS = 12
"""Figures are kept to this many digits, which hides the order in which sums were taken."""


@dataclass(frozen=True)
class FitResult:
    """Fitted `parameters`, and the evidence for them. `to_document()` is the parameter file."""

    parameters: Parameters
    fit: Fit
    totals: Totals
    counts: Mapping[str, CountFit | None]
    periods: tuple[str, ...]
    rows: int
    seed: int
    warnings: tuple[str, ...]
    size_fit: SizeFit | None = None

    @property
    def has_signal(self) -> bool:
        """Whether claims in one product are shown to say something about another."""
        return self.fit.signal_p_value is not None and self.fit.signal_p_value < SIGNAL_LEVEL

    def facts(self) -> dict[str, Any]:
        diagnostics = {
            "correlation": self.fit.correlation,
            "correlation_se": self.fit.correlation_se,
            "joint_holders": self.totals.joint_holders.astype(int),
            "cross_product_signal": self.has_signal,
            "signal_p_value": self.fit.signal_p_value,
            "shocks_separated": self.fit.shocks.separate,
            "shocks_p_value": self.fit.shocks.p_value,
            **self.fit.diagnostics,
            **(self.size_fit.diagnostics if self.size_fit else {}),
            "claim_counts": {name: fit and asdict(fit) for name, fit in self.counts.items()},
        }
        provenance = {
            "credsell_version": __version__,
            "seed": self.seed,
            "rows": self.rows,
            "customers": self.totals.customers,
            "first_period": self.periods[0],
            "last_period": self.periods[-1],
            "claims": self.totals.claims,
            "expected": self.totals.expected,
        }
        return {
            **self.parameters.to_document(),
            "periods_per_year": self.parameters.periods_per_year,
            **_rounded(plain({"diagnostics": diagnostics, "provenance": provenance})),
        }

    def to_document(self) -> dict[str, Any]:
        return {**self.facts(), "warnings": list(self.warnings)}


def fit_params(
    panel: Source,
    *,
    model: str = DEFAULT_MODEL,
    shocks: str = FitOptions.shocks,
    cost: bool = FitOptions.cost,
    balance: bool = FitOptions.balance,
    unit_collective: bool = False,
    min_joint_holders: int = FitOptions.min_joint_holders,
    latest_household: bool = False,
    seed: int = DEFAULT_SEED,
    read: ReadOptions = DEFAULT_READ,
    workspace: Workspace | None = None,
    progress: Progress = no_progress,
) -> FitResult:
    """Estimate how customers' hidden risk varies, and how it is related across products.

    Parameters
    ----------
    panel
        Claims and expected claims by customer, period and product: a Polars frame or a path.
    model
        "credibility" or "lognormal".
    shocks
        "separate" tells lasting risk from shocks that pass with the period, "ignore" takes all
        as lasting, and "auto" separates them where a test finds shocks that products share.
    cost
        Learn how claim size moves with the profile, from the columns `amount` and `severity`.
    balance
        In the lognormal model, scale profiles so that they give back the book's claims.
    unit_collective
        Fix every product's collective mean at 1, as for a tariff that is in balance.
    min_joint_holders
        The fewest customers holding two products from which their covariance is estimated.
    latest_household
        Put customers who moved in their last household, where otherwise they are an error.
    seed
        The seed of any sample that is drawn.
    read
        Column names and the file's dialect, as a `ReadOptions`.
    workspace
        A `Workspace`, for a book larger than memory.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    FitResult
        The `parameters`, whether the book `has_signal`, and `to_document()` for the file.

    Examples
    --------
    >>> fitted = credsell.fit_params("sample_data/simulated_panel.csv")
    >>> fitted.parameters.model.products, fitted.has_signal
    (('building', 'content', 'motor'), True)
    """
    kind = model_named(model)
    options = FitOptions(seed, unit_collective, min_joint_holders, progress, shocks, cost, balance)
    needs = fitting_needs([kind], options, latest_household=latest_household)
    return fit_book(open_book(panel, read, needs, workspace or Workspace()), kind, options)


def fit_book(opened: Book, kind: type[RiskModel], options: FitOptions) -> FitResult:
    """Fit a model to a book that was opened with its `fitting_needs`."""
    book = fitting_book(opened)
    totals, tallies = book.totals, book.total(_tallies)
    fit = kind.fit_in_parts(book, options)
    size_fit = fit_claim_sizes(fit.parameters, book) if options.cost else None
    exact = Parameters(
        model=fit.parameters,
        mean_expected=totals.expected / totals.periods,
        flat_frequency=book.layout.frequency,
        claim_sizes=size_fit.sizes if size_fit else None,
        shared_error=fit.error_in(book),
        periods_per_year=periods_per_year(book.periods),
    )
    return FitResult(
        parameters=load_parameters(_rounded(plain(exact.to_document()))),
        fit=fit,
        totals=totals,
        counts={name: fit_counts(each) for name, each in zip(book.products, tallies, strict=True)},
        periods=book.periods,
        rows=book.rows,
        seed=options.seed,
        warnings=(
            *book.warnings,
            *fit.shocks.warnings,
            *fit.warnings,
            *_no_signal(fit),
            *(size_fit.warnings if size_fit else ()),
        ),
        size_fit=size_fit,
    )


def fitting_book(book: Book) -> Book:
    """The book without products that nobody holds, and with a flat tariff if it has none."""
    totals = book.totals
    held = np.flatnonzero(totals.holders)
    if not len(held):
        raise DataError(f"{book.source}: nothing is expected in any row, so nothing is held.")
    products = tuple(book.products[k] for k in held)
    warnings, frequency = [], None
    if unheld := [name for name in book.products if name not in products]:
        warnings.append(f"Left out, because nobody holds them: {listed(unheld)}.")
    if not book.has_tariff:
        frequency = flat_frequency(totals.claims[held], totals.expected[held])
        warnings.append(flat_frequency_warning(products, frequency))
    return book.arranged(Layout(products, tuple(held.tolist()), frequency), *warnings)


def _tallies(history: History) -> tuple[CountTally, ...]:
    return tuple(map(tally_counts, history.claims, history.expected))


def _no_signal(fit: Fit) -> list[str]:
    p_value = fit.signal_p_value
    if len(fit.parameters.products) < 2 or (p_value is not None and p_value < SIGNAL_LEVEL):
        return []
    reason = (
        "no pair of products can be compared"
        if p_value is None
        else f"the correlations could be chance (p = {p_value:.2f})"
    )
    return [
        f"The data hold no cross-product signal: {reason}. "
        "Do not expect cross-sell scores to beat the tariff."
    ]


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_rounded(item) for item in value]
    return float(f"{value:.{DIGITS}g}") if isinstance(value, float) else value
