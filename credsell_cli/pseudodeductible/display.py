"""What the pseudodeductible commands say and draw."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.core.errors import counted
from credsell_cli.display.summary import MISSING, Chart, Grid, Summary, bar, number, percent, span
from credsell_cli.pseudodeductible.findings import ThresholdFit
from credsell_cli.pseudodeductible.fit import PseudodeductibleFit
from credsell_cli.pseudodeductible.model.diagnostics import HIGHEST_RHAT, Quantiles
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.model.simulation import PredictiveCheck
from credsell_cli.pseudodeductible.offers import UpgradeOffers
from credsell_cli.pseudodeductible.score import PseudodeductibleScores, YearlyTotals
from credsell_cli.pseudodeductible.simulate import SimulatedLosses

QUANTITIES = {
    "median_loss": "Median loss",
    "mean_loss_rate": "Mean losses a year",
    "mean_claim_rate": "Mean claims a year",
    "tail_index": "Tail index of losses",
    "mean_factor": "Mean threshold factor",
    "median_step": "Factor's step per claim",
    "step_volatility": "Volatility of that step",
    "share_filed_anyway": "Share filed anyway",
}
_MOST_UPGRADES = 15
# With fewer claims than this, a type with a high threshold can go unseen.
_AMPLE_CLAIMS = 10_000
if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_TRACE_POINTS, _TRACE_CHAINS = 150, 8


def summarise_fit(result: PseudodeductibleFit) -> Summary:
    best = result.models[result.best]
    others = [fit for fit in result.models.values() if fit is not best]
    finding = unclaimed(result.outlook, result.households.height, result.offers)
    if others:
        finding.append(f"The {form_name(best.model.form)} threshold predicts best.")
    finding += [
        f"The {fit.model.form.threshold} one is not ruled out, and puts the money unclaimed at "
        f"{ranged(fit.unclaimed_amount)}."
        for fit in others
        if fit.rivals(best)
    ]
    cautions = {
        "its chains disagree": best.max_rhat > HIGHEST_RHAT,
        "it fits this book poorly": bool(best.failed_checks),
    }
    if reasons := [reason for reason, holds in cautions.items() if holds]:
        finding.append(f"Treat the model with caution: {' and '.join(reasons)}.")
    typical, other_grids = result.typical_deductible, []
    for fit in others:
        types = _types(fit, typical, report_only=True)
        other_grids += [types, _checks(fit, report_only=True), _quantities(fit)]
    return Summary(
        "Pseudodeductibles",
        finding,
        [
            _types(best, typical, report_only=False),
            *offer_grids(result.offers),
            _models(result),
            _checks(best, report_only=False),
            upgrade_grid(result.outlook, report_only=True),
            _quantities(best),
            *other_grids,
        ],
        [*offer_notes(result.offers), *_notes(result, best)],
        [
            _type_chart(best, typical),
            _threshold_chart(result.households),
            _check_chart(result.models, result.best),
            _trace_chart(best),
        ],
    )


def _types(fit: ThresholdFit, typical: float, *, report_only: bool) -> Grid:
    moving = fit.model.form.nonstationary
    rows = [
        [
            str(kind.type),
            ranged(kind.share, whole_percent),
            ranged(kind.loss_rate, lambda x: number(x, 2) if 0.1 <= x < 1 else figure(x)),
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


def _check_cells(check: PredictiveCheck) -> list[str]:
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
    if result.claims < _AMPLE_CLAIMS and result.best != "identity":
        notes.append(
            "So few claims can hide a type that seldom files. The range of the money unclaimed "
            "allows for one, yet is likelier to be too low than too high."
        )
    if best.model.form.nonstationary:
        step = ranged(best.quantiles("median_step"))
        notes.append(f"A claim typically multiplies the threshold factor by {step}.")
    if best.model.form.filed_anyway:
        share = ranged(best.quantiles("share_filed_anyway"), percent)
        notes.append(f"Of the covered losses below a threshold, {share} are filed anyway.")
    if size := result.size:
        notes.append(f"Loss rates are those at the mean '{size.column}', {figure(size.mean)}.")
    if result.price_index is not None:
        notes.append("Amounts are at the last prices of the index.")
    return notes


def summarise_score(result: PseudodeductibleScores) -> Summary:
    likeliest, top = result.households["type"], result.type_shares.max()
    rows = [
        [str(kind), f"{(likeliest == kind).sum():,}", percent(share), bar(share, top)]
        for kind, share in enumerate(result.type_shares, start=1)
    ]
    types = Grid("Types", ["type", "likeliest for", "expected share", ""], rows)
    notes = [
        *offer_notes(result.offers),
        f"Scored with the {form_name(result.form)} model, for a year at each household's "
        "latest deductible. Losses below the smallest deductible are never seen, so loss "
        "rates lean on the Burr form.",
    ]
    if result.prior_doubt == 1 and result.form.threshold != "identity":
        notes.append(
            "This model file allows for no doubt about its prior, so its ranges of money are "
            "too narrow. A new fit allows for it."
        )
    return Summary(
        "Pseudodeductible scores",
        unclaimed(result.outlook, result.households.height, result.offers),
        [
            types,
            *offer_grids(result.offers),
            upgrade_grid(result.outlook, report_only=bool(result.offers)),
        ],
        notes,
        [_threshold_chart(result.households)],
    )


def summarise_simulate(result: SimulatedLosses) -> Summary:
    moving = " that moves after each claim" if result.form.nonstationary else ""
    finding = (
        f"Simulated {counted(result.truth.height, 'household')} and "
        f"{counted(result.claims.height, 'claim')} under the {result.form.threshold} "
        f"threshold{moving}, with seed {result.seed}."
    )
    return Summary("Simulated losses", [finding])


def figure(value: float | None) -> str:
    """About three significant digits, for money in any currency and for rates."""
    if value is None or not math.isfinite(value):
        return MISSING
    if value == 0:
        return "0"
    return number(value, min(max(2 - math.floor(math.log10(abs(value))), 0), 8))


def whole_percent(share: float | None) -> str:
    """A share in whole percent, but for those that would round to nothing."""
    return percent(share, 1 if share and 0.0005 <= share < 0.01 else 0)


def ranged(found: Quantiles, form: Callable[[float], str] = figure) -> str:
    """The median, with its 10% and 90% points unless they are the same."""
    low, middle, high = form(found.q10), form(found.q50), form(found.q90)
    return middle if low == high else f"{middle} ({low}-{high})"


def form_name(form: ThresholdForm) -> str:
    return f"nonstationary {form.threshold}" if form.nonstationary else form.threshold


def check_name(check: PredictiveCheck) -> str:
    return {
        "claims": f"Households with {counted(int(check.level or 0), 'claim')}",
        "claims_or_more": f"Households with {check.level} or more",
        "small_claim": f"With a payment under {figure(check.level)}",
        "median_rise": "Median rise, claim 1 to 2",
        "larger_than_before": "Claims above the one before",
    }[check.name]


def unclaimed(outlook: YearlyTotals, households: int, offers: UpgradeOffers | None) -> list[str]:
    """The finding about money left unclaimed, and about upgrades."""
    money, who = outlook.unclaimed_amount_range, counted(households, "household")
    if money.q90 == 0:
        return [f"In this model the {who} claim every covered loss.", *_offered(offers)]
    could_upgrade = (
        f"For {whole_percent(outlook.upgrade_share)}, a higher deductible on offer is still "
        "below their expected threshold."
    )
    return [
        f"An estimated {figure(money.q50)} a year is left unclaimed by the {who} "
        f"(80% range {figure(money.q10)} to {figure(money.q90)}). Each year they keep back "
        f"{figure(outlook.unclaimed_losses.q50)} covered losses and file "
        f"{figure(outlook.expected_claims.q50)}.",
        *(_offered(offers) or [could_upgrade]),
    ]


def _offered(offers: UpgradeOffers | None) -> list[str]:
    if offers is None:
        return []
    totals, gain = offers.totals, offers.totals.insurer_gain
    if not totals.households:
        return ["At these premiums, no upgrade is expected to save more than its discount."]
    return [
        f"Offer a higher deductible to {counted(totals.households, 'household')}. If all accept, "
        f"you give up {figure(totals.premium_given_up)} a year in premium and gain "
        f"{figure(gain.q50)} net (80% range {figure(gain.q10)} to {figure(gain.q90)}). "
        "That assumes their thresholds rise with the deductible; if not, your result is "
        f"{figure(totals.insurer_gain_same_threshold)}."
    ]


def offer_grids(offers: UpgradeOffers | None) -> list[Grid]:
    groups = offers.totals.groups if offers else ()
    largest = sorted(groups, key=lambda group: -group.insurer_gain)[:_MOST_UPGRADES]
    rows = [
        [
            *map(figure, (group.deductible, group.upgrade_deductible)),
            f"{group.households:,}",
            *map(figure, (group.premium_given_up, group.payments_saved, group.insurer_gain)),
            whole_percent(group.probability_above),
        ]
        for group in groups
        if group in largest
    ]
    headers = ["from", "to", "households", "premium lost", "claims saved", "gain", "above"]
    title = "Best offers, a year" + (": the largest" if len(rows) < len(groups) else "")
    note = "'above' is the chance that the threshold is already above the new deductible."
    return [Grid(title, headers, rows, note)] if rows else []


def offer_notes(offers: UpgradeOffers | None) -> list[str]:
    """The customers' side."""
    if offers is None or not offers.totals.households:
        return []
    totals = offers.totals
    return [
        "What you gain, the customers lose; "
        f"{whole_percent(totals.customers_gaining / totals.households)} of those offered would "
        "be better off. If only they accept, your result is "
        f"{figure(totals.insurer_gain_only_gainers_accept)} a year."
    ]


def upgrade_grid(outlook: YearlyTotals, *, report_only: bool) -> Grid:
    commonest = sorted(outlook.upgrades, key=lambda move: -move.households)[:_MOST_UPGRADES]
    rows = [
        [figure(move.deductible), figure(move.upgrade_deductible), f"{move.households:,}"]
        for move in outlook.upgrades
        if move in commonest
    ]
    share = outlook.upgrade_share_with_claims
    note = "" if share is None else f"Of households with a claim, {whole_percent(share)} could."
    title = "Deductible upgrades" + (", the commonest" if len(rows) < len(outlook.upgrades) else "")
    return Grid(title, ["deductible", "could take", "households"], rows, note, report_only)


def _type_chart(fit: ThresholdFit, typical: float) -> Chart:
    def reach(found: Quantiles) -> list[list[float]]:
        return [[found.q50 - found.q10], [found.q90 - found.q50]]

    def draw(page: "Figure") -> None:
        axes = page.subplots()
        highest = max(kind.pseudodeductible.q90 for kind in fit.types)
        axes.set(xscale="log", yscale="log", xlim=(typical / 1.25, highest * 1.4))
        axes.axvline(typical, color="0.6", linestyle=":")
        for kind in fit.types:
            x, y, colour = kind.pseudodeductible, kind.loss_rate, f"C{(kind.type - 1) % 10}"
            axes.errorbar(x.q50, y.q50, reach(y), reach(x), color=colour, linewidth=1)
            axes.scatter(x.q50, y.q50, 20 + 2000 * kind.share.q50, colour, alpha=0.55)
            offset = 4 + 16 * math.sqrt(kind.share.q50)
            label = f"{kind.type}: {whole_percent(kind.share.q50)}"
            axes.annotate(label, (x.q50, y.q50), (offset, offset), textcoords="offset points")
        axes.margins(y=0.15)
        axes.set(xlabel=f"Threshold at a deductible of {figure(typical)}", ylabel="Losses a year")
        _plain_ticks(axes.xaxis)
        _plain_ticks(axes.yaxis)

    caption = (
        "Each circle is a type, with an area in proportion to its share of households. "
        "Lines run from 10% to 90%, and the dotted line is the deductible."
    )
    return Chart("Types by threshold and loss rate", caption, draw, 3.8)


def _threshold_chart(households: pl.DataFrame) -> Chart:
    def draw(page: "Figure") -> None:
        axes = page.subplots()
        rows = households.filter(pl.col("pseudodeductible") > 0)
        logs, claimed = rows["pseudodeductible"].log10().to_numpy(), rows["claims"].to_numpy() > 0
        edges = np.histogram_bin_edges(logs, 40)
        lower = np.histogram(logs[claimed], edges)[0]
        upper = np.histogram(logs, edges)[0]
        axes.stairs(lower, 10**edges, fill=True, color="C0", label="With a claim")
        axes.stairs(upper, 10**edges, baseline=lower, fill=True, color="C1", label="Without")
        axes.set(xscale="log", xlabel="Expected threshold", ylabel="Households")
        _plain_ticks(axes.xaxis)
        axes.legend()

    caption = (
        "The smallest loss each household is expected to file, at its latest deductible. "
        "Households without a claim differ only in their cover, so they bunch."
    )
    return Chart("Households by expected threshold", caption, draw, 2.8)


def _check_chart(fits: Mapping[str, ThresholdFit], best: str) -> Chart:
    checks = fits[best].checks
    rows = math.ceil(len(checks) / 3)

    def draw(page: "Figure") -> None:
        for place, check in enumerate(checks):
            axes = page.add_subplot(rows, 3, place + 1)
            scale = 1 if check.name == "median_rise" else 100
            for colour, (name, fit) in enumerate(fits.items()):
                _histogram(axes, fit.checks[place].replicated * scale, f"C{colour}", name)
            axes.axvline(check.observed * scale, color="black", label="observed")
            axes.set_title(check_name(check) + (", %" if scale > 1 else ""), fontsize="small")
            axes.set_yticks([])
            axes.locator_params("x", nbins=4)
        page.legend(*page.axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)

    caption = (
        "Each figure in books simulated from the fitted model, against the real book. "
        "A black line outside the bulk marks something the model does not capture."
    )
    return Chart("Posterior predictive checks", caption, draw, 1.3 * rows + 0.4)


def _trace_chart(fit: ThresholdFit) -> Chart:
    rows = math.ceil(len(fit.traces) / 2)

    def draw(page: "Figure") -> None:
        for place, (name, trace) in enumerate(fit.traces.items()):
            axes = page.add_subplot(rows, 2, place + 1)
            kept = np.unique(np.linspace(0, trace.shape[1] - 1, _TRACE_POINTS).astype(int))
            shown = trace[:: math.ceil(len(trace) / _TRACE_CHAINS), kept]
            axes.plot(kept * fit.sweeps / trace.shape[1], shown.T, linewidth=0.5, alpha=0.7)
            title = f"{QUANTITIES[name]} (R-hat {fit.diagnostics[name].rhat:.3f})"
            axes.set_title(title, fontsize="small")
        page.supxlabel("Sweeps after the warm-up", fontsize="medium")

    caption = f"Up to {_TRACE_CHAINS} of the chains. When they agree, they overlap without a trend."
    return Chart("Traces", caption, draw, 1.5 * rows + 0.3)


def _histogram(axes: "Axes", values: np.ndarray, colour: str, label: str) -> None:
    """The middle 99% of the values, so that a heavy tail does not flatten the rest."""
    if len(values):
        low, high = np.quantile(values, [0.005, 0.995])
        heights, edges = np.histogram(values, min(len(np.unique(values)), 16), (low, high))
        axes.stairs(heights, edges, fill=True, color=colour, alpha=0.55, label=label)


def _plain_ticks(axis: "Axis") -> None:
    """Label a logarithmic axis with ordinary numbers."""
    from matplotlib.ticker import LogLocator, NullFormatter

    low, high = axis.get_view_interval()
    steps = (1,) if high > 1e3 * low else (1, 2, 5) if high > 6 * low else tuple(range(1, 10))
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(lambda value, _: f"{value:,.10g}")
    axis.set_minor_formatter(NullFormatter())
