from dataclasses import replace

import numpy as np
import pytest

from credsell_cli.panel.history import History
from credsell_cli.risk.lognormal import Lognormal, passes
from credsell_cli.risk.options import FitOptions
from tests.risk.lognormal.truth import PAPER, score, simulate


def skewed_book(customers, holding=0.7, households=False):
    """Gamma profiles: many customers have next to no risk, which no lognormal describes."""
    rng, homes = np.random.default_rng(0), np.arange(customers) // 2
    profiles = rng.gamma(0.5, 2, customers)[homes] * rng.gamma(1, 1, (3, customers))
    expected = rng.uniform(1, 5, (3, customers)) * (rng.random((3, customers)) < holding)
    claims = rng.poisson(expected * profiles).astype(float)
    return History(("a", "b", "c"), claims, expected, homes if households else None)


def fit(history, **options):
    return Lognormal.fit(history, FitOptions(shocks="ignore", **options))


def level(model, history, sources):
    """The first product's scores over its claims."""
    profiles = score(model, history.only(np.isin(np.arange(3), sources)[:, None])).mean[0]
    return profiles @ history.expected[0] / history.claims[0].sum()


@pytest.mark.parametrize(("holding", "households"), [(1.0, False), (0.6, False), (0.7, True)])
def test_scores_add_up_to_the_claims_whatever_they_are_from(holding, households):
    history = skewed_book(1000, holding, households)
    found = fit(history)
    model = Lognormal.from_document(found.parameters.to_document())
    for sources in ([], [1], [2], [1, 2], [0, 1, 2]):
        assert level(model, history, sources) == pytest.approx(1, abs=1e-3)
    assert level(model, history, [0]) == pytest.approx(1, abs=0.02)
    before = found.diagnostics["scores_over_claims_before_balance"]["other_products"][0]
    assert before > 1.1
    assert level(replace(model, balance=None), history, [1, 2]) == pytest.approx(before, rel=1e-3)


def test_a_large_book_is_balanced_from_a_sample(monkeypatch):
    monkeypatch.setattr(passes, "SAMPLE_HOUSEHOLDS", 2000)
    history = skewed_book(4000)
    assert level(fit(history).parameters, history, [1, 2]) == pytest.approx(1, abs=0.06)


def test_a_lognormal_book_is_barely_changed():
    balance = fit(simulate(PAPER, 3000, rate=0.5, holding=0.7)).parameters.balance
    for factors in vars(balance).values():
        np.testing.assert_allclose(factors, 1, atol=0.025)


def test_a_few_joint_holders_do_not_set_a_factor():
    history = skewed_book(1000, holding=1.0)
    place = np.arange(1000)
    balance = fit(
        history.only(np.array([place < 502, place >= 500, place >= 0]))
    ).parameters.balance
    assert balance.one_product[0, 1] == pytest.approx(balance.no_history[0], rel=0.02)


@pytest.mark.parametrize("options", [{"balance": False}, {"unit_collective": True}])
def test_without_balance_the_file_keeps_the_first_format(options):
    model = fit(skewed_book(200), **options).parameters
    assert model.format == 1
    assert "balance" not in model.to_document()


@pytest.mark.parametrize("seed", range(10))
def test_small_and_odd_books_get_usable_factors(seed):
    rng = np.random.default_rng(seed)
    rate, holding = rng.choice([0.05, 1.0, 300.0]), rng.choice([0.3, 1.0])
    history = simulate(PAPER, rng.choice([2, 10, 60]), seed=seed, rate=rate, holding=holding)
    model = Lognormal.from_document(fit(history).parameters.to_document())
    found = score(model, history)
    assert np.isfinite(found.variance).all()
    claimed = history.claims.any(axis=1)
    totals = (found.mean * history.expected).sum(axis=1)
    np.testing.assert_allclose(totals[claimed], history.claims.sum(axis=1)[claimed], rtol=1e-3)
