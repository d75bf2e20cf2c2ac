"""Expectation propagation for one household at a time, compiled.

A cell is a product that a member held, in one period if there are shocks. Its Poisson factor is
replaced by a normal one, its site, until every site gives its cell's log profile the same mean and
variance as the Poisson factor would. docs/methods/lognormal.md has the formulas.

Each member has a normal state: the household's factor first, then the lasting log profiles, then
the cells of the period being worked on. Members meet only in the factor and periods only in the
lasting profiles, so a sweep costs time in proportion to the number of both.

The compiled functions allocate nothing, and stay in one file so that Numba renews them together.
"""

from collections.abc import Sequence
from functools import partial
from math import ceil, exp, lgamma, log, pi, sqrt
from typing import NamedTuple

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.compiled import compiled
from credsell_cli.risk.lognormal.book import PooledHouseholds
from credsell_cli.risk.lognormal.prior import LogPrior

_kernel = partial(compiled, fastmath=True, _nrt=False, no_cfunc_wrapper=True)
_inner = partial(_kernel, no_cpython_wrapper=True)

# A site is exp(level + slope (x - centre) - precision (x - centre)^2 / 2). Beside it are kept the
# variance that it matched, and from _CUMULANTS on the standardised cumulants, each over its order!.
_LEVEL, _SLOPE, _PRECISION, _CENTRE, _VARIANCE, _CUMULANTS = range(6)
_ORDERS = 4  # the third to the sixth
_FACTORIALS = (6.0, 24.0, 120.0, 720.0)
_SITE = _CUMULANTS + _ORDERS
# A cell's marginal: its mean, 1 / its standard deviation, its correlation with the household's
# factor, the correction's slope by the standardised cell, and that slope's own by the factor.
_MEAN, _SCALE, _WITH_FACTOR, _PULL, _FACTOR_BEND = range(5)

_NODES = 32
_DEPTH = 20.0  # An integral ends where its integrand has fallen by a factor of e to this.
_TINY = 1e-18
_MOST_SWEEPS = 60
_FIT_TOLERANCE = 3e-5
_SCORE_TOLERANCE = 2e-4
# Above this skewness, as a product's profile feels it, the series for its moments is not trusted.
_MOST_SKEW = 0.009
_MOST_PAIRED = 0.0008
_MOST_REFINED_TOGETHER = 8


class _Household(NamedTuple):
    """One household's cells and the room to work on them, reused for the next household."""

    prior_mean: Floats
    prior_covariance: Floats
    shock: Floats  # (0, 0) without shocks
    starts: Ints  # each member's first cell
    product: Ints
    period: Ints
    claims: Floats
    log_expected: Floats
    sites: Floats
    states: Floats  # for each member the covariance, with the mean as a last row
    given: Floats  # a period's cells given the lasting state: slopes, covariance and intercept
    loadings: Floats  # each cell's covariance with its member's lasting state
    slopes: Floats  # each cell's regression on that state
    marginals: Floats
    among: Floats  # each cell's covariances with its member's cells
    bends: Floats  # the second derivatives of the correction by those, standardised
    scratch: Floats
    through: Floats  # each member's cumulants as the factor feels them; the last row is their sum
    saved_sites: Floats
    saved_states: Floats


def log_likelihoods(prior: LogPrior, book: PooledHouseholds) -> tuple[Floats, Floats, Floats]:
    """Each household's log-likelihood, the part of it that corrects for skewness, and its slopes.

    The slopes, (households, parameters), are by `LogPrior.flattened`.
    """
    values = np.zeros((2, book.households))
    slopes = np.zeros((book.households, len(prior.flattened())))
    _log_likelihoods(_room(prior, book), *_arrays(book), values, slopes)
    return values[0] + values[1], values[1], slopes


def log_moments(
    prior: LogPrior, book: PooledHouseholds, products: Sequence[int], pairs: Sequence[Sequence[int]]
) -> Floats:
    """(moments, people): the log posterior mean of each of the products' lasting profiles, then of
    the product of two profiles for each pair. Pairs are made from `products`.
    """
    powers = np.array([*((k, -1) for k in products), *pairs], dtype=np.int64).reshape(-1, 2) + 1
    found = np.empty((book.people, len(powers)))
    skewed = np.zeros((book.sizes.max(initial=0), 1 + len(prior.mean)), dtype=bool)
    _log_moments(_room(prior, book), *_arrays(book), powers, skewed, found)
    return found.T


def _arrays(book: PooledHouseholds) -> tuple[Ints, Ints, Ints, Ints, Floats, Floats]:
    codes = book.product.astype(np.int64), book.period.astype(np.int64)
    return book.first_people, book.first_cells, *codes, book.claims, np.log(book.expected)


def _room(prior: LogPrior, book: PooledHouseholds) -> _Household:
    products = len(prior.mean)
    lasting, passing = 1 + products, 0 if prior.shock is None else products
    members, own = int(book.sizes.max(initial=0)), int(book.lengths.max(initial=0))
    cells = int(np.diff(book.first_cells[book.first_people]).max(initial=0))
    loading = np.r_[1.0, prior.shared]
    covariance = np.outer(loading, loading)
    covariance[1:, 1:] += prior.personal
    states = np.zeros((members, lasting + passing + 1, lasting + passing))
    return _Household(
        prior_mean=np.r_[0.0, prior.mean],
        prior_covariance=covariance,
        shock=np.zeros((0, 0)) if prior.shock is None else np.ascontiguousarray(prior.shock),
        starts=np.zeros(members + 1, dtype=np.int64),
        product=np.zeros(cells, dtype=np.int64),
        period=np.zeros(cells, dtype=np.int64),
        claims=np.zeros(cells),
        log_expected=np.zeros(cells),
        sites=np.zeros((cells, _SITE)),
        states=states,
        given=np.zeros((passing, lasting + passing + 1)),
        loadings=np.zeros((cells, lasting)),
        slopes=np.zeros((cells, lasting)),
        marginals=np.zeros((cells, _FACTOR_BEND + 1)),
        among=np.zeros((cells, own)),
        bends=np.zeros((cells, own)),
        scratch=np.zeros((own + 3, own)),
        through=np.zeros((members + 1, _ORDERS)),
        saved_sites=np.zeros((cells, _SITE)),
        saved_states=states.copy(),
    )


@_inner
def _expm1(x: float) -> float:
    """e^x - 1 for |x| up to about 40, in plain arithmetic so that loops over it use vectors."""
    y = x / 64
    y *= 1 + y * (1 / 2 + y * (1 / 6 + y * (1 / 24 + y * (1 / 120 + y * (1 / 720 + y / 5040)))))
    for _ in range(6):
        y *= 2 + y
    return y


@_inner
def _match(
    sites: Floats, cell: int, mean: float, variance: float, claims: float, log_expected: float
) -> float:
    """Set a site from the integral of N(mean, variance) x Poisson, and return its logarithm.

    The trapezoid rule around the mode converges geometrically for any variance.
    """
    start = mean + log_expected
    offset = claims * variance
    rate = exp(min(start + offset, 300.0))
    if rate * variance > 3:  # Start Newton's method just above the mode.
        offset = log((log(variance) + start + offset) / variance) - start
        rate = exp(start + offset)
    for _ in range(30):
        step = (variance * (claims - rate) - offset) / (1 + variance * rate)
        if step * step * (1 + variance * rate) < 0.05 * variance:
            break
        offset += step
        rate = exp(start + offset)

    curvature = 1 / variance
    right = sqrt(2 * _DEPTH / (curvature + rate))
    if right > 2.5:
        right = min(right, log(1 + right + _DEPTH / (rate + _TINY)))
    left = sqrt(2 * _DEPTH * variance)
    for _ in range(2):
        left = sqrt(_DEPTH / (curvature / 2 + rate / (2 + left)))
    batches = ceil((left + right) * sqrt(1.2 * (curvature + rate) + 2.5) / _NODES)
    spacing = (left + right) / (batches * _NODES - 1)
    tilt = claims - offset * curvature

    total = m1 = m2 = m3 = m4 = m5 = m6 = growth = joint = 0.0
    for batch in range(batches):
        lowest = batch * _NODES * spacing - left
        for node in range(_NODES):
            d = lowest + node * spacing
            grown = _expm1(d)
            weight = 1 + _expm1(max(d * (tilt - d * curvature / 2) - rate * grown, -36.0))
            square, first = d * d, weight * d
            third = first * square
            total += weight
            m1 += first
            m2 += first * d
            m3 += third
            m4 += third * d
            m5 += third * square
            m6 += third * square * d
            growth += weight * grown
            joint += first * grown

    share = 1 / total
    m1, m2, m3, m4, m5, m6 = m1 * share, m2 * share, m3 * share, m4 * share, m5 * share, m6 * share
    k2 = m2 - m1 * m1
    k3 = m3 - m1 * m2 - 2 * k2 * m1
    k4 = m4 - m1 * m3 - 3 * k2 * m2 - 3 * k3 * m1
    k5 = m5 - m1 * m4 - 4 * k2 * m3 - 6 * k3 * m2 - 4 * k4 * m1
    k6 = m6 - m1 * m5 - 5 * k2 * m4 - 10 * k3 * m3 - 10 * k4 * m2 - 5 * k5 * m1
    inverse = 1 / k2
    odd = inverse * sqrt(inverse)
    # Stein's identity gives these without the cancellation in 1 / k2 - 1 / variance.
    precision = max(rate * (joint - m1 * growth) * share * inverse, 0.0)
    slope = claims - rate * (1 + growth * share)
    height = claims * (start + offset) - rate - offset * offset * curvature / 2
    area = total * spacing * sqrt(curvature / (2 * pi))
    widening = sqrt(1 + precision * variance)
    sites[cell, _LEVEL] = height + log(area * widening) + variance * slope * slope / 2
    sites[cell, _SLOPE] = slope
    sites[cell, _PRECISION] = precision
    sites[cell, _CENTRE] = mean + offset + m1
    sites[cell, _VARIANCE] = k2
    sites[cell, _CUMULANTS] = k3 * odd / 6
    sites[cell, _CUMULANTS + 1] = k4 * inverse * inverse / 24
    sites[cell, _CUMULANTS + 2] = k5 * odd * inverse / 120
    sites[cell, _CUMULANTS + 3] = k6 * odd * odd / 720
    return height + log(area)


@_inner
def _enter_period(home: _Household, member: int, first: int) -> int:
    """Add to a member's state the cells of the period that starts at `first`; return its end."""
    given, states, sites = home.given, home.states, home.sites
    lasting, last = len(home.prior_mean), given.shape[1] - 1
    stop = first + 1
    while stop < home.starts[member + 1] and home.period[stop] == home.period[first]:
        stop += 1
    count = stop - first
    for r in range(count):
        for c in range(last + 1):
            given[r, c] = 0.0
        given[r, 1 + home.product[first + r]] = 1.0
        for q in range(count):
            given[r, lasting + q] = home.shock[home.product[first + r], home.product[first + q]]
    for r in range(count):
        precision = sites[first + r, _PRECISION]
        pull = sites[first + r, _SLOPE] + precision * sites[first + r, _CENTRE]
        shrink = 1 / (1 + precision * given[r, lasting + r])
        given[r, last] += given[r, lasting + r] * pull
        for c in range(last + 1):
            given[r, c] *= shrink
        for q in range(count):
            if q != r:
                link = given[q, lasting + r]
                for c in range(last + 1):
                    given[q, c] -= link * precision * given[r, c]
                given[q, last] += link * pull
    for r in range(count):
        for c in range(lasting):
            value = 0.0
            for k in range(lasting):
                value += given[r, k] * states[member, c, k]
            states[member, lasting + r, c] = states[member, c, lasting + r] = value
        for q in range(r + 1):
            value = given[r, lasting + q]
            for k in range(lasting):
                value += given[q, k] * states[member, lasting + r, k]
            states[member, lasting + r, lasting + q] = value
            states[member, lasting + q, lasting + r] = value
        value = given[r, last]
        for k in range(lasting):
            value += given[r, k] * states[member, last, k]
        states[member, last, lasting + r] = value
    return stop


@_inner
def _condition(
    states: Floats, member: int, size: int, slot: int, shift: float, ratio: float
) -> None:
    """Move one variable's mean by `shift` variances and multiply its variance by `ratio`.

    The first `size` variables of the state follow it.
    """
    means = states.shape[1] - 1
    fall = (1 - ratio) / max(states[member, slot, slot], _TINY)
    for r in range(size):
        link = states[member, slot, r]
        states[member, means, r] += link * shift
        if r != slot:
            for c in range(size):
                states[member, r, c] -= link * fall * states[member, slot, c]
    for r in range(size):
        states[member, slot, r] = states[member, r, slot] = states[member, slot, r] * ratio


@_inner
def _propagate(home: _Household, first: int, stop: int, latest: int, tolerance: float) -> float:
    """Sweep members `first` to `stop` until no site needs renewing; return the log-likelihood's
    change. Member `latest` has the newest view of the household's factor.
    """
    states, sites = home.states, home.sites
    lasting, means, shocks = len(home.prior_mean), states.shape[1] - 1, len(home.shock) > 0
    change, settled = 0.0, False
    for sweep in range(_MOST_SWEEPS + 1):
        settled = True
        for member in range(first, stop):
            if member != latest:
                inverse = 1 / states[member, 0, 0]
                shift = (states[latest, means, 0] - states[member, means, 0]) * inverse
                factor = np.int64(0)
                _condition(states, member, lasting, factor, shift, states[latest, 0, 0] * inverse)
                latest = member
            opening = closing = home.starts[member]
            for cell in range(opening, home.starts[member + 1] if sweep < _MOST_SWEEPS else 0):
                if shocks and cell == closing:
                    opening, closing = cell, _enter_period(home, member, cell)
                slot = lasting + cell - opening if shocks else 1 + home.product[cell]
                mean, variance = states[member, means, slot], max(states[member, slot, slot], _TINY)
                gap = mean - sites[cell, _CENTRE]
                if sites[cell, _VARIANCE] > 0:
                    # A site that is nearly normal can stand a larger move of its cell.
                    move = abs(gap) / sqrt(variance) + abs(variance / sites[cell, _VARIANCE] - 1)
                    skew = 6 * abs(sites[cell, _CUMULANTS]) + 12 * abs(sites[cell, _CUMULANTS + 1])
                    if move * (skew + 0.05 * move) < tolerance or variance <= _TINY:
                        continue
                settled = False
                precision = sites[cell, _PRECISION]
                rest = max(1 - precision * variance, 1e-15)
                slope = sites[cell, _SLOPE] - precision * gap
                cavity = variance / rest
                change -= sites[cell, _LEVEL] + gap * (slope + precision * gap / 2)
                change += (cavity * slope * slope - log(rest)) / 2
                claims, log_expected = home.claims[cell], home.log_expected[cell]
                change += _match(sites, cell, mean - cavity * slope, cavity, claims, log_expected)
                ratio = 1 / (rest + sites[cell, _PRECISION] * variance)
                shift = (sites[cell, _CENTRE] - mean) / variance
                _condition(states, member, lasting + closing - opening, slot, shift, ratio)
        if settled:
            break
    return change


@_inner
def _cumulants(sites: Floats, cell: int) -> tuple[float, float, float, float]:
    third, fourth = 6 * sites[cell, _CUMULANTS], 24 * sites[cell, _CUMULANTS + 1]
    return third, fourth, 120 * sites[cell, _CUMULANTS + 2], 720 * sites[cell, _CUMULANTS + 3]


@_inner
def _powers(x: float) -> tuple[float, float, float, float, float]:
    """x^n / n! for n from 2 to 6."""
    square = x * x
    fourth = square * square
    return square / 2, square * x / 6, fourth / 24, fourth * x / 120, fourth * square / 720


@_inner
def _describe(home: _Household, member: int) -> float:
    """Fill in what the settled posterior says of a member's cells.

    Returns the correction to the log-likelihood for the skewness of pairs of them (Opper, Paquet
    and Winther, 2013).
    """
    states, sites, marginals = home.states, home.sites, home.marginals
    among, bends = home.among, home.bends
    lasting, means, shocks = len(home.prior_mean), states.shape[1] - 1, len(home.shock) > 0
    first = opening = closing = home.starts[member]
    correction, factor_scale = 0.0, 1 / sqrt(states[member, 0, 0])
    for order in range(_ORDERS):
        home.through[member, order] = 0.0
    for cell in range(first, home.starts[member + 1]):
        if shocks and cell == closing:
            opening, closing = cell, _enter_period(home, member, cell)
        slot = lasting + cell - opening if shocks else 1 + home.product[cell]
        among[cell, cell - first] = max(states[member, slot, slot], _TINY)
        scale = 1 / sqrt(among[cell, cell - first])
        marginals[cell, _MEAN], marginals[cell, _SCALE] = states[member, means, slot], scale
        for k in range(lasting):
            home.loadings[cell, k] = states[member, slot, k]
            if shocks:
                home.slopes[cell, k] = home.given[cell - opening, k]
        a3, a4, a5, a6 = _cumulants(sites, cell)
        pull = own_bend = 0.0
        for other in range(first, cell):
            if other >= opening:
                place = lasting + other - opening if shocks else 1 + home.product[other]
                covariance = states[member, slot, place]
            else:
                covariance = 0.0
                for k in range(lasting):
                    covariance += home.loadings[cell, k] * home.slopes[other, k]
            among[cell, other - first] = among[other, cell - first] = covariance
            b3, b4, b5, b6 = _cumulants(sites, other)
            r2, r3, r4, r5, r6 = _powers(covariance * scale * marginals[other, _SCALE])
            correction += a3 * b3 * r3 + a4 * b4 * r4 + a5 * b5 * r5 + a6 * b6 * r6
            bend = a3 * b3 * r2 + a4 * b4 * r3 + a5 * b5 * r4 + a6 * b6 * r5
            bends[cell, other - first] = bends[other, cell - first] = bend
            pull += a4 * b3 * r3 + a5 * b4 * r4 + a6 * b5 * r5
            marginals[other, _PULL] += b4 * a3 * r3 + b5 * a4 * r4 + b6 * a5 * r5
            own_bend += a5 * b3 * r3 + a6 * b4 * r4
            bends[other, other - first] += b5 * a3 * r3 + b6 * a4 * r4
        marginals[cell, _PULL], bends[cell, cell - first] = pull, own_bend
        marginals[cell, _WITH_FACTOR] = home.loadings[cell, 0] * scale * factor_scale
        _, r3, r4, r5, r6 = _powers(marginals[cell, _WITH_FACTOR])
        for order, term in enumerate((a3 * r3, a4 * r4, a5 * r5, a6 * r6)):
            home.through[member, order] += term
    return correction


@_inner
def _between_members(through: Floats, first: int, stop: int) -> float:
    """The correction for pairs of cells of two members. Also sums `through` into its last row."""
    correction = 0.0
    for order in range(_ORDERS):
        total = 0.0
        for member in range(first, stop):
            correction += total * through[member, order] * _FACTORIALS[order]
            total += through[member, order]
        through[len(through) - 1, order] = total
    return correction


@_inner
def _load(
    home: _Household,
    starts: Ints,
    product: Ints,
    period: Ints,
    claims: Floats,
    log_expected: Floats,
) -> None:
    """Take in the household whose members' cells begin at `starts`, and go back to the prior."""
    lasting, means = len(home.prior_mean), home.states.shape[1] - 1
    for member in range(len(starts)):
        home.starts[member] = starts[member] - starts[0]
    for member in range(len(starts) - 1):
        for r in range(lasting):
            home.states[member, means, r] = home.prior_mean[r]
            for c in range(lasting):
                home.states[member, r, c] = home.prior_covariance[r, c]
    for cell in range(starts[-1] - starts[0]):
        row = starts[0] + cell
        home.product[cell], home.period[cell] = product[row], period[row]
        home.claims[cell], home.log_expected[cell] = claims[row], log_expected[row]
        if len(home.shock):  # A shock multiplies the claims by 1 on average.
            home.log_expected[cell] -= home.shock[product[row], product[row]] / 2
        for column in range(_SITE):
            home.sites[cell, column] = 0.0


@_inner
def _link_members(home: _Household, size: int) -> tuple[float, float]:
    """Add the other members' part to the correction's derivatives by each cell.

    Returns its slope and its curvature along the household's standardised factor.
    """
    marginals, through, everyone = home.marginals, home.through, len(home.through) - 1
    slope = curvature = 0.0
    for member in range(size):
        first, stop = home.starts[member], home.starts[member + 1]
        b3 = through[everyone, 0] - through[member, 0]
        b4 = through[everyone, 1] - through[member, 1]
        b5 = through[everyone, 2] - through[member, 2]
        b6 = through[everyone, 3] - through[member, 3]
        for cell in range(first, stop):
            a3, a4, a5, a6 = _cumulants(home.sites, cell)
            r = marginals[cell, _WITH_FACTOR]
            marginals[cell, _PULL] += r * r * r * (a4 * b3 + r * (a5 * b4 + r * a6 * b5))
            home.bends[cell, cell - first] += r * r * r * (a5 * b3 + r * a6 * b4)
            bend = r * r * (3 * a3 * b3 + r * (4 * a4 * b4 + r * (5 * a5 * b5 + r * 6 * a6 * b6)))
            for other in range(first, stop):
                bend += home.bends[cell, other - first] * marginals[other, _WITH_FACTOR]
            marginals[cell, _FACTOR_BEND] = bend
            slope += r * marginals[cell, _PULL]
            curvature += r * bend
    return slope, curvature


@_inner
def _add_slopes(home: _Household, member: int, pull: float, bend: float, slopes: Floats) -> None:
    """Add a member's part of the log-likelihood's slopes, given those of `_link_members`.

    A normal density's derivative by a covariance is half its second derivative by the means, so
    all follows from the likelihood's first two derivatives by the cells' prior means.
    """
    sites, marginals, response, scratch = home.sites, home.marginals, home.among, home.scratch
    first, count = home.starts[member], home.starts[member + 1] - home.starts[member]
    products, factor_spread = len(home.prior_mean) - 1, sqrt(home.states[member, 0, 0])
    factor = home.states[member, -1, 0] + factor_spread * pull
    gradient, by_factor, factor_bends = scratch[-1], scratch[-2], scratch[-3]
    for i in range(count):
        cell = first + i
        precision = sites[cell, _PRECISION]
        by_factor[i], factor_bends[i] = precision * home.loadings[cell, 0] / factor_spread, 0.0
        gap = marginals[cell, _MEAN] - sites[cell, _CENTRE]
        gradient[i] = sites[cell, _SLOPE] - precision * gap - by_factor[i] * pull
    # How a standardised cell's posterior mean responds to the prior means, given the factor.
    for i in range(count):
        cell = first + i
        scale, r = marginals[cell, _SCALE], marginals[cell, _WITH_FACTOR]
        for j in range(count):
            direct = (i == j) - response[cell, j] * sites[first + j, _PRECISION]
            response[cell, j] = direct * scale + r * by_factor[j]
            gradient[j] += response[cell, j] * marginals[cell, _PULL]
            factor_bends[j] += response[cell, j] * marginals[cell, _FACTOR_BEND]
    for i in range(count):
        for j in range(count):
            bent = 0.0
            for m in range(count):
                bent += home.bends[first + i, m] * response[first + m, j]
            scratch[i, j] = bent

    for i in range(count):
        cell, k = first + i, home.product[first + i]
        slopes[k] += gradient[i]
        leaning = by_factor[i] * (1 + bend) - factor_bends[i]
        slopes[products + k] += gradient[i] * factor - factor_spread * leaning
        damping = sites[cell, _PRECISION] / marginals[cell, _SCALE]
        for j in range(i + 1):
            term = gradient[i] * gradient[j] - damping * response[cell, j]
            term += leaning * by_factor[j] - by_factor[i] * factor_bends[j]
            for m in range(count):
                term += response[first + m, i] * scratch[m, j]
            low, high = min(k, home.product[first + j]), max(k, home.product[first + j])
            place = 2 * products + high * (high + 1) // 2 + low
            slopes[place] += term / 2 if i == j else term
            if len(home.shock) and home.period[first + j] == home.period[cell]:
                place += products * (products + 1) // 2
                slopes[place] += (term - gradient[i]) / 2 if i == j else term


@_kernel
def _log_likelihoods(
    home: _Household,
    people: Ints,
    cells: Ints,
    product: Ints,
    period: Ints,
    claims: Floats,
    log_expected: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    zero = np.int64(0)
    for h in range(len(people) - 1):
        size = people[h + 1] - people[h]
        _load(home, cells[people[h] : people[h + 1] + 1], product, period, claims, log_expected)
        values[0, h] = _propagate(home, zero, size, zero, _FIT_TOLERANCE)
        for cell in range(home.starts[size]):
            if home.claims[cell] > 1:
                values[0, h] -= lgamma(home.claims[cell] + 1)
        for member in range(size):
            values[1, h] += _describe(home, member)
        values[1, h] += _between_members(home.through, zero, size)
        pull, bend = _link_members(home, size)
        for member in range(size):
            _add_slopes(home, member, pull, bend, slopes[h])


@_inner
def _copy(
    sites: Floats, states: Floats, to_sites: Floats, to_states: Floats, starts: Ints, first: int
) -> None:
    """Copy the sites and states of the members from `first` on, whose cells begin at `starts`."""
    for cell in range(starts[0], starts[-1]):
        for column in range(_SITE):
            to_sites[cell, column] = sites[cell, column]
    for member in range(first, first + len(starts) - 1):
        for r in range(states.shape[1]):
            for c in range(states.shape[2]):
                to_states[member, r, c] = states[member, r, c]


@_inner
def _series(cumulants: Floats, row: int, column: int, shift: float) -> float:
    """What the cumulants beyond the second add to log E exp(shift x a standardised variable)."""
    value = 0.0
    for order in range(_ORDERS - 1, -1, -1):
        value = value * shift + cumulants[row, column + order]
    return value * shift * shift * shift


@_kernel
def _log_moments(
    home: _Household,
    people: Ints,
    cells: Ints,
    product: Ints,
    period: Ints,
    claims: Floats,
    log_expected: Floats,
    powers: Ints,
    skewed: Flags,
    found: Floats,
) -> None:
    """A row of `powers` has the places in the state of two log profiles; the second may be 0."""
    states, sites, through = home.states, home.sites, home.through
    means, everyone, zero = states.shape[1] - 1, len(through) - 1, np.int64(0)
    for h in range(len(people) - 1):
        size = people[h + 1] - people[h]
        _load(home, cells[people[h] : people[h + 1] + 1], product, period, claims, log_expected)
        _propagate(home, zero, size, zero, _SCORE_TOLERANCE)
        before = 0.0
        for member in range(size):
            before += _describe(home, member)
        before += _between_members(through, zero, size)
        together = size <= _MOST_REFINED_TOGETHER

        # First the normal posterior's moments, with a series for each cell's skewness.
        for member in range(size):
            for m in range(len(powers)):
                k, j = powers[m, 0], powers[m, 1]
                both = 1.0 if j else 0.0
                normal = states[member, means, k] + states[member, k, k] / 2
                normal += both * (states[member, means, j] + states[member, j, j] / 2)
                normal += both * states[member, k, j]
                own = others = skew = paired = linked = 0.0
                first = home.starts[member]
                for cell in range(first, home.starts[member + 1]):
                    shift = home.loadings[cell, k] + both * home.loadings[cell, j]
                    home.scratch[0, cell - first] = shift = shift * home.marginals[cell, _SCALE]
                    own += _series(sites, cell, np.int64(_CUMULANTS), shift)
                    skew += abs(sites[cell, _CUMULANTS]) * shift * shift * max(abs(shift), 1.0) ** 4
                    slope = home.marginals[cell, _PULL] + home.bends[cell, cell - first] * shift / 2
                    for other in range(cell - first):
                        slope += home.bends[cell, other] * home.scratch[0, other]
                    paired += slope * shift
                own += paired
                if size > 1:
                    shift = states[member, 0, k] + both * states[member, 0, j]
                    shift /= sqrt(states[member, 0, 0])
                    others = _series(through, everyone, zero, shift)
                    others -= _series(through, member, zero, shift)
                    linked = abs(through[everyone, 0] - through[member, 0])
                    skew += linked * shift * shift
                    linked *= 30 * abs(through[everyone, 0] * shift) * max(abs(shift), 0.5)
                if not j:
                    variance = max(states[member, k, k], 0.4)
                    doubt = abs(paired) * variance + linked
                    skewed[member, k] = skew * variance > _MOST_SKEW or doubt > _MOST_PAIRED
                if not (skewed[member, k] or skewed[member, j]):
                    normal += own + others
                elif not together:
                    normal += others
                found[people[h] + member, m] = normal

        # Where that is not enough, the ratio of the likelihood with more claims to the present one.
        for member in range(size):
            first, stop = (zero, size) if together else (member, member + 1)
            starts, saved = home.starts[first : stop + 1], False
            for m in range(len(powers)):
                k, j = powers[m, 0], powers[m, 1]
                if not (skewed[member, k] or skewed[member, j]):
                    continue
                if not saved:
                    _copy(sites, states, home.saved_sites, home.saved_states, starts, first)
                    before, saved = before if together else _describe(home, member), True
                for c in range(len(home.prior_mean)):
                    states[member, means, c] += states[member, k, c]
                    states[member, means, c] += states[member, j, c] if j else 0.0
                change = _propagate(home, first, stop, member, 10 * _SCORE_TOLERANCE) - before
                for other in range(first, stop):
                    change += _describe(home, other)
                found[people[h] + member, m] += change + _between_members(through, first, stop)
                _copy(home.saved_sites, home.saved_states, sites, states, starts, first)
