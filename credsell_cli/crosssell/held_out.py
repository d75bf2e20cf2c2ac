"""Predictions for customers whom the fit did not see, of the same periods or of a later one."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import partial
from typing import Any, Self

import numpy as np

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import DataError
from credsell_cli.core.parallel import thread_stream
from credsell_cli.core.progress import no_progress
from credsell_cli.core.validation import poisson_deviance
from credsell_cli.crosssell.refitting import FoldFit, common_customers
from credsell_cli.panel.history import History
from credsell_cli.panel.layout import Layout
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.claim_sizes import ClaimSizes, fit_claim_sizes
from credsell_cli.risk.credibility import Credibility
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import Fit, RiskModel, prospect_profiles, single


class Seen(Enum):
    """The history that a score may use, where that is more than one product's."""

    OTHER_PRODUCTS = auto()
    EVERYTHING = auto()
    WITHOUT_HOUSEHOLD = auto()


Evidence = Seen | int
"""An integer is the place of the one product that is seen."""


@dataclass(frozen=True)
class Predictions:
    """One target's held-out holders, with an entry for each customer and test period.

    `level` is the training customers' claims over expected, and `credibility` the weight of a
    customer's own record. `held` is (products, entries): what there is a history of. `profiles`
    has the scores by model and evidence. With cost, so has `cost_profiles`, and `costs` has the
    "observed" cost, the "tariff"'s and the training customers' "mean_claim".
    """

    customer: Ints
    period: Ints
    claims: Floats
    expected: Floats
    level: Floats
    credibility: Floats
    held: Flags
    profiles: Mapping[tuple[str, Evidence], Floats]
    cost_profiles: Mapping[tuple[str, Evidence], Floats]
    costs: Mapping[str, Floats]

    def __len__(self) -> int:
        return len(self.customer)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the entries, in order of customer."""

        def join(values: Sequence[Any]) -> Any:
            if isinstance(values[0], Mapping):
                return {key: join([each[key] for each in values]) for key in values[0]}
            return np.concatenate(values, axis=-1)

        whole = cls(**join([vars(part) for part in parts]))
        return whole.take(np.argsort(whole.customer, kind="stable"))

    def take(self, chosen: Flags | Ints) -> Self:
        def pick(values: Any) -> Any:
            if isinstance(values, Mapping):
                return {key: pick(each) for key, each in values.items()}
            return values[..., chosen]

        return type(self)(**pick(vars(self)))

    def customers(self, among: Flags | slice = slice(None)) -> int:
        """How many different customers the entries, or some of them, are of."""
        return int(np.count_nonzero(np.bincount(self.customer[among])))


@dataclass(frozen=True)
class HeldOut:
    """The predictions by the target's place, and the fits behind them.

    `refusals` says why a fit on earlier periods could not be made.
    """

    targets: Mapping[int, Predictions]
    fits: Sequence[FoldFit] = ()
    refusals: tuple[str, ...] = ()

    @classmethod
    def joined(cls, folds: Sequence[Self]) -> Self:
        targets = sorted({k for fold in folds for k in fold.targets})
        return cls(
            {
                k: Predictions.joined([f.targets[k] for f in folds if k in f.targets])
                for k in targets
            },
            [fit for fold in folds for fit in fold.fits],
            tuple(refusal for fold in folds for refusal in fold.refusals),
        )


@dataclass(frozen=True)
class _Split:
    """Fit on the `known` history of all but the `tested`, and predict the `outcome` of those.

    `period` is the test period's place, or None where the outcome is the known history itself.
    `common` marks those on whom the folds' fits are compared, if they are.
    """

    known: History
    outcome: History
    fold: int
    tested: Flags
    period: int | None = None
    common: Flags | None = None


def predict_held_out(
    history: History,
    unit: Ints,
    fold: Ints,
    targets: Sequence[int],
    test_periods: Sequence[int],
    kinds: Sequence[type[RiskModel]],
    options: FitOptions,
) -> tuple[HeldOut, HeldOut]:
    """The same-period and the forward predictions of each fold from 0 up, fitted on the rest."""
    folds, same_period = int(fold.max()) + 1, len(history.products) > 1
    common = common_customers(unit) if folds > 1 else None

    def splits() -> Iterator[_Split]:
        for number in range(folds * same_period):
            yield _Split(history, history, number, fold == number)
        for period in test_periods:
            known, outcome = history.during(range(period)), history.during([period])
            for number in range(folds):
                yield _Split(known, outcome, number, fold == number, period, common)

    count = folds * (same_period + len(test_periods))
    quiet = replace(options, progress=no_progress, standard_errors=False)
    predict = partial(_predict, targets, kinds, quiet)
    # A lone fold stays out of the pool, so that its fit can use the threads.
    pending = map(predict, splits()) if count == 1 else thread_stream(predict, splits())
    done: list[HeldOut] = []
    options.progress("Fitting and scoring folds", 0, count)
    for found in pending:
        done.append(found)
        options.progress("Fitting and scoring folds", len(done), count)
    first_forward = folds * same_period
    return HeldOut.joined(done[:first_forward]), HeldOut.joined(done[first_forward:])


def _predict(
    targets: Sequence[int], kinds: Sequence[type[RiskModel]], options: FitOptions, split: _Split
) -> HeldOut:
    try:
        return _predict_fold(targets, kinds, options, split)
    except DataError as error:
        if split.period is None:
            raise
        return HeldOut({}, refusals=(str(error).splitlines()[0],))


def _predict_fold(
    targets: Sequence[int], kinds: Sequence[type[RiskModel]], options: FitOptions, split: _Split
) -> HeldOut:
    known, outcome, forward = split.known, split.outcome, split.period is not None
    held = known.expected > 0
    present = held.any(axis=0)
    train, customers = known.take(~split.tested & present), np.flatnonzero(split.tested & present)
    # Without a training claim, a product has no tariff level to be judged against.
    usable = np.flatnonzero(train.claims.any(axis=1)).tolist()
    holders = outcome.expected[:, customers] > 0
    places = {k: usable.index(k) for k in targets if k in usable and holders[k].any()}
    if not places:
        return HeldOut({})
    layout = Layout(tuple(known.products[k] for k in usable), tuple(usable))
    train, test = layout(train), layout(known.take(customers))
    level = train.claims.sum(axis=1) / train.expected.sum(axis=1)

    linear = Credibility.fit(train, options)
    assert isinstance(linear.parameters, Credibility)
    fits = {k.name: linear if k is Credibility else k.fit(train, options) for k in kinds}
    sources = np.arange(len(known.products))[:, None] == usable
    profiles = {
        (name, evidence): scores
        for name, fit in fits.items()
        for evidence, scores in _scores(fit.parameters, test, [*places.values()], sources, forward)
    }
    credibility = linear.parameters.own_credibility(outcome.expected[:, customers][usable])
    sizes = {
        n: fit_claim_sizes(f.parameters, InMemory(train)) for n, f in fits.items() if options.cost
    }
    # The tariff's cost rests on the mean claim alone, which is the same for every model.
    costs = _costs(sizes[kinds[0].name].sizes, layout(outcome.take(customers))) if sizes else {}

    def predictions(row: int, k: int) -> Predictions:
        who, place = customers[holders[k]], places[k]
        own = {key: scores[row, holders[k]] for key, scores in profiles.items()}
        return Predictions(
            customer=who,
            period=np.full(len(who), split.period or 0),
            claims=outcome.claims[k, who],
            expected=outcome.expected[k, who],
            level=np.full(len(who), level[place]),
            credibility=credibility[place, holders[k]],
            held=held[:, who],
            profiles=own,
            cost_profiles={
                key: sizes[key[0]].sizes.cost_profile(place, own[key]) for key in own if sizes
            },
            costs={name: values[place, holders[k]] for name, values in costs.items()},
        )

    def fold_fit(name: str, fit: Fit) -> FoldFit:
        warnings = fit.warnings + (sizes[name].warnings if sizes else ())
        deviances = _common_deviances(fit.parameters, split, layout, places, level)
        return FoldFit(name, split.fold, warnings, fit.shocks.separate, deviances)

    return HeldOut(
        {k: predictions(row, k) for row, k in enumerate(places)},
        [fold_fit(name, fit) for name, fit in fits.items()],
    )


def _common_deviances(
    model: RiskModel, split: _Split, layout: Layout, places: Mapping[int, int], level: Floats
) -> dict[tuple[int, int], Floats]:
    """As in `FoldFit`. `places` has each target's place among the model's products."""
    if split.common is None or split.period is None:
        return {}
    common = np.flatnonzero(split.common & split.known.expected.any(axis=0))
    if not len(common):
        return {}
    known = _for_scoring(model, layout(split.known.take(common)))
    if len(split.known.products) > 1:
        profiles = _from_other_products(model, known, [*places.values()])
    else:
        profiles = model.posterior(known, [single(1, 0)]).mean
    found = {}
    for (k, place), profile in zip(places.items(), profiles, strict=True):
        claims, expected = split.outcome.claims[k, common], split.outcome.expected[k, common]
        sums = [poisson_deviance(claims, expected * each).sum() for each in (profile, level[place])]
        found[split.period, k] = np.array(sums)
    return found


def _costs(sizes: ClaimSizes, outcome: History) -> dict[str, Floats]:
    observed, tariff = sizes.costs(outcome)
    mean_claim = np.broadcast_to(sizes.mean_claim[:, None], tariff.shape)
    return {"observed": observed, "tariff": tariff, "mean_claim": mean_claim}


def _for_scoring(model: RiskModel, history: History) -> History:
    """Without the rows that the model does not read, which would be copied with every change."""
    return history if model.needs_rows else replace(history, rows=None)


def _from_other_products(model: RiskModel, history: History, targets: Sequence[int]) -> Floats:
    return np.array([prospect_profiles(model, history, k) for k in targets])


def _scores(
    model: RiskModel, test: History, targets: Sequence[int], sources: Flags, forward: bool
) -> Iterator[tuple[Evidence, Floats]]:
    """Profiles (targets, customers) from each kind of evidence.

    `sources` has a row for each of the book's products, which marks it among the model's.
    """
    test = _for_scoring(model, test)
    mixes = [single(len(test.products), k) for k in targets]
    if len(sources) > 1:
        yield Seen.OTHER_PRODUCTS, _from_other_products(model, test, targets)
        for source, visible in enumerate(sources):
            yield source, model.posterior(test.only(visible[:, None]), mixes).mean
    if forward:
        yield Seen.EVERYTHING, model.posterior(test, mixes).mean
        if model.uses_households and test.households is not None:
            alone = replace(test, households=None)
            yield Seen.WITHOUT_HOUSEHOLD, model.posterior(alone, mixes).mean
