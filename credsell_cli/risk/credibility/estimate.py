"""The credibility fit, step by step. Each step is a sum over customers."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import DataError, listed
from credsell_cli.panel.sums import Summable, Totals
from credsell_cli.risk.credibility.linear import precision_sums
from credsell_cli.risk.credibility.moments import between_covariance, pair_sums, within_variance
from credsell_cli.risk.credibility.repair import correlation_of, repair
from credsell_cli.risk.credibility.uncertainty import (
    Moments,
    Uncertainty,
    influence_sums,
    uncertainty,
)
from credsell_cli.risk.protocol import FitOptions


@dataclass(frozen=True)
class Estimate:
    collective: Floats
    within: Floats
    between: Floats
    raw_between: Floats
    correlation: Floats
    uncertainty: Uncertainty
    repairs: tuple[str, ...]


def estimate(book: Summable, options: FitOptions) -> Estimate:
    totals = book.totals
    if not totals.holders.all():
        unheld = np.array(book.products)[totals.holders == 0]
        raise DataError(f"Nobody holds {listed(unheld)}, so there is nothing to fit.")

    centre = totals.claims / totals.expected
    within = within_variance(totals)
    pairs = book.total(partial(pair_sums, centre=centre))
    raw = between_covariance(totals, pairs, within)
    enough = (totals.joint_holders >= options.min_joint_holders) | np.eye(len(centre), dtype=bool)
    known = enough & np.isfinite(raw)
    between, mended = repair(raw, known, book.products)
    repairs = [*_gaps(book.products, totals, known, options.min_joint_holders), *mended]

    if options.unit_collective:
        collective = np.ones_like(centre)
    else:
        collective = _collective(book, centre, within, between)
    for k in np.flatnonzero(collective < 0):
        repairs.append(
            f"{book.products[k]}: the collective mean came out negative ({collective[k]:.4g}) "
            f"and is set to claims over expected claims ({centre[k]:.4g})."
        )
        collective[k] = centre[k]

    moments = Moments(totals, pairs, centre, within, raw, known)
    influence = book.total(partial(influence_sums, moments=moments, collective=collective))
    return Estimate(
        collective=collective,
        within=within,
        between=between,
        raw_between=raw,
        correlation=correlation_of(between),
        uncertainty=uncertainty(influence, moments),
        repairs=tuple(repairs),
    )


def _collective(book: Summable, centre: Floats, within: Floats, between: Floats) -> Floats:
    """(sum M)^-1 sum M F, solved at unit diagonal since products may differ vastly in scale."""
    precision, pull = book.total(
        partial(precision_sums, centre=centre, within=within, between=between)
    )
    scale = ratio(1.0, np.sqrt(precision.diagonal()))
    return centre + scale * np.linalg.solve(precision * np.outer(scale, scale), pull * scale)


def _gaps(products: tuple[str, ...], totals: Totals, known: Flags, fewest: int) -> Iterator[str]:
    """What the data cannot tell, and what stands in for it."""
    names = np.array(products)
    if (single := totals.periods == totals.holders).any():
        yield (
            f"{listed(names[single])}: no customer has more than one period, so the within "
            "variance cannot be estimated. The Poisson value stands in, which suits counts only."
        )
    if not totals.claims.all():
        yield (
            f"{listed(names[totals.claims == 0])}: no claims at all, so every customer gets the "
            "same profile. Do not price on it."
        )
    if not known.diagonal().all():
        yield (
            f"{listed(names[~known.diagonal()])}: one holder only, so the between variance cannot "
            "be estimated and is set to 0."
        )
    if thin := np.argwhere(np.triu(~known, 1)).tolist():
        pairs = (f"{names[k]} and {names[j]} ({totals.joint_holders[k, j]:.0f})" for k, j in thin)
        yield (
            f"Fewer than {max(fewest, 2)} joint holders, so no covariance is taken from the data: "
            f"{listed(pairs)}."
        )
