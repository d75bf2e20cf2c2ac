"""Moment estimators that tell lasting risk from shocks that pass with the period.

With r = n - w m in product k and period j, T the lasting covariance and O that of the shocks:

    E[r_kj r_lj'] = w_kj w_lj' (T_kl + 1(j = j') O_kl) + 1(k = l, j = j') w_kj s_k

So T comes from pairs of different periods, and O and s from what is left within periods.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import listed
from credsell_cli.panel.history import History
from credsell_cli.panel.sums import Summable
from credsell_cli.risk.credibility_moments import repair, within_variance


def overlap(history: History) -> Floats:
    """sum_j w_kj w_lj / (w_k w_l): how much of O stays in a customer's ratios."""
    share = ratio(history.by_period()[1], history.expected[:, None])
    return _same_period(share)


def _same_period(values: Floats) -> Floats:
    return np.einsum("kjc,ljc->klc", values, values)


@dataclass(frozen=True)
class _Products:
    """Products of two residuals, and of the two expected claims: (products, products, customers).

    They are taken over `all` pairs of periods and over the `same` periods. `chance` is what
    multiplies s in their means, (products, customers).
    """

    all_residuals: Floats
    all_expected: Floats
    same_residuals: Floats
    same_expected: Floats
    chance: Floats


def _products(history: History, centre: Floats, damping: Floats) -> _Products:
    """Each customer weighs 1 / (w + `damping`) in a product, so that no large one decides."""
    claims, expected = history.by_period()
    weight = 1 / (history.expected + damping[:, None])
    residual = (claims - expected * centre[:, None, None]) * weight[:, None]
    expected *= weight[:, None]
    total, total_expected = residual.sum(axis=1), expected.sum(axis=1)
    return _Products(
        all_residuals=total[:, None] * total,
        all_expected=total_expected[:, None] * total_expected,
        same_residuals=_same_period(residual),
        same_expected=_same_period(expected),
        chance=total_expected * weight,
    )


def _product_sums(
    history: History, centre: Floats, damping: Floats
) -> tuple[_Products, Floats, Floats]:
    """The sums of the products; the customers with a pair of different periods; and for each
    product the rows with one claim and those with a fraction of one.
    """
    each, rows = _products(history, centre, damping), history.rows
    assert rows is not None
    apart = each.all_expected > each.same_expected * (1 + 1e-9)
    kinds = (rows.claims == 1, rows.claims != np.rint(rows.claims))
    return (
        _Products(*(values.sum(axis=-1) for values in vars(each).values())),
        apart.sum(axis=2).astype(float),
        np.array([np.bincount(rows.product, kind, len(centre)) for kind in kinds]),
    )


def _damped_totals(history: History, damping: Floats) -> tuple[Floats, Floats]:
    weight = 1 / (history.expected + damping[:, None])
    return (weight * history.claims).sum(axis=1), (weight * history.expected).sum(axis=1)


@dataclass(frozen=True)
class LastingMoments:
    """The estimates, with what their influence functions need.

    Entries that are not `separated` lack pairs of different periods, and count all as lasting.
    """

    raw_between: Floats
    known: Flags
    within: Floats
    raw_shocks: Floats
    separated: Flags
    centre: Floats
    damping: Floats
    divisor: Floats

    def influence(self, history: History, residual: Floats) -> tuple[Floats, Floats]:
        """As in `Moments`. Products agree only as far as they do in different periods."""
        each = _products(history, self.centre, self.damping)
        lasting, weight = _lasting(each, self.separated[:, :, None], self.within[:, None])
        upper = np.triu_indices(len(self.centre))
        between = np.where(self.known, self.raw_between, 0.0)[upper][:, None]
        scale = (self.known * ratio(1.0, self.divisor))[upper][:, None]
        return (lasting[upper] - between * weight[upper]) * scale, lasting[upper]

    def shocks(self, products: tuple[str, ...]) -> tuple[Floats, list[str]]:
        """O as a valid covariance matrix, and what had to be assumed or repaired."""
        shocks, repaired = repair(self.raw_shocks, self.known & self.separated, products)
        notes = []
        if repaired:
            notes.append(
                "The covariance of the shocks came out impossible, as it may where they are small "
                "or wholly shared, and is moved to a valid (positive semi-definite) matrix."
            )
        if mixed := np.argwhere(np.triu(self.known & ~self.separated)).tolist():
            names = (" with ".join(dict.fromkeys(products[k] for k in pair)) for pair in mixed)
            notes.append(
                "Too few customers have several periods to tell shocks from lasting risk in "
                f"{listed(names)}, so there all is taken as lasting."
            )
        return shocks, notes


def _lasting(each: _Products, separated: Flags, within: Floats) -> tuple[Floats, Floats]:
    """The products whose mean is T times a weight, and that weight."""
    lasting = each.all_residuals - separated * each.same_residuals
    diagonal = np.diag_indices(len(within))
    lasting[diagonal] -= ~separated[diagonal] * within * each.chance
    return lasting, each.all_expected - separated * each.same_expected


def lasting_moments(book: Summable, enough: Flags, fewest: int) -> LastingMoments:
    """Estimate T, O and s. `enough` marks the pairs of products with enough joint holders."""
    totals = book.totals
    plain_within = within_variance(totals)
    # The expected claims at which a record is half credible, were profiles as varied as large.
    damping = ratio(plain_within, (totals.claims / totals.expected) ** 2)
    damping = np.where(damping > 0, damping, totals.expected / totals.holders)
    centre = np.divide(*book.total(partial(_damped_totals, damping=damping)))
    sums, apart, (ones, fractions) = book.total(
        partial(_product_sums, centre=centre, damping=damping)
    )

    separated = apart >= np.where(np.eye(len(centre)), 2, fewest)
    lasting, divisor = _lasting(sums, separated, plain_within)
    between = np.where(totals.joint_holders >= 2, ratio(lasting, divisor, np.nan), np.nan)
    known = enough & np.isfinite(between)
    left = np.where(known & separated, sums.same_residuals - between * sums.same_expected, 0.0)
    shocks = ratio(left, sums.same_expected)

    # What is left in one product is s and O_kk together. For counts s is the Poisson value.
    # Otherwise O_kk is the most that is shared with another product, and the rest is s.
    most = np.maximum(shocks.diagonal(), 0.0)
    per_within = sums.chance / sums.same_expected.diagonal()
    shared = np.abs(shocks - np.diag(shocks.diagonal())) * ratio(centre[:, None], centre)
    counts = (ones > 0) & (fractions == 0)
    own = np.where(counts, most - centre * per_within, shared.max(axis=1)).clip(0.0, most)
    np.fill_diagonal(shocks, own)
    within = np.where(most > 0, (most - own) / per_within, plain_within)
    return LastingMoments(between, known, within, shocks, separated, centre, damping, divisor)
