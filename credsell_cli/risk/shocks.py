"""Whether a fit tells lasting risk from passing shocks: one rule for every model."""

from dataclasses import dataclass

from credsell_cli.panel.sums import Summable
from credsell_cli.risk.options import FitOptions


@dataclass(frozen=True)
class ShockFinding:
    """`p_value` tests for same-period dependence between products; None if it was not tested.

    Where shocks are to be kept `separate`, the book's histories have their rows.
    """

    separate: bool = False
    p_value: float | None = None
    warnings: tuple[str, ...] = ()


def find_shocks(book: Summable, options: FitOptions) -> ShockFinding:
    """Apply `options.shocks` to a book."""
    if options.shocks == "ignore":
        return ShockFinding()
    totals = book.totals
    if (totals.periods == totals.holders).all():
        if options.shocks == "auto" and len(book.products) == 1:
            return ShockFinding()
        return ShockFinding(warnings=(_ONE_PERIOD,))
    dependence = book.dependence
    if dependence is None:
        if options.shocks == "separate":
            raise ValueError("Separating shocks needs a book opened with by_period=True.")
        return ShockFinding()
    if options.shocks == "auto" and dependence.found:
        return ShockFinding(True, dependence.p_value, (_FOUND,))
    return ShockFinding(options.shocks == "separate", dependence.p_value)


_ONE_PERIOD = (
    "With one period for each customer, lasting risk and passing shocks (a storm, a bad year) "
    "cannot be told apart. All is taken as lasting, so the scores may promise too much."
)
_FOUND = (
    "Claims in different products fall in the same period more often than lasting risk explains, "
    "so passing shocks were separated from it and do not count in the scores. --shocks separate "
    "does so without this warning; --shocks ignore takes all as lasting."
)
