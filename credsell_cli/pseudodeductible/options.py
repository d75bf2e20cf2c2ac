"""The options of the pseudodeductible commands: their defaults and their ranges."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.options import (
    DEFAULT_SEED,
    as_list,
    check_choice,
    check_count,
    check_number,
    check_seed,
)

Threshold = Literal["identity", "additive", "multiplicative"]
THRESHOLDS: tuple[Threshold, ...] = ("identity", "additive", "multiplicative")
DEFAULT_THRESHOLD: Threshold = "multiplicative"
# The paper's numbers of mixture components.
STATIONARY_TYPES, NONSTATIONARY_TYPES = 8, 11
LARGEST_AMOUNT = 1e30


@dataclass(frozen=True)
class PseudodeductibleOptions:
    """What is asked of a fit. None leaves the choice to the fit."""

    thresholds: Sequence[str] = (DEFAULT_THRESHOLD,)
    nonstationary: bool = False
    max_types: int | None = None
    concentration: float = 0.5
    chains: int | None = None
    warmup: int | None = None
    sweeps: int | None = None
    draws: int = 512
    seed: int = DEFAULT_SEED

    def __post_init__(self) -> None:
        if not self.thresholds:
            raise UsageError(f"--threshold: give one or more of {listed(THRESHOLDS)}.")
        for name in self.thresholds:
            check_choice("threshold", name, THRESHOLDS)
        if self.nonstationary and set(self.thresholds) == {"identity"}:
            raise UsageError(
                "--nonstationary: the identity threshold has nothing to move. "
                "Add --threshold additive or multiplicative."
            )
        check_number("concentration", self.concentration, least=0.1, most=20)
        check_seed(self.seed)
        check_count("max_types", self.max_types, least=2, most=40)
        check_count("chains", self.chains, least=2, most=128)
        check_count("warmup", self.warmup, least=20, most=1_000_000)
        check_count("sweeps", self.sweeps, least=40, most=1_000_000)
        check_count("draws", self.draws, least=20, most=10_000)


@dataclass(frozen=True)
class LossSimulationOptions:
    """What is asked of a simulated book. By default it has the size of the paper's sample."""

    households: int = 3267
    years: int = 6
    switching: float = 0.0
    irregular: float = 0.0

    def __post_init__(self) -> None:
        check_count("households", self.households, least=1)
        check_count("years", self.years, least=1, most=100)
        check_number("switching", self.switching, most=1)
        check_number("irregular", self.irregular, most=1)


def amounts(name: str, values: float | Sequence[float] | None) -> list[float]:
    """The distinct amounts of a repeatable option, checked and sorted."""
    given: list[float] = as_list(values)
    for value in given:
        check_number(name, value, most=LARGEST_AMOUNT)
    return sorted(set(map(float, given)))
