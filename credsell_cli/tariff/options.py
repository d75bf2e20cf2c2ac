"""The tariff jobs' options: their defaults and their ranges."""

import math
from dataclasses import dataclass
from typing import Literal, get_args

from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import check_choice, check_count, check_seed

TariffKind = Literal["frequency", "severity", "sale"]
Unseen = Literal["error", "base"]

DEFAULT_KIND: TariffKind = "frequency"
DEFAULT_HOLDOUT = 0.25
DEFAULT_MAX_ITERATIONS = 100
DEFAULT_UNSEEN: Unseen = "error"
DEFAULT_OFFER_EXPOSURE = 1.0
DEFAULT_CUSTOMERS = 1000


def check_fit_options(kind: str, holdout: float, seed: int, max_iterations: int) -> None:
    check_choice("kind", kind, get_args(TariffKind))
    if not 0 <= holdout < 1:
        raise UsageError(f"--holdout must be at least 0 and below 1, not {holdout}.")
    check_seed(seed)
    check_count("max_iterations", max_iterations, least=1, most=10_000)


def check_simulate_options(customers: int, seed: int) -> None:
    check_count("customers", customers, least=1, most=5_000_000)
    check_seed(seed)


@dataclass(frozen=True)
class PricingOptions:
    """The options of `apply_tariff`. `rules` are `--assume`'s, by column and then by product."""

    table: bool
    offers: bool
    products: list[str]
    rules: dict[str, dict[str, str]]
    offer_exposure: float | None
    loss_ratio: float | None
    unseen: Unseen

    def __post_init__(self) -> None:
        if not (self.table or self.offers):
            raise UsageError("Nothing to write. Give -o FILE, --offers FILE or both.")
        check_choice("unseen", self.unseen, get_args(Unseen))
        numbers = {"--offer-exposure": self.offer_exposure, "--loss-ratio": self.loss_ratio}
        for flag, value in {**numbers, "--assume": self.rules or None}.items():
            if value is not None and not self.offers:
                raise UsageError(f"{flag} only affects the offers. Give --offers FILE too.")
        for flag, number in numbers.items():
            if number is not None and not 0 < number < math.inf:
                raise UsageError(f"{flag} must be a finite number above 0, not {number}.")
        if self.loss_ratio is not None and self.loss_ratio > 5:
            raise UsageError(f"--loss-ratio is a share: write {self.loss_ratio / 100:g}.")
