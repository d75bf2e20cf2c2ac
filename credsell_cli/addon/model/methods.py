"""The five pricing methods when everyone takes the add-on, and the fee of least SSE."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from credsell_cli.addon.model.book import PricedBook
from credsell_cli.addon.model.bootstrap import Bootstrap, SseEstimate
from credsell_cli.addon.options import AddonSettings
from credsell_cli.core.arrays import Flags, Floats, Ints

# The SSE is often least just before a buyer drops out. The level stays this share away from any
# breakpoint, so that rounding cannot change who buys.
MARGIN = 1e-9

CURVE_POINTS = 51


@dataclass(frozen=True)
class PiecewiseSse:
    """The change in SSE: constant + linear x level + quadratic x level^2, piece by piece.

    The level is a fee multiple or an investment ratio. A customer's fee is level x base, up to
    their `max_fee`, and they buy while it is below their `reservation` fee. So each customer has
    one breakpoint: below it their squared error is quadratic in the level, and above it constant.

    `breaks` is sorted; the coefficients have one more entry, and entry j holds below break j.
    """

    breaks: Floats
    constant: Floats
    linear: Floats
    quadratic: Floats

    def change(self, levels: Floats) -> Floats:
        """The SSE at each level, less the SSE without the add-on."""
        piece = np.searchsorted(self.breaks, levels, side="right")
        return self.constant[piece] + levels * (self.linear[piece] + levels * self.quadratic[piece])

    def best(self) -> float:
        """The level of least SSE over all pieces; 0 if no level beats having no add-on."""
        low = np.append(0.0, self.breaks) * (1 + MARGIN)
        high = np.append(self.breaks, np.inf) * (1 - MARGIN)
        vertex = np.divide(
            -self.linear, 2 * self.quadratic, out=np.zeros_like(low), where=self.quadratic > 0
        )
        levels = np.clip(vertex, low, high)
        changes = self.constant + levels * (self.linear + levels * self.quadratic)
        changes[low > high] = np.inf
        piece = changes.argmin()
        return float(levels[piece]) if changes[piece] < 0 else 0.0


def piecewise_sse(
    error: Floats, payment_per_fee: Floats, base: Floats, max_fee: Floats, reservation: Floats
) -> PiecewiseSse:
    """Sort the customers' breakpoints and accumulate the pieces, in O(n log n).

    `error` is premium - claims. `max_fee` and `reservation` may be infinite; where both are for
    everyone there is one piece, and `best` is the closed form of a single quadratic.
    """
    last_fee = np.minimum(max_fee, reservation)
    active = np.flatnonzero((base > 0) & (last_fee > 0))
    breaks = last_fee[active] / base[active]
    order = np.argsort(breaks)
    active, pieces = active[order], 1 + int(np.isfinite(breaks).sum())

    capped_fee = np.where(max_fee < reservation, max_fee, 0.0)
    settled = (capped_fee * payment_per_fee)[active]
    slope = (base * payment_per_fee)[active]
    error = error[active]
    return PiecewiseSse(
        breaks=breaks[order[: pieces - 1]],
        constant=np.append(0.0, np.cumsum(settled * (2 * error + settled)))[:pieces],
        linear=_tail_sums(2 * error * slope)[:pieces],
        quadratic=_tail_sums(slope**2)[:pieces],
    )


def _tail_sums(values: Floats) -> Floats:
    """The sum from each place to the end, then 0. Summed backwards, so that nothing cancels."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)


@dataclass(frozen=True)
class MethodResults:
    """The methods under one choice of the fee multiple and the bonus loading.

    `differences` holds, for each pair (method, other), the first's SSE less the second's.
    `risk_moved` is the sum of the customers' squared add-on payments over the regression's SSE.
    """

    fee_multiple: float
    bonus_loading: float
    estimates: dict[str, SseEstimate]
    differences: dict[tuple[str, str], SseEstimate]
    risk_moved: float

    def improvement(self, scaled_sse: float) -> float | None:
        """A fall in SSE as a multiple of the regression's gain on the flat rate, if it has one."""
        gain = self.estimates["flat"].scaled_sse - 1
        return (1 - scaled_sse) / gain if gain > 1e-9 else None


@dataclass(frozen=True)
class LevelCurve:
    """`values` at evenly spaced `levels` from 0."""

    levels: Floats
    values: Floats | Ints


def compare_methods(
    book: PricedBook, validation: PricedBook, settings: AddonSettings, bootstrap: Bootstrap
) -> tuple[MethodResults, MethodResults, LevelCurve]:
    """The methods with hindsight and without, and the add-on's scaled SSE by fee multiple."""
    fees = _sse_by_fee(book)
    best, chosen = fees.best(), _sse_by_fee(validation).best()
    earned = _bonus_loading(book, settings, book.claims == 0)
    expected = _bonus_loading(book, settings, 1 - book.own_probability)
    multiples = levels_up_to(1.5 * max(best, chosen))
    return (
        _methods(book, best, earned, settings.bonus, bootstrap),
        _methods(book, chosen, expected, settings.bonus, bootstrap),
        LevelCurve(multiples, 1 + fees.change(multiples) / book.sse),
    )


def _methods(
    book: PricedBook, fee_multiple: float, bonus_loading: float, bonus: float, bootstrap: Bootstrap
) -> MethodResults:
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
    return MethodResults(
        fee_multiple=fee_multiple,
        bonus_loading=bonus_loading,
        estimates={name: bootstrap.estimate(error) for name, error in errors.items()},
        differences={
            (name, other): bootstrap.difference(errors[name], errors[other])
            for other, name in combinations(errors, 2)
        },
        risk_moved=float(np.sum(payment**2)) / book.sse,
    )


def _bonus_loading(book: PricedBook, settings: AddonSettings, claim_free: Flags | Floats) -> float:
    """The loading that pays for the bonuses, given who is claim-free or their chance of it."""
    if settings.bonus_loading is not None:
        return settings.bonus_loading
    share = np.sum(book.premium * book.bonus_eligible * claim_free) / book.premium.sum()
    return settings.bonus * float(share)


def _sse_by_fee(book: PricedBook) -> PiecewiseSse:
    """The SSE against the fee multiple when nobody may decline."""
    never = np.full_like(book.premium, np.inf)
    return piecewise_sse(
        book.error, book.payment_per_fee, book.premium, book.contract.max_fee, never
    )


def levels_up_to(largest: float) -> Floats:
    """Round levels from 0 to the first of 1, 2, 5, 10, ... that reaches `largest` (or to 1)."""
    if largest <= 0:
        return np.linspace(0, 1, CURVE_POINTS)
    digits = int(np.ceil(-np.log10(largest)))
    top = next(step for step in (1, 2, 5, 10, 20) if step * 10.0**-digits >= largest)
    return np.linspace(0, top * 10.0**-digits, CURVE_POINTS).round(digits + 2)
