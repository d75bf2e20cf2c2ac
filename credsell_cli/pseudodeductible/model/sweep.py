"""One Markov chain's sweeps, compiled: the likelihood, the prior and the Metropolis-Hastings moves.

The households' types are summed out. Most moves change one or two components, so a chain keeps
every row's term under each component, and recomputes only those that a move changes.

The coordinates are chosen so that the claims determine each separately. A component carries its
rate of filed claims in place of its loss rate, and the loss sizes are described by their hazard
around a typical claim. A step in the Burr parameters then rescales every loss rate to match, along
the ridge that the unseen small losses leave in the posterior.

All of this is one file because Numba renews a function's cached code only when its own file
changes. Nothing here allocates, and loops run over whole slices, which lets them use SIMD.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.compiled import compiled
from credsell_cli.pseudodeductible.model.likelihood import LikelihoodRows, PathRows, PooledRows
from credsell_cli.pseudodeductible.model.parameters import PriorConstants

# Without reference counts and Python wrappers, calls are cheaper and compile sooner.
_entry = partial(compiled, _nrt=False, no_cfunc_wrapper=True, fastmath={"contract"})
_inner = partial(_entry, no_cpython_wrapper=True)
_scalar = partial(_inner, forceinline=True)

NOW, TRIAL = 0, 1
# A component's coordinates: its log share, log filed rate, log factor and drift. The rest follow
# from them: its share, log loss rate, log factor in force, 1 + its filed rate over the book's as
# a log, its odds of being picked, and which of its two rows of terms is in use.
LOG_SHARE, FILED, FACTOR, DRIFT, SHARE, LOG_RATE, LOG_FACTOR, _BUSY, _ODDS, _SIDE = range(10)
COMPONENT_COORDINATES, COMPONENT_COLUMNS = 4, 10
# With z = shape x log(typical claim / scale), the shared coordinates are the log hazard of log
# loss at the typical claim, the log of that log hazard's slope, z, the log volatility, and the
# log odds of filing anyway. The rest follow from them.
HAZARD, SLOPE, Z, LOG_VOLATILITY, LOG_ODDS, TAIL, SHAPE, LOG_SCALE, VOLATILITY, ANYWAY = range(10)
_SHARED_PRIOR, _LOG_PRIOR, _LOG_SIZES, LOG_LIKELIHOOD, _OFFSET_SUM, _OFFSET_SIDE = range(10, 16)
SHARED_COORDINATES, SHARED_COLUMNS = 5, 16
# The moves. Those from SHARED_WALK on recompute every component.
WALK, TRANSFER, SPLIT_MERGE, SHARED_WALK, JOINT_STEP, SHARED_STEP, REFRESH, REDRAW = range(8)

# Walks and transfers pick a component with odds of its size to this power, so seldom an empty one.
_SIZE_POWER = 0.35
# A split-off component's log share, log loss rate and drift against its partner's, and its log
# factor. The share is a reflected Gumbel, whose long tail reaches the empty components.
_SPLIT_CENTRE, _SPLIT_SPREAD = (-1.5, 0.0, 1.2, 0.0), (2.0, 0.55, 1.3, 0.4)
# Roughly how fast the log of the filed rate falls with the log of the threshold.
_FILED_SLOPE = 0.8
# Stands for the log of zero.
NEVER = -1e9
# The logistic law with this rate is close to the standard normal.
_LOGISTIC = 1.7


class ChainState(NamedTuple):
    """All that a chain keeps. The first axis of the first two is NOW or TRIAL."""

    components: Floats  # (2, components, COMPONENT_COLUMNS)
    shared: Floats  # (2, SHARED_COLUMNS)
    steps: Floats  # (2, moves): a hidden step's normal score or, if bounded, 1 / quantile - 1
    terms: Floats  # (2, components, rows), each over its row's offset
    offsets: Floats  # (2, rows)
    allowed: Floats  # (2, components, pools): the households whose limit allows the factor
    work: Floats  # (3, enough)
    order: Ints  # (components,)


class Proposals(NamedTuple):
    """A sweep's moves in order, and the sizes of their steps."""

    schedule: Ints
    log_finest: Floats  # by component coordinate
    joint_root: Floats  # a root of the joint step's covariance: shared coordinates, then components
    shared_root: Floats


# Arithmetic. The C library's exp and log take one number at a time; these take a SIMD register.


@_scalar
def _exp(x: float) -> float:
    """e^x to 12 digits. x is clipped to ±500, so products neither overflow nor go subnormal."""
    x = min(max(x, -500.0), 500.0)
    shifted = x * 1.4426950408889634 + 1.5 * 2.0**52  # its last bits are round(x / log 2)
    r = x - (shifted - 1.5 * 2.0**52) * 0.6931471805599453
    high = 1 / 720 + r * (1 / 5040 + r * (1 / 40320 + r * (1 / 362880 + r * (1 / 3628800))))
    series = 1 + r * (1 + r * (1 / 2 + r * (1 / 6 + r * (1 / 24 + r * (1 / 120 + r * high)))))
    return series * np.int64((np.float64(shifted).view(np.int64) + 1023) << 52).view(np.float64)


@_scalar
def _log(x: float) -> float:
    """log x to within 1e-12, for x above zero."""
    bits = np.float64(x).view(np.int64)
    power = (bits - 0x3FE6A09E667F3BCD) >> 52  # x / 2^power is within a factor of root 2 of 1
    near_one = np.int64(bits - (power << 52)).view(np.float64)
    s = (near_one - 1) / (near_one + 1)
    t = s * s
    series = 2 + t * (2 / 3 + t * (2 / 5 + t * (2 / 7 + t * (2 / 9 + t * (2 / 11 + t * (2 / 13))))))
    return s * series + float(np.int32(power)) * 0.6931471805599453


@_scalar
def _softplus(x: float) -> float:
    return max(_log(1 + _exp(x)), x)


@_inner
def _log_add(x: float, y: float) -> float:
    return max(x, y) + math.log1p(math.exp(-abs(x - y)))


@partial(_inner, fastmath={"contract", "reassoc"})
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total


@_inner
def _copy(source: Floats, target: Floats) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@_inner
def _logs(values: Floats) -> None:
    for i in range(len(values)):
        values[i] = _log(values[i])


@_inner
def _survivals(amounts: Floats, shared: Floats) -> None:
    """Replace each amount by S(amount)."""
    tail, shape, log_scale = shared[TAIL], shared[SHAPE], shared[LOG_SCALE]
    _logs(amounts)
    for i in range(len(amounts)):
        amounts[i] = _exp(shape * (amounts[i] - log_scale)) + 1
    _logs(amounts)
    for i in range(len(amounts)):
        amounts[i] = _exp(-tail * amounts[i])


# The likelihood. `histories` gives the formula.


@_inner
def _log_sizes(log_losses: Floats, weights: Floats, shared: Floats, work: Floats) -> float:
    """The sum of log f(loss) over all claims."""
    tail, shape, log_scale = shared[TAIL], shared[SHAPE], shared[LOG_SCALE]
    level = math.log(tail * shape)
    for i in range(len(log_losses)):
        power = shape * (log_losses[i] - log_scale)
        work[i] = level - log_losses[i] + power - (tail + 1) * _softplus(power)
    return _dot(weights, work)


@_inner
def _log_terms(
    rows: LikelihoodRows, part: Floats, shared: Floats, logs: Floats, work: Floats
) -> None:
    """Every row's log term under one component, for as long as its factor has not moved."""
    levels, anyway = len(rows.deductibles), shared[ANYWAY]
    factor, rate = math.exp(part[LOG_FACTOR]), math.exp(part[LOG_RATE])
    for i in range(levels):
        deductible = rows.deductibles[i]
        work[i] = deductible + factor * (1.0 if rows.additive else deductible)
        work[levels + i] = deductible
    _survivals(work[: 2 * levels if anyway else levels], shared)
    for i in range(levels):
        work[i] = rate * (work[i] + anyway * (work[levels + i] - work[i]))
    log_rate = part[LOG_RATE]
    for row in range(len(logs)):
        logs[row] = rows.claims[row] * log_rate
    for i in range(len(rows.cover_row)):
        logs[rows.cover_row[i]] -= work[rows.cover_level[i]] * rows.cover_years[i]
    penalty, log_factor = math.log(anyway) if anyway else NEVER, part[LOG_FACTOR]
    for i in range(len(rows.log_limit)):
        if rows.log_limit[i] >= log_factor:
            break
        logs[rows.limit_row[i]] += penalty


@_inner
def _follow_paths(
    paths: PathRows, part: Floats, shared: Floats, steps: Floats, logs: Floats, work: Floats
) -> None:
    """Add what follows each household's first claim to its log term.

    A step that a later claim bounds is a quantile of a logistic law truncated at that bound,
    weighted to make it normal. Any other step is a normal score. `ChainState.steps` holds both.
    """
    levels, filed, scores = work[0], work[1], work[2]
    drift, volatility = part[DRIFT], shared[VOLATILITY]
    constant = math.log(_LOGISTIC * math.sqrt(2 * math.pi))
    for row in range(paths.widths[0]):
        filed[row] = part[LOG_FACTOR]
    start = 0
    for turn in range(len(paths.widths) - 1):
        stop, bounded = start + paths.widths[turn], paths.widths[turn + 1]
        claims, own = paths.claims[start:stop], steps[start:stop]
        limit, level = paths.log_limit[stop:], levels[start:stop]
        for row in range(bounded):
            room = (limit[row] - filed[row] - drift * claims[row]) / math.sqrt(claims[row])
            scores[row] = 1 + _exp(min(-_LOGISTIC / volatility * room, 200.0))
        for row in range(bounded):
            both = (1 + own[row]) * scores[row]
            score = -_log(both - 1) / _LOGISTIC
            scores[row] = score
            logs[row] += score * (_LOGISTIC - score / 2) + _log(both * (1 + own[row])) - constant
        _copy(own[bounded:], scores[bounded:])
        for row in range(len(level)):
            filed[row] += drift * claims[row] + volatility * math.sqrt(claims[row]) * scores[row]
        _copy(filed[: len(level)], level)
        start = stop
    for move in range(start):
        levels[move] = _exp(min(levels[move], 200.0))
    for i in range(len(paths.cover_move)):
        deductible, factor = paths.cover_deductible[i], levels[paths.cover_move[i]]
        filed[i] = deductible + factor * (1.0 if paths.additive else deductible)
    _survivals(filed[: len(paths.cover_move)], shared)
    rate = math.exp(part[LOG_RATE])
    for i in range(len(paths.cover_move)):
        logs[paths.cover_row[i]] -= rate * filed[i] * paths.cover_years[i]


@_inner
def _count_allowed(pools: PooledRows, log_factor: float, allowed: Floats) -> None:
    """By pool, the households whose limit is at least the factor."""
    low, high = 0, len(pools.log_limit)
    while low < high:
        middle = (low + high) // 2
        if pools.log_limit[middle] < log_factor:
            low = middle + 1
        else:
            high = middle
    _copy(pools.remaining[low // pools.spacing], allowed)
    for i in range(low - low % pools.spacing, low):
        allowed[pools.pool[i]] -= 1


@_inner
def _mix(parts: Floats, terms: Floats, mixtures: Floats) -> None:
    """The share-weighted sum of the components' terms, for the first rows."""
    for row in range(len(mixtures)):
        mixtures[row] = 0.0
    for k in range(len(parts)):
        share, own = parts[k, SHARE], terms[int(parts[k, _SIDE]), k]
        for row in range(len(mixtures)):
            mixtures[row] += share * own[row]


@_inner
def _log_mixtures(households: Floats, chain: ChainState) -> float:
    """The trial's sum over households of the log of their mixture, less the offsets.

    A pool's households differ only in their limits. Those between one component's factor and the
    next have the same mixture: in full over the components up to that one, and over the rest
    only by filing anyway.
    """
    parts, anyway, order = chain.components[TRIAL], chain.shared[TRIAL, ANYWAY], chain.order
    pools, mixtures, counts = chain.allowed.shape[2], chain.work[0], chain.work[1]
    separate = len(households) - pools
    _mix(parts, chain.terms, mixtures[: len(households) if anyway else separate])
    _copy(households[:separate], counts)
    for k in range(len(parts)):
        place = k
        while place and parts[order[place - 1], LOG_FACTOR] > parts[k, LOG_FACTOR]:
            order[place] = order[place - 1]
            place -= 1
        order[place] = k

    running, used = chain.work[2, :pools], separate
    for pool in range(pools):
        running[pool] = anyway * mixtures[separate + pool] if anyway else 0.0
    for place in range(len(parts)):
        k, above = order[place], order[min(place + 1, len(parts) - 1)]
        side, weight = int(parts[k, _SIDE]), (1 - anyway) * parts[k, SHARE]
        own = chain.terms[side, k, separate:]
        for pool in range(pools):
            running[pool] += weight * own[pool]
        if k != above and parts[k, LOG_FACTOR] == parts[above, LOG_FACTOR]:
            continue
        allowed, beyond = chain.allowed[side, k], chain.allowed[int(parts[above, _SIDE]), above]
        between, mixture = counts[used:], mixtures[used:]
        for pool in range(pools):
            between[pool] = allowed[pool] - (k != above) * beyond[pool]
            mixture[pool] = running[pool]
        used += pools
    _logs(mixtures[:used])
    return _dot(counts[:used], mixtures)


@_inner
def _log_likelihood(
    rows: LikelihoodRows, pools: PooledRows, paths: PathRows, chain: ChainState, move: int
) -> float:
    """The trial's log-likelihood. It writes the changed components' terms to their spare side."""
    parts, now, shared = chain.components[TRIAL], chain.components[NOW], chain.shared[TRIAL]
    afresh = SHARED_WALK <= move <= REFRESH
    if afresh:
        shared[_OFFSET_SIDE] = 1 - shared[_OFFSET_SIDE]
        shared[_LOG_SIZES] = _log_sizes(rows.log_losses, rows.loss_weights, shared, chain.work[0])
    offsets = chain.offsets[int(shared[_OFFSET_SIDE])]
    steps = chain.steps[TRIAL if move == REDRAW else NOW]
    for k in range(len(parts)):
        if parts[k, _SIDE] != now[k, _SIDE]:
            side = int(parts[k, _SIDE])
            logs = chain.terms[side, k]
            _log_terms(rows, parts[k], shared, logs, chain.work[0])
            if len(steps):
                _follow_paths(paths, parts[k], shared, steps, logs, chain.work)
            _count_allowed(pools, parts[k, LOG_FACTOR], chain.allowed[side, k])
            for row in range(len(logs) if afresh else 0):
                offsets[row] = max(offsets[row], logs[row]) if k else logs[row]
    for k in range(len(parts)):
        if parts[k, _SIDE] != now[k, _SIDE]:
            terms = chain.terms[int(parts[k, _SIDE]), k]
            for row in range(len(terms)):
                terms[row] = _exp(terms[row] - offsets[row])
    if afresh:
        shared[_OFFSET_SUM] = _dot(rows.households, offsets)
    return shared[_LOG_SIZES] + shared[_OFFSET_SUM] + _log_mixtures(rows.households, chain)


# The prior. `parameters.MixturePrior` describes it.


@_inner
def _derive_shared(prior: PriorConstants, shared: Floats) -> None:
    """The shared parameters, and their log prior density in the chain's coordinates."""
    log_shape = shared[SLOPE] + _log_add(shared[Z], 0.0)
    log_tail = shared[HAZARD] - shared[SLOPE] - shared[Z]
    shared[TAIL], shared[SHAPE] = math.exp(log_tail), math.exp(log_shape)
    shared[LOG_SCALE] = prior.log_typical_claim - shared[Z] / shared[SHAPE]
    shared[VOLATILITY] = math.exp(shared[LOG_VOLATILITY]) if prior.nonstationary else 0.0
    shared[ANYWAY] = 1 / (1 + math.exp(-shared[LOG_ODDS])) if prior.filed_anyway else 0.0
    values = log_tail, log_shape, shared[LOG_SCALE], shared[LOG_VOLATILITY], shared[LOG_ODDS]
    shared[_SHARED_PRIOR] = -log_shape
    for i in range(SHARED_COORDINATES):
        apart = (values[i] - prior.shared_mean[i]) / prior.shared_spread[i]
        shared[_SHARED_PRIOR] -= apart * apart / 2


@_inner
def _derive_components(prior: PriorConstants, chain: ChainState, move: int) -> None:
    """Normalise the trial's shares, and give each changed component its rate and its spare side."""
    parts, now, shared = chain.components[TRIAL], chain.components[NOW], chain.shared[TRIAL]
    total, survival = 0.0, chain.work[0, :2]
    for k in range(len(parts)):
        if parts[k, LOG_SHARE] != now[k, LOG_SHARE] or move == REFRESH:
            parts[k, SHARE] = math.exp(parts[k, LOG_SHARE])
        total += parts[k, SHARE]
    log_total = math.log(total)
    for k in range(len(parts)):
        part, old = parts[k], now[k]
        part[LOG_SHARE] -= log_total
        part[SHARE] /= total
        same = part[FILED] == old[FILED] and part[FACTOR] == old[FACTOR]
        if move >= SHARED_WALK or not (same and part[DRIFT] == old[DRIFT]):
            part[_SIDE] = 1 - old[_SIDE]
            part[LOG_FACTOR] = part[FACTOR] if k >= prior.zero_factors else NEVER
            survival[0], survival[1] = 1 + math.exp(part[LOG_FACTOR]), 1.0
            _survivals(survival[: 2 if shared[ANYWAY] else 1], shared)
            filed = survival[0] + shared[ANYWAY] * (survival[1] - survival[0])
            part[LOG_RATE] = part[FILED] - math.log(filed)
            part[_BUSY] = _softplus(part[FILED] - prior.log_claim_rate)
        part[_ODDS] = _exp(_SIZE_POWER * (part[LOG_SHARE] + part[_BUSY]))


@_inner
def _log_component_prior(prior: PriorConstants, parts: Floats) -> float:
    """The Dirichlet density of the log shares and the matrix-t one of the traits, as a log."""
    x = y = z = xy = xz = yz = excess = log_shares = 0.0
    xx, yy, zz = prior.scatter[0], prior.scatter[1], prior.scatter[2]
    for k in range(len(parts)):
        if not parts[k, FACTOR] <= prior.highest_log_factor:
            return -math.inf
        log_shares += parts[k, LOG_SHARE]
        excess = max(excess, parts[k, LOG_RATE] - prior.highest_log_rate)
        a, b = parts[k, LOG_RATE] - prior.centre[0], parts[k, FACTOR] - prior.centre[1]
        c = parts[k, DRIFT] - prior.centre[2]
        x, y, z, xx, yy, zz = x + a, y + b, z + c, xx + a * a, yy + b * b, zz + c * c
        xy, xz, yz = xy + a * b, xz + a * c, yz + b * c
    w = 1 / (len(parts) + prior.centre_weight)
    xx, yy, zz = xx - w * x * x, yy - w * y * y, zz - w * z * z
    xy, xz, yz = xy - w * x * y, xz - w * x * z, yz - w * y * z
    determinant = xx * (yy * zz - yz * yz) - xy * (xy * zz - yz * xz) + xz * (xy * yz - yy * xz)
    log_traits = -excess * excess - (prior.freedom + len(parts)) / 2 * math.log(determinant)
    return prior.concentration * log_shares + log_traits


# The moves. Each changes the trial, and returns the log of its reverse's density over its own.


@_inner
def _uniform(rng: Generator) -> float:
    """In (0, 1), so that its log is finite."""
    return max(rng.random(), 1e-17)


@_inner
def _normal(rng: Generator) -> float:
    return rng.standard_normal()


@_inner
def _pick(parts: Floats, column: int, other: int, rng: Generator) -> int:
    """A component but `other`, with the odds that `column` holds."""
    total, picked = 0.0, -1
    for k in range(len(parts)):
        total += parts[k, column] * (k != other)
    total *= _uniform(rng)
    for k in range(len(parts)):
        if k != other and (total > 0 or picked < 0):
            total, picked = total - parts[k, column], k
    return picked


@_inner
def _pick_chance(parts: Floats, first: int, second: int) -> float:
    """The chance of picking `first` by size, and then `second` unless that is -1."""
    total = 0.0
    for k in range(len(parts)):
        total += parts[k, _ODDS]
    chance = parts[first, _ODDS] / total
    return chance * parts[second, _ODDS] / (total - parts[first, _ODDS]) if second >= 0 else chance


@_inner
def _step(log_finest: float, coarseness: float, rng: Generator) -> float:
    """A normal step whose size runs from the finest up to e, as `coarseness` runs from 0 to 1.

    A component may hold half the book or nobody, so no one size would do.
    """
    return math.exp(log_finest + coarseness * (1 - log_finest)) * _normal(rng)


@_inner
def _walk(part: Floats, log_finest: Floats, moving: bool, rng: Generator) -> None:
    """A random-walk step of one component's factor, rate and drift, share, or all of them."""
    kind, coarseness = int(6 * _uniform(rng)), _uniform(rng)
    if kind < 2 or kind == 5:
        part[FACTOR] += _step(log_finest[FACTOR], coarseness, rng)
    if kind == 2 or kind == 5:
        part[FILED] += _step(log_finest[FILED], coarseness, rng)
        part[DRIFT] += _step(log_finest[DRIFT], coarseness, rng) if moving else 0.0
    if kind >= 3:
        step = _step(log_finest[LOG_SHARE], coarseness, rng)
        part[LOG_SHARE] += step
        part[FILED] -= step if kind > 3 else 0.0  # which keeps the component's claims as they are


@_inner
def _divide(one: Floats, other: Floats, share_gap: float, filed_gap: float) -> None:
    """Set the gaps in log share and log filed rate, keeping the pair's households and claims."""
    claims = _log_add(one[LOG_SHARE] + one[FILED], other[LOG_SHARE] + other[FILED])
    other[LOG_SHARE] = _log_add(one[LOG_SHARE], other[LOG_SHARE]) - _log_add(0.0, share_gap)
    other[FILED] = claims - _log_add(0.0, share_gap + filed_gap) - other[LOG_SHARE]
    one[LOG_SHARE], one[FILED] = other[LOG_SHARE] + share_gap, other[FILED] + filed_gap


@_inner
def _transfer(one: Floats, other: Floats, log_finest: Floats, rng: Generator) -> None:
    """Pass households, claims or both between two components."""
    kind, coarseness = int(3 * _uniform(rng)), _uniform(rng)
    share = _step(log_finest[LOG_SHARE], coarseness, rng)
    filed = _step(log_finest[FILED], coarseness, rng) if kind == 0 else -share * (kind == 1)
    _divide(
        one, other, one[LOG_SHARE] - other[LOG_SHARE] + share, one[FILED] - other[FILED] + filed
    )


@_inner
def _filed_gap(log_factor: float, partner: Floats) -> float:
    """About how far two components' log filed rates would differ at equal loss rates."""
    return _FILED_SLOPE * (_softplus(partner[LOG_FACTOR]) - _softplus(log_factor))


@_inner
def _log_split(part: Floats, partner: Floats) -> float:
    """The log density of splitting `part` off, less the log chance of picking its partner after."""
    gaps = (
        part[LOG_SHARE] - partner[LOG_SHARE],
        part[FILED] - partner[FILED] - _filed_gap(part[LOG_FACTOR], partner),
        part[FACTOR],
        part[DRIFT] - partner[DRIFT],
    )
    density = math.log1p(-math.exp(part[LOG_SHARE])) - partner[LOG_SHARE]
    for i in range(COMPONENT_COORDINATES):
        noise = (gaps[i] - _SPLIT_CENTRE[i]) / _SPLIT_SPREAD[i]
        density += noise - math.exp(noise) if i == LOG_SHARE else -noise * noise / 2
    return density


@_inner
def _split_merge(part: Floats, partner: Floats, moving: bool, rng: Generator) -> float:
    """Merge a component into its partner, and split a new one off."""
    reverse = _log_split(part, partner)
    part[FACTOR] = _SPLIT_CENTRE[FACTOR] + _SPLIT_SPREAD[FACTOR] * _normal(rng)
    part[LOG_FACTOR] = part[FACTOR] if part[LOG_FACTOR] != NEVER else NEVER
    part[DRIFT] = partner[DRIFT] + _SPLIT_SPREAD[DRIFT] * _normal(rng) if moving else 0.0
    share = _SPLIT_CENTRE[LOG_SHARE] + _SPLIT_SPREAD[LOG_SHARE] * math.log(-math.log(_uniform(rng)))
    filed = _filed_gap(part[LOG_FACTOR], partner) + _SPLIT_SPREAD[FILED] * _normal(rng)
    _divide(part, partner, share, filed)
    return reverse - _log_split(part, partner)


@_inner
def _joint_step(root: Floats, parts: Floats, shared: Floats, noise: Floats, rng: Generator) -> None:
    """An adaptive Metropolis step of the shared coordinates, and of any others that `root` has."""
    size = math.exp(1.7 * _uniform(rng) - 1.5)
    for i in range(len(root)):
        noise[i] = _normal(rng) if root[i, i] else 0.0
        step = size * _dot(root[i, : i + 1], noise) if root[i, i] else 0.0
        if i < SHARED_COORDINATES:
            shared[i] += step
        else:
            place = i - SHARED_COORDINATES
            parts[place // COMPONENT_COORDINATES, place % COMPONENT_COORDINATES] += step


@_inner
def _shared_walk(
    parts: Floats, shared: Floats, log_finest: Floats, moving: bool, rng: Generator
) -> None:
    """A random-walk step of the odds of filing anyway, the volatility, or every drift together."""
    step = _step(log_finest[DRIFT], _uniform(rng), rng)
    if not moving:
        shared[LOG_ODDS] += step
    elif _uniform(rng) < 0.5:
        shared[LOG_VOLATILITY] += step
    else:
        for k in range(len(parts)):
            parts[k, DRIFT] += step / 3


@_inner
def _propose_steps(widths: Ints, redrawn: Floats, steps: Floats, rng: Generator) -> None:
    """Draw the households' hidden steps afresh, each with the chance that `redrawn` gives."""
    move = 0
    for turn in range(len(widths) - 1):
        for row in range(widths[turn]):
            if redrawn[row] < 1 and _uniform(rng) > redrawn[row]:
                steps[TRIAL, move] = steps[NOW, move]
            else:
                bounded = row < widths[turn + 1]
                steps[TRIAL, move] = 1 / _uniform(rng) - 1 if bounded else _normal(rng)
            move += 1


@_inner
def _settle_steps(widths: Ints, chain: ChainState, power: float, rng: Generator) -> None:
    """Accept or reject the fresh steps household by household."""
    now, old, new = chain.components[NOW], chain.work[0, : widths[0]], chain.work[1, : widths[0]]
    _mix(now, chain.terms, old)
    _mix(chain.components[TRIAL], chain.terms, new)
    for row in range(len(old)):
        gain = math.log(new[row] / old[row])
        if gain > 0 or power * gain > math.log(_uniform(rng)):
            chain.shared[NOW, LOG_LIKELIHOOD] += gain
            for k in range(len(now)):
                side = int(now[k, _SIDE])
                chain.terms[side, k, row] = chain.terms[1 - side, k, row]
            move = row
            for turn in range(len(widths)):
                if row >= widths[turn]:
                    break
                chain.steps[NOW, move] = chain.steps[TRIAL, move]
                move += widths[turn]


@_inner
def _copy_state(parts: Floats, shared: Floats, to_parts: Floats, to_shared: Floats) -> None:
    _copy(shared, to_shared)
    for k in range(len(parts)):
        for column in range(COMPONENT_COLUMNS):
            to_parts[k, column] = parts[k, column]


@_entry
def run_sweeps(
    rows: LikelihoodRows,
    pools: PooledRows,
    paths: PathRows,
    prior: PriorConstants,
    proposals: Proposals,
    chain: ChainState,
    rng: Generator,
    powers: Floats,
    kept_components: Floats,
    kept_shared: Floats,
) -> None:
    """One sweep for each of `powers`, to which it raises the likelihood; each end state is kept.

    The run starts by working everything out afresh from the coordinates.
    """
    now, parts = chain.components[NOW], chain.components[TRIAL]
    current, shared = chain.shared[NOW], chain.shared[TRIAL]
    moving, finest = prior.nonstationary, proposals.log_finest
    for sweep in range(len(powers)):
        for turn in range(0 if sweep else -1, len(proposals.schedule)):
            move = proposals.schedule[turn] if turn >= 0 else REFRESH
            _copy_state(now, current, parts, shared)
            first = second = -1
            log_ratio = 0.0
            if move == SPLIT_MERGE:
                merged = int(len(parts) * _uniform(rng))
                partner = _pick(now, np.int64(SHARE), merged, rng)
                log_ratio = _split_merge(parts[merged], parts[partner], moving, rng)
            elif move <= TRANSFER:
                first = _pick(now, np.int64(_ODDS), np.int64(-1), rng)
                if move == WALK:
                    _walk(parts[first], finest, moving, rng)
                else:
                    second = _pick(now, np.int64(_ODDS), first, rng)
                    _transfer(parts[first], parts[second], finest, rng)
            elif move == SHARED_WALK:
                _shared_walk(parts, shared, finest, moving, rng)
            elif move == REDRAW:
                _propose_steps(paths.widths, paths.redrawn, chain.steps, rng)
            elif move != REFRESH:
                root = proposals.joint_root if move == JOINT_STEP else proposals.shared_root
                _joint_step(root, parts, shared, chain.work[0], rng)

            if move >= SHARED_WALK:
                _derive_shared(prior, shared)
            _derive_components(prior, chain, move)
            if first >= 0:
                before = _pick_chance(now, first, second)
                log_ratio = math.log(_pick_chance(parts, first, second) / before)
            shared[_LOG_PRIOR] = shared[_SHARED_PRIOR] + _log_component_prior(prior, parts)
            log_ratio += shared[_LOG_PRIOR] - current[_LOG_PRIOR]
            if not (math.isfinite(log_ratio) or move == REFRESH):
                continue  # A wild proposal has overflowed, or left the prior's bounds.
            shared[LOG_LIKELIHOOD] = _log_likelihood(rows, pools, paths, chain, move)
            log_ratio += powers[sweep] * (shared[LOG_LIKELIHOOD] - current[LOG_LIKELIHOOD])
            if move == REDRAW:
                _settle_steps(paths.widths, chain, powers[sweep], rng)
            elif move == REFRESH or log_ratio > math.log(_uniform(rng)):
                _copy_state(parts, shared, now, current)
        _copy_state(now, current, kept_components[sweep], kept_shared[sweep])
