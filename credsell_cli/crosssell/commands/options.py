"""Options shared by the commands that fit or use a risk model."""

from dataclasses import dataclass
from enum import StrEnum
from typing import Annotated, Literal

from credsell_cli.cli.options import MODEL, OUTPUT, Seed, option
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.registry import DEFAULT_MODEL, MODELS

ModelName = StrEnum("ModelName", list(MODELS))  # type: ignore[misc]

DEFAULT_MODEL_NAME = ModelName[DEFAULT_MODEL]

Model = Annotated[ModelName, option(help="The risk model.", panel=MODEL)]
LatestHousehold = Annotated[
    bool,
    option("--latest-household", help="Put customers who moved in their last one.", panel=MODEL),
]
Bins = Annotated[int, option(help="How many bins to cut each ranking into.", panel=OUTPUT)]
DecilesFile = Annotated[
    str | None, option(help="Write the table of bins.", metavar="FILE", panel=OUTPUT)
]


@dataclass(frozen=True)
class Fitting:
    """How to fit a risk model. The fields are keywords of the jobs that do."""

    shocks: Annotated[
        Literal["auto", "separate", "ignore"],
        option(help="Tell lasting risk from shocks that pass; auto tests for them.", panel=MODEL),
    ] = FitOptions.shocks  # type: ignore[assignment]
    cost: Annotated[
        bool, option("--cost", help="Model claim sizes too, from the column amount.", panel=MODEL)
    ] = False
    balance: Annotated[
        bool,
        option(
            "--balance/--no-balance",
            help="Scale lognormal profiles to give back the book's claims.",
            panel=MODEL,
        ),
    ] = FitOptions.balance
    unit_collective: Annotated[
        bool, option("--unit-collective", help="Fix the collective means at 1.", panel=MODEL)
    ] = False
    min_joint_holders: Annotated[
        int, option(help="Fewest joint holders from which to take a covariance.", panel=MODEL)
    ] = FitOptions.min_joint_holders
    latest_household: LatestHousehold = False
    seed: Seed = DEFAULT_SEED
