"""The campaign commands' options: their defaults and their ranges."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal, get_args

from credsell_cli.core.options import check_choice, check_count, check_number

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


@dataclass(frozen=True)
class SelectOptions:
    """`economics` holds the values given for everyone. `risk_aversion` is None if not given."""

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

    def __post_init__(self) -> None:
        check_choice("criterion", self.criterion, get_args(Criterion))
        for role, value in self.economics.items():
            check_number(role, value, most=1 if role == "sale_probability" else LARGEST)
        for name in ("risk_aversion", "max_risk", "budget"):
            check_number(name, getattr(self, name))
        check_number("severity_cv", self.severity_cv, most=LARGEST_SEVERITY_CV)
        check_number("confidence", self.confidence, least=0.01, most=0.999999)
        check_count("exact_limit", self.exact_limit)
        check_count("top", self.top)

    @property
    def aversion(self) -> float:
        """The weight of the variance in the score."""
        if self.criterion == "ep":
            return 0.0
        return DEFAULT_RISK_AVERSION if self.risk_aversion is None else float(self.risk_aversion)

    def warnings(self) -> list[str]:
        """Settings that may not do what the user thinks."""
        if self.criterion == "mv" and self.risk_aversion is None:
            return [
                f"The default risk aversion, {DEFAULT_RISK_AVERSION:g}, depends on the currency: "
                "it suits premiums of about 1,000.\n"
                "Choose one from the frontier and give it with --risk-aversion."
            ]
        if self.criterion == "ep" and self.risk_aversion:
            return ["--risk-aversion has no effect on --criterion ep. Use --criterion mv."]
        return []
