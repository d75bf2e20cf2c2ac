"""The book's log-likelihood for a batch of chains, with the households' types summed out.

Most proposals change one or two components, so each block of households keeps its terms by
component and recomputes only those.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.pseudodeductible.model.book import LossBook
from credsell_cli.pseudodeductible.model.histories import FactorPaths, Histories
from credsell_cli.pseudodeductible.model.parameters import Draws, ThresholdForm

Changed = tuple[Ints, Ints] | None
"""The chains and components that a proposal changes; None if it may change them all."""

# A pooled pattern costs about as much as this many separate households.
_POOL_SIZE = 6
# Below this many rare patterns, a second block costs more than it saves.
_FEW_PATTERNS = 120
# Beyond this many claims, the terms of one pattern can span more than a float does.
_MOST_POOLED_CLAIMS = 20
_PANEL_WIDTH, _PANEL_NODES = 0.5, 10
_FLOOR = 1e-300


class LikelihoodBlock(ABC):
    """Rows of households. Their terms (chains, components, rows) are kept over a row's offset."""

    count: Floats
    _terms: Floats
    _offset: Floats

    @abstractmethod
    def log_terms(self, draws: Draws) -> Floats: ...

    @property
    def work(self) -> float:
        """The cost of one component of one chain, in rows of a plain block."""
        return len(self.count)

    def propose(self, draws: Draws, changed: Changed) -> Floats:
        """Each chain's log-likelihood at `draws`. `settle` must follow."""
        self._changed = changed
        if changed is None:
            logs = self.log_terms(draws)
            offset = logs.max(axis=1)
            logs -= offset[:, None]
            self._other = _exp(logs), offset
            return self._total(draws, self._other[0]) + offset @ self.count
        logs = self.log_terms(draws.components(changed))
        logs -= self._offset[:, None]
        self._other = self._terms[changed], self._offset
        self._terms[changed] = _exp(logs)
        return self._total(draws, self._terms) + self._offset @ self.count

    def settle(self, accepted: Flags) -> None:
        """Keep the last proposal in the chains that accepted it."""
        terms, offset = self._other
        if self._changed is not None:
            chains, components = self._changed
            rejected = ~accepted
            self._terms[chains[rejected], components[rejected]] = terms[rejected]
        elif accepted.all():
            self._terms, self._offset = terms, offset
        else:
            self._terms[accepted], self._offset[accepted] = terms[accepted], offset[accepted]

    def _total(self, draws: Draws, terms: Floats) -> Floats:
        return _log_mixture(draws, terms) @ self.count


class SeparateBlock(LikelihoodBlock):
    """Households taken one by one; only those without claims can share a row."""

    def __init__(self, histories: Histories, count: Floats) -> None:
        self._histories, self.count = histories, count

    def log_terms(self, draws: Draws) -> Floats:
        return self._histories.log_terms(draws)


class PooledBlock(LikelihoodBlock):
    """One row per pattern, however many households have it.

    They differ only in their limits, so it is enough to count those that lie between each
    component's factor and the next.
    """

    def __init__(self, histories: Histories) -> None:
        examples, pattern = histories.patterns()
        self._patterns = histories[examples]
        self.count = np.bincount(pattern).astype(float)
        self._limits, rank = np.unique(histories.log_limit, return_inverse=True)
        self._bases = np.arange(len(examples)) * (len(self._limits) + 1)
        self._keys = np.sort(self._bases[pattern] + rank)
        self._ends = np.cumsum(self.count)
        self._counted_at: Floats = np.empty(0)

    @property
    def work(self) -> float:
        return _POOL_SIZE * len(self.count)

    def log_terms(self, draws: Draws) -> Floats:
        return self._patterns.log_counts(draws)

    def _total(self, draws: Draws, terms: Floats) -> Floats:
        factors = draws.log_factor
        rising = np.arange(len(draws))[:, None], factors.argsort(axis=1)
        allowed = factors[:, None, :] <= factors[rising][:, :, None]
        mixtures = (allowed * draws.share[:, None, :]) @ terms
        between = self._at_or_above(factors)[rising]
        between[:, :-1] -= between[:, 1:]
        return np.einsum("ckp,ckp->c", between, np.log(mixtures + _FLOOR))

    def _at_or_above(self, factors: Floats) -> Floats:
        """(chains, components, patterns): the households whose limit allows each factor."""
        if self._counted_at.shape != factors.shape:
            self._counted_at = np.full(factors.shape, np.nan)
            self._counts = np.empty((*factors.shape, len(self.count)))
        stale = factors != self._counted_at
        if stale.any():
            rank = self._limits.searchsorted(factors[stale])
            self._counts[stale] = self._ends - self._keys.searchsorted(self._bases + rank[:, None])
            self._counted_at = factors
        return self._counts


class NonstationaryBlock(LikelihoodBlock):
    """Households whose factor has moved. Each chain samples the quantiles of their steps."""

    def __init__(self, paths: FactorPaths) -> None:
        self._paths, self.count = paths, np.ones(len(paths))
        self._row = paths.row
        # A long history redraws about three steps at a time, or it would never accept.
        self._redrawn = 3 / np.bincount(self._row)[self._row]
        self._normals = np.zeros((1, len(self._row)))

    @property
    def work(self) -> float:
        return 8 * len(self._paths.cover.move) + 600 * len(self._paths.widths)

    def log_terms(self, draws: Draws) -> Floats:
        return self._paths.follow(draws, self._normals)[0]

    def redraw(self, draws: Draws, power: float, rng: np.random.Generator) -> Floats:
        """Propose steps from their prior, household by household; return the gain by chain."""
        shape = (len(draws), len(self._row))
        fresh = np.where(rng.random(shape) < self._redrawn, rng.normal(size=shape), self._normals)
        terms = _exp(self._paths.follow(draws, fresh)[0] - self._offset[:, None])
        gain = _log_mixture(draws, terms) - _log_mixture(draws, self._terms)
        accepted = power * gain > -rng.standard_exponential(gain.shape)
        self._normals = np.where(accepted[:, self._row], fresh, self._normals)
        self._terms = np.where(accepted[:, None], terms, self._terms)
        return np.where(accepted, gain, 0.0).sum(axis=1)


@dataclass(frozen=True)
class SizeSum:
    """The sum of log f(loss) over all claims, as a weighted sum over a few hundred points.

    log f is smooth in log loss, so on narrow panels it equals its Chebyshev interpolant to
    rounding error, and the interpolant's sum over the claims is linear in its values.
    """

    log_losses: Floats
    weights: Floats

    @classmethod
    def of(cls, losses: Floats) -> Self:
        from numpy.polynomial.chebyshev import chebpts1, chebvander

        scaled = np.log(losses) / _PANEL_WIDTH
        panels, panel = np.unique(np.floor(scaled), return_inverse=True)
        if len(losses) <= len(panels) * _PANEL_NODES:
            return cls(np.log(losses), np.ones(len(losses)))
        values = chebvander(2 * (scaled - panels[panel]) - 1, _PANEL_NODES - 1)
        moments = np.array([np.bincount(panel, column) for column in values.T])
        nodes = chebpts1(_PANEL_NODES)
        weights = np.linalg.solve(chebvander(nodes, _PANEL_NODES - 1).T, moments)
        return cls((_PANEL_WIDTH * (panels + (nodes[:, None] + 1) / 2)).ravel(), weights.ravel())

    def __call__(self, draws: Draws) -> Floats:
        return draws.sizes[:, None].log_density(self.log_losses) @ self.weights


class MixtureLikelihood:
    """The sum of the blocks and of the claim sizes. The first proposal must change everything."""

    def __init__(self, book: LossBook, form: ThresholdForm) -> None:
        self._size_sum = SizeSum.of(book.claims.loss)
        self._sizes = self._new_sizes = np.zeros(1)
        self._blocks: list[LikelihoodBlock] = []
        moved = (book.claim_counts > 0) & form.nonstationary
        if moved.any():
            self._blocks.append(NonstationaryBlock(FactorPaths.of(book.only(moved), form)))
        if not moved.all():
            self._blocks.extend(_stationary_blocks(Histories.of(book.only(~moved), form)))

    @property
    def work(self) -> float:
        return sum(block.work for block in self._blocks)

    def propose(self, draws: Draws, changed: Changed = None) -> Floats:
        """Each chain's log-likelihood at `draws`. `settle` must follow."""
        self._new_sizes = total = self._size_sum(draws) if changed is None else self._sizes
        for block in self._blocks:
            total = total + block.propose(draws, changed)
        return total

    def settle(self, accepted: Flags) -> None:
        """Keep the last proposal in the chains that accepted it."""
        self._sizes = np.where(accepted, self._new_sizes, self._sizes)
        for block in self._blocks:
            block.settle(accepted)

    def redraw(self, draws: Draws, power: float, rng: np.random.Generator) -> Floats:
        """Update the households' hidden steps, if any; return the gain in log-likelihood."""
        block = self._blocks[0]
        return (
            block.redraw(draws, power, rng)
            if isinstance(block, NonstationaryBlock)
            else np.zeros(1)
        )


def _stationary_blocks(histories: Histories) -> list[LikelihoodBlock]:
    """Common patterns pooled, and the rest apart."""
    examples, pattern = histories.patterns()
    size, claims = np.bincount(pattern), histories.claims[examples]
    rare = (size < _POOL_SIZE) | (claims == 0)
    apart = rare if rare.sum() > _FEW_PATTERNS else np.zeros_like(rare)
    apart = apart | (claims > _MOST_POOLED_CLAIMS)
    blocks: list[LikelihoodBlock] = []
    if not apart.all():
        blocks.append(PooledBlock(histories[np.flatnonzero(~apart[pattern])]))
    if apart.any():
        claim_free = apart & (claims == 0)
        single = np.flatnonzero((apart & ~claim_free)[pattern])
        rows = np.concatenate([examples[claim_free], single])
        count = np.concatenate([size[claim_free], np.ones(len(single))])
        blocks.append(SeparateBlock(histories[rows], count))
    return blocks


def _exp(logs: Floats) -> Floats:
    """exp in place. The bounds keep it finite, and off the slow path for tiny results."""
    return np.exp(logs.clip(-600.0, 600.0, out=logs), out=logs)


def _log_mixture(draws: Draws, terms: Floats) -> Floats:
    return np.log((draws.share[:, None, :] @ terms)[:, 0] + _FLOOR)
