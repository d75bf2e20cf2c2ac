"""What every command does around its job: guard the outputs, write them, show the result."""

import sys
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from contextvars import ContextVar
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol, Self, TextIO, TypeVar

from credsell_cli.cli.options import Reporting, Scaling, Showing
from credsell_cli.core.errors import DataError, GateError, UsageError, counted
from credsell_cli.core.passwords import HIDDEN, redacted
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.display import terminal
from credsell_cli.display.summary import Summary
from credsell_cli.tables.documents import dump_document
from credsell_cli.tables.write import STDIO, Outputs, check_outputs, check_table_name, descriptor

if TYPE_CHECKING:
    import polars as pl

    from credsell_cli.engine.workspace import Workspace


class JobResult(Protocol):
    """What every job returns."""

    @property
    def warnings(self) -> Sequence[str]: ...

    def facts(self) -> dict[str, Any]:
        """The `--json` object, without `warnings`."""


Result = TypeVar("Result", bound=JobResult)


@dataclass(frozen=True)
class FinishedStep:
    """What a command found, and what it would have shown."""

    result: JobResult
    summary: Summary


on_finish: ContextVar[Callable[[FinishedStep], None] | None] = ContextVar("on_finish", default=None)
"""Set by a command that runs others as its steps, and itself shows and judges their results."""


def command_line() -> list[str]:
    """The words that started this run, without any password: for reports and manifests."""
    words = ["credsell", *map(redacted, sys.argv[1:])]
    for place, word in enumerate(words):
        flag = "--database=" if word.startswith("--database=") else ""
        named = flag or words[place - 1] == "--database"
        if named and "@" in word and "://" not in word:  # such as Oracle's user/password@host
            words[place] = flag + HIDDEN
    return words


def give_warnings(
    result: JobResult, showing: Showing, summary: Summary | None, stream: TextIO, *, stop: bool
) -> None:
    """Print a result's warnings. If `--strict` is to `stop` at them, show it and fail."""
    for warning in result.warnings:
        terminal.complain("warning", warning)
    if stop:
        show_result(result, showing, summary, [], stream)
        told = counted(len(result.warnings), "warning")
        raise GateError(f"--strict: {told}; no file was written.")


def show_result(
    result: JobResult, showing: Showing, summary: Summary | None, written: list[str], stream: TextIO
) -> None:
    """Print the JSON object, or else the summary. The caller undoes its outputs if this fails."""
    try:
        if showing.json:
            facts = {**result.facts(), "files_written": written, "warnings": [*result.warnings]}
            sys.stdout.write(dump_document(facts))
        elif summary is not None:
            terminal.show(summary, written, stream)
        sys.stdout.flush()
    except BrokenPipeError:
        pass  # A reader who leaves early must not hide a failed gate.
    except OSError as error:
        raise DataError(
            f"The summary could not be printed ({error.strerror}), so no file was written."
        ) from error


class Run:
    """One run of a command. Names that are None are options the user did not give.

    with Run(showing, inputs=[panel], tables=[output]) as run:
        result = job(panel, progress=run.progress)
        run.write_table(output, result.table)
        run.finish(result, summarise)

    The outputs appear together or not at all.
    """

    def __init__(
        self,
        showing: Showing,
        *,
        inputs: Sequence[str | None] = (),
        tables: Sequence[str | None] = (),
        documents: Sequence[str | None] = (),
        seed: int | None = None,
        scaling: Scaling | None = None,
    ) -> None:
        from credsell_cli.tables.locate import input_files

        self.progress: Progress = no_progress
        self._showing = showing
        self._seed = seed
        self._scaling = scaling
        self.workspace: Workspace | None = None
        self._report = showing.report if isinstance(showing, Reporting) else None
        self._inputs = [name for name in (*inputs, showing.config) if name is not None]
        self._names = [name for name in (*tables, *documents, self._report) if name is not None]
        self._outputs = Outputs()
        self._bars = ExitStack()
        self._cleanup = ExitStack()

        for name in tables:
            if name is not None:
                check_table_name(name)
        self._piping = 1 in map(descriptor, self._names)
        if showing.json and self._piping:
            raise UsageError("--json and an output of - both want standard output. Choose one.")
        if self._inputs.count(STDIO) > 1:
            raise UsageError("Only one input can be - (standard input).")
        self._files: list[Path] = [
            path for name in self._inputs if name != STDIO for path in input_files(name)
        ]
        check_outputs(self._names, self._files)
        if self._report is not None:
            from credsell_cli.display.report import check_available

            check_available()

    def __enter__(self) -> Self:
        with ExitStack() as cleanup:
            cleanup.enter_context(self._outputs)
            self.progress = cleanup.enter_context(self._bars).enter_context(
                terminal.progress_bars()
            )
            if self._scaling is not None:
                from credsell_cli.engine.workspace import Workspace

                workspace = Workspace(**asdict(self._scaling), progress=self.progress)
                self.workspace = cleanup.enter_context(workspace)
            self._cleanup = cleanup.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()

    def write_table(self, name: str | None, table: "pl.DataFrame | pl.LazyFrame") -> None:
        """Stage a table; it appears when the run finishes."""
        if name is None:
            return
        workspace = self.workspace
        if workspace is not None and workspace.remote:
            self._outputs.table(
                name, table, lambda task, path: workspace.map("Writing", task, [path])
            )
        else:
            self._outputs.table(name, table)

    def write_document(self, name: str | None, document: Mapping[str, Any]) -> None:
        """Stage a JSON file; it appears when the run finishes."""
        if name is not None:
            self.write_text(name, dump_document(document))

    def write_text(self, name: str, text: str) -> None:
        """Stage a text file; it appears when the run finishes."""
        self._outputs.text(name, text)

    def finish(self, result: Result, summarise: Callable[[Result], Summary]) -> None:
        """Put the outputs in place and show the result, unless `--strict` stops the first."""
        if (collect := on_finish.get()) is not None:
            step = FinishedStep(result, summarise(result))
            self._bars.close()
            self._outputs.commit(lambda: collect(step))
            return
        warnings = list(result.warnings)
        stopped = self._showing.strict and bool(warnings)
        summary = None if self._showing.json and self._report is None else summarise(result)
        if summary is not None and self._report is not None and not stopped:
            from credsell_cli.display.report import render_report

            page = render_report(summary, warnings, command_line(), self._seed, self._sources())
            self._outputs.text(self._report, page)
        self._bars.close()
        stream = sys.stderr if self._piping else sys.stdout
        give_warnings(result, self._showing, summary, stream, stop=stopped)
        staged = self._outputs.names
        written = [name for name in self._names if name in staged and descriptor(name) != 1]

        def show() -> None:
            shown = None if self._outputs.cut_short else summary
            show_result(result, self._showing, shown, written, stream)

        self._outputs.commit(show)

    def _sources(self) -> list[tuple[str, str]]:
        """Each input file with its SHA-256."""
        from credsell_cli.tables.locate import fingerprint

        piped = [("standard input", "not kept")] if STDIO in self._inputs else []
        return [(str(path), fingerprint(path)) for path in self._files] + piped
