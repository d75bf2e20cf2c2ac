"""How a risk model is fitted: the defaults and their ranges. Light to import."""

from dataclasses import dataclass

from credsell_cli.core.options import DEFAULT_SEED, check_choice, check_count, check_seed
from credsell_cli.core.progress import Progress, no_progress

SHOCKS = ("auto", "separate", "ignore")


@dataclass(frozen=True)
class FitOptions:
    """Settings for fitting. A model reads those that concern it.

    Without `standard_errors`, a model may leave out all but its parameters and warnings.
    """

    seed: int = DEFAULT_SEED
    unit_collective: bool = False
    min_joint_holders: int = 10
    progress: Progress = no_progress
    shocks: str = "auto"
    cost: bool = False
    balance: bool = True
    standard_errors: bool = True

    def __post_init__(self) -> None:
        check_seed(self.seed)
        check_choice("shocks", self.shocks, SHOCKS)
        check_count("min_joint_holders", self.min_joint_holders, least=2)
