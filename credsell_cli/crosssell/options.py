"""The defaults and ranges of the cross-selling options. Light to import."""

import math

from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_count

BINS = 10
FOLDS = 4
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
