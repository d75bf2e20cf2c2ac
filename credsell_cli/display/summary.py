"""What a command has to say, apart from where it is shown: a terminal or a report page."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MISSING = "n/a"


@dataclass(frozen=True)
class Grid:
    """A small table of formatted cells. Columns of numbers are aligned right."""

    title: str
    headers: Sequence[str]
    rows: Sequence[Sequence[str]]
    note: str = ""
    report_only: bool = False


@dataclass(frozen=True)
class Chart:
    """A figure for the report. `draw` gets an empty figure, and only runs for a report."""

    title: str
    caption: str
    draw: Callable[["Figure"], None]
    height: float = 3.4


@dataclass(frozen=True)
class Summary:
    """The answer in two or three plain sentences, then its evidence and its caveats.

    `sections` are further summaries, which only a page shows.
    """

    title: str
    finding: Sequence[str]
    grids: Sequence[Grid] = ()
    notes: Sequence[str] = ()
    charts: Sequence[Chart] = ()
    sections: Sequence["Summary"] = ()


def number(value: float | None, decimals: int = 3) -> str:
    """A number with thousands separators; large ones lose decimals, huge ones take a power."""
    if value is None or not math.isfinite(value):
        return MISSING
    if abs(value) >= 1e13:
        return f"{value:.3g}"
    return f"{value:z,.{0 if abs(value) >= 10_000 else decimals}f}"


def percent(share: float | None, decimals: int = 1) -> str:
    """A share as a percentage."""
    return MISSING if share is None or not math.isfinite(share) else f"{share:z,.{decimals}%}"


def span(
    low: float | None, high: float | None, form: Callable[[float | None], str] = number
) -> str:
    """An interval."""
    return MISSING if form(low) == form(high) == MISSING else f"{form(low)} to {form(high)}"


def bar(value: float, largest: float, width: int = 12) -> str:
    """A horizontal bar, full at `largest`."""
    share = value / largest if largest > 0 and math.isfinite(value) else 0.0
    whole, eighths = divmod(round(8 * width * min(max(share, 0.0), 1.0)), 8)
    return "█" * whole + " ▏▎▍▌▋▊▉"[eighths].strip()


def spark(values: Sequence[float], largest: float | None = None) -> str:
    """One small upright bar per value, from zero up to `largest`."""
    top = largest or max((value for value in values if math.isfinite(value)), default=0.0) or 1.0
    return "".join(
        "▁▂▃▄▅▆▇█"[round(7 * min(max(value / top, 0.0), 1.0))] if math.isfinite(value) else " "
        for value in values
    )


def is_numeric(cells: Sequence[str]) -> bool:
    """Whether a column of cells reads as numbers."""
    return all(cell in ("", MISSING) or cell.lstrip("+-<> ")[:1].isdigit() for cell in cells)
