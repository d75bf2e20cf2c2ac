"""The summary of `backtest`. The forward test leads it, where there is one."""

from typing import Any

import polars as pl

from credsell_cli.core.errors import counted, listed
from credsell_cli.crosssell.backtest_result import (
    BacktestResult,
    Comparison,
    ForwardTest,
    GainEstimate,
    PeriodGain,
    SourceGain,
)
from credsell_cli.crosssell.display.backtest_charts import charts
from credsell_cli.crosssell.display.estimates import (
    bin_bars,
    periods_named,
    ratio_within,
    share_within,
)
from credsell_cli.display.summary import Grid, Summary, number, percent, span
from credsell_cli.display.terminal import WIDTH

MOST_SOURCES_ACROSS = 8
LEAST_EXPLAINED = 0.002
WHY_THEY_DIFFER = (
    "The two differ because one period holds more chance than several, and because any shock "
    "that hit several products at once does not return."
)


def summarise(result: BacktestResult) -> Summary:
    test, forward = result.headline, result.forward
    when = "later periods" if forward else "same periods"
    grids = [_gains(result), *_by_source(test, when), _calibration(test, when)]
    if test.has_cost:
        grids += _cost(test, when)
    if forward:
        grids += [_other_tests(forward), _by_period(forward)]
    grids += [_every_gain(name, each) for name, each in _tests(result).items()]
    return Summary(
        title="Backtest of cross-sell scores",
        finding=_finding(result),
        grids=[*grids, *_bin_tables(test, when)],
        notes=_notes(result),
        charts=charts(result),
    )


def _tests(result: BacktestResult) -> dict[str, Comparison]:
    tests: dict[str, Comparison | None] = {}
    if forward := result.forward:
        tests["later periods, as prospects"] = forward if forward.tested == "prospects" else None
        tests["later periods, holders"] = forward.holders
        tests["later periods, those who added it"] = forward.adders
    return {name: test for name, test in (tests | {"same periods": result}).items() if test}


def _finding(result: BacktestResult) -> list[str]:
    test, forward = result.headline, result.forward
    model, mean = test.best_model, test.mean_gains[test.best_model]
    if mean.low > 0:
        verdict = "beats the tariff"
    elif forward and mean.is_likely:
        verdict = "probably beats the tariff"
    else:
        verdict = "is worse than the tariff" if mean.high < 0 else "is not shown to beat the tariff"
    subject = "Scoring from all other products"
    if forward:
        whom = (
            "holders on their own history"
            if forward.tested == "holders"
            else "from all other products"
        )
        subject = f"On later periods ({periods_named(forward.test_periods)}), scoring {whom}"
    sentences = [f"{subject} {verdict}, with a mean gain of {_in_words(mean)}."]
    if forward and result.gains:
        same = result.mean_gains[model]
        sentences.append(f"Within the same periods the gain is {_in_words(same)}.")
        if abs(same.gain - mean.gain) > LEAST_EXPLAINED:
            sentences.append(WHY_THEY_DIFFER)

    unproven = [target for target, source in result.advice.items() if source is None]
    if len(unproven) == len(result.advice) and mean.low <= 0:
        return [
            *sentences,
            "Keep to the tariff" + (" until more claims are in." if mean.gain > 0 else "."),
        ]
    if test.lead is not None and mean.gain > 0:
        lead = f"Use the {model} model: it leads by {100 * test.lead.gain:.2g} points"
        sentences.append(lead + ("." if test.lead.low > 0 else ", though that could be chance."))
    if unproven:
        sentences.append(f"No source is shown to help for {listed(unproven)}.")
    return sentences


def _notes(result: BacktestResult) -> list[str]:
    split = f"{result.folds} folds" if result.folds else f"{percent(result.holdout, 0)} held out"
    method = (
        f"{counted(result.customers, 'customer')}, {split}. The gain is the share of the "
        "tariff's Poisson deviance that the scores remove. Intervals are 95%, and allow for "
        "the choice of test customers, not for an unusual year. "
    )
    which = "Only that of the mean forward gain" if result.forward and result.folds else "None"
    method += f"{which} allows for refitting."
    if result.fits_separating_shocks:
        method += (
            " Passing shocks were told apart from lasting risk in "
            f"{result.fits_separating_shocks} of {counted(result.fits, 'fit')}."
        )
    if result.forward:
        return [method, *result.forward.notes]
    return [
        method,
        f"There is no forward test, because {result.why_no_forward}. This gain counts shocks that "
        "hit several products at once, so expect less of it in the next period.",
    ]


def _in_words(mean: GainEstimate) -> str:
    return f"{percent(mean.gain)} ({span(mean.low, mean.high, percent)})"


def _gain(row: SourceGain | GainEstimate | PeriodGain | None) -> str:
    return share_within(row.gain, row.low, row.high) if row else ""


def _gini(row: SourceGain) -> str:
    return share_within(row.gini, row.gini_low, row.gini_high)


def _gains(result: BacktestResult) -> Grid:
    test, model = result.headline, result.headline.best_model
    beside = bool(result.forward and result.gains)
    own = result.forward is not None and result.forward.tested == "holders"
    rows = []
    for target, source in result.advice.items():
        found = [test.sources(each, target).get(test.all_sources) for each in test.mean_gains]
        same = result.sources(model, target).get(result.all_sources)
        figures = [*map(_gain, found), *[percent(same.gain if same else None)] * beside]
        rows.append([target, *figures, "own history" if own and source else source or "the tariff"])
    means = [*test.mean_gains.values(), *([result.mean_gains[model]] if beside else [])]
    rows.append(["mean", *(percent(mean.gain) for mean in means), ""])
    title = "Gain from all sources" + ", on later periods" * bool(result.forward)
    note = f"The same-period gain and the trust are the {model} model's."
    headers = ["target", *test.mean_gains, *["same period"] * beside, "trust"]
    return Grid(title, headers, rows, note * (beside and test.lead is not None))


def _by_source(test: Comparison, when: str) -> list[Grid]:
    sources = sorted({row.source for row in test.gains} - {test.all_sources})
    if not 0 < len(sources) <= MOST_SOURCES_ACROSS:
        return []
    rows = []
    for target in test.targets:
        found = test.sources(test.best_model, target)
        rows.append([target, *(percent(found[s].gain) if s in found else "" for s in sources)])
    title = f"Gain from each source alone ({test.best_model}, {when})"
    headers = ["target", *sources]
    width = sum(max(map(len, column)) + 2 for column in zip(headers, *rows, strict=True)) - 2
    return [Grid(title, headers, rows, report_only=width > WIDTH)]


def _other_tests(forward: ForwardTest) -> Grid:
    model, rows = forward.best_model, []
    holders = forward.holders if forward.tested == "prospects" else None
    for who, test in (("holders, on own history too", holders), ("later adders", forward.adders)):
        if test:
            rows.append([who, listed(test.targets, 4), _gain(test.mean_gains[model])])
    for name, gain in forward.household_gains.items():
        rows.append([f"added by the household ({name})", "", _gain(gain)])
    return Grid(f"Other tests on later periods ({model})", ["test", "targets", "mean gain"], rows)


def _by_period(forward: ForwardTest) -> Grid:
    rows = [[r.period, _gain(r), number(r.actual_over_expected, 2)] for r in forward.by_period]
    headers = ["period", "mean gain", "claims / predicted"]
    return Grid(f"By test period ({forward.best_model})", headers, rows, report_only=True)


def _every_gain(name: str, test: Comparison) -> Grid:
    headers = ["model", "target", "source", "tested", "with history", "gain", "Gini"]
    rows = [
        [
            r.model,
            r.product,
            r.source,
            f"{r.customers:,}",
            f"{r.with_history:,}",
            _gain(r),
            _gini(r),
        ]
        for r in test.gains
    ]
    return Grid(f"Every gain: {name}", headers, rows, report_only=True)


def _from_all(test: Comparison, target: str) -> pl.DataFrame:
    return test.deciles.filter(model=test.best_model, source=test.all_sources, product=target)


def _calibration(test: Comparison, when: str) -> Grid:
    rows = []
    for target in test.targets:
        table = _from_all(test, target)
        best = table.row(0, named=True)
        found = test.sources(test.best_model, target)[test.all_sources]
        rows.append(
            [
                target,
                f"{found.customers:,}",
                *bin_bars(table),
                number(best["predicted_ratio"], 2),
                ratio_within(best["observed_ratio"], best["observed_low"], best["observed_high"]),
                percent(found.gini, 0),
            ]
        )
    headers = ["target", "tested", "predicted", "observed", "best bin", "observed there", "Gini"]
    return Grid(f"Claims over expected by bin, from all sources ({when})", headers, rows)


def _cost(test: Comparison, when: str) -> list[Grid]:
    """Each target's bins at a glance, and then all their figures."""

    def figures(row: dict[str, Any]) -> list[str]:
        observed = (row[f"observed_cost_{part}"] for part in ("ratio", "low", "high"))
        return [number(row["predicted_cost_ratio"], 2), ratio_within(*observed)]

    tables = {t: _from_all(test, t).drop_nulls("predicted_cost_ratio") for t in test.targets}
    glance = [
        [target, *bin_bars(table, cost=True), *figures(table.row(0, named=True))]
        for target, table in tables.items()
        if table.height
    ]
    detail = [
        [target, str(row["decile"]), number(row["cost"], 0), *figures(row)]
        for target, table in tables.items()
        for row in table.iter_rows(named=True)
    ]
    title = f"Cost over the tariff's by bin, from all sources ({when})"
    return [
        Grid(title, ["target", "predicted", "observed", "best bin", "observed there"], glance),
        Grid(
            "Cost in every bin",
            ["target", "bin", "cost", "predicted", "observed"],
            detail,
            report_only=True,
        ),
    ]


def _bin_tables(test: Comparison, when: str) -> list[Grid]:
    headers = ["bin", "customers", "mean profile", "predicted", "observed", "interval", "weighted"]
    return [
        Grid(
            f"{target} from all sources ({test.best_model}, {when})",
            headers,
            [
                [
                    str(row["decile"]),
                    f"{row['customers']:,}",
                    number(row["mean_risk_profile"]),
                    number(row["predicted_ratio"]),
                    number(row["observed_ratio"]),
                    span(row["observed_low"], row["observed_high"]),
                    number(row["observed_weighted"]),
                ]
                for row in _from_all(test, target).iter_rows(named=True)
            ],
            report_only=True,
        )
        for target in test.targets
    ]
