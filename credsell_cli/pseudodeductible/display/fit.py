"""What `pseudoded-fit` says."""

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import MISSING, Grid, Summary, number, percent, span
from credsell_cli.pseudodeductible.display import charts
from credsell_cli.pseudodeductible.display.words import (
    QUANTITIES,
    check_name,
    figure,
    form_name,
    ranged,
    unclaimed,
    upgrade_grid,
    whole_percent,
)
from credsell_cli.pseudodeductible.findings import ThresholdFit
from credsell_cli.pseudodeductible.fit import PseudodeductibleFit
from credsell_cli.pseudodeductible.households import Quantiles
from credsell_cli.pseudodeductible.model.checks import Check
from credsell_cli.pseudodeductible.model.diagnostics import HIGHEST_RHAT


def summarise(result: PseudodeductibleFit) -> Summary:
    best = result.models[result.best]
    others = [fit for fit in result.models.values() if fit is not best]
    finding = unclaimed(result.outlook, result.households.height)
    if others:
        finding.append(f"The {form_name(best.model.form)} threshold predicts best.")
    doubts = {
        "its chains disagree": best.max_rhat > HIGHEST_RHAT,
        "it fits this book poorly": bool(best.failed_checks),
    }
    if reasons := [reason for reason, holds in doubts.items() if holds]:
        finding.append(f"Treat the model with caution: {' and '.join(reasons)}.")
    return Summary(
        "Pseudodeductibles",
        finding,
        [
            _types(best, result.typical_deductible, report_only=False),
            _models(result),
            _checks(best, report_only=False),
            upgrade_grid(result.outlook, report_only=True),
            _quantities(best),
            *(
                grid
                for fit in others
                for grid in (
                    _types(fit, result.typical_deductible, report_only=True),
                    _checks(fit, report_only=True),
                    _quantities(fit),
                )
            ),
        ],
        _notes(result, best),
        [
            charts.type_chart(best, result.typical_deductible),
            charts.threshold_chart(result.households),
            charts.check_chart(result.models, result.best),
            charts.trace_chart(best),
        ],
    )


def _types(fit: ThresholdFit, typical: float, *, report_only: bool) -> Grid:
    moving = fit.model.form.nonstationary
    rows = [
        [
            str(kind.type),
            ranged(kind.share, whole_percent),
            ranged(
                kind.loss_rate, lambda rate: number(rate, 2) if 0.1 <= rate < 1 else figure(rate)
            ),
            ranged(kind.pseudodeductible),
            *([number(kind.median_step.q50, 2) if kind.median_step else ""] if moving else []),
        ]
        for kind in fit.types
    ]
    headers = ["type", "share", "losses a year", f"threshold at {figure(typical)}"]
    title = f"Types under the {form_name(fit.model.form)} threshold: median (10%-90%)"
    return Grid(title, headers + ["step"] * moving, rows, report_only=report_only)


def _models(result: PseudodeductibleFit) -> Grid:
    best = result.models[result.best]
    rows = []
    for name, fit in sorted(result.models.items(), key=lambda item: -item[1].elpd):
        difference, error = fit.against(best)
        behind = "" if fit is best else f"{number(-difference, 1)} ± {number(error, 1)}"
        quality = [number(fit.max_rhat), number(fit.min_ess, 0)]
        rows.append([name, number(fit.elpd, 1), behind, *quality])
    headers = ["threshold", "elpd", "behind by", "worst R-hat", "effective draws"]
    if len(rows) == 1:
        del headers[2], rows[0][2]
    return Grid("Leave-one-out prediction, and sampling", headers, rows)


def _checks(fit: ThresholdFit, *, report_only: bool) -> Grid:
    failed = {id(check) for check in fit.failed_checks}
    rows = [[*_check_cells(check), "fails" if id(check) in failed else ""] for check in fit.checks]
    title = f"Predictive checks of the {fit.model.form.threshold} model"
    return Grid(title, ["", "observed", "simulated 10%-90%", "p", ""], rows, "", report_only)


def _check_cells(check: Check) -> list[str]:
    form = figure if check.name == "median_rise" else percent
    simulated = MISSING
    if len(check.replicated):
        found = Quantiles.of(check.replicated)
        simulated = span(found.q10, found.q90, form)
    return [check_name(check), form(check.observed), simulated, number(check.p_value, 2)]


def _quantities(fit: ThresholdFit) -> Grid:
    rows = [
        [
            QUANTITIES[name],
            ranged(fit.quantiles(name)),
            number(found.rhat),
            number(found.ess, 0),
            number(found.tail_ess, 0),
        ]
        for name, found in fit.diagnostics.items()
    ]
    return Grid(
        f"Estimates and diagnostics of the {fit.model.form.threshold} model",
        ["", "median (10%-90%)", "R-hat", "effective draws", "in the tails"],
        rows,
        f"{fit.chains} chains of {fit.sweeps:,} sweeps, after a warm-up of {fit.warmup:,}.",
        report_only=True,
    )


def _notes(result: PseudodeductibleFit, best: ThresholdFit) -> list[str]:
    notes = [
        f"From {counted(result.claims, 'claim')}, the median loss is "
        f"{ranged(best.quantiles('median_loss'))} and a household has "
        f"{ranged(best.quantiles('mean_loss_rate'))} losses a year. Both lean on the Burr form, "
        "since losses below the smallest deductible are never seen."
    ]
    if best.model.form.nonstationary:
        step = ranged(best.quantiles("median_step"))
        notes.append(f"A claim typically multiplies the threshold factor by {step}.")
    if result.price_index is not None:
        notes.append("Amounts are at the last prices of the index.")
    return notes
