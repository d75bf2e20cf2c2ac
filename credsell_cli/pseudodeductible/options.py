"""The options of the pseudodeductible commands: their defaults and their ranges."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Literal

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.options import (
    DEFAULT_SEED,
    as_list,
    check_choice,
    check_count,
    check_number,
    check_seed,
    check_simulation_size,
)

Threshold = Literal["identity", "additive", "multiplicative"]
THRESHOLDS: tuple[Threshold, ...] = ("identity", "additive", "multiplicative")
DEFAULT_THRESHOLD: Threshold = "multiplicative"
# A mixture starts with the paper's number of components, and may double while within the most.
STATIONARY_TYPES, NONSTATIONARY_TYPES, MOST_TYPES = 8, 11, 40
DEFAULT_CHAINS = 4
LARGEST_AMOUNT = 1e30
# A simulated book is held in memory.
MOST_HOUSEHOLD_YEARS = 200_000_000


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
    filed_anyway: bool = False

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
        if self.filed_anyway and set(self.thresholds) == {"identity"}:
            raise UsageError(
                "--filed-anyway: under the identity threshold every covered loss is filed. "
                "Add --threshold additive or multiplicative."
            )
        if self.filed_anyway and self.nonstationary:
            raise UsageError("--filed-anyway cannot be combined with --nonstationary. Choose one.")
        check_number("concentration", self.concentration, least=0.1, most=20)
        check_seed(self.seed)
        check_count("max_types", self.max_types, least=2, most=MOST_TYPES)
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
    size_spread: float = 0.0
    share_filed_anyway: float = 0.0

    def __post_init__(self) -> None:
        check_count("households", self.households, least=1)
        check_count("years", self.years, least=1, most=100)
        check_number("switching", self.switching, most=1)
        check_number("irregular", self.irregular, most=1)
        check_number("size_spread", self.size_spread, most=2)
        check_number("share_filed_anyway", self.share_filed_anyway, most=1)
        rows = self.households * self.years
        check_simulation_size(rows, "households", "years", most=MOST_HOUSEHOLD_YEARS)


def amounts(name: str, values: float | Sequence[float] | None) -> list[float]:
    """The distinct amounts of a repeatable option, checked and sorted."""
    given: list[float] = as_list(values)
    for value in given:
        check_number(name, value, most=LARGEST_AMOUNT)
    return sorted(set(map(float, given)))


def premium_schedule(
    premium_at: Mapping[float, float] | None, offered: Sequence[float]
) -> dict[float, float]:
    """The premiums by rising deductible, checked. Each of `offered` must have one, if any does."""
    if premium_at is None:
        return {}
    if not isinstance(premium_at, Mapping) or len(premium_at) < 2:
        raise UsageError("--premium-at: give the premium at two deductibles or more.")
    amounts("premium_at", [*premium_at, *premium_at.values()])
    premiums = {float(level): float(premium_at[level]) for level in sorted(premium_at)}
    for lower, higher in pairwise(premiums):
        if premiums[higher] > premiums[lower]:
            raise UsageError(
                f"--premium-at: the premium at {higher:.15g} is above that at {lower:.15g}. "
                "Write each as DEDUCTIBLE=PREMIUM, with the whole premium and not the discount."
            )
    if lacking := [level for level in offered if level not in premiums]:
        raise UsageError(f"--offer {lacking[0]:.15g}: give its premium too, with --premium-at.")
    return premiums
