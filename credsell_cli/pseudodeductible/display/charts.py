"""The figures of the pseudodeductible reports."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
import polars as pl

from credsell_cli.display.summary import Chart
from credsell_cli.pseudodeductible.display.words import (
    QUANTITIES,
    check_name,
    figure,
    whole_percent,
)
from credsell_cli.pseudodeductible.findings import ThresholdFit
from credsell_cli.pseudodeductible.households import Quantiles

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

_TRACE_POINTS, _TRACE_CHAINS = 150, 8


def type_chart(fit: ThresholdFit, typical: float) -> Chart:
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


def threshold_chart(households: pl.DataFrame) -> Chart:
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


def check_chart(fits: Mapping[str, ThresholdFit], best: str) -> Chart:
    checks = fits[best].checks
    rows = math.ceil(len(checks) / 3)

    def draw(page: "Figure") -> None:
        for place, check in enumerate(checks):
            axes = page.add_subplot(rows, 3, place + 1)
            scale = 1 if check.name == "median_rise" else 100
            for number, (name, fit) in enumerate(fits.items()):
                _histogram(axes, fit.checks[place].replicated * scale, f"C{number}", name)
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


def trace_chart(fit: ThresholdFit) -> Chart:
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
