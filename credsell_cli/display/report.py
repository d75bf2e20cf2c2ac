"""One self-contained HTML page from a summary: no scripts, and nothing fetched."""

import base64
import io
import re
import shlex
import warnings as python_warnings
from collections.abc import Sequence
from functools import partial
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from credsell_cli import __version__
from credsell_cli.core.errors import CredsellError, require
from credsell_cli.display.summary import Chart, Summary, is_numeric
from credsell_cli.display.terminal import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LARGEST_PAGE = 1_900_000
MOST_ROWS = 200
MOST_TABLES = 40
MOST_FILES = 200
LONGEST_CELL = 200
LONGEST_LABEL = 90
LARGEST_SVG = 120_000
"""A figure that takes more bytes than this as SVG goes in as a PNG."""

_COLOURS = ["0072B2", "D55E00", "009E73", "CC79A7", "E69F00", "56B4E9", "555555", "882255"]
_STYLE = {
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.prop_cycle": f"cycler(color={_COLOURS})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "0.92",
    "legend.frameon": False,
    "lines.markersize": 4,
    "text.parse_math": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "credsell",
}


def check_available() -> None:
    """Fail before the work, not after it, if a report's figures cannot be drawn."""
    require("matplotlib", extra="report", purpose="--report")


def render_report(
    summary: Summary,
    warnings: Sequence[str],
    command: Sequence[str],
    seed: int | None,
    sources: Sequence[tuple[str, str]],
) -> str:
    """The page: finding, warnings, figures, tables, and what is needed to make it again.

    Where Matplotlib is not installed, a note stands in for the figures.
    """
    import jinja2

    no_figures = ""
    try:
        check_available()
    except CredsellError:
        no_figures = "Install the 'report' extra of credsell to have figures on this page."

    environment = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["text"] = printable
    environment.filters["cell"] = lambda cell: _cut(printable(cell), LONGEST_CELL)
    environment.tests["bars"] = re.compile("[\u2581-\u258f ]+").fullmatch
    template = files(__package__).joinpath("report.html").read_text("utf-8")
    render = partial(
        environment.from_string(template).render,
        summary=summary,
        warnings=warnings,
        parts=[_part(each, drawn=not no_figures) for each in (summary, *summary.sections)],
        no_figures=no_figures,
        most_files=MOST_FILES,
        command=shlex.join(command),
        version=__version__,
        seed=seed,
        sources=sources,
    )
    most_rows = MOST_ROWS
    while len((page := render(most_rows=most_rows)).encode()) > LARGEST_PAGE and most_rows > 1:
        most_rows //= 2
    return page


def _part(summary: Summary, *, drawn: bool) -> dict[str, Any]:
    """What the template needs of one summary."""
    grids = [grid for grid in summary.grids if grid.rows]
    return {
        "summary": summary,
        "figures": [(chart, _picture(chart)) for chart in summary.charts if drawn],
        "tables": [
            (grid, [is_numeric(column) for column in zip(*grid.rows, strict=True)])
            for grid in grids[:MOST_TABLES]
        ],
        "tables_left_out": max(len(grids) - MOST_TABLES, 0),
    }


def _cut(text: str, longest: int) -> str:
    return text if len(text) <= longest else text[: longest - 1] + "…"


def _picture(chart: Chart) -> str:
    """A figure as a data URL. As an image, nothing in it can act on the page."""
    import matplotlib.style
    from matplotlib.figure import Figure

    with matplotlib.style.context(["default", _STYLE]), python_warnings.catch_warnings():
        # The browser draws the text with its own fonts, so a glyph missing here is no loss.
        python_warnings.filterwarnings("ignore", "Glyph|.*constrained_layout|Matplotlib currently")
        figure = Figure(figsize=(7.5, chart.height), layout="constrained")
        chart.draw(figure)
        _tidy_labels(figure)
        image = io.BytesIO()
        figure.savefig(image, format="svg", metadata={"Date": None, "Creator": None})
        content, kind = re.sub(rb">\s+<", b"><", image.getvalue()), "svg+xml"
        if len(content) > LARGEST_SVG:
            image = io.BytesIO()
            figure.savefig(image, format="png", dpi=120, metadata={"Software": None})
            content, kind = min((content, kind), (image.getvalue(), "png"), key=lambda i: len(i[0]))
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _tidy_labels(figure: "Figure") -> None:
    """Keep users' text short and printable, and write log scales without mathematical markup."""
    from matplotlib import ticker
    from matplotlib.text import Text

    def tidy(text: str) -> str:
        return "\n".join(_cut(line, LONGEST_LABEL) for line in printable(text).split("\n"))

    def retitled(formatter: ticker.Formatter) -> ticker.Formatter:
        return ticker.FuncFormatter(lambda value, place: tidy(str(formatter(value, place))))

    for label in figure.findobj(Text):
        label.set_text(tidy(label.get_text()))
    for axis in (axis for axes in figure.axes for axis in (axes.xaxis, axes.yaxis)):
        formatter = axis.get_major_formatter()
        if isinstance(formatter, ticker.LogFormatter):
            low, high = sorted(axis.get_view_interval())
            if axis.get_scale() == "log" and high < 100 * low:
                axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
            axis.set_major_formatter(ticker.StrMethodFormatter("{x:,.10g}"))
        elif isinstance(formatter, ticker.FuncFormatter | ticker.FixedFormatter):
            axis.set_major_formatter(retitled(formatter))
        if isinstance(axis.get_minor_formatter(), ticker.LogFormatter):
            axis.set_minor_formatter(ticker.NullFormatter())
