"""How a risk model is fitted: the defaults and their ranges. Light to import."""

from dataclasses import dataclass

from credsell_cli.core.options import DEFAULT_SEED, check_count, check_seed
from credsell_cli.core.progress import Progress, no_progress


@dataclass(frozen=True)
class FitOptions:
    """Settings for fitting. A model reads those that concern it."""

    seed: int = DEFAULT_SEED
    unit_collective: bool = False
    min_joint_holders: int = 10
    progress: Progress = no_progress

    def __post_init__(self) -> None:
        check_seed(self.seed)
        check_count("min_joint_holders", self.min_joint_holders, least=2)
