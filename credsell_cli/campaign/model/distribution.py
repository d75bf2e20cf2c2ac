"""The distribution of a campaign's total profit, exact or approximate, and what is read from it.

The exact one comes from inverting the characteristic function.
The function is known in closed form, so no prospect's amounts are rounded and errors do not
grow with the campaign. It is inverted on a window that holds all but 2e-10 of the probability,
wherever that lies. Where all amounts are multiples of a unit and the grid reaches that unit,
the result has no grid error. Otherwise the total is blurred once, by a narrow normal kernel.
"""

import math
from dataclasses import dataclass
from statistics import NormalDist
from typing import Literal

import numpy as np

from credsell_cli.campaign.model.prospects import Complexes, Cumulants, Prospects
from credsell_cli.core.arrays import Floats
from credsell_cli.core.parallel import blocks, thread_map

Method = Literal["exact", "shifted_gamma"]

# Cumulative probabilities this close count as equal, so that rounding cannot move a quantile.
_TIE = 1e-9
TAIL = 1e-10
"""The most probability outside the window on each side."""
NEGLIGIBLE = 1e-10
"""A characteristic function smaller than this counts as zero."""
COARSEST, FINEST = 2**12, 2**19
"""The range of the number of grid points."""
EFFORT = 2_500_000
"""Evaluations in one doubling of the grid, past which it stops if far from a lattice."""
BLUR, REACH = 2, 12
"""The kernel's standard deviation, and six times that, in grid steps."""

_SHARED_STEPS = 2**17
_CELLS = 2**14  # evaluations at a time, to stay in the processor's cache


@dataclass(frozen=True)
class Distribution:
    """Probabilities of ascending `profits`.

    Every outcome lies within `resolution` of the profits that carry its probability.
    """

    method: Method
    profits: Floats
    probabilities: Floats
    resolution: float = 0.0

    def quantile(self, level: float) -> float:
        """The smallest profit x with P(profit <= x) >= level."""
        place = np.searchsorted(np.cumsum(self.probabilities), level - _TIE)
        return float(self.profits[min(int(place), len(self.profits) - 1)])

    def interval(self, confidence: float) -> tuple[float, float]:
        """The central interval, which holds at least `confidence` with its ends included."""
        return self.quantile((1 - confidence) / 2), self.quantile((1 + confidence) / 2)

    def loss_probability(self) -> float:
        """P(profit < 0). Breaking even is no loss."""
        if self.resolution == 0:
            return min(float(self.probabilities[self.profits < 0].sum()), 1.0)
        step = self.profits[1] - self.profits[0]
        edges = np.append(self.profits - step / 2, self.profits[-1] + step / 2)
        cumulative = np.append(0.0, np.cumsum(self.probabilities))
        third, second, first, just_below, at_zero, just_above = np.interp(
            self.resolution * np.array([-3, -2, -1, -1 / 6, 0, 1 / 6]), edges, cumulative
        )
        # The grid spreads a lump at exactly zero to both sides. Where the density there is over
        # three times that on the left, a parabola from the left leaves the lump out.
        lump = just_above - just_below
        if lump > (first - third) / 2:
            least = max(first, at_zero - lump)
            at_zero = np.clip(3 * (first - second) + third, least, at_zero)
        return min(float(at_zero), 1.0)

    def expected_shortfall(self, share: float) -> float:
        """The mean profit in the worst `share` of outcomes, splitting a lump on the border."""
        border = self.quantile(share)
        return (
            border
            - float((np.maximum(border - self.profits, 0) * self.probabilities).sum()) / share
        )

    def histogram(self, bins: int = 120) -> tuple[Floats, Floats]:
        """Edges and probabilities over the middle 99.9%. Bins hold equally many grid points."""
        low, high = self.interval(0.999)
        if self.method == "exact" and len(self.profits) > 1:
            step = self.profits[1] - self.profits[0]
            width = step * max(np.ceil((high - low) / step / bins), 1)
        else:
            step = width = (high - low) / bins or abs(low) or 1.0
        # One edge lies just below the smallest profit that is no loss.
        border = low + step * (np.ceil(-low / step) - 0.5)
        first, last = np.floor((np.array([low, high]) - border) / width)
        edges = border + width * np.arange(first, last + 2)
        return edges, np.histogram(self.profits, edges, weights=self.probabilities)[0]


def certain(profit: float) -> Distribution:
    """A profit that does not vary."""
    return Distribution("exact", np.array([profit]), np.ones(1))


def shifted_gamma(total: Cumulants) -> Distribution:
    """The gamma distribution with these three cumulants, in Wilson and Hilferty's form.

    With z standard normal and a = skewness / 6, the standardised profit is
    ((1 + a (z - a))^3 - 1) / (3 a). It rises with z at any skewness, and is z at none.
    """
    if total.variance == 0:
        return certain(total.mean)
    normal = np.linspace(-7, 7, 2**18)
    weights = np.exp(-(normal**2) / 2)
    skew = min(max(total.skewness / 6, -1), 1)  # past that the form is far from any gamma
    bend = skew * (normal - skew)
    standardised = (normal - skew) * (1 + bend + bend**2 / 3)
    return Distribution(
        "shifted_gamma", total.mean + total.sd * standardised, weights / weights.sum()
    )


def normal_interval(total: Cumulants, confidence: float) -> tuple[float, float]:
    """The interval of the normal distribution with the same mean and variance."""
    reach = NormalDist().inv_cdf((1 + confidence) / 2) * total.sd
    return total.mean - reach, total.mean + reach


def exact_distribution(chosen: Prospects, effort: int = EFFORT) -> Distribution:
    """The distribution of the sum of the profits of `chosen`."""
    total, cost = chosen.total(), math.fsum(chosen.contact_cost)
    if total.sd <= 1e-9 * (abs(total.mean) + cost):  # finer than a grid of floats can show
        return certain(total.mean)
    # Likely buyers shrink the characteristic function most, so they go first.
    order = np.argsort(-chosen.sale_probability, kind="stable")
    buyers = chosen.take(order[: np.count_nonzero(chosen.sale_probability)])

    most = float(buyers.premium.sum() * buyers.lifetime.annuities()[-1])
    effort //= buyers.lifetime.years
    low = _tail_bound(buyers, -16 / total.sd)
    high = min(_tail_bound(buyers, 16 / total.sd), most)
    period = max(high - low, total.sd) * (1 + 4 * REACH / COARSEST)
    unit = _common_unit(buyers)
    lattice = None
    if unit is not None and period / unit + 4 <= FINEST:
        lattice = 2 ** math.ceil(math.log2(period / unit + 4))
        period = lattice * unit

    # Varying claim sizes smooth the distribution, so a coarser grid loses little.
    spectrum = _spectrum(buyers, period, lattice, effort // 3 if buyers.severity_cv else effort)
    points = 2 * (len(spectrum) - 1)
    step, blurred = period / points, points != lattice
    if blurred:
        # Selling nothing is the largest lump of a small campaign. It sits on a grid point.
        no_sale = np.prod(1 - buyers.sale_probability)
        kernel = np.exp(-0.5 * (BLUR * np.linspace(0, np.pi, len(spectrum))) ** 2)
        spectrum = no_sale + (spectrum - no_sale) * kernel

    places = round((low + high) / 2 / step) + np.arange(-points // 2, points // 2)
    probabilities = np.maximum(np.fft.irfft(spectrum.conj())[places % points], 0)
    profits = places * step - cost
    profits[np.abs(profits) <= 1e-12 * cost] = 0.0
    resolution = REACH * step if blurred else 0.0
    return Distribution("exact", profits, probabilities / probabilities.sum(), resolution)


def with_shared_error(own: Distribution, shared: Cumulants) -> Distribution:
    """The sum of a profit and an independent shifted gamma error."""
    if shared.variance == 0:
        return own
    error = shifted_gamma(shared)
    step = float(np.ptp(own.profits) + np.ptp(error.profits)) / _SHARED_STEPS
    (first, ours), (second, theirs) = _on_grid(own, step), _on_grid(error, step)
    count = len(ours) + len(theirs) - 1
    spectrum = np.fft.rfft(ours, 2 * _SHARED_STEPS) * np.fft.rfft(theirs, 2 * _SHARED_STEPS)
    probabilities = np.maximum(np.fft.irfft(spectrum)[:count], 0)
    profits = first + second + step * np.arange(count)
    resolution = own.resolution + 2 * step
    return Distribution(own.method, profits, probabilities / probabilities.sum(), resolution)


def _on_grid(distribution: Distribution, step: float) -> tuple[float, Floats]:
    """The lowest profit, and probabilities at steps from there that keep the mean."""
    lowest = float(distribution.profits[0])
    share, places = np.modf((distribution.profits - lowest) / step)
    below, size = places.astype(np.int64), int(places[-1]) + 2
    weights = distribution.probabilities
    lower = np.bincount(below, weights * (1 - share), size)
    return lowest, np.add(lower, np.bincount(below + 1, weights * share, size), dtype=float)


def _tail_bound(buyers: Prospects, tilt: float) -> float:
    """An income passed with probability under TAIL, upwards if `tilt` is positive.

    Chernoff's bound holds at any tilt. It has one optimum, which is sought from above.
    """
    best = math.inf
    for _ in range(2000):
        bound = (buyers.log_generating(tilt) - math.log(TAIL)) / abs(tilt)
        if bound > best:
            break
        best, tilt = bound, tilt / 1.5
    return best if tilt > 0 else -best


def _common_unit(buyers: Prospects) -> float | None:
    """The largest decimal amount of which every possible income is a multiple, if any."""
    severities = buyers.severity[buyers.claims > 0]
    if (buyers.severity_cv > 0 and severities.any()) or (buyers.lifetime.factors != 1).any():
        return None
    amounts = np.concatenate([buyers.premium, severities])
    for decimals in range(7):
        scaled = amounts * 10**decimals
        whole = np.rint(scaled)
        if whole.max() < 2**53 and np.allclose(scaled, whole, rtol=1e-14, atol=0):
            return int(np.gcd.reduce(whole.astype(np.int64))) / 10**decimals
    return None


def _spectrum(buyers: Prospects, period: float, lattice: int | None, effort: int) -> Complexes:
    """The characteristic function at multiples of 2 pi / period, for as fine a grid as is cheap."""
    spectrum = np.ones(1, dtype=np.complex128)
    most_points = lattice or FINEST
    points = min(COARSEST, most_points)
    while True:
        frequencies = (2 * np.pi / period) * np.arange(len(spectrum), points // 2 + 1, dtype=float)
        pieces = [frequencies[block] for block in blocks(len(frequencies), 1024)]
        values, costs = zip(*thread_map(lambda piece: _product(buyers, piece), pieces), strict=True)
        spectrum = np.concatenate([spectrum, *values])
        nearly_there = lattice is not None and sum(costs) * lattice / points <= 4 * effort
        if points == most_points or (sum(costs) > effort and not nearly_there):
            return spectrum
        points *= 2


def _product(buyers: Prospects, frequencies: Floats) -> tuple[Complexes, int]:
    """The characteristic function of the total, and the number of evaluations it took.

    No prospect's factor exceeds 1 in size, so a product that is negligible stays so. At most
    frequencies that happens after some 25 expected sales, however many prospects remain.
    """
    product = np.ones(len(frequencies), dtype=np.complex128)
    alive = np.arange(len(frequencies))
    done = cost = 0
    while done < len(buyers) and len(alive):
        block = buyers.take(slice(done, done + _CELLS // len(alive)))
        product[alive] *= block.characteristic(frequencies[alive])
        done, cost = done + len(block), cost + len(block) * len(alive)
        spent = np.abs(product[alive]) < NEGLIGIBLE
        product[alive[spent]] = 0
        alive = alive[~spent]
    return product, cost
