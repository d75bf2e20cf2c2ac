"""Divide each guarantee's expected claims between events of its own and joint events."""

from collections.abc import Sequence

import numpy as np

from credsell_cli.core.arrays import Floats

LARGEST_JOINT_SHARE = 0.95
"""A guarantee keeps some expected claims of its own, since a claim needs something expected."""


def split_expected(
    expected: Floats, claims: Floats, kinds: Sequence[Sequence[int]], events: Floats
) -> tuple[Floats, int]:
    """Expected claims for each guarantee alone, then for each kind of joint event.

    `expected` is (guarantees, cells) and `claims` the guarantees' totals, joint events included.
    A kind lists its guarantees, and happened `events` times. Its expected claims in a cell are a
    fixed share of the smallest of its guarantees', which is zero unless all are held. The share
    gives it the same ratio of claims to expected as those guarantees have together. Each
    guarantee keeps the rest, so its total is the tariff's in every cell.

    Also returns the number of cells where the shares had to be scaled down.
    """
    joint = np.zeros((len(kinds), expected.shape[1]))
    taken = np.zeros_like(expected)
    for row, (kind, count) in enumerate(zip(map(list, kinds), events, strict=True)):
        smallest = expected[kind].min(axis=0)
        balance = claims[kind].sum() / expected[kind].sum()
        joint[row] = smallest * count / (balance * smallest.sum())
        taken[kind] += joint[row]
    share = (taken / np.where(expected > 0, expected, 1.0)).max(axis=0)
    scale = LARGEST_JOINT_SHARE / np.maximum(share, LARGEST_JOINT_SHARE)
    return np.vstack([expected - taken * scale, joint * scale]), int((scale < 1).sum())
