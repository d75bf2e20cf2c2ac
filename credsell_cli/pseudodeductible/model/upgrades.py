"""What a higher deductible would save in claim payments, for each household and for the book.

A household with threshold T at deductible D is paid (loss - D) on each loss from T up. At a higher
deductible D' it has a threshold T', and for each loss the insurer saves on average

    (D' - D) S(T') + E[(loss - D) 1(T <= loss < T')]

In the model T' is the household's threshold at D'. If it kept filing as it does now, T' would be
the larger of T and D', and the saving is then the least that it can be.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.pseudodeductible.model.book import ROUNDING, LossBook
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.model.parameters import NOTHING, Draws, ThresholdForm
from credsell_cli.pseudodeductible.model.scoring import HouseholdScorer, pieces_of


class UpgradeMeans(NamedTuple):
    """A year after an upgrade. `loss_to_gainers` is the insurer's loss, or 0 where it gains."""

    saved: Floats
    saved_squared: Floats
    saved_same_threshold: Floats
    loss_to_gainers: Floats
    threshold_above: Floats
    customer_gains: Floats


@dataclass(frozen=True)
class UpgradeScores:
    """Households at one deductible. `means` are (offers, households), for a size of 1.

    `best` is each one's offer with the highest gain, or -1 if none gains. By draw, `saved` is the
    mean of the payments that those offers save, and `variance` its variance over the households'
    unknown types.
    """

    means: UpgradeMeans
    best: Ints
    saved: Floats
    variance: Floats


def score_upgrades(
    book: LossBook,
    present: float,
    discounts: Mapping[float, float],
    model: ThresholdModel,
    progress: Progress = no_progress,
) -> UpgradeScores:
    """Score a move from `present` to each higher deductible, whose discount is for a size of 1."""
    scorer = HouseholdScorer(model, partial(_outcome, model.form, discounts))
    given_up = np.array(list(discounts.values()))[:, None]
    pieces = pieces_of(book, model)

    def score(piece: slice) -> UpgradeScores:
        part = book.part(piece)
        size = part.spells.latest.size
        means = scorer(part, np.full(len(size), present)).means
        by_draw = UpgradeMeans(*means.reshape(len(discounts), -1, *means.shape[1:]).swapaxes(0, 1))
        overall = UpgradeMeans(*(field.mean(axis=1) for field in by_draw))
        gain = overall.saved - given_up
        best = np.where(gain.max(axis=0) > 0, gain.argmax(axis=0), -1)
        offered = np.flatnonzero(best >= 0)
        saved = by_draw.saved[best[offered], :, offered]
        variance = np.maximum(by_draw.saved_squared[best[offered], :, offered] - saved**2, 0)
        weight = size[offered, None]
        progress("Scoring upgrades", piece.stop, book.households)
        return UpgradeScores(
            overall, best, (weight * saved).sum(axis=0), (weight**2 * variance).sum(axis=0)
        )

    parts = thread_map(score, pieces)
    return UpgradeScores(
        UpgradeMeans(*np.concatenate([part.means for part in parts], axis=2)),
        np.concatenate([part.best for part in parts]),
        np.sum([part.saved for part in parts], axis=0),
        np.sum([part.variance for part in parts], axis=0),
    )


def _outcome(
    form: ThresholdForm,
    discounts: Mapping[float, float],
    draws: Draws,
    deductible: Floats,
    factor: Floats,
    nodes: int,
) -> Floats:
    """The fields of `UpgradeMeans` for each offer in turn, as a `scoring.Outcome`."""
    sizes, rate = draws.sizes[:, None, None], draws.rate[:, :, None]
    anyway = draws.filed_anyway[:, None, None]
    deductible = np.maximum(deductible, NOTHING)
    threshold = form.pseudodeductible(deductible, factor)

    def saving(old: Floats, new: Floats, higher: Floats) -> Floats:
        before, after = np.exp(sizes.log_survival(old)), np.exp(sizes.log_survival(new))
        no_longer_filed = sizes.forgone(old, new, nodes) + (old - deductible) * (before - after)
        return rate * ((higher - deductible) * after + no_longer_filed)

    fields = []
    for offer, discount in discounts.items():
        higher = np.array([offer])
        saved = saving(threshold, form.pseudodeductible(higher, factor), higher)
        least = saving(threshold, np.maximum(threshold, higher), higher)
        if form.filed_anyway:
            in_full = saving(deductible, higher, higher)
            saved, least = saved + anyway * (in_full - saved), least + anyway * (in_full - least)
        above = threshold > higher * (1 + ROUNDING)
        fields += [saved, saved**2, least, np.maximum(discount - saved, 0), above, saved < discount]
    return np.stack(fields)
