"""The SSE as a function of one level, a fee multiple or an investment ratio, and its minimum.

A customer's fee is level x base, up to their `max_fee`, and they buy while it is below their
`reservation` fee. So each customer has one breakpoint: below it their squared error is quadratic
in the level, and above it constant, because they have dropped out or their fee is capped.
"""

from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats

# The SSE is often least just before a buyer drops out. The level stays this share away from any
# breakpoint, so that rounding cannot change who buys.
MARGIN = 1e-9


@dataclass(frozen=True)
class Sweep:
    """The change in SSE: constant + linear x level + quadratic x level^2, piece by piece.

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


def sweep(
    error: Floats, payment_per_fee: Floats, base: Floats, max_fee: Floats, reservation: Floats
) -> Sweep:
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
    return Sweep(
        breaks=breaks[order[: pieces - 1]],
        constant=np.append(0.0, np.cumsum(settled * (2 * error + settled)))[:pieces],
        linear=_tail_sums(2 * error * slope)[:pieces],
        quadratic=_tail_sums(slope**2)[:pieces],
    )


def _tail_sums(values: Floats) -> Floats:
    """The sum from each place to the end, then 0. Summed backwards, so that nothing cancels."""
    return np.append(np.cumsum(values[::-1])[::-1], 0.0)
