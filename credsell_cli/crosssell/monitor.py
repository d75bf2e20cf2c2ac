"""Hold scores that were issued against the claims that came later."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.errors import DataError, listed
from credsell_cli.core.options import check_number
from credsell_cli.core.validation import DECIMALS, bin_figures
from credsell_cli.crosssell.monitor_inputs import (
    ScoredHolders,
    read_scores,
    scored_holders,
    scores_by_product,
)
from credsell_cli.crosssell.monitor_verdict import (
    BY_URGENCY,
    Assessment,
    Verdict,
    assess,
    gain_over_tariff,
)
from credsell_cli.crosssell.options import (
    BINS,
    TOLERANCE,
    check_bins,
    check_gain,
    period_names,
    period_places,
)
from credsell_cli.crosssell.score_plan import scoring_book
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.book import Book, open_book
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.customers import BookNeeds
from credsell_cli.risk.parameters import load_parameters
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

_EXAMPLE = ScoredHolders(*(np.ones(1, kind) for kind in (float, int, float, float, int)))
"""Gives the table of bins its columns where it has no rows."""


@dataclass(frozen=True)
class MonitorResult:
    """`overall` judges all the products together, and `deciles` has a row per product and bin."""

    overall: Assessment
    products: Mapping[str, Assessment]
    deciles: pl.DataFrame
    periods: tuple[str, ...]
    scored: int
    tolerance: float
    min_gain: float | None
    warnings: tuple[str, ...]

    @property
    def gain(self) -> float | None:
        return self.overall.gain

    @property
    def interval(self) -> tuple[float, float] | None:
        return self.overall.interval

    @property
    def actual_over_expected(self) -> float | None:
        return self.overall.actual_over_expected

    @property
    def verdict(self) -> Verdict:
        """The most urgent of the products' verdicts and that on all of them together."""
        verdicts = (each.verdict for each in (self.overall, *self.products.values()))
        return max(verdicts, key=BY_URGENCY.index)

    @property
    def passed(self) -> bool:
        return self.min_gain is None or (self.gain is not None and self.gain >= self.min_gain)

    def facts(self) -> dict[str, Any]:
        return {
            **self.overall.facts(),
            "verdict": self.verdict,
            "products": {name: each.facts() for name, each in self.products.items()},
            "deciles": self.deciles.to_dicts(),
            "periods": list(self.periods),
            "scored": self.scored,
            "tolerance": self.tolerance,
            "min_gain": self.min_gain,
            "passed": self.passed,
        }


def monitor(
    scores: Source,
    panel: Source,
    *,
    periods: Sequence[str | int] | str | int | None = None,
    min_gain: float | None = None,
    tolerance: float = TOLERANCE,
    params: ModelSource | None = None,
    bins: int = BINS,
    read: ReadOptions = DEFAULT_READ,
) -> MonitorResult:
    """Check whether scores that were issued still predict the claims that came after them.

    Parameters
    ----------
    scores
        The scores as `score_crosssell` gave them: a Polars frame or a path.
    panel
        Later claims and expected claims by customer, period and product: a frame or a path.
    periods
        The periods to judge on, which must be later than the scores. The default is all.
    min_gain
        The lowest gain over the tariff for which the result has `passed`.
    tolerance
        The error in the scores' level, as a share, that is too small to act on.
    params
        The parameters behind the scores. Only a panel without a tariff needs them.
    bins
        How many bins to cut each ranking into, where the scores have no `decile`.
    read
        Column names and the files' dialect, as a `ReadOptions`.

    Returns
    -------
    MonitorResult
        The `verdict`, `gain` and `actual_over_expected`, the same by `products`, and `deciles`.

    Examples
    --------
    >>> panel = pl.read_csv("sample_data/simulated_panel.csv")
    >>> past = panel.filter(pl.col("period") < pl.col("period").max())
    >>> issued = credsell.score_crosssell(past, credsell.fit_params(past), include_holders=True)
    >>> credsell.monitor(issued.scores, panel, periods=panel["period"].max()).verdict
    'holds'
    """
    check_gain("--min-gain", min_gain)
    check_number("tolerance", tolerance, most=1)
    check_bins(bins)
    issued = read_scores(scores, read)
    book = _later_book(panel, period_names(periods), params, read)
    later = book.in_memory()

    by_place, unknown = scores_by_product(issued, book.products, book.source)
    holders = {book.products[k]: scored_holders(v, later, k, bins) for k, v in by_place.items()}
    matched = {name: each for name, each in holders.items() if len(each.unit)}
    verdicts = len(matched) + (len(matched) > 1)
    products = {name: assess([each], tolerance, verdicts) for name, each in holders.items()}
    tables = [_bins(name, each) for name, each in matched.items()]

    warnings = [*issued.warnings, *book.warnings]
    if unknown:
        warnings.append(f"Left out, because the panel has no such product: {listed(unknown)}.")
    if not matched:
        warnings.append(
            "Nobody who was scored holds that product in these periods, so there is nothing to "
            "judge. Check that the ids and products agree, and that the panel is the later one."
        )
    return MonitorResult(
        overall=assess([*matched.values()], tolerance, verdicts),
        products=products,
        deciles=pl.concat(tables) if tables else _bins("", _EXAMPLE).clear(),
        periods=book.periods,
        scored=issued.frame.height,
        tolerance=tolerance,
        min_gain=min_gain,
        warnings=tuple(warnings),
    )


def _later_book(
    panel: Source, periods: Sequence[str], params: ModelSource | None, read: ReadOptions
) -> Book:
    """The panel in the chosen periods, with expected claims on the scale of the scores."""
    columns = PanelNeeds(households=True, refuse_doubtful_households=False)
    book = open_book(panel, read, BookNeeds(columns, by_period=bool(periods)), Workspace())
    if not book.has_tariff and params is None:
        raise DataError(
            f"{book.source}: no column 'expected', so the scores cannot be turned into claims.\n"
            "Name yours with --column expected=NAME. If the scores came from exposure alone, "
            "give their parameter file with --params."
        )
    if periods:
        chosen = period_places(periods, dict(enumerate(book.periods)), "--period", "to judge on")
        book = replace(book.during([*chosen]), periods=tuple(chosen.values()))
    return book if params is None else scoring_book(book, load_parameters(params))


def _bins(product: str, holders: ScoredHolders) -> pl.DataFrame:
    numbers, starts = np.unique(holders.bin, return_index=True)
    edges = np.append(starts, len(holders.bin))
    figures = bin_figures(holders.profile, holders.claims, holders.expected, holders.unit, edges)
    gains = (gain_over_tariff(holders.take(slice(*ends))) for ends in pairwise(edges))
    estimates = [(gain, *(interval or (None, None))) for gain, interval in gains]
    schema = dict.fromkeys(("gain", "gain_low", "gain_high"), pl.Float64)
    predicted = pl.col("predicted_ratio")
    return (
        pl.DataFrame({"product": product, **figures, "decile": numbers})
        .with_columns(
            actual_over_expected=pl.col("observed_ratio") / predicted,
            actual_over_expected_low=pl.col("observed_low") / predicted,
            actual_over_expected_high=pl.col("observed_high") / predicted,
        )
        .hstack(pl.DataFrame(estimates, schema, orient="row"))
        .with_columns(pl.col(pl.Float64).round_sig_figs(DECIMALS))
    )
