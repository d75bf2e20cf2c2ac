"""The five pricing methods, compared on one period when everyone takes the add-on."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from credsell_cli.addon.model.book import Book
from credsell_cli.addon.model.bootstrap import Bootstrap, Estimate
from credsell_cli.addon.model.settings import Settings
from credsell_cli.addon.model.sweep import Sweep, sweep
from credsell_cli.core.arrays import Flags, Floats, Ints

CURVE_POINTS = 51


@dataclass(frozen=True)
class Methods:
    """The methods under one choice of the fee multiple and the bonus loading.

    `differences` holds, for each pair (method, other), the first's SSE less the second's.
    `risk_moved` is the sum of the customers' squared add-on payments over the regression's SSE.
    """

    fee_multiple: float
    bonus_loading: float
    estimates: dict[str, Estimate]
    differences: dict[tuple[str, str], Estimate]
    risk_moved: float

    def improvement(self, scaled_sse: float) -> float | None:
        """A fall in SSE as a multiple of the regression's gain on the flat rate, if it has one."""
        gain = self.estimates["flat"].scaled_sse - 1
        return (1 - scaled_sse) / gain if gain > 1e-9 else None


@dataclass(frozen=True)
class Curve:
    """`values` at evenly spaced `levels` from 0."""

    levels: Floats
    values: Floats | Ints


@dataclass(frozen=True)
class Comparison:
    """The methods with hindsight and without, and the add-on's scaled SSE by fee multiple."""

    hindsight: Methods
    training_only: Methods
    fee_curve: Curve


def compare_methods(
    book: Book, rehearsal: Book, settings: Settings, bootstrap: Bootstrap
) -> Comparison:
    """Test on `book`, with the fee multiple that is best for it and that best for `rehearsal`."""
    fees = _fee_sweep(book)
    best, chosen = fees.best(), _fee_sweep(rehearsal).best()
    earned = _bonus_loading(book, settings, book.claims == 0)
    expected = _bonus_loading(book, settings, 1 - book.own_probability)
    multiples = levels_up_to(1.5 * max(best, chosen))
    return Comparison(
        hindsight=_methods(book, best, earned, settings.bonus, bootstrap),
        training_only=_methods(book, chosen, expected, settings.bonus, bootstrap),
        fee_curve=Curve(multiples, 1 + fees.change(multiples) / book.sse),
    )


def _methods(
    book: Book, fee_multiple: float, bonus_loading: float, bonus: float, bootstrap: Bootstrap
) -> Methods:
    """Every method's error is the net amount that the customer pays, less their claims."""
    fee = np.minimum(fee_multiple * book.premium, book.contract.max_fee)
    payment = fee * book.payment_per_fee
    earned = book.bonus_eligible & (book.claims == 0)
    errors = {
        "flat": book.training.flat_rate * book.exposure - book.claims,
        "regression": book.error,
        "credibility": book.premium * book.profile - book.claims,
        "bonus_malus": book.error + book.premium * (bonus_loading - bonus * earned),
        "addon": book.error + payment,
    }
    return Methods(
        fee_multiple=fee_multiple,
        bonus_loading=bonus_loading,
        estimates={name: bootstrap.estimate(error) for name, error in errors.items()},
        differences={
            (name, other): bootstrap.difference(errors[name], errors[other])
            for other, name in combinations(errors, 2)
        },
        risk_moved=float(np.sum(payment**2)) / book.sse,
    )


def _bonus_loading(book: Book, settings: Settings, claim_free: Flags | Floats) -> float:
    """The loading that pays for the bonuses, given who is claim-free or their chance of it."""
    if settings.bonus_loading is not None:
        return settings.bonus_loading
    share = np.sum(book.premium * book.bonus_eligible * claim_free) / book.premium.sum()
    return settings.bonus * float(share)


def _fee_sweep(book: Book) -> Sweep:
    """The SSE against the fee multiple when nobody may decline."""
    never = np.full_like(book.premium, np.inf)
    return sweep(book.error, book.payment_per_fee, book.premium, book.contract.max_fee, never)


def levels_up_to(largest: float) -> Floats:
    """Round levels from 0 to the first of 1, 2, 5, 10, ... that reaches `largest` (or to 1)."""
    if largest <= 0:
        return np.linspace(0, 1, CURVE_POINTS)
    digits = int(np.ceil(-np.log10(largest)))
    top = next(step for step in (1, 2, 5, 10, 20) if step * 10.0**-digits >= largest)
    return np.linspace(0, top * 10.0**-digits, CURVE_POINTS).round(digits + 2)
