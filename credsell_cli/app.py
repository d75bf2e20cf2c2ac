"""The `credsell` program: its list of commands, and where errors become messages."""

import gc
import os
import signal
import sys
from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from credsell_cli import __version__
from credsell_cli.cli.help import Command, Group
from credsell_cli.cli.options import with_groups
from credsell_cli.cli.tuning import tune_process
from credsell_cli.core.errors import CredsellError
from credsell_cli.display.terminal import complain

# Each command's help heading, and the module that has it as the function NAME_command.
COMMANDS = {
    "fit-params": ("Cross-selling", "crosssell.commands.fit"),
    "score-crosssell": ("Cross-selling", "crosssell.commands.score"),
    "backtest": ("Cross-selling", "crosssell.commands.backtest"),
    "what-if": ("Cross-selling", "crosssell.commands.what_if"),
    "select": ("Cross-selling", "campaign.commands"),
    "addon-sse": ("Studies", "addon.commands"),
    "pseudoded-fit": ("Studies", "pseudodeductible.commands"),
    "pseudoded-score": ("Studies", "pseudodeductible.commands"),
    "fit-tariff": ("Preparing data", "tariff.commands"),
    "apply-tariff": ("Preparing data", "tariff.commands"),
    "count-events": ("Preparing data", "prepare.commands"),
    "simulate": ("Preparing data", ""),
    "samples": ("Preparing data", "prepare.samples"),
}
# `simulate KIND` is the function simulate_KIND_command.
SIMULATIONS = {
    "panel": "crosssell.commands.simulate",
    "campaign": "campaign.commands",
    "losses": "pseudodeductible.commands",
    "policies": "tariff.commands",
    "events": "prepare.commands",
}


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
        # `--config` checks its file against every command, so it is told how to build them all.
        context_settings={"help_option_names": ["--help", "-h"], "obj": build_app},
    )
    app.callback()(_credsell)
    for name in names:
        heading, module = COMMANDS[name]
        if name == "simulate":
            kinds = typer.Typer(cls=Group, no_args_is_help=True)
            kinds.callback()(_simulate)
            for kind, home in SIMULATIONS.items():
                kinds.command(kind, cls=Command)(_command(home, f"simulate_{kind}"))
            app.add_typer(kinds, name=name, rich_help_panel=heading)
        else:
            app.command(name, cls=Command, rich_help_panel=heading)(_command(module, name))
    return app


def _command(module: str, name: str) -> Callable[..., None]:
    function = f"{name.replace('-', '_')}_command"
    return with_groups(getattr(import_module(f"{__package__}.{module}"), function))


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
