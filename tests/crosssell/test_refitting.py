import numpy as np
import polars as pl
import pytest

from credsell_cli import backtest, fit_params, score_crosssell
from credsell_cli.core.validation import Z95, assign_folds
from credsell_cli.crosssell import backtest_evaluation
from credsell_cli.crosssell.refitting import FoldFit, common_customers, refit_influence
from tests.crosssell.known_books import deviance, known_book


@pytest.mark.parametrize("products", [1, 2])
def test_the_forward_interval_adds_a_jackknife_of_the_fits(products, monkeypatch):
    book = known_book(0, 600, products=products, link=0.7, spread=0.8, frequency=0.4)
    book = book.drop("household_id")
    past, later = book.filter(pl.col("period") < 2024), book.filter(period=2024, product="a")
    visible = past.filter(product="b") if products > 1 else past
    gains = []
    for fold in range(3):
        others = np.flatnonzero(assign_folds(600, 3, None, 0) != fold).tolist()
        train = past.filter(pl.col("customer_id").is_in(others))
        fitted = fit_params(train, shocks="ignore")
        scores = score_crosssell(visible, fitted, targets="a", include_holders=True).scores
        seen = later.join(scores, on="customer_id")
        level = train.filter(product="a").select(pl.sum("claims") / pl.sum("expected")).item()
        model, tariff = (
            deviance(seen["claims"], seen["expected"] * v) for v in (seen["risk_profile"], level)
        )
        gains.append(1 - model / tariff)

    def variance():
        test = backtest(book, targets="a", folds=3, test_periods=2024, shocks="ignore").forward
        return ((test.interval[1] - test.mean_gain) / Z95) ** 2

    whole = variance()
    monkeypatch.setattr(backtest_evaluation, "refit_influence", lambda *_: np.zeros(3))
    assert whole - variance() == pytest.approx(2 * np.var(gains), rel=1e-4)


def test_a_period_that_some_fold_lacks_does_not_count():
    def fit(fold, period, scores):
        return FoldFit("credibility", fold, (), False, {(period, 0): np.array([scores, 10.0])})

    fits = [fit(0, 1, 9.0), fit(1, 1, 7.0), fit(0, 2, 99.0)]
    assert np.sum(refit_influence(fits, [0], 2) ** 2) == pytest.approx(0.01)
    assert not refit_influence(fits[2:], [0], 2).any()


def test_a_large_book_compares_its_fits_on_some_whole_households():
    chosen = common_customers(np.arange(100_000) // 2)
    assert chosen.sum() == 10_000
    assert (chosen[::2] == chosen[1::2]).all()
