"""Small multiples: one set of axes per product."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

MOST_PANELS = 12
ACROSS = 3


def panels(figure: "Figure", titles: Sequence[str], across: str, up: str) -> list["Axes"]:
    """Titled axes for the first `MOST_PANELS` titles, with one label for each direction."""
    shown = titles[:MOST_PANELS]
    rows, columns = math.ceil(len(shown) / ACROSS), min(len(shown), ACROSS)
    figure.supxlabel(across, fontsize="medium")
    figure.supylabel(up, fontsize="medium")
    return [figure.add_subplot(rows, columns, k + 1, title=name) for k, name in enumerate(shown)]


def shared_legend(figure: "Figure") -> None:
    """One legend in a row above the panels, which all draw the same series."""
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside upper center", ncols=len(labels))


def panels_height(count: int) -> float:
    """The inches that so many panels need."""
    return 0.9 + 1.9 * math.ceil(min(count, MOST_PANELS) / ACROSS)


def shown_of(count: int, things: str) -> str:
    """A sentence for the caption, if some panels are left out."""
    return f" The first {MOST_PANELS} of {count} {things} are shown." if count > MOST_PANELS else ""
