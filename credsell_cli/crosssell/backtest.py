"""Test cross-sell scores on customers who do hold the target, with its claims hidden."""

from collections.abc import Iterator, Sequence
from dataclasses import asdict

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Ints
from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.core.options import DEFAULT_SEED, as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.core.validation import (
    Gain,
    assign_folds,
    bin_figures,
    deviance_gain,
    mean_gain,
    poisson_deviance,
)
from credsell_cli.crosssell.backtest_result import (
    ALL_SOURCES,
    BacktestResult,
    GainEstimate,
    SourceGain,
)
from credsell_cli.crosssell.bins import bin_edges
from credsell_cli.crosssell.covers import product_mask
from credsell_cli.crosssell.fit import fitting_book
from credsell_cli.crosssell.held_out import HeldOut, predict_held_out
from credsell_cli.crosssell.options import (
    BINS,
    FOLDS,
    check_bins,
    check_gain,
    check_split,
)
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.book import open_book
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.customers import BookNeeds
from credsell_cli.panel.history import History
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.registry import DEFAULT_MODEL, model_named
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source


def backtest(
    panel: Source,
    *,
    models: Sequence[str] | None = None,
    targets: Sequence[str] | None = None,
    folds: int | None = None,
    holdout: float | None = None,
    bins: int = BINS,
    min_gain: float | None = None,
    unit_collective: bool = False,
    min_joint_holders: int = FitOptions.min_joint_holders,
    latest_household: bool = False,
    seed: int = DEFAULT_SEED,
    read: ReadOptions = DEFAULT_READ,
    progress: Progress = no_progress,
) -> BacktestResult:
    """Measure how much better than the tariff each product predicts claims in each other one.

    Parameters
    ----------
    panel
        Claims and expected claims by customer, period and product: a Polars frame or a path.
    models
        The risk models to compare, "credibility" (the default) and "lognormal".
    targets
        The products to hide and predict. The default is each in turn.
    folds, holdout
        Test every customer in so many folds, or only this share of customers.
    bins
        How many bins to cut each ranking into.
    min_gain
        The lowest mean gain for which the result has `passed`.
    unit_collective, min_joint_holders, latest_household, seed
        As in `fit_params`.
    read
        Column names and the file's dialect, as a `ReadOptions`.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    BacktestResult
        `mean_gain` of the `best_model`, `gains` by target and source, and the `deciles` table.

    Examples
    --------
    >>> result = credsell.backtest("sample_data/simulated_panel.csv", min_gain=0.01)
    >>> result.best_model, result.passed
    ('credibility', True)
    """
    check_split(folds, holdout)
    check_gain("--min-gain", min_gain)
    check_bins(bins)
    folds = None if holdout is not None else folds or FOLDS
    options = FitOptions(seed, unit_collective, min_joint_holders, progress)
    names: list[str] = as_list(models or DEFAULT_MODEL)
    kinds = [model_named(name) for name in dict.fromkeys(names)]
    needs = PanelNeeds(
        whole_counts=any(kind.needs_counts for kind in kinds),
        households=any(kind.uses_households for kind in kinds),
        latest_household=latest_household,
    )
    book = fitting_book(open_book(panel, read, BookNeeds(needs), Workspace()))
    if len(book.products) < 2:
        raise DataError(
            f"{book.source}: a backtest predicts one product from another, and there is only one."
            "\nGive a panel with several, or name the column with --column product=NAME."
        )
    wanted = product_mask(targets or book.products, book.products, "--target", "the panel")
    history = book.in_memory().history
    unit = np.arange(history.customers) if history.households is None else history.households
    if (units := int(unit.max()) + 1) < (folds or 2):
        raise DataError(
            f"{book.source}: {counted(units, 'customer or household', 'customers or households')} "
            f"cannot be split in {folds or 2}.\nGive more customers, or fewer --folds."
        )
    fold = assign_folds(units, folds or 1, holdout, seed)[unit]
    held_out = predict_held_out(history, fold, kinds, options)

    evaluation = _Evaluation(history, held_out, unit, bins)
    for target in np.flatnonzero(wanted).tolist():
        evaluation.target(target, fold >= 0)
    if not evaluation.gains:
        raise DataError(f"{book.source}: too few claims and holders to test any product.")
    means = {model: mean_gain(gains) for model, gains in evaluation.from_all.items()}
    best, *others = sorted(means, key=lambda model: -means[model].value)
    return BacktestResult(
        gains=evaluation.gains,
        deciles=pl.concat(evaluation.deciles),
        mean_gains={model: _estimate(gain) for model, gain in means.items()},
        best_model=best,
        lead=_estimate(means[best] - means[others[0]]) if others else None,
        all_sources=evaluation.all_sources,
        customers=history.customers,
        folds=folds,
        holdout=holdout,
        seed=seed,
        min_gain=min_gain,
        warnings=(*book.warnings, *_fit_warnings(held_out), *evaluation.warnings()),
    )


def _estimate(gain: Gain) -> GainEstimate:
    low, high = gain.interval
    return GainEstimate(round(gain.value, 10), round(low, 10), round(high, 10))


class _Evaluation:
    """Collects the gains and bin tables of one target after another."""

    def __init__(self, history: History, held_out: HeldOut, unit: Ints, bins: int) -> None:
        self._history, self._held_out, self._unit, self._bins = history, held_out, unit, bins
        self._untested: dict[str, int] = {}
        self.all_sources = ALL_SOURCES
        while self.all_sources in history.products:
            self.all_sources += "*"
        self.gains: list[SourceGain] = []
        self.deciles: list[pl.DataFrame] = []
        self.from_all: dict[str, list[Gain]] = {}

    def target(self, k: int, tested: Flags) -> None:
        history, held_out, name = self._history, self._held_out, self._history.products[k]
        holders = tested & (history.expected[k] > 0)
        who = np.flatnonzero(holders & np.isfinite(held_out.tariff[k]))
        claims, expected = history.claims[k, who], history.expected[k, who]
        tariff = poisson_deviance(claims, expected * held_out.tariff[k, who])
        testable = len(who) > 1 and tariff.sum() > 1e-9 * claims.sum()
        if not testable or len(who) < holders.sum():
            self._untested[name] = int(holders.sum()) - (len(who) if testable else 0)
        if not testable:
            return
        others = np.delete(history.expected[:, who], k, axis=0).any(axis=0)
        for (model, source), profiles in held_out.profiles.items():
            if source == k:
                continue
            profile = profiles[k, who].round(12)
            deviance = poisson_deviance(claims, expected * profiles[k, who])
            gain = deviance_gain(deviance, tariff, self._unit[who], int(self._unit.max()) + 1)
            if source is None:
                self.from_all.setdefault(model, []).append(gain)
            label = self.all_sources if source is None else history.products[source]
            informed = np.count_nonzero(others if source is None else history.expected[source, who])
            self.gains.append(
                SourceGain(
                    model=model,
                    product=name,
                    source=label,
                    customers=len(who),
                    with_history=int(informed),
                    beats_all_sources=(gain - self.from_all[model][-1]).interval[0] > 1e-9,
                    **asdict(_estimate(gain)),
                )
            )

            order = np.argsort(profile, kind="stable")
            ranked = (v[order] for v in (profile, claims, expected, held_out.credibility[k, who]))
            figures = bin_figures(*ranked, edges=bin_edges(len(who), self._bins))  # type: ignore[misc]
            table = pl.DataFrame({"model": model, "source": label, "product": name, **figures})
            self.deciles.append(table.with_columns(pl.col(pl.Float64).round_sig_figs(10)))

    def warnings(self) -> Iterator[str]:
        if self._untested:
            skipped = (f"{name} ({counted(n, 'holder')})" for name, n in self._untested.items())
            yield f"Too few claims or holders to test, and left out: {listed(skipped)}."
        for model in self.from_all:
            rows = [r for r in self.gains if (r.model, r.source) == (model, self.all_sources)]
            if worse := [f"{row.product} ({row.gain:.1%})" for row in rows if row.gain < 0]:
                yield f"The {model} scores are worse than the tariff for {listed(worse)}."


def _fit_warnings(held_out: HeldOut) -> Iterator[str]:
    for model, by_fold in held_out.fit_warnings.items():
        if warned := [warnings for warnings in by_fold if warnings]:
            yield (
                f"The {model} fit needed a repair or gave a warning in {len(warned)} of "
                f"{counted(len(by_fold), 'fold')} (fit-params shows those of the whole book), "
                f"such as: {warned[0][0]}"
            )
