"""The `credsell` program: its list of commands."""

from collections.abc import Callable, Iterable, Sequence
from importlib import import_module
from typing import Annotated, NoReturn

import typer

from credsell_cli import __version__
from credsell_cli.cli.help import Command, Group
from credsell_cli.cli.options import with_groups
from credsell_cli.cli.process import exit_status, run_as_program

# Each command's help heading, and the module that has it as the function NAME_command.
COMMANDS = {
    "run": ("A whole campaign", "pipeline.commands"),
    "fit-params": ("Cross-selling", "crosssell.commands.fit"),
    "score-crosssell": ("Cross-selling", "crosssell.commands.score"),
    "backtest": ("Cross-selling", "crosssell.commands.backtest"),
    "what-if": ("Cross-selling", "crosssell.commands.what_if"),
    "monitor": ("Cross-selling", "crosssell.commands.monitor"),
    "select": ("Cross-selling", "campaign.commands"),
    "campaign-result": ("Cross-selling", "campaign.commands"),
    "addon-sse": ("Studies", "addon.commands"),
    "pseudoded-fit": ("Studies", "pseudodeductible.commands"),
    "pseudoded-score": ("Studies", "pseudodeductible.commands"),
    "build-panel": ("Preparing data", "prepare.commands"),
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
    "book": "prepare.commands",
    "outcomes": "campaign.commands",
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
    return exit_status(lambda: build_app(names)(list(arguments), prog_name="credsell"))


def main() -> NoReturn:
    """The console entry point."""
    run_as_program(run)
