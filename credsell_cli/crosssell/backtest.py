"""Test scores on customers whom the fit never saw: in later periods, and in the same ones."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from credsell_cli.core.errors import DataError, counted, listed
from credsell_cli.core.options import DEFAULT_SEED, as_list
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.core.validation import assign_folds
from credsell_cli.crosssell.backtest_evaluation import (
    ByTarget,
    Evaluation,
    adders_of,
    holders_of,
    testable,
)
from credsell_cli.crosssell.backtest_result import (
    NEXT_TO_NOTHING,
    BacktestResult,
    Comparison,
    ForwardTest,
    SourceGain,
)
from credsell_cli.crosssell.covers import product_mask
from credsell_cli.crosssell.fit import fitting_book
from credsell_cli.crosssell.held_out import HeldOut, Seen, predict_held_out
from credsell_cli.crosssell.needs import fitting_needs
from credsell_cli.crosssell.options import (
    BINS,
    FOLDS,
    TEST_PERIODS,
    check_bins,
    check_forward,
    check_gain,
    check_split,
    period_names,
    period_places,
)
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.book import Book, open_book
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
    test_periods: Sequence[str | int] | str | int | None = None,
    min_forward_gain: float | None = None,
    forward: bool = True,
    shocks: str = FitOptions.shocks,
    cost: bool = False,
    balance: bool = FitOptions.balance,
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
    min_gain, min_forward_gain
        The lowest mean gains, same-period and forward, for which the result has `passed`.
    test_periods
        The periods to predict from earlier ones. The default is the last three that leave two
        to train on, or the last of two.
    forward
        False leaves out the forward test.
    cost
        Show predicted against observed cost too, from the columns `amount` and `severity`.
    shocks, balance, unit_collective, min_joint_holders, latest_household, seed
        As in `fit_params`.
    read
        Column names and the file's dialect, as a `ReadOptions`.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    BacktestResult
        The same-period `mean_gain` of the `best_model`, `gains` by target and source and
        `deciles`; `forward`, with the same for later periods; and `advice` for each target.

    Examples
    --------
    >>> result = credsell.backtest("sample_data/simulated_panel.csv", min_gain=0.01)
    >>> result.best_model, result.passed, len(result.forward.test_periods)
    ('credibility', True, 3)
    """
    named = period_names(test_periods)
    check_split(folds, holdout)
    check_gain("--min-gain", min_gain)
    check_forward(forward, named, min_forward_gain)
    check_bins(bins)
    folds = None if holdout is not None else folds or FOLDS
    options = FitOptions(seed, unit_collective, min_joint_holders, progress, shocks, cost, balance)
    names: list[str] = as_list(models or DEFAULT_MODEL)
    kinds = [model_named(name) for name in dict.fromkeys(names)]
    needs = fitting_needs(kinds, options, latest_household=latest_household)
    # Every model's folds keep households together; only one that uses them may refuse a doubt.
    columns = replace(
        needs.panel, households=True, refuse_doubtful_households=needs.panel.households
    )
    needs = replace(needs, panel=columns, by_period=forward or needs.by_period or needs.dependence)
    book = fitting_book(open_book(panel, read, needs, Workspace()))
    wanted = product_mask(targets or book.products, book.products, "--target", "the panel")
    history = book.in_memory().history
    later = _test_periods(book, history, named) if forward else {}
    several = len(book.products) > 1
    if not several and not later:
        raise DataError(
            f"{book.source}: a backtest predicts one product from another, and there is only one."
            "\nGive a panel with several, or name the column with --column product=NAME. "
            "One product can be tested on a later period, if the panel has two or more."
        )

    unit = np.arange(history.customers) if history.households is None else history.households
    if (units := int(unit.max()) + 1) < (folds or 2):
        raise DataError(
            f"{book.source}: {counted(units, 'customer or household', 'customers or households')} "
            f"cannot be split in {folds or 2}.\nGive more customers, or fewer --folds."
        )
    if units == history.customers:
        history = replace(history, households=None)
    fold = assign_folds(units, folds or 1, holdout, seed)[unit]
    places = np.flatnonzero(wanted).tolist()
    same, ahead = predict_held_out(history, unit, fold, places, [*later], kinds, options)

    evaluation = Evaluation(book.products, [kind.name for kind in kinds], unit, folds or 1, bins)
    judged = testable(same.targets)
    same_period = evaluation.as_prospects(judged)
    forward_test = _forward_test(evaluation, ahead, places, later)
    if not judged and forward_test is None:
        raise DataError(f"{book.source}: too few claims and holders to test any product.")
    if not judged and forward_test is not None:
        headers = forward_test.deciles.clear()
        same_period = replace(same_period, best_model=forward_test.best_model, deciles=headers)
    holders = {k: int((history.expected[k, fold >= 0] > 0).sum()) for k in places if several}
    fits = [*same.fits, *ahead.fits]
    return BacktestResult(
        **vars(same_period),
        customers=history.customers,
        folds=folds,
        holdout=holdout,
        seed=seed,
        min_gain=min_gain,
        warnings=(
            *book.warnings,
            *_fit_warnings(same),
            *_left_out(book.products, holders, judged),
            *_worse(same_period),
            *_worse_forward(forward_test),
        ),
        forward=forward_test,
        why_no_forward=None if forward_test else _why_no_forward(forward, later, ahead),
        min_forward_gain=min_forward_gain,
        fits=len(fits),
        fits_separating_shocks=sum(fit.separated for fit in fits),
    )


def _test_periods(book: Book, history: History, named: Sequence[str]) -> dict[int, str]:
    """The periods to predict, by place. Those in which nothing is held do not count."""
    assert history.rows is not None
    held = np.flatnonzero(np.bincount(history.rows.period)).tolist()
    if named:
        usable = {place: book.periods[place] for place in held[1:]}
        return period_places(named, usable, "--test-period", "with an earlier one to train on")
    return {place: book.periods[place] for place in held[2:][-TEST_PERIODS:] or held[1:]}


def _forward_test(
    evaluation: Evaluation, ahead: HeldOut, wanted: Sequence[int], periods: Mapping[int, str]
) -> ForwardTest | None:
    several = len(evaluation.products) > 1
    holders, adders = holders_of(ahead.targets), adders_of(ahead.targets)
    judged = testable(ahead.targets) if several else holders
    if not judged:
        return None
    of_holders = evaluation.as_holders(holders, () if several else ahead.fits)
    headline = evaluation.as_prospects(judged, ahead.fits) if several else of_holders
    evidence = Seen.OTHER_PRODUCTS if several else Seen.EVERYTHING
    by_period = evaluation.by_period(judged, headline.best_model, evidence, periods)

    notes = list(_fit_warnings(ahead, "on earlier periods "))
    if ahead.refusals:
        folds = counted(len(ahead.refusals), "fold")
        notes.append(f"The forward test leaves out {folds} without a fit: {ahead.refusals[0]}")
    untested = [evaluation.products[k] for k in wanted if k not in judged]
    untested += [name for name in periods.values() if all(r.period != name for r in by_period)]
    if untested:
        notes.append(f"Too few claims or holders for a forward test: {listed(untested)}.")
    return ForwardTest(
        **vars(headline),
        tested="prospects" if several else "holders",
        test_periods=tuple(row.period for row in by_period) or tuple(periods.values()),
        by_period=by_period,
        holders=of_holders if holders else None,
        adders=evaluation.as_adders(adders) if adders else None,
        household_gains=evaluation.household_gains(holders),
        notes=tuple(notes),
    )


def _why_no_forward(asked: bool, periods: Mapping[int, str], ahead: HeldOut) -> str:
    if not asked:
        return "it was switched off"
    if not periods:
        return "the panel has one period"
    if ahead.refusals:
        return f"the earlier periods could not be fitted ({ahead.refusals[0].rstrip('.')})"
    return "too few customers and claims carry over from one period to the next"


def _left_out(products: Sequence[str], holders: Mapping[int, int], judged: ByTarget) -> list[str]:
    missed = {k: count - len(judged.get(k, ())) for k, count in holders.items()}
    names = [
        f"{products[k]} ({counted(count, 'holder')})"
        for k, count in missed.items()
        if count or k not in judged
    ]
    return [f"Too few claims or holders to test, and left out: {listed(names)}."] * bool(names)


def _worse(test: Comparison) -> Iterator[str]:
    for model in test.mean_gains:
        rows = [test.sources(model, target)[test.all_sources] for target in test.targets]
        if worse := [_with_loss(row) for row in rows if row.gain < 0]:
            yield f"The {model} scores are worse than the tariff for {listed(worse)}."


def _with_loss(row: SourceGain) -> str:
    loss = f"{row.gain:.1%}" if row.gain < -NEXT_TO_NOTHING else f"by under {NEXT_TO_NOTHING:.2%}"
    return f"{row.product} ({loss})"


def _worse_forward(test: ForwardTest | None) -> Iterator[str]:
    """One period holds much chance, so a lone target's loss counts only if it is shown."""
    if test is None:
        return
    for model, mean in test.mean_gains.items():
        rows = [test.sources(model, target)[test.all_sources] for target in test.targets]
        harmed = [
            row for row in rows if (row.gain if mean.gain < 0 else row.high) < -NEXT_TO_NOTHING
        ]
        if worse := listed(map(_with_loss, harmed)):
            yield f"On later periods, the {model} scores are worse than the tariff for {worse}."


def _fit_warnings(held_out: HeldOut, when: str = "") -> Iterator[str]:
    for model, count in Counter(fit.model for fit in held_out.fits).items():
        if warned := [fit for fit in held_out.fits if fit.model == model and fit.warnings]:
            yield (
                f"The {model} fit {when}needed a repair or gave a warning in {len(warned)} of "
                f"{counted(count, 'fold')} (fit-params shows those of the whole book), "
                f"such as: {warned[0].warnings[0]}"
            )
