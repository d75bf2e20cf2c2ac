"""Amounts of money and levels, in text and on axes."""

from typing import TYPE_CHECKING

from credsell_cli.display.summary import number

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def money(amount: float | None) -> str:
    """An amount in the user's currency: whole units, unless it is small."""
    size = abs(amount or 0.0)
    if 0 < size < 0.1:
        return f"{amount:.2g}"
    return number(amount, 2 if 0 < size < 100 else 0)


def level(share: float) -> str:
    """A confidence level, with the digits it needs."""
    return f"{100 * share:.6g}%"


def amount_axes(figure: "Figure", across: str, up: str) -> "Axes":
    axes = figure.subplots()
    axes.set(xlabel=across, ylabel=up)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:z,.12g}")
    axes.locator_params(axis="x", nbins=7)
    return axes
