"""The defaults and ranges of the cross-selling options. Light to import."""

import math
from collections.abc import Mapping, Sequence

from credsell_cli.core.errors import UsageError, listed
from credsell_cli.core.options import as_list, check_count

BINS = 10
FOLDS = 4
TEST_PERIODS = 3
TOLERANCE = 0.1
YEARS = 10


def check_bins(bins: int) -> None:
    check_count("bins", bins, least=1, most=10_000)


def check_years(years: int) -> None:
    check_count("years", years, least=1, most=100)


def check_split(folds: int | None, holdout: float | None) -> None:
    if folds is not None and holdout is not None:
        raise UsageError("Give --folds or --holdout, not both.")
    check_count("folds", folds, least=2)
    if holdout is not None and not 0 < holdout < 1:
        raise UsageError("--holdout is a share between 0 and 1, such as 0.25.")


def check_gain(flag: str, gain: float | None) -> None:
    if gain is not None and not -math.inf < gain <= 1:
        raise UsageError(f"{flag} is a share of at most 1: write 0.2 for 20%.")


def check_forward(forward: bool, test_periods: Sequence[str], min_gain: float | None) -> None:
    check_gain("--min-forward-gain", min_gain)
    if not forward and (test_periods or min_gain is not None):
        raise UsageError("--test-period and --min-forward-gain do not go with --no-forward.")


def period_names(periods: object) -> list[str]:
    """A repeatable option's periods as a panel spells them, though they be given as numbers."""
    items: list[object] = as_list(periods)
    return [str(period) for period in items]


def period_places(
    named: Sequence[str], periods: Mapping[int, str], flag: str, kind: str
) -> dict[int, str]:
    """The `periods` that an option names, in time order. `kind` says which ones it may name."""
    if unknown := [name for name in named if name not in periods.values()]:
        choice = listed(reversed(list(periods.values())), 12)
        raise UsageError(
            f"{flag}: the panel has no period {listed(map(repr, unknown))} {kind}.\n"
            + (f"Choose from, latest first: {choice}." if choice else "Give more periods.")
        )
    return {place: name for place, name in periods.items() if name in named}
