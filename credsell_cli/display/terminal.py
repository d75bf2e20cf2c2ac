"""Summaries, warnings, errors and progress on a terminal. Nothing here is read as markup."""

import re
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TextIO

from credsell_cli.core.passwords import redacted
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.display.summary import Grid, Summary, is_numeric

WIDTH = 80
_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Text with its control characters spelt out, so that data cannot steer the terminal."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def complain(level: str, message: str) -> None:
    """Write a warning or an error to standard error, unwrapped so that logs can be searched."""
    label, message = f"{level}:", redacted(message)
    if sys.stderr.isatty():
        from rich.console import Console
        from rich.text import Text

        colour = "bold red" if level == "error" else "yellow"
        Console(stderr=True).print(Text.assemble((label, colour), " ", printable(message)))
    else:
        print(label, printable(message).replace("\n", "\n  "), file=sys.stderr)


def show(summary: Summary, written: Sequence[str], stream: TextIO) -> None:
    """Print the finding, the tables and notes, and the names of the files written."""
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    console = Console(file=stream, force_terminal=stream.isatty())
    console.width = min(console.width, WIDTH) if stream.isatty() else WIDTH

    def say(text: str, style: str = "") -> None:
        console.print(Text(printable(text), style))

    def tabulate(grid: Grid) -> Table:
        table = Table(box=None, pad_edge=False, header_style="underline")
        for place, header in enumerate(grid.headers):
            right = is_numeric([row[place] for row in grid.rows])
            table.add_column(
                Text(printable(header)), justify="right" if right else "left", overflow="fold"
            )
        for row in grid.rows:
            table.add_row(*(Text(printable(cell)) for cell in row))
        return table

    console.begin_capture()
    say(" ".join(summary.finding), "bold")
    for grid in summary.grids:
        if grid.rows and not grid.report_only:
            console.print()
            say(grid.title, "cyan")
            console.print(tabulate(grid))
            if grid.note:
                say(grid.note, "dim")
    if summary.notes or written:
        console.print()
    for note in summary.notes:
        say(note)
    if written:
        console.print(Text(printable(f"Wrote {', '.join(written)}"), "green"), soft_wrap=True)
    stream.write(re.sub(" +\n", "\n", console.end_capture()))


@contextmanager
def progress_bars() -> Iterator[Progress]:
    """A bar on standard error while the block runs, if that is a terminal."""
    if not sys.stderr.isatty():
        yield no_progress
        return
    import rich.progress as bars
    from rich.console import Console

    with bars.Progress(
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=False,
    ) as display:
        task = display.add_task("Working", total=None)

        def report(stage: str, done: int, total: int) -> None:
            display.update(task, description=printable(stage), completed=done, total=total)

        yield report
