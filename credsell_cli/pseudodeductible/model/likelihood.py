"""A book arranged as rows for the sampler's likelihood, with like households pooled.

The rows come in three runs. First are the households whose factor moves, then the other separate
rows, and last the pools of households with claims. Households without claims pool too, but have no
limits, so each such pool is a separate row with a count.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.book import LossBook, run_starts
from credsell_cli.pseudodeductible.model.histories import FactorPaths, Histories
from credsell_cli.pseudodeductible.model.parameters import NOTHING, ThresholdForm

# Unsigned, so that compiled code need not look for an index from the end.
Places = NDArray[np.uint32]

# Claim-free households pool if the logs of their exposures are about this close. With more
# claims the likelihood is sharper in exposure, and the pools narrower.
POOL_WIDTH = 0.15
# A pool costs about as much as this many separate households.
_SMALLEST_POOL = 3
# Beyond this many claims, the terms of one pool can span more than a float does.
_MOST_POOLED_CLAIMS = 20
_PANEL_WIDTH, _PANEL_NODES = 0.5, 10


class LikelihoodRows(NamedTuple):
    """`cover_*` give a row's years at a deductible; `log_limit` is of separate rows, and rises."""

    additive: bool
    deductibles: Floats
    claims: Floats
    households: Floats
    cover_row: Places
    cover_level: Places
    cover_years: Floats
    log_limit: Floats
    limit_row: Places
    log_losses: Floats
    loss_weights: Floats


class PooledRows(NamedTuple):
    """The pooled households by rising limit. `remaining[i]` counts them from i x `spacing` on."""

    log_limit: Floats
    pool: Places
    spacing: int
    remaining: Floats


class PathRows(NamedTuple):
    """As in `FactorPaths`, with a last width of 0. `redrawn` is by row."""

    additive: bool
    widths: Ints
    claims: Floats
    log_limit: Floats
    redrawn: Floats
    cover_row: Places
    cover_move: Places
    cover_deductible: Floats
    cover_years: Floats


@dataclass(frozen=True)
class MixtureLikelihood:
    """What `sweep.run_sweeps` reads of a book."""

    rows: LikelihoodRows
    pools: PooledRows
    paths: PathRows

    @classmethod
    def of(cls, book: LossBook, form: ThresholdForm, pool_width: float = POOL_WIDTH) -> Self:
        moved = (book.claim_counts > 0) & form.nonstationary
        paths = FactorPaths.of(book.only(moved), form) if moved.any() else None
        runs = [paths.opening] if paths else []
        households, pools = np.ones(moved.sum()), _pooled_rows(np.empty(0), np.empty(0, int), 0)
        if not moved.all():
            rest, counts, pools = _pooled(Histories.of(book.only(~moved), form), pool_width)
            runs, households = [*runs, rest], np.append(households, counts)
        return cls(_rows(runs, households, book.claims.loss), pools, _path_rows(paths, form))

    @property
    def work(self) -> tuple[float, float]:
        """About the nanoseconds to recompute one component, and to mix one into the total."""
        rows, pools = self.rows, self.pools.remaining.shape[1]
        terms = 2 * len(rows.claims) + len(rows.cover_row) + 4 * len(rows.deductibles)
        terms += 10 * len(self.paths.cover_row) + 60 * len(self.paths.widths)
        return 150 + terms, 60 + 0.3 * len(rows.claims) + 1.5 * pools


def compressed_losses(losses: Floats) -> tuple[Floats, Floats]:
    """A few hundred log losses and weights, whose weighted sum of log f is that of all `losses`.

    log f is smooth in log loss, so on narrow panels it equals its Chebyshev interpolant to
    rounding error, and the interpolant's sum over the claims is linear in its values.
    """
    from numpy.polynomial.chebyshev import chebpts1, chebvander

    scaled = np.log(losses) / _PANEL_WIDTH
    panels, panel = np.unique(np.floor(scaled), return_inverse=True)
    if len(losses) <= len(panels) * _PANEL_NODES:
        return np.log(losses), np.ones(len(losses))
    values = chebvander(2 * (scaled - panels[panel]) - 1, _PANEL_NODES - 1)
    moments = np.array([np.bincount(panel, column) for column in values.T])
    nodes = chebpts1(_PANEL_NODES)
    weights = np.linalg.solve(chebvander(nodes, _PANEL_NODES - 1).T, moments)
    return (_PANEL_WIDTH * (panels + (nodes[:, None] + 1) / 2)).ravel(), weights.ravel()


def _pooled(histories: Histories, width: float) -> tuple[Histories, Floats, PooledRows]:
    """A row for each pool, at its households' mean years; their numbers; and their limits."""
    group = _alike(histories, width)
    # Filing anyway, each claim has a limit of its own, and a pool can follow only one.
    most = 1 if histories.form.filed_anyway else _MOST_POOLED_CLAIMS
    claimed = histories.claims > 0
    pooled = claimed & (histories.claims <= most) & (np.bincount(group)[group] >= _SMALLEST_POOL)
    count = len(histories)
    key = np.where(pooled, 2 * count + group, np.where(claimed, count + np.arange(count), group))
    _, example, row, households = np.unique(
        key, return_index=True, return_inverse=True, return_counts=True
    )
    means = sparse.csr_array((1 / households[row], (np.arange(count), row)))
    apart, limit_row = ~pooled[histories.limit_row], row[histories.limit_row]
    rows = Histories(
        histories.form,
        histories.claims[example],
        histories.log_limit[apart],
        limit_row[apart],
        histories.deductibles,
        sparse.csr_array(histories.years) @ means,
    )
    separate = int((~pooled[example]).sum())
    pool = limit_row[~apart] - separate
    return (
        rows,
        households.astype(float),
        _pooled_rows(histories.log_limit[~apart], pool, len(example) - separate),
    )


def _alike(histories: Histories, width: float) -> Ints:
    """Number the households so that those with one claim count and like exposure share a number.

    A component weighs the years at each deductible by a chance of filing, which falls with the
    deductible at some pace. Households are alike if they are close at three such paces.
    """
    falling = 1 / (histories.deductibles + 0.1)
    weights = np.stack([np.ones_like(falling), falling, falling**2])
    flat, middling, steep = np.log(weights @ histories.years + NOTHING)
    features = np.stack([flat, middling - flat, (steep - 2 * middling + flat) / 2])
    cells = np.round(features * np.sqrt(histories.claims + 1) / width)
    keys = np.vstack([cells, histories.claims]).astype(np.int64)
    order = np.lexsort(keys)
    starts = run_starts(*keys[:, order])
    group = np.empty(len(order), dtype=np.int64)
    group[order] = np.arange(len(starts)).repeat(np.diff(starts, append=len(order)))
    return group


def _pooled_rows(log_limit: Floats, pool: Ints, pools: int) -> PooledRows:
    order, spacing = np.argsort(log_limit, kind="stable"), max(pools // 2, 8)
    counts = np.zeros((len(order) // spacing + 1, pools))
    np.add.at(counts, (np.arange(len(order)) // spacing, pool[order]), 1)
    remaining = counts[::-1].cumsum(axis=0)[::-1].copy()
    return PooledRows(log_limit[order], pool[order].astype(np.uint32), spacing, remaining)


def _rows(runs: list[Histories], households: Floats, losses: Floats) -> LikelihoodRows:
    """The runs of rows, one after another."""
    cover = sparse.block_diag([sparse.coo_array(run.years) for run in runs], format="coo")
    held = np.concatenate([run.deductibles for run in runs])
    deductibles, level = np.unique(held, return_inverse=True)
    first_rows = np.cumsum([0, *map(len, runs)])
    limit_row = np.concatenate([run.limit_row + first_rows[i] for i, run in enumerate(runs)])
    log_limit = np.concatenate([run.log_limit for run in runs])
    rising = np.argsort(log_limit, kind="stable")
    return LikelihoodRows(
        runs[0].form.threshold == "additive",
        np.maximum(deductibles, NOTHING),
        np.concatenate([run.claims for run in runs]),
        households,
        cover.col.astype(np.uint32),
        level[cover.row].astype(np.uint32),
        cover.data,
        log_limit[rising],
        limit_row[rising].astype(np.uint32),
        *compressed_losses(losses),
    )


def _path_rows(paths: FactorPaths | None, form: ThresholdForm) -> PathRows:
    additive = form.threshold == "additive"
    if paths is None:
        none, nowhere = np.empty(0), np.empty(0, np.uint32)
        return PathRows(additive, np.zeros(1, int), none, none, none, nowhere, nowhere, none, none)
    cover = paths.cover
    return PathRows(
        additive,
        np.append(paths.widths, 0),
        paths.claims,
        paths.log_limit,
        # A long history redraws about three steps at a time, or it would never accept.
        3 / np.bincount(paths.row),
        paths.row[cover.move].astype(np.uint32),
        cover.move.astype(np.uint32),
        np.maximum(cover.deductible, NOTHING),
        cover.years,
    )
