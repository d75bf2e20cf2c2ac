"""Check a plan, run its commands into a draft folder, and put that folder in place."""

import os
import platform
import sys
import tempfile
from collections.abc import Callable, Collection, Sequence
from contextlib import chdir, suppress
from functools import partial
from importlib import metadata
from pathlib import Path

import polars as pl
import typer

from credsell_cli import __version__
from credsell_cli.campaign.select import Selection
from credsell_cli.cli.options import Showing
from credsell_cli.cli.run import FinishedStep, command_line, give_warnings, on_finish, show_result
from credsell_cli.core.errors import CredsellError, DataError, GateError
from credsell_cli.display.report import render_report
from credsell_cli.display.summary import Summary
from credsell_cli.panel.exclusions import MATCHES_NOBODY
from credsell_cli.panel.layout import MERGED_ROWS
from credsell_cli.pipeline.display import summarise
from credsell_cli.pipeline.folder import FAILED_GATE, MANIFEST, check_folder, draft_of, put_in_place
from credsell_cli.pipeline.plan import CampaignPlan, PlanInputs, Step
from credsell_cli.pipeline.result import CALL_LIST, REPORT, RunResult
from credsell_cli.tables.documents import dump_document
from credsell_cli.tables.locate import fingerprint, input_files
from credsell_cli.tables.write import Outputs

_LIBRARIES = ("numba", "numpy", "polars", "pyarrow", "scipy")
_NO_GATE = (
    "The plan has no gate, so it makes a list however poorly the scores test. "
    "Set min-forward-gain under [backtest]."
)


def run_plan(plan: CampaignPlan, inputs: PlanInputs, output: str, showing: Showing) -> None:
    """Paths start from the plan's folder. A failed gate is raised once its evidence is written."""
    steps = plan.steps(inputs)
    here, folder = Path.cwd(), (plan.path.parent / output).resolve()
    name = os.path.relpath(folder) if here in folder.parents else str(folder)
    with chdir(plan.path.parent):
        commands = _Commands(plan, steps)
        files = commands.check()
        check_folder(folder, name, files, here)
        sources = {str(path): fingerprint(path) for path in files}
        with draft_of(folder) as draft:
            result = commands.run(draft)
            summary, passed = summarise(result), result.failure is None
            stop = showing.strict and bool(result.warnings) and passed
            give_warnings(result, showing, summary, sys.stdout, stop=stop)
            if not passed:
                folder.mkdir(exist_ok=True)
                folder, name = folder / FAILED_GATE, f"{name}/{FAILED_GATE}"
            written = [f"{name}/{file}" for file in _write_records(result, summary, draft, sources)]
            with put_in_place(draft, folder):
                show_result(
                    result, showing, summary, written if showing.json else [name], sys.stdout
                )
    if result.failure is not None:
        raise GateError(f"{result.failure}\nNo new call list was made. See {name}/{REPORT}.")


class _Commands:
    """Runs a plan's steps as the command lines that a user would type."""

    def __init__(self, plan: CampaignPlan, steps: Sequence[Step]) -> None:
        self._plan, self._steps = plan, steps
        self._program = typer.main.get_command(plan.context.obj())

    def check(self) -> list[Path]:
        """Find every input file, and have every step check its options. Returns the files.

        A job checks its options before it reads, so each is started on an empty file. That it
        then finds no data is as it should be.
        """
        own: set[str] = set()
        names = [self._plan.path.name]
        for step in self._steps:
            names += [name for files in step.reads.values() for name in files if name not in own]
            names += self._plan.tables(step.command)
            own |= set(step.writes.values())
        files = list(dict.fromkeys(path for name in names for path in input_files(name)))
        with tempfile.TemporaryDirectory(prefix="credsell-") as scratch:
            for step in self._steps:
                empty = {name: Path(scratch, f"{k}.csv") for k, name in enumerate(_reads(step))}
                for path in empty.values():
                    path.touch()
                with suppress(DataError):
                    self._call(step, empty, Path(scratch), lambda _: None)
        return files

    def run(self, draft: Path) -> RunResult:
        finished: dict[Step, FinishedStep] = {}
        own: dict[str, Path] = {}
        failure = None

        def keep(step: Step, outcome: FinishedStep) -> None:
            finished[step] = outcome
            if isinstance(outcome.result, Selection):  # Its rows last only while the step does.
                _write(draft / CALL_LIST, _to_contact(outcome.result))

        try:
            for step in self._steps:
                self._call(step, own, draft, partial(keep, step))
                own |= {name: draft / name for name in step.writes.values()}
        except GateError as error:
            failure = str(error)
        built = self._steps[0].command == "build-panel"  # Its panel has a row per policy by design.
        # Those on a list that the scoring applied are gone before `select` looks for them.
        applied = {f"{name}: {MATCHES_NOBODY}" for name in self._plan.exclusions("score-crosssell")}
        told = [
            (step.label, _unstaged(warning, draft))
            for step, outcome in finished.items()
            for warning in outcome.result.warnings
            if not (built and MERGED_ROWS in warning)
            and not (step.command == "select" and warning in applied)
        ]
        # Several steps read the same panel, and each says the same of it.
        first = {warning: label for label, warning in reversed(told)}
        warnings = [f"{first[text]}: {text}" for text in dict.fromkeys(text for _, text in told)]
        return RunResult(finished, failure, (*warnings, *[_NO_GATE] * (not self._plan.has_gate)))

    def _call(
        self,
        step: Step,
        places: dict[str, Path],
        folder: Path,
        finish: Callable[[FinishedStep], None],
    ) -> None:
        words = [step.command, f"--config={self._plan.path.name}", *step.options]
        words += [f"{flag}={folder / name}" for flag, name in step.writes.items()]
        arguments = []
        for flag, names in step.reads.items():
            paths = [str(places.get(name, name)) for name in names]
            words += [f"{flag}={path}" for path in paths if flag]
            arguments += [] if flag else paths
        token = on_finish.set(finish)
        try:
            with self._program.make_context("credsell", [*words, "--", *arguments]) as context:
                self._program.invoke(context)
        except CredsellError as error:
            raise type(error)(f"{step.label}: {_unstaged(str(error), folder)}") from error
        finally:
            on_finish.reset(token)


def _reads(step: Step) -> Collection[str]:
    return [name for names in step.reads.values() for name in names]


def _unstaged(message: str, draft: Path) -> str:
    """A message with the run's files under their own names."""
    return message.replace(f"{draft}{os.sep}", "")


def _to_contact(result: Selection) -> pl.LazyFrame:
    """The rows for the call centre: neither those left out nor the control group.

    A carried column is the user's own, even if it is named `selected`, `reason` or `group`.
    """
    rows = result.selection.lazy().filter(pl.col("rank") <= result.chosen.contacts)
    if result.control is not None:
        rows = rows.filter(pl.col("group") == "contact")
    marks = {"selected", "reason", "group"} - set(result.rules.carry)
    return rows.drop(*marks, strict=False)


def _write(path: Path, content: pl.LazyFrame | str) -> None:
    with Outputs() as outputs:
        if isinstance(content, str):
            outputs.text(str(path), content)
        else:
            outputs.table(str(path), content)
        outputs.commit()


def _write_records(
    result: RunResult, summary: Summary, draft: Path, sources: dict[str, str]
) -> list[str]:
    """Add the report, the figures and the manifest. Returns the names of all the draft's files."""
    page = render_report(
        summary, result.warnings, command_line(), result.seed, list(sources.items())
    )
    _write(draft / REPORT, page)
    _write(draft / "results.json", dump_document({**result.facts(), "warnings": result.warnings}))
    outputs = {path.name: fingerprint(path) for path in sorted(draft.iterdir())}
    fitted_tariff = any(step.command == "fit-tariff" for step in result.steps)
    versions = {name: metadata.version(name) for name in _LIBRARIES + ("glum",) * fitted_tariff}
    manifest = {
        "command": command_line(),
        "passed": result.failure is None,
        "steps": [step.label for step in result.steps],
        "versions": {"credsell": __version__, "python": platform.python_version(), **versions},
        "inputs": sources,
        "outputs": outputs,
    }
    _write(draft / MANIFEST, dump_document(manifest))
    return sorted([*outputs, MANIFEST])
