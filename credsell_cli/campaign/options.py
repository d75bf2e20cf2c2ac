"""The campaign commands' options: their defaults and their ranges."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Literal, get_args

from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import (
    DEFAULT_SEED,
    check_choice,
    check_count,
    check_number,
    check_seed,
)

Criterion = Literal["ep", "mv"]

DEFAULT_CRITERION: Criterion = "ep"
DEFAULT_RISK_AVERSION = 5e-5
"""Kaishev, Nielsen and Thuring's choice, for premiums of about 1,000 dollars."""
DEFAULT_CUSTOMERS = 3000
DEFAULT_PRODUCTS = ("motor",)
ECONOMICS = ("sale_probability", "premium", "expected", "severity", "contact_cost")
LARGEST = 1e15
"""No amount may exceed this, so that no variance overflows."""
LARGEST_SEVERITY_CV = 100
DEFAULT_UNPROMPTED = 0.3
DEFAULT_KEENNESS = 0.0
MOST_YEARS = 50


def given_economics(*values: float | None) -> dict[str, float]:
    """Those of the `ECONOMICS`, in that order, that have one value for everyone."""
    return {role: v for role, v in zip(ECONOMICS, values, strict=True) if v is not None}


def quotas_from(quota: Mapping[str, int] | str | Iterable[str] | None) -> dict[str, int]:
    """Each product's quota, from a mapping or from text such as 'motor=500'."""
    if isinstance(quota, Mapping):
        return dict(quota)
    quotas = {}
    for item in [quota] if isinstance(quota, str) else quota or ():
        product, _, most = str(item).rpartition("=")
        if not product.strip() or not most.strip().isdecimal():
            raise UsageError(f"--quota {item}: write it as PRODUCT=N, such as motor=500.")
        quotas[product.strip()] = int(most)
    return quotas


def column_names(names: str | Iterable[str] | None) -> tuple[str, ...]:
    """The columns that a repeatable option names, each once."""
    return tuple(dict.fromkeys([names] if isinstance(names, str) else names or ()))


def check_economics(economics: Mapping[str, float]) -> None:
    for role, value in economics.items():
        check_number(role, value, most=1 if role == "sale_probability" else LARGEST)


@dataclass(frozen=True)
class SelectOptions:
    """`economics` holds the values given for everyone. What is None was not given."""

    economics: Mapping[str, float]
    criterion: str = DEFAULT_CRITERION
    risk_aversion: float | None = None
    severity_cv: float = 0.0
    parameter_risk: bool = False
    top: int | None = None
    max_risk: float | None = None
    budget: float | None = None
    confidence: float = 0.95
    exact_limit: int = 50_000
    common_error: float = 0.0
    include_holders: bool = False
    one_per_household: bool = False
    quotas: Mapping[str, int] = field(default_factory=dict)
    control: float | None = None
    seed: int = DEFAULT_SEED
    carry: tuple[str, ...] = ()
    group_by: tuple[str, ...] = ()
    years: int = 1
    retention: float | None = None
    discount_rate: float = 0.0
    discounts: tuple[float, ...] = ()
    elasticity: float | None = None

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, get_args(Criterion))
        check_economics(self.economics)
        for name in ("risk_aversion", "max_risk", "budget"):
            check_number(name, getattr(self, name))
        check_number("severity_cv", self.severity_cv, most=LARGEST_SEVERITY_CV)
        check_number("confidence", self.confidence, least=0.01, most=0.999999)
        check_count("exact_limit", self.exact_limit)
        check_count("top", self.top)
        for most in self.quotas.values():
            check_count("quota", most, most=int(LARGEST))
        check_seed(self.seed)
        check_count("years", self.years, least=1, most=MOST_YEARS)
        for name in ("common_error", "retention", "discount_rate"):
            check_number(name, getattr(self, name), most=1)
        check_number("control", self.control, most=0.99)
        for discount in self.discounts:
            check_number("discount", discount, most=0.99)
        check_number("elasticity", self.elasticity, most=100)
        if self.discounts and self.elasticity is None:
            raise UsageError(
                "--discount needs --elasticity: how many percent more buy for each percent off.\n"
                "credsell cannot estimate it from these data."
            )

    @property
    def allocates(self) -> bool:
        """Whether a limit ties one customer's offers to another's, other than by their sum."""
        return self.one_per_household or bool(self.quotas)

    @property
    def aversion(self) -> float:
        """The weight of the variance in the score."""
        if self.criterion == "ep":
            return 0.0
        return DEFAULT_RISK_AVERSION if self.risk_aversion is None else float(self.risk_aversion)

    def warnings(self) -> list[str]:
        """Settings that may not do what the user thinks."""
        doubts = {
            f"The default risk aversion, {DEFAULT_RISK_AVERSION:g}, depends on the currency: "
            "it suits premiums of about 1,000.\n"
            "Choose one from the frontier and give it with --risk-aversion.": (
                self.criterion == "mv" and self.risk_aversion is None
            ),
            "--risk-aversion has no effect on --criterion ep. Use --criterion mv.": (
                self.criterion == "ep" and self.risk_aversion
            ),
            "Without --retention, every policy is taken to stay for all of --years.": (
                self.years > 1 and self.retention is None
            ),
            "--retention and --discount-rate have no effect on one year. Give --years.": (
                self.years == 1 and (self.retention is not None or self.discount_rate)
            ),
            "--elasticity has no effect without --discount.": (
                self.elasticity is not None and not self.discounts
            ),
        }
        return [warning for warning, holds in doubts.items() if holds]
