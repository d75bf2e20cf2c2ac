import numpy as np
import pytest

from credsell_cli.addon.model.methods import piecewise_sse


def plain_change(levels, error, payment, base, max_fee, reservation):
    fee = np.minimum(np.asarray(levels)[:, None] * base, max_fee)
    return ((error + fee * payment * (fee < reservation)) ** 2 - error**2).sum(axis=1)


def random_book(seed, capped):
    random = np.random.default_rng(seed)
    size = random.integers(1, 40)
    premium = random.choice([0.1, 0.25, 0.5], size)  # Few values, so that breakpoints tie.
    claims = random.poisson(premium * 1.5)
    return (
        premium - claims,
        np.where(claims > 0, 1.0, -premium),
        premium * (random.random(size) > 0.1),
        random.choice([0, 0.3, 0.6, np.inf], size) if capped else np.full(size, np.inf),
        random.choice([0, 0.2, 0.6, *random.random(3), np.inf], size),
    )


@pytest.mark.parametrize("capped", [False, True])
@pytest.mark.parametrize("seed", range(40))
def test_no_point_of_a_fine_grid_beats_the_best_level(seed, capped):
    book = random_book(seed, capped)
    grid = np.linspace(0, 30, 15_001) * (1 + 1e-7)
    found = piecewise_sse(*book)
    changes = plain_change(grid, *book)
    np.testing.assert_allclose(found.change(grid), changes, atol=1e-9)
    (least,) = plain_change([found.best()], *book)
    assert changes.min() - 0.02 <= least <= changes.min() + 1e-8


def test_without_dropouts_the_best_level_is_the_closed_form():
    error, payment, base, never, _ = random_book(0, capped=False)
    slope = payment * base
    best = piecewise_sse(error, payment, base, never, never).best()
    assert best == pytest.approx(-(error @ slope) / (slope @ slope), rel=1e-12)


def test_the_best_level_keeps_the_buyer_who_is_about_to_leave():
    best = piecewise_sse(*np.array([[-5.0], [1.0], [1.0], [np.inf], [2.0]])).best()
    assert 2 - 1e-8 < best < 2


@pytest.mark.parametrize("reservation", [0.0, 3.0, np.inf])
def test_level_is_zero_where_the_addon_cannot_help(reservation):
    assert piecewise_sse(*np.array([[4.0], [1.0], [1.0], [np.inf], [reservation]])).best() == 0
