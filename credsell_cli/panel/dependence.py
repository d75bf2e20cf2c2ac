"""A test of whether a customer's claims in different products fall in the same periods.

A residual is a period's claims less what the customer's own ratio over all periods would give.
Lasting risk leaves no trace in it, so without shocks the product of two products' residuals has
mean zero, whatever the distribution of claims. The test needs only sums over customers.
"""

import math
from dataclasses import dataclass

import numpy as np

from credsell_cli.core.arrays import Floats, ratio
from credsell_cli.panel.history import History

LEVEL = 0.01


@dataclass(frozen=True)
class Dependence:
    """Sums over customers of their products of residuals, and of the squares of those.

    There is an entry for each pair of products, and a last one for all pairs together.
    """

    agreement: Floats
    agreement_squared: Floats

    @property
    def p_value(self) -> float | None:
        """One-sided, with Bonferroni's bound; None if no customer can tell."""
        if not (pairs := int(np.count_nonzero(self.agreement_squared[:-1]))):
            return None
        z = ratio(self.agreement, np.sqrt(self.agreement_squared), -np.inf)
        best, pooled = (math.erfc(each / math.sqrt(2)) / 2 for each in (z[:-1].max(), z[-1]))
        return min(1.0, min(pairs, 2) * min(pairs * best, pooled))

    @property
    def found(self) -> bool:
        return self.p_value is not None and self.p_value < LEVEL


def dependence_sums(history: History) -> Dependence:
    """The sums of a history that has its rows. Large customers are damped."""
    # A product without claims has no residuals, so most customers add nothing.
    history = history.take(np.count_nonzero(history.claims, axis=0) > 1)
    claims, expected = history.by_period()
    residual = claims - expected * ratio(history.claims, history.expected)[:, None]
    residual /= 1 + history.expected[:, None]
    pairs = np.concatenate(
        [np.einsum("jc,ljc->lc", own, residual[k + 1 :]) for k, own in enumerate(residual)]
    )
    # What is left of a single period's residual is rounding error.
    pairs[np.abs(pairs) < 1e-14] = 0.0
    pairs = np.vstack([pairs, pairs.sum(axis=0)])
    return Dependence(pairs.sum(axis=1), np.einsum("pc,pc->p", pairs, pairs))
