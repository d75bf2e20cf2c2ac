"""The command that runs a plan."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, cast

import typer

from credsell_cli.cli.config import applied_config, apply_config, command_options
from credsell_cli.cli.options import OUTPUT, Showing, option
from credsell_cli.core.errors import UsageError
from credsell_cli.pipeline.plan import CampaignPlan, PlanInputs

DATA, TARIFFS = "Inputs (else from [run] in the plan)", "Further tariffs"
_PATHS = ("policies", "claims", "panel", "sales", "output")


def _read_plan(context: typer.Context, path: str) -> Any:
    """Read the plan as `--config` would."""
    if context.resilient_parsing:
        return path
    if path == "-":
        raise UsageError("A plan is a file, as its inputs are found from its folder.")
    apply_config(context, path)
    return CampaignPlan(Path(path), applied_config(context), command_options(context), context)


def _table(help: str, panel: str = DATA) -> Any:
    return option(help=help, metavar="TABLE", panel=panel)


@dataclass(frozen=True)
class PlanAndShowing(Showing):
    """The plan takes the place of `--config`, and arrives as a `CampaignPlan`."""

    config: Annotated[
        str,
        typer.Argument(
            metavar="PLAN.toml",
            help="The inputs and each step's options, written as for --config.",
            callback=_read_plan,
            is_eager=True,
        ),
    ] = field(kw_only=True)


def run_command(
    showing: PlanAndShowing,
    policies: Annotated[str | None, _table("Policies with their dates.")] = None,
    claims: Annotated[str | None, _table("Their claims or payments.")] = None,
    panel: Annotated[str | None, _table("A panel, in place of those two.")] = None,
    severity_formula: Annotated[
        str | None, option(help="Fit claim sizes on these terms.", metavar="TERMS", panel=TARIFFS)
    ] = None,
    sale_formula: Annotated[
        str | None,
        option(help="Fit sales on these terms.", metavar="TERMS", panel=TARIFFS),
    ] = None,
    sales: Annotated[str | None, _table("The past campaign to fit that to.", TARIFFS)] = None,
    output: Annotated[
        str,
        option("--output", "-o", help="The folder to write.", metavar="FOLDER", panel=OUTPUT),
    ] = "campaign",
) -> None:
    """Go from policies and claims to a call list and its report.

    Example:
      credsell run sample_data/plan.toml -o campaign
    """
    from credsell_cli.pipeline.run import run_plan

    plan = cast(CampaignPlan, showing.config)
    given = dict(zip(_PATHS, (policies, claims, panel, sales, output), strict=True))
    paths = {name: path and plan.from_its_folder(name, path) for name, path in given.items()}
    folder = paths.pop("output") or "."
    inputs = PlanInputs(**paths, severity_formula=severity_formula, sale_formula=sale_formula)
    run_plan(plan, inputs, folder, showing)
