"""The options of the commands that prepare a panel, with their defaults and ranges."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import Literal, get_args

from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_choice, check_count

PeriodLength = Literal["year", "quarter", "month"]

SIMULATED_CUSTOMERS = 600
BOOK_CUSTOMERS = 1500
BOOK_FREQUENCY = 1.0


@dataclass(frozen=True)
class BuildOptions:
    """The options of `build_panel`, which describes them."""

    as_of: date | None = None
    since: date | None = None
    reporting_lag: int = 0
    period: PeriodLength = "year"
    year_start: str = "01-01"
    end_exclusive: bool = False
    rename: Mapping[str, str] = field(default_factory=dict)
    products: Sequence[str] = ()
    drop_nil: bool = False
    keep_overlaps: bool = False

    def __post_init__(self) -> None:
        check_choice("period", self.period, get_args(PeriodLength))
        check_count("reporting_lag", self.reporting_lag, most=3650)
        if self.reporting_lag and self.as_of is None:
            raise UsageError("--reporting-lag counts back from --as-of. Give that day too.")
        if self.since and self.last_day and self.since > self.last_day:
            raise UsageError(f"--since {self.since} is after the last day, {self.last_day}.")
        if self.month_and_day[1] > 28 and self.period != "year":
            raise UsageError(
                f"--year-start {self.year_start}: not every {self.period} has that day.\n"
                "Give a day up to the 28th."
            )

    @property
    def last_day(self) -> date | None:
        """The last day of cover and claims that the panel holds."""
        return self.as_of and self.as_of - timedelta(int(self.reporting_lag))

    @property
    def month_and_day(self) -> tuple[int, int]:
        """When a year starts."""
        found = re.fullmatch(r"([0-9]{1,2})-([0-9]{1,2})", str(self.year_start))
        try:
            first = date(2001, *map(int, found.groups() if found else (0, 0)))
        except ValueError:
            raise UsageError(
                f"--year-start {self.year_start}: give a month and day that every year has, "
                "such as 04-01 for 1 April."
            ) from None
        return first.month, first.day
