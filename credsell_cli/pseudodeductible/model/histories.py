"""What the likelihood needs to know of each household, and its value under each component.

Leaving out what all components share, such as the density of the losses, a component gives

    rate^claims x 1(factor <= limit) x exp(-rate x sum of years x S(pseudodeductible))

where `limit` is the largest factor at which the household would have filed all its claims. Years
are weighted by the spell's size. If a share of losses is filed anyway, each claim below the
threshold brings that share in place of the indicator's 0, and S(pseudodeductible) rises by that
share of the way to S(deductible).

In the nonstationary form each claim moves the household's factor. A step of the log factor is
normal, and must leave it low enough for the next claim to have been filed. Each step is therefore
written as a uniform quantile of that truncated normal, weighted by the chance of the truncation
(the GHK construction). Every set of quantiles then gives a path that fits the claims, and the mean
of the terms over uniform quantiles is the exact likelihood.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import sparse

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.pseudodeductible.model.book import (
    DAYS_A_YEAR,
    LossBook,
    Spells,
    run_starts,
    spread_out,
)
from credsell_cli.pseudodeductible.model.parameters import Draws, ThresholdForm

_MOST_DENSE_DEDUCTIBLES = 24
_HIGHEST_LOG_FACTOR = 200.0


@dataclass(frozen=True)
class Histories:
    """One row per household, for as long as its factor stays the same.

    `years` is (deductibles, rows), and sparse where there are many deductibles. A row with claims
    has one `log_limit`, or one for each claim if they may be filed anyway; `limit_row` rises.
    """

    form: ThresholdForm
    claims: Floats
    log_limit: Floats
    limit_row: Ints
    deductibles: Floats
    years: Any

    @classmethod
    def of(cls, book: LossBook, form: ThresholdForm) -> Self:
        """The histories under a factor that never moves."""
        claims = book.claims
        log_limit, row = form.log_limit(claims.loss, claims.deductible), claims.household
        if not form.filed_anyway:
            first = run_starts(row)
            log_limit, row = np.minimum.reduceat(log_limit, first), row[first]
        return cls.over(book.spells, form, book.claim_counts, log_limit, row)

    @classmethod
    def over(
        cls, spells: Spells, form: ThresholdForm, claims: Ints, log_limit: Floats, limit_row: Ints
    ) -> Self:
        deductibles, level = np.unique(spells.deductible, return_inverse=True)
        shape = (len(deductibles), len(claims))
        days = sparse.csc_array((spells.sized_days, (level, spells.household)), shape=shape)
        if len(deductibles) <= _MOST_DENSE_DEDUCTIBLES:
            days = days.toarray(order="C")
        years = days / DAYS_A_YEAR
        return cls(form, claims.astype(float), log_limit, limit_row, deductibles, years)

    def __len__(self) -> int:
        return len(self.claims)

    def log_terms(self, draws: Draws) -> Floats:
        """(draws, components, rows): the log of the formula above."""
        thresholds = self.form.pseudodeductible(self.deductibles, draws.factor[:, :, None])
        filed = draws.claim_rates(self.deductibles, thresholds)
        terms = draws.log_rate[:, :, None] * self.claims
        terms -= (filed.reshape(-1, len(self.deductibles)) @ self.years).reshape(terms.shape)
        if not self.form.filed_anyway:
            log_limit = np.full(len(self), np.inf)
            log_limit[self.limit_row] = self.log_limit
            return np.where(draws.log_factor[:, :, None] <= log_limit, terms, -np.inf)
        first = run_starts(self.limit_row)
        below = np.add.reduceat(draws.log_factor[:, :, None] > self.log_limit, first, 2, float)
        terms[..., self.limit_row[first]] += below * np.log(draws.filed_anyway)[:, None, None]
        return terms


def log_size_densities(book: LossBook, draws: Draws) -> Floats:
    """(draws, households): the sum of log (size x f(loss)) over each household's claims."""
    total = np.zeros((len(draws), book.households))
    if len(book.claims):
        first = run_starts(book.claims.household)
        densities = draws.sizes[:, None].log_density(np.log(book.claims.loss))
        densities += np.log(book.spells.size[book.claim_spells])
        total[:, book.claims.household[first]] = np.add.reduceat(densities, first, axis=1)
    return total


@dataclass(frozen=True)
class PathExposure:
    """Years at one deductible between a move and the next; `first` starts each row's pieces."""

    move: Ints
    deductible: Floats
    years: Floats
    first: Ints


@dataclass(frozen=True)
class FactorPaths:
    """One row per household with a claim, and one move for each of its claim dates.

    Rows are sorted by their number of moves, most first. Moves are laid out as every row's first,
    then the second of the `widths[1]` rows that have one, and so on.
    """

    household: Ints
    opening: Histories
    widths: Ints
    claims: Floats
    log_limit: Floats
    cover: PathExposure

    @classmethod
    def of(cls, book: LossBook, form: ThresholdForm) -> Self:
        """The paths of a book in which every household has a claim."""
        claims, starts = book.claims, book.claims.date_starts
        owner, day = claims.household[starts], claims.day[starts]
        log_limit = np.minimum.reduceat(form.log_limit(claims.loss, claims.deductible), starts)
        dates = np.bincount(owner)
        household = np.argsort(-dates, kind="stable")
        row = np.argsort(household)
        rank = spread_out(dates)[1]
        layout = np.lexsort((row[owner], rank))

        pieces, date = _cut_after(book.spells, owner, day)
        counts, first_limit = book.claim_counts, log_limit[rank == 0]
        early = replace(pieces, household=row[pieces.household])[date < 0]
        opening = Histories.over(
            early, form, counts[household], first_limit[household], np.arange(len(household))
        )
        later = pieces[date >= 0]
        cover = _cover(later, row[later.household], np.argsort(layout)[date[date >= 0]])
        on_date = np.diff(starts, append=len(claims)).astype(float)
        return cls(household, opening, np.bincount(rank), on_date[layout], log_limit[layout], cover)

    def __len__(self) -> int:
        return len(self.household)

    @property
    def row(self) -> Ints:
        """The row of each move."""
        return spread_out(self.widths)[1]

    def follow(self, draws: Draws, normals: Floats) -> tuple[Floats, Floats]:
        """Log terms (draws, components, rows) and factors after each move (.., .., moves).

        `normals` (draws, moves) are the steps' quantiles, given as standard normal scores.
        """
        from scipy.special import ndtr, ndtri

        terms = self.opening.log_terms(draws)
        means = draws.drift[:, :, None] * self.claims
        deviations = draws.volatility[:, None, None] * np.sqrt(self.claims)
        path = np.empty_like(means)
        level, start = draws.log_factor[:, :, None], 0
        for width, bounded in zip(self.widths, [*self.widths[1:], 0], strict=True):
            moves = slice(start, start + width)
            centre, deviation = level[..., :width] + means[..., moves], deviations[..., moves]
            level = centre + deviation * normals[:, None, moves]
            if bounded:
                centre, deviation = centre[..., :bounded], deviation[..., :bounded]
                limit = self.log_limit[moves.stop : moves.stop + bounded]
                chance = np.maximum(ndtr((limit - centre) / deviation), 1e-290)
                quantile = ndtr(normals[:, None, start : start + bounded])
                level[..., :bounded] = centre + deviation * ndtri(quantile * chance)
                terms[..., :bounded] += np.log(chance)
            path[..., moves], start = level, moves.stop
        factors = np.exp(np.minimum(path, _HIGHEST_LOG_FACTOR))
        terms -= draws.rate[:, :, None] * self._filed_years(draws, factors)
        return terms, factors

    @property
    def last_move(self) -> Ints:
        """Each row's latest move."""
        last = np.zeros(len(self), dtype=np.int64)
        np.maximum.at(last, self.row, np.arange(len(self.claims)))
        return last

    def _filed_years(self, draws: Draws, factors: Floats) -> Floats:
        """The sum of years x S(pseudodeductible) over each row's cover after its first claim."""
        cover = self.cover
        thresholds = self.opening.form.pseudodeductible(
            cover.deductible, np.take(factors, cover.move, axis=2)
        )
        filed = np.exp(draws.sizes[:, None, None].log_survival(thresholds))
        return np.add.reduceat(filed * cover.years, cover.first, axis=2)


def _cut_after(spells: Spells, owner: Ints, day: Ints) -> tuple[Spells, Ints]:
    """Spells cut at the end of each claim date, and the latest date before each piece, or -1.

    A claim on a spell's last day leaves a piece of no length, so every date has a piece.
    """
    origin, span = spells.start.min(), spells.stop.max() - spells.start.min() + 1
    keys = owner * span + day - origin
    before, through = (
        np.searchsorted(keys, spells.household * span + edge - origin)
        for edge in (spells.start, spells.stop)
    )
    spell, place = spread_out(through - before + 1)
    whole, date = spells[spell], before[spell] + place - 1
    start = np.where(place == 0, whole.start, day[date] + 1)
    stop = np.where(date + 1 == through[spell], whole.stop, day[(date + 1) % len(day)] + 1)
    own = (date >= 0) & (owner[date] == whole.household)
    return replace(whole, start=start, stop=stop), np.where(own, date, -1)


def _cover(pieces: Spells, row: Ints, move: Ints) -> PathExposure:
    """The pieces summed by move and deductible, in the order of the rows."""
    level = np.unique(pieces.deductible, return_inverse=True)[1]
    order = np.lexsort((level, move, row))
    starts = run_starts(move[order], level[order])
    days = np.add.reduceat(pieces.sized_days[order], starts)
    kept = order[starts]
    return PathExposure(
        move[kept], pieces.deductible[kept], days / DAYS_A_YEAR, run_starts(row[kept])
    )
