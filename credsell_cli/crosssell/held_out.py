"""Predictions for customers whom the fit did not see, with the target product hidden."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.progress import no_progress
from credsell_cli.panel.history import History
from credsell_cli.panel.layout import Layout
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import RiskModel, single


@dataclass(frozen=True)
class HeldOut:
    """Arrays of (products, customers), NaN where a customer was not predicted.

    `tariff` is the training customers' claims over expected, and `credibility` the weight of a
    customer's own record. `profiles` holds such an array per model and source, where the source
    is a product's place, or None for every product but the target.
    """

    tariff: Floats
    credibility: Floats
    profiles: dict[tuple[str, int | None], Floats]
    fit_warnings: dict[str, list[tuple[str, ...]]] = field(default_factory=dict)


def predict_held_out(
    history: History, fold: Ints, kinds: Sequence[type[RiskModel]], options: FitOptions
) -> HeldOut:
    """For each fold from 0 up, fit on all other customers and predict that fold's."""

    def blank() -> Floats:
        return np.full(history.claims.shape, np.nan)

    sources = [None, *range(len(history.products))]
    found = HeldOut(blank(), blank(), {(k.name, s): blank() for k in kinds for s in sources})
    folds = int(fold.max()) + 1
    quiet = replace(options, progress=no_progress)
    for number in range(folds):
        options.progress("Fitting and scoring folds", number, folds)
        _predict_fold(history, fold == number, kinds, quiet, found)
    return found


def _predict_fold(
    history: History,
    tested: np.ndarray,
    kinds: Sequence[type[RiskModel]],
    options: FitOptions,
    found: HeldOut,
) -> None:
    train = history.take(~tested)
    # Without a training claim, a product has no tariff level to be judged against.
    usable = np.flatnonzero(train.claims.any(axis=1))
    if not len(usable):
        return
    layout = Layout(tuple(history.products[k] for k in usable), tuple(usable.tolist()))
    train, test = layout(train), layout(history.take(tested))
    cells = np.ix_(usable, np.flatnonzero(tested))

    linear = Credibility.fit(train, options)
    assert isinstance(linear.parameters, Credibility)
    found.tariff[cells] = (train.claims.sum(axis=1) / train.expected.sum(axis=1))[:, None]
    found.credibility[cells] = linear.parameters.own_credibility(test.expected)

    alone = np.eye(len(usable), dtype=bool)[:, :, None]
    mixes = [single(len(usable), k) for k in range(len(usable))]
    for kind in kinds:
        fit = linear if kind is Credibility else kind.fit(train, options)
        found.fit_warnings.setdefault(kind.name, []).append(fit.warnings)
        posterior = fit.parameters.posterior
        for source in range(len(history.products)):
            visible = (usable == source)[:, None]
            found.profiles[kind.name, source][cells] = posterior(test.only(visible), mixes).mean
        found.profiles[kind.name, None][cells] = [
            posterior(test.only(~hidden), [mix]).mean[0]
            for hidden, mix in zip(alone, mixes, strict=True)
        ]
