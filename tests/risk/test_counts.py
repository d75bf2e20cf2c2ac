import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from credsell_cli.panel.sums import add_up
from credsell_cli.risk.counts import fit_counts, tally_counts


def book(dispersion, size=20_000):
    rng = np.random.default_rng(0)
    expected = rng.lognormal(-0.5, 0.8, size)
    risk = rng.gamma(1 / dispersion, dispersion, size)
    return rng.poisson(0.9 * expected * risk).astype(float), expected


def test_fits_equal_maximum_likelihood_without_pooling():
    claims, expected = book(0.7)

    def negative_binomial(logs):
        level, dispersion = np.exp(logs)
        return stats.nbinom(1 / dispersion, 1 / (1 + dispersion * level * expected))

    best = optimize.minimize(lambda x: -negative_binomial(x).logpmf(claims).mean(), [0, 0]).x
    found = fit_counts(tally_counts(claims, expected))
    poisson = stats.poisson(expected * claims.sum() / expected.sum())
    assert found.dispersion == pytest.approx(np.exp(best[1]), rel=2e-3)
    assert found.observed.tolist() == [*(sum(claims == n) for n in range(4)), sum(claims >= 4)]
    assert_allclose(found.poisson[:4], [poisson.pmf(n).sum() for n in range(4)], rtol=1e-4)
    fitted = [negative_binomial(best).pmf(n).sum() for n in range(4)]
    assert_allclose(found.negative_binomial[:4], fitted, rtol=1e-3)
    assert found.negative_binomial.sum() == pytest.approx(len(claims))


def test_tallies_add():
    claims, expected = book(0.5, 1000)
    halves = [tally_counts(claims[part], expected[part]) for part in np.s_[:400, 400:]]
    whole = fit_counts(tally_counts(claims, expected))
    assert_allclose(fit_counts(add_up(halves)).negative_binomial, whole.negative_binomial)


@pytest.mark.parametrize("claims", [[1.0, 1.0], [0.0, 0.0]])
def test_no_overdispersion_gives_the_poisson_fit(claims):
    found = fit_counts(tally_counts(np.array(claims), np.ones(2)))
    assert found.dispersion == 0
    assert_allclose(found.negative_binomial, found.poisson)


@pytest.mark.parametrize("claims", [0.5, 1e7])
def test_fractions_and_amounts_get_no_fit(claims):
    assert fit_counts(tally_counts(np.array([claims, 1.0]), np.ones(2))) is None
