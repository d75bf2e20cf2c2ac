"""From held-out predictions to gains, bins and Lorenz curves."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints, ratio
from credsell_cli.core.parallel import thread_map
from credsell_cli.core.validation import (
    DECIMALS,
    LorenzCurve,
    Statistic,
    bin_figures,
    deviance_gain,
    mean_statistic,
    poisson_deviance,
    ratio_limits,
)
from credsell_cli.crosssell.backtest_result import (
    ALL_SOURCES,
    Comparison,
    GainEstimate,
    PeriodGain,
    SourceGain,
)
from credsell_cli.crosssell.bins import bin_edges
from credsell_cli.crosssell.held_out import Evidence, Predictions, Seen
from credsell_cli.crosssell.refitting import FoldFit, refit_influence

FEWEST_ADDERS = 30
FEWEST_ADDERS_CLAIMS = 10
"""A target's adders are tested if they are so many, and so many claims are expected of them."""
LORENZ_SHARES = np.arange(51) / 50

ByTarget = Mapping[int, Predictions]


def testable(targets: ByTarget) -> dict[int, Predictions]:
    """The targets in which the tariff leaves some error to remove."""
    return {
        k: each
        for k, each in targets.items()
        if len(each) > 1 and _deviance(each, each.level).sum() > 1e-9 * each.claims.sum()
    }


def holders_of(targets: ByTarget) -> dict[int, Predictions]:
    """Those who held the target before the test period."""
    return testable({k: each.take(each.held[k]) for k, each in targets.items()})


def adders_of(targets: ByTarget) -> dict[int, Predictions]:
    """Those who first held the target in the test period, where there are enough."""
    adders = testable({k: each.take(~each.held[k]) for k, each in targets.items()})
    return {
        k: each
        for k, each in adders.items()
        if len(each) >= FEWEST_ADDERS and (each.expected * each.level).sum() >= FEWEST_ADDERS_CLAIMS
    }


def _deviance(found: Predictions, profile: Floats) -> Floats:
    return poisson_deviance(found.claims, found.expected * profile)


@dataclass(frozen=True)
class _TargetFigures:
    """One model's figures for one target. `gain` and `lorenz` are from all sources."""

    gain: Statistic
    rows: list[SourceGain]
    deciles: list[pl.DataFrame]
    lorenz: pl.DataFrame


@dataclass(frozen=True)
class Evaluation:
    """How predictions are judged. `unit` numbers each customer's household, or the customer."""

    products: tuple[str, ...]
    models: Sequence[str]
    unit: Ints
    folds: int
    bins: int

    @property
    def all_sources(self) -> str:
        name = ALL_SOURCES
        while name in self.products:
            name += "*"
        return name

    def as_prospects(self, targets: ByTarget, fits: Sequence[FoldFit] = ()) -> Comparison:
        """With the target hidden: from all other products, and from each alone."""
        places = range(len(self.products))
        return self._compare(
            targets, lambda k: [Seen.OTHER_PRODUCTS, *(each for each in places if each != k)], fits
        )

    def as_holders(self, targets: ByTarget, fits: Sequence[FoldFit] = ()) -> Comparison:
        """From the whole history, and from that of the target alone."""
        several = len(self.products) > 1
        return self._compare(
            targets, lambda k: [Seen.EVERYTHING, k] if several else [Seen.EVERYTHING], fits
        )

    def as_adders(self, targets: ByTarget) -> Comparison:
        return self._compare(targets, lambda _: [Seen.EVERYTHING])

    def household_gains(self, holders: ByTarget) -> dict[str, GainEstimate]:
        """The mean gain with the household's history less that without, by model."""
        scored = {key for each in holders.values() for key in each.profiles}
        return {
            model: GainEstimate.of(
                self._mean_gain(holders, model, Seen.EVERYTHING)
                - self._mean_gain(holders, model, Seen.WITHOUT_HOUSEHOLD)
            )
            for model in self.models
            if (model, Seen.WITHOUT_HOUSEHOLD) in scored
        }

    def by_period(
        self, targets: ByTarget, model: str, evidence: Evidence, periods: Mapping[int, str]
    ) -> list[PeriodGain]:
        rows = []
        for place, name in periods.items():
            if then := testable({k: v.take(v.period == place) for k, v in targets.items()}):
                gain = self._mean_gain(then, model, evidence).with_interval
                rows.append(PeriodGain(name, *gain, _balance([*then.values()], model, evidence)))
        return rows

    def _gain(self, found: Predictions, model: str, evidence: Evidence) -> Statistic:
        deviances = _deviance(found, found.profiles[model, evidence]), _deviance(found, found.level)
        return deviance_gain(*deviances, self.unit[found.customer], int(self.unit.max()) + 1)

    def _mean_gain(self, targets: ByTarget, model: str, evidence: Evidence) -> Statistic:
        return mean_statistic([self._gain(each, model, evidence) for each in targets.values()])

    def _compare(
        self,
        targets: ByTarget,
        sources: Callable[[int], list[Evidence]],
        fits: Sequence[FoldFit] = (),
    ) -> Comparison:
        """`sources` gives the evidence to try for a target, with all sources first.

        With the `fits` behind the predictions, the mean gains' intervals allow for refitting.
        """
        if not targets:
            nothing = pl.DataFrame()
            return Comparison(
                [], nothing, {}, self.models[0], None, self.all_sources, lorenz=nothing
            )
        pairs = [(k, model) for k in targets for model in self.models]
        found = thread_map(lambda p: self._target(targets[p[0]], *p, sources(p[0])), pairs)
        means = {}
        for place, model in enumerate(self.models):
            mean = mean_statistic([each.gain for each in found[place :: len(self.models)]])
            own = [fit for fit in fits if fit.model == model]
            refitting = refit_influence(own, [*targets], self.folds)
            means[model] = Statistic(mean.value, np.append(mean.influence, refitting))
        best, *others = sorted(means, key=lambda model: -means[model].value)
        deciles = pl.concat(table for each in found for table in each.deciles)
        return Comparison(
            gains=[row for each in found for row in each.rows],
            deciles=deciles.with_columns(pl.col(pl.Float64).round_sig_figs(DECIMALS)),
            mean_gains={model: GainEstimate.of(gain) for model, gain in means.items()},
            best_model=best,
            lead=GainEstimate.of(means[best] - means[others[0]]) if others else None,
            all_sources=self.all_sources,
            lorenz=pl.concat(each.lorenz for each in found),
        )

    def _target(
        self, found: Predictions, k: int, model: str, sources: Sequence[Evidence]
    ) -> _TargetFigures:
        product, unit = self.products[k], self.unit[found.customer]
        gains = [self._gain(found, model, evidence) for evidence in sources]
        customers, rows, deciles, curves = found.customers(), [], [], []
        for evidence, gain in zip(sources, gains, strict=True):
            if isinstance(evidence, int):
                source, seen = self.products[evidence], found.held[[evidence]]
            else:
                hidden = [k] if evidence is Seen.OTHER_PRODUCTS else []
                source, seen = self.all_sources, np.delete(found.held, hidden, axis=0)
            profile = found.profiles[model, evidence]
            # Folds differ in level, and that must not decide the order.
            relativity = (profile / found.level).round(12)
            curve = LorenzCurve.of(relativity, found.claims, found.expected * found.level)
            rows.append(
                SourceGain(
                    model,
                    product,
                    source,
                    customers,
                    found.customers(seen.sum(axis=0) > 0),
                    *gain.with_interval,
                    (gain - gains[0]).interval[0] > 1e-9,
                    *curve.gini(unit, 0).with_interval,
                    _balance([found], model, evidence),
                )
            )
            labels = {"model": model, "source": source, "product": product}
            deciles.append(
                pl.DataFrame(labels | self._bins(found, model, evidence), nan_to_null=True)
            )
            curves.append(curve)
        claims_share = curves[0].at(LORENZ_SHARES).round(DECIMALS)
        points = {"expected_share": LORENZ_SHARES, "claims_share": claims_share}
        lorenz = pl.DataFrame({"model": model, "product": product, **points})
        return _TargetFigures(gains[0], rows, deciles, lorenz)

    def _bins(self, found: Predictions, model: str, evidence: Evidence) -> dict[str, Floats | Ints]:
        profile = found.profiles[model, evidence].round(12)
        order, edges = np.argsort(profile, kind="stable"), bin_edges(len(found), self.bins)
        claims, expected, trust = (
            v[order] for v in (found.claims, found.expected, found.credibility)
        )
        unit = self.unit[found.customer[order]]
        figures = bin_figures(profile[order], claims, expected, unit, edges)
        weighted, weight = np.add.reduceat([trust * claims / expected, trust], edges[:-1], axis=1)
        plain = figures["observed_ratio"]
        figures["observed_weighted"] = np.where(weight > 0, ratio(weighted, weight), plain)
        if found.costs:
            costs = {name: values[order] for name, values in found.costs.items()}
            figures |= _cost_bins(found.cost_profiles[model, evidence][order], costs, unit, edges)
        return figures


def _cost_bins(
    profile: Floats, costs: Mapping[str, Floats], unit: Ints, edges: Ints
) -> dict[str, Floats]:
    """Predicted against observed cost in each bin; NaN if a fit saw no cost of the product."""
    observed, tariff = costs["observed"], costs["tariff"]
    cost, expected, predicted = np.add.reduceat(
        [observed, tariff, profile * tariff], edges[:-1], axis=1
    )
    low = high = np.full(len(cost), np.nan)
    if known := tariff.all() and costs["mean_claim"].all():
        # In mean claims, a bin's cost varies at least as much as a count.
        scale = costs["mean_claim"].mean()
        low, high = ratio_limits(observed / scale, tariff / scale, edges, unit)
    expected = expected if known else low
    return {
        "cost": cost,
        "expected_cost": expected,
        "predicted_cost_ratio": predicted / expected,
        "observed_cost_ratio": cost / expected,
        "observed_cost_low": low,
        "observed_cost_high": high,
    }


def _balance(targets: Sequence[Predictions], model: str, evidence: Evidence) -> float:
    """Claims over what the scores predicted."""
    predicted = sum((each.expected * each.profiles[model, evidence]).sum() for each in targets)
    return round(float(sum(each.claims.sum() for each in targets) / predicted), DECIMALS)
