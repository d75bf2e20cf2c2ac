"""The best linear estimator, for many customers at once.

With h the products held, F the ratios of claims to expected claims w, and T = `between`:

    M = (T_hh + diag(within_h / w_h))^-1
    profile = collective + T_.h M (F_h - collective_h)
    squared error = T - T_.h M T_h.

Both functions take in one product at a time, with the same elementwise steps for everyone.
A product not held has zero weight, T may be singular, and a customer's result does not
depend, even in the last bit, on who else is in the book.
"""

import numpy as np

from credsell_cli.core.arrays import Floats
from credsell_cli.panel.history import History


def noise(within: Floats, between: Floats, expected: Floats, k: int) -> Floats:
    """Product k's within variance, kept just above zero so that it can be divided by."""
    if within[k] > 0:
        return within[k : k + 1]
    signal = expected[k] * between[k, k]
    return np.where(signal > 0, 1e-10 * signal, 1.0)


def update(
    history: History, collective: Floats, within: Floats, between: Floats
) -> tuple[Floats, Floats]:
    """Profiles (products, customers) and error covariances (products, products, customers)."""
    profile = np.repeat(collective[:, None], history.customers, axis=1)
    error = np.repeat(between[:, :, None], history.customers, axis=2)
    for k, (claims, expected) in enumerate(zip(history.claims, history.expected, strict=True)):
        if not expected.any():
            continue
        link = error[k].copy()
        gain = link / (expected * link[k] + noise(within, between, history.expected, k))
        profile += gain * (claims - expected * profile[k])
        error -= (gain * expected)[:, None] * link
    return profile, error


def precision_sums(
    history: History, centre: Floats, within: Floats, between: Floats
) -> tuple[Floats, Floats]:
    """The sums over customers of M and of M (F - centre), each M padded with zeros."""
    size = len(centre)
    expected = history.expected
    root = np.sqrt([expected[k] / noise(within, between, expected, k) for k in range(size)])
    scale = root[:, None] * root
    # Sweeping every pivot of I + root T root leaves minus its inverse.
    swept = scale * between[:, :, None] + np.eye(size)[:, :, None]
    for k in range(size):
        pivot = 1 / swept[k, k]
        row = swept[k] * pivot
        swept -= swept[k][:, None] * row
        swept[k] = swept[:, k] = row
        swept[k, k] = -pivot
    swept *= scale
    return -swept.sum(axis=2), -np.einsum("klc,lc->k", swept, deviations(history, centre))


def deviations(history: History, centre: Floats) -> Floats:
    """F - centre, and zero where the product is not held: (products, customers)."""
    expected = history.expected
    return (history.claims - expected * centre[:, None]) / (expected + (expected == 0))
