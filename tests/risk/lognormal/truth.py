"""Slow, plain integrals and simulated books for the lognormal model's tests and benchmark."""

from functools import cache

import numpy as np
from scipy.special import gammaln, logsumexp, ndtri, xlogy
from scipy.stats import qmc

from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal import Lognormal
from credsell_cli.risk.protocol import single

PAPER = Lognormal(
    ("tpl", "md", "both"),
    np.ones(3),
    np.array([0.55843, 0.36473, 0.31750]),
    np.array([[1, 0.52414, 0.69405], [0.52414, 1, 0.51272], [0.69405, 0.51272, 1]]),
    0.44117,
)


def even(products, variance, correlation, household=0.0):
    """A model with one correlation for all pairs."""
    matrix = correlation + (1 - correlation) * np.eye(products)
    names = tuple(f"p{k}" for k in range(products))
    return Lognormal(names, np.ones(products), np.ones(products) * variance, matrix, household)


def simulate(model, households, *, seed=0, rate=0.3, largest=2, holding=1.0, spread=0.4):
    rng = np.random.default_rng(seed)
    numbers = np.repeat(np.arange(households), rng.integers(1, largest + 1, households))
    shape, shared = (len(model.products), len(numbers)), model.household_correlation
    own = rng.multivariate_normal(np.zeros(shape[0]), model.correlation - shared, shape[1]).T
    normal = own + np.sqrt(shared) * rng.normal(size=households)[numbers]
    variance = model.log_variance[:, None]
    profiles = model.collective[:, None] * np.exp(np.sqrt(variance) * normal - variance / 2)
    expected = rate * rng.lognormal(0, spread, shape) * (rng.random(shape) < holding)
    claims = rng.poisson(expected * profiles).astype(float)
    return History(model.products, claims, expected, numbers if largest > 1 else None)


def score(model, history):
    size = len(model.products)
    return model.posterior(history, [single(size, k) for k in range(size)])


@cache
def _normal_points(dimensions, power):
    half = ndtri(qmc.Sobol(dimensions, seed=7).random_base2(power - 1) + 2.0**-31).T
    return np.hstack([half, -half])


def log_integral(model, counts, expected, power=15):
    """log E prod(profile^counts x exp(-expected x profile)) for one household.

    Both arrays are (products, members). This takes the paper's full covariance matrix, with no
    household factor, and samples around the mode of this very integrand.
    """
    members, spread = counts.shape[-1], np.sqrt(model.log_variance)
    between = model.household_correlation * (1 - np.eye(members))
    covariance = np.kron(np.eye(members), model.correlation * np.outer(spread, spread))
    covariance += np.kron(between, np.outer(spread, spread))
    mean = np.tile(np.log(model.collective) - spread**2 / 2, members)[:, None]
    if model.log_shocks is not None:
        # The arrays are then (1 + periods, products, members): first the lasting profiles.
        passing = np.arange(len(counts)) > 0
        shocks = np.kron(np.eye(members), np.kron(np.eye(len(counts)) * passing, model.log_shocks))
        spread_out = np.kron(np.eye(members), np.tile(np.eye(len(spread)), (len(counts), 1)))
        mean = spread_out @ mean - np.diag(shocks)[:, None] / 2
        covariance = spread_out @ covariance @ spread_out.T + shocks
        counts, expected = counts.reshape(-1, members), expected.reshape(-1, members)
    roots, axes = np.linalg.eigh(covariance)
    root, counts, expected = axes * np.sqrt(roots.clip(0)), counts.T.ravel(), expected.T.ravel()

    def height(z):
        logs = np.minimum(mean + root @ z, 300)
        return counts @ logs - expected @ np.exp(logs) - (z * z).sum(axis=0) / 2

    mode = np.zeros_like(mean)
    for _ in range(100):
        rates = expected[:, None] * np.exp(mean + root @ mode)
        hessian = np.eye(len(mode)) + root.T @ (rates * root)
        step = np.linalg.solve(hessian, root.T @ (counts[:, None] - rates) - mode)
        if np.abs(step).max() < 1e-7:
            break
        while height(mode + step) < height(mode) - 1e-6:
            step /= 2
        mode += step
    roots, axes = np.linalg.eigh(hessian)
    points, scale = _normal_points(len(mode), power), 1.2 / np.sqrt(roots)
    logs = height(mode + (axes * scale) @ points) + (points * points).sum(axis=0) / 2
    return logsumexp(logs) - power * np.log(2) + np.log(scale).sum()


def brute_moment(model, claims, expected, order=1, power=15):
    """E[profile^order | history] for the first member: one more claim is one more power."""
    base = log_integral(model, claims, expected, power)
    moments = []
    for k in range(len(claims)):
        more = claims.copy()
        more[k, 0] += order
        moments.append(np.exp(log_integral(model, more, expected, power) - base))
    return np.array(moments)


def brute_log_likelihood(model, history, power=13):
    numbers = np.arange(history.customers) if history.households is None else history.households
    homes = [history.take(numbers == number) for number in np.unique(numbers)]
    fixed = xlogy(history.claims, history.expected) - gammaln(history.claims + 1)
    return fixed.sum() + sum(log_integral(model, h.claims, h.expected, power) for h in homes)
