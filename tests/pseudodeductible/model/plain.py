"""The model written out slowly, one household at a time, and small books to try it on."""

import numpy as np
from scipy import integrate, stats

from credsell_cli.pseudodeductible.model.book import Claims, LossBook, Spells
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
        Burr(*np.exp(rng.normal(0, 0.2, (2, count))), rng.normal(0, 0.3, count)),
    )


def some_book(form, regular, ragged, deductibles=(0.5, 1.0, 2.0), seed=0):
    """`ragged` households have gaps, late entry and changing deductibles."""
    rng = np.random.default_rng(seed)
    rows = [(household, 0, 2191, rng.choice(deductibles[:3])) for household in range(regular)]
    for household in range(regular, regular + ragged):
        edges = np.sort(rng.choice(2500, 2 * rng.integers(1, 4), replace=False))
        rows += [(household, *spell, rng.choice(deductibles)) for spell in edges.reshape(-1, 2)]
    spells = Spells(*map(np.array, zip(*rows, strict=True)))
    return LossBook(spells, simulate_claims(spells, form, some_draws(form, 1, 9), rng).claims)


def one_household(spells, claims):
    """Spells are (start, stop, deductible) and claims (day, loss, deductible)."""
    columns = [
        np.array([claim[i] for claim in claims], t) for i, t in enumerate((int, float, float))
    ]
    return LossBook(
        Spells(np.zeros(len(spells), int), *map(np.array, zip(*spells, strict=True))),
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
    """For a book of one household: share x likelihood x `outcome`(last factor), by component."""
    survival, density = paper_law(draws, draw)
    spells, claims = book.spells, book.claims
    dates = sorted(set(claims.day)) if form.nonstationary else []
    edges = [-np.inf, *(date + 1 for date in dates), np.inf]

    def onward(step, factor, rate, drift):
        begin, end = edges[step : step + 2]
        years = (np.minimum(spells.stop, end) - np.maximum(spells.start, begin)).clip(0) / 365.25
        value = np.exp(-rate * years @ survival(raised(form, spells.deductible, factor)))
        filed = claims[(claims.day >= begin) & (claims.day < end)]
        reached = filed.loss >= raised(form, filed.deductible, factor)
        value *= np.prod(rate * density(filed.loss) * reached)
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
    process = [book.part(slice(household, household + 1)) for household in range(book.households)]
    return np.log(
        [
            [joint_chances(household, form, draws, d).sum() for household in process]
            for d in range(len(draws))
        ]
    )
