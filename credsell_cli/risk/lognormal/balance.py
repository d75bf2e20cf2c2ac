"""Factors that make a model's scores add up to the claims of the book that it was fitted on.

Where risk is not lognormal, the fitted tail is wrong, and the less that is known of a customer
the more their score leans on it. So a factor depends on which products a customer has history in.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.core.errors import DataError
from credsell_cli.core.parallel import thread_stream
from credsell_cli.core.progress import Progress
from credsell_cli.panel.sums import Totals
from credsell_cli.risk.lognormal.book import PooledHouseholds
from credsell_cli.risk.lognormal.passes import Sample
from credsell_cli.risk.lognormal.prior import LogPrior
from credsell_cli.risk.lognormal.propagation import log_moments
from credsell_cli.tables import model_files

# A factor that acts on less than this share of a product's scores, or on fewer holders, is only
# partly applied: balancing the whole product by so few would fit their chance claims.
_LEAST_SHARE = 0.1
_LEAST_HOLDERS = 30
_LARGEST_STEP = 10.0
_MOST_WORK = 20_000_000  # households x products squared


@dataclass(frozen=True)
class Balance:
    """Factors on the profile of each product, by the history that a customer is scored from.

    `one_product` is (products, sources). From n other products, the factor is the geometric mean
    of theirs, times `several_products` to the power 1 - 1 / n.
    """

    own_history: Floats
    no_history: Floats
    one_product: Floats
    several_products: Floats

    def factors(self, held: Flags) -> Floats:
        """Each product's factor, for people with a history where `held`: (products, people)."""
        sources = held.sum(axis=0)
        several = np.log(self.several_products)[:, None]
        logs = several * (sources - 1)
        for column, has in zip(np.log(self.one_product).T, held, strict=True):
            logs += column[:, None] * has
        others = np.where(sources, np.exp(logs / sources.clip(1)), self.no_history[:, None])
        return np.where(held, self.own_history[:, None], others)

    def among(self, fitted: Flags) -> Self:
        """These factors of the `fitted` products, with the others added and left as they are."""
        own, none, several = np.ones((3, len(fitted)))
        own[fitted], none[fitted] = self.own_history, self.no_history
        several[fitted] = self.several_products
        one = np.repeat(none[:, None], len(fitted), axis=1)
        one[np.ix_(fitted, fitted)] = self.one_product
        return type(self)(own, none, one, several)

    @classmethod
    def from_document(cls, document: Any, size: int) -> Self:
        if not isinstance(document, Mapping):
            raise DataError("'balance' must hold its factors by name, or be left out")
        shapes = dict.fromkeys(cls.__dataclass_fields__, (size,)) | {"one_product": (size, size)}
        found = [model_files.numbers(document, key, shape, low=0) for key, shape in shapes.items()]
        if not all(factors.all() for factors in found):
            raise DataError("the factors of 'balance' must be above 0")
        return cls(*found)

    def to_document(self) -> dict[str, Any]:
        return {key: factors.tolist() for key, factors in vars(self).items()}


@dataclass(frozen=True)
class _Scored:
    """Expected claims times uncorrected scores, for a sample's people: (products, people).

    The last two are sums by (product, source), over those with and without that source.
    """

    expected: Floats
    from_all: Floats
    from_others: Floats
    with_source: Floats
    without_source: Floats


def fit_balance(
    prior: LogPrior, sample: Sample, totals: Totals, fitted: Flags, progress: Progress
) -> tuple[Balance, dict[str, Floats]]:
    """The factors; and the uncorrected scores over claims, by the history that they are from.

    `prior` and `sample` have only the `fitted` products of the book whose `totals` are given.
    """
    size, claims_ratio = len(prior.mean), totals.claims[fitted] / totals.expected[fitted]
    blocks = sample.thinned(max(_MOST_WORK // size**2, 20_000)).households.blocks()
    parts = []
    for part in thread_stream(partial(_score, prior), blocks):
        parts.append(part)
        progress("Balancing the scores", len(parts), len(blocks))
    expected = np.hstack([part.expected for part in parts])
    from_others = np.hstack([part.from_others for part in parts])
    claims = claims_ratio * expected.sum(axis=1)
    least = np.clip(_LEAST_HOLDERS / totals.holders[fitted], _LEAST_SHARE, 0.5)
    none = claims_ratio / prior.collective

    # A product so rare that the sample missed it keeps the factor for no history.
    own = ratio(claims, sum(part.from_all.sum(axis=1) for part in parts), 1.0)
    weight = ratio(none, claims)[:, None]
    share = weight * sum(part.with_source for part in parts)
    gap = 1 - share - weight * sum(part.without_source for part in parts)
    step = 1 + gap * share / np.maximum(share, least[:, None]) ** 2
    one = none[:, None] * step.clip(1 / _LARGEST_STEP, _LARGEST_STEP)
    np.fill_diagonal(one, 1.0)

    balance = Balance(own, none, one, np.ones(size))
    several = [
        _several(balance, k, expected, from_others[k], claims[k], least[k]) for k in range(size)
    ]
    before = np.full((3, len(fitted)), np.nan)
    before[:, fitted] = 1 / own, ratio(from_others.sum(axis=1), claims, np.nan), 1 / none
    return (
        replace(balance, several_products=np.array(several)).among(fitted),
        dict(zip(("own_history", "other_products", "no_history"), before, strict=True)),
    )


def _several(
    balance: Balance, target: int, expected: Floats, scored: Floats, claims: float, least: float
) -> float:
    """The factor for several sources that balances a product's scores from all the others."""
    holders = np.flatnonzero(expected[target])
    held = expected[:, holders] > 0
    held[target] = False
    sources = held.sum(axis=0)
    if not (sources > 1).any():
        return 1.0
    logs = np.log(balance.one_product[target]) @ held / sources.clip(1)
    factors = np.where(sources, np.exp(logs), balance.no_history[target])
    shares = np.bincount(sources, scored[holders] * factors) / claims
    powers = 1 - 1 / np.arange(len(shares)).clip(1)
    root, bound = 0.0, np.log(_LARGEST_STEP)
    for _ in range(30):
        terms = shares * np.exp(root * powers)
        root = np.clip(root - (terms.sum() - 1) / (terms @ powers), -bound, bound)
    return float(np.exp(root * min(shares[2:].sum() / least, 1.0) ** 2))


def _score(prior: LogPrior, block: PooledHouseholds) -> _Scored:
    """Score a block from all products, without each product, and from each product alone."""
    size, person = len(prior.mean), block.person
    expected = np.zeros((size, block.people))
    np.add.at(expected, (block.product, person), block.expected)
    expected *= np.repeat(block.copies, block.sizes)
    household = np.repeat(np.arange(block.households), block.sizes)

    from_others, (with_source, without_source) = np.zeros_like(expected), np.zeros((2, size, size))
    for k, weights in enumerate(expected):
        homes = np.unique(household[weights > 0])
        part, inside = block.take(homes), np.isin(household, homes)
        hidden, alone = part.only(part.product != k), part.only(part.product == k)
        from_others[k, inside] = weights[inside] * np.exp(log_moments(prior, hidden, [k], []))[0]
        scored = expected * prior.collective[:, None]
        scored[:, inside] = expected[:, inside] * np.exp(log_moments(prior, alone, range(size), []))
        with_source[:, k] = scored[:, weights > 0].sum(axis=1)
        without_source[:, k] = scored[:, weights == 0].sum(axis=1)
    from_all = expected * np.exp(log_moments(prior, block, range(size), []))
    return _Scored(expected, from_all, from_others, with_source, without_source)
