"""The model written out slowly, one household at a time, and small books to try it on."""

import numpy as np
from scipy import integrate, special, stats

from credsell_cli.pseudodeductible.model import sweep
from credsell_cli.pseudodeductible.model.book import Claims, LossBook, Spells
from credsell_cli.pseudodeductible.model.chains import Chain
from credsell_cli.pseudodeductible.model.parameters import Burr, Draws
from credsell_cli.pseudodeductible.model.simulation import simulate_claims


def some_draws(form, count=2, seed=0):
    rng = np.random.default_rng(seed)
    log_factor = rng.normal(0.3, 1.0, (count, 4))
    log_factor[:, : 4 if form.threshold == "identity" else 1] = -np.inf
    return Draws(
        rng.dirichlet(np.full(4, 3.0), count),
        rng.normal(-0.6, 0.5, (count, 4)),
        log_factor,
        rng.normal(0.3, 0.2, (count, 4)),
        np.full(count, 0.5),
        np.full(count, 0.1 * form.filed_anyway),
        Burr(*np.exp(rng.normal(0, 0.2, (2, count))), rng.normal(0, 0.3, count)),
    )


def some_book(form, regular, ragged, deductibles=(0.5, 1.0, 2.0), seed=0):
    """`ragged` households have gaps, late entry, and changing deductibles and sizes."""
    rng = np.random.default_rng(seed)
    rows = [(household, 0, 2191, rng.choice(deductibles[:3]), 1.0) for household in range(regular)]
    for household in range(regular, regular + ragged):
        edges = np.sort(rng.choice(2500, 2 * rng.integers(1, 4), replace=False))
        for spell in edges.reshape(-1, 2):
            rows.append((household, *spell, rng.choice(deductibles), rng.lognormal(0, 0.5)))
    spells = Spells(*map(np.array, zip(*rows, strict=True)))
    return LossBook(spells, simulate_claims(spells, form, some_draws(form, 1, 9), rng).claims)


def one_household(spells, claims):
    """Spells are (start, stop, deductible[, size]) and claims (day, loss, deductible)."""
    sized = [(*spell, 1.0)[:4] for spell in spells]
    columns = [
        np.array([claim[i] for claim in claims], t) for i, t in enumerate((int, float, float))
    ]
    return LossBook(
        Spells(np.zeros(len(spells), int), *map(np.array, zip(*sized, strict=True))),
        Claims(np.zeros(len(claims), int), *columns),
    )


def raised(form, deductible, factor):
    return deductible + factor if form.threshold == "additive" else deductible * (1 + factor)


def paper_law(draws, draw):
    """The survival function and the density, in the paper's r, c and a."""
    r, c = draws.sizes.tail[draw], draws.sizes.shape[draw]
    a = np.exp(draws.sizes.log_scale[draw]) ** c
    return (
        lambda y: (a / (a + y**c)) ** r,
        lambda y: r * c * y ** (c - 1) * a**r / (a + y**c) ** (r + 1),
    )


def joint_chances(book, form, draws, draw, outcome=lambda factor: 1.0):
    """For a book of one household: share x likelihood x `outcome`(last factor), by component.

    The likelihood leaves out the sizes of the claims' spells, which no parameter touches.
    """
    survival, density = paper_law(draws, draw)
    spells, claims, anyway = book.spells, book.claims, draws.filed_anyway[draw]
    dates = sorted(set(claims.day)) if form.nonstationary else []
    edges = [-np.inf, *(date + 1 for date in dates), np.inf]

    def onward(step, factor, rate, drift):
        begin, end = edges[step : step + 2]
        years = (np.minimum(spells.stop, end) - np.maximum(spells.start, begin)).clip(0) / 365.25
        chance = (1 - anyway) * survival(raised(form, spells.deductible, factor))
        chance += anyway * survival(spells.deductible)
        value = np.exp(-rate * (years * spells.size) @ chance)
        filed = claims[(claims.day >= begin) & (claims.day < end)]
        reached = filed.loss >= raised(form, filed.deductible, factor)
        value *= np.prod(rate * density(filed.loss) * np.where(reached, 1, anyway))
        if step == len(dates) or value == 0:
            return value * outcome(factor)
        if factor == 0:
            return value * onward(step + 1, 0.0, rate, drift)
        mean = np.log(factor) + len(filed) * drift
        spread = np.sqrt(len(filed)) * draws.volatility[draw]
        top = mean + 7 * spread
        if step + 1 < len(dates):
            coming = claims[claims.day == dates[step + 1]]
            room = coming.loss - coming.deductible
            room = room if form.threshold == "additive" else room / coming.deductible
            top = min(top, np.log(room.min()))

        def weighted(logs):
            later = [onward(step + 1, np.exp(log), rate, drift) for log in logs]
            return stats.norm.pdf(logs, mean, spread) * later

        return value * integrate.fixed_quad(weighted, min(mean, top) - 7 * spread, top, n=28)[0]

    traits = zip(draws.factor[draw], draws.rate[draw], draws.drift[draw], strict=True)
    return draws.share[draw] * [onward(0, *component) for component in traits]


def log_likelihoods(book, form, draws):
    """(draws, households)."""
    households = [
        book.part(slice(household, household + 1)) for household in range(book.households)
    ]
    return np.log(
        [
            [joint_chances(household, form, draws, d).sum() for household in households]
            for d in range(len(draws))
        ]
    )


def chain_at(target, draws, draw, moves=None, seed=0):
    """A chain that stands at one of the draws, and makes these moves in a sweep."""
    chain, one = Chain(target, np.random.SeedSequence(seed)), draws[draw : draw + 1]
    tail, shape, log_scale = (value[0] for value in vars(one.sizes).values())
    z = shape * (target.constants.log_typical_claim - log_scale)
    hazard, slope = tail * shape * special.expit(z), shape * special.expit(-z)
    shared = np.log(hazard), np.log(slope), z, np.log(one.volatility[0] or 1)
    chain.state.shared[sweep.NOW, :5] = *shared, special.logit(one.filed_anyway[0] or 0.5)
    log_factor = np.where(np.isfinite(one.log_factor), one.log_factor, 1.2)
    drift = one.drift * target.prior.form.nonstationary
    columns = np.log(one.share), np.log(one.filed_rate), log_factor, drift
    chain.state.components[sweep.NOW, :, :4] = np.concatenate(columns).T
    if moves is not None:
        chain.proposals = chain.proposals._replace(schedule=np.array(moves, dtype=int))
    return chain
