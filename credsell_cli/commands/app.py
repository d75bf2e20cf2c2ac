"""The `credsell` program: its list of commands, and where errors become messages."""

import gc
import os
import signal
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from credsell_cli import __version__
from credsell_cli.commands.help import Command, Group
from credsell_cli.commands.options import with_groups
from credsell_cli.commands.tuning import tune_process
from credsell_cli.display.terminal import complain
from credsell_cli.errors import CredsellError

# Each command is the function `command` in the module of its name, under a help heading.
COMMANDS = {
    "fit-params": "Cross-selling",
    "score-crosssell": "Cross-selling",
    "backtest": "Cross-selling",
    "what-if": "Cross-selling",
    "select": "Cross-selling",
    "addon-sse": "Studies",
    "pseudoded-fit": "Studies",
    "pseudoded-score": "Studies",
    "fit-tariff": "Preparing data",
    "apply-tariff": "Preparing data",
    "count-events": "Preparing data",
    "simulate": "Preparing data",
    "samples": "Preparing data",
}
# `simulate KIND` is the function `command` in the module simulate_KIND.
SIMULATIONS = ("panel", "campaign", "losses", "policies", "events")


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"credsell {__version__}")
        raise typer.Exit


def _credsell(
    version: Annotated[
        bool,
        typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True),
    ] = False,
) -> None:
    """Find, price and check insurance cross-sell prospects from a portfolio extract.

    Example:
      credsell simulate panel -o panel.csv
      credsell backtest panel.csv
    """


def _simulate() -> None:
    """Make seeded data with known truth, to try and to test the other commands.

    Example:
      credsell simulate panel -o panel.csv --customers 2000
    """


def build_app(names: Iterable[str] = COMMANDS) -> typer.Typer:
    """The Typer application, with the named commands."""
    app = typer.Typer(
        name="credsell",
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        cls=Group,
        context_settings={"help_option_names": ["--help", "-h"]},
    )
    app.callback()(_credsell)
    for name in names:
        if name == "simulate":
            kinds = typer.Typer(cls=Group, no_args_is_help=True)
            kinds.callback()(_simulate)
            for kind in SIMULATIONS:
                _add(kinds, kind, f"simulate_{kind}", None)
            app.add_typer(kinds, name=name, rich_help_panel=COMMANDS[name])
        else:
            _add(app, name, name.replace("-", "_"), COMMANDS[name])
    return app


def _add(app: typer.Typer, name: str, module: str, heading: str | None) -> None:
    command = with_groups(import_module(f"{__package__}.{module}").command)
    app.command(name, cls=Command, rich_help_panel=heading)(command)


def run(arguments: Sequence[str]) -> int:
    """Run a command line and return its exit status."""
    # Building one command, not all of them, shortens every start.
    names = [arguments[0]] if arguments and arguments[0] in COMMANDS else COMMANDS
    try:
        build_app(names)(list(arguments), prog_name="credsell")
    except SystemExit as leaving:
        return int(leaving.code or 0)
    except CredsellError as error:
        complain("error", str(error))
        return error.exit_status
    except MemoryError:
        complain("error", "Out of memory. Try --memory-limit if the command has it.")
        return 1
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        complain("error", f"{place}{error.strerror or error}")
        return 1
    return 0


def _terminate(number: int, _frame: object) -> NoReturn:
    """Unwind on a signal, so that drafts and scratch files are removed."""
    raise SystemExit(128 + number)


def main() -> NoReturn:
    """The console entry point."""
    tune_process()
    for name in ("SIGTERM", "SIGHUP"):
        if hasattr(signal, name) and signal.getsignal(getattr(signal, name)) != signal.SIG_IGN:
            signal.signal(getattr(signal, name), _terminate)
    for stream in (sys.stdout, sys.stderr):
        stream.reconfigure(errors="replace")  # type: ignore[union-attr]
    status = run(sys.argv[1:])
    gc.freeze()
    try:
        sys.stdout.flush()
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(error, BrokenPipeError):
            complain("error", f"standard output: {error.strerror}")
            status = status or 1
    sys.exit(status)
