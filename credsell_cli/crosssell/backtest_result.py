"""What a backtest found, and the advice that follows from it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from typing import Any, Literal, Self

import polars as pl

from credsell_cli.core.validation import Z95, Statistic

ALL_SOURCES = "all"
NEXT_TO_NOTHING = 0.0005
"""A gain or loss that prints as 0.0%, and is no ground for advice or for a warning."""


@dataclass(frozen=True)
class GainEstimate:
    """A deviance gain over the tariff, with its 95% interval."""

    gain: float
    low: float
    high: float

    @classmethod
    def of(cls, statistic: Statistic) -> Self:
        return cls(*statistic.with_interval)

    @property
    def is_likely(self) -> bool:
        """Whether the gain is more than one standard error above zero."""
        return self.gain > (self.gain - self.low) / Z95


@dataclass(frozen=True)
class SourceGain:
    """How well `source` predicts `product`, over all its held-out holders.

    `actual_over_expected` is their claims over what the scores predicted.
    """

    model: str
    product: str
    source: str
    customers: int
    with_history: int
    gain: float
    low: float
    high: float
    beats_all_sources: bool
    gini: float
    gini_low: float
    gini_high: float
    actual_over_expected: float


@dataclass(frozen=True)
class Comparison:
    """One test of scores against the tariff.

    `mean_gains` averages the targets' gains from all sources, by model. `lead` is the best
    model's mean gain less the runner-up's. `all_sources` is the source name that stands for every
    product that the test lets a score see: "all", unless a product has that name. `lorenz` has
    points on the ordered Lorenz curves from all sources.
    """

    gains: Sequence[SourceGain]
    deciles: pl.DataFrame
    mean_gains: Mapping[str, GainEstimate]
    best_model: str
    lead: GainEstimate | None
    all_sources: str
    lorenz: pl.DataFrame = field(kw_only=True)

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(row.product for row in self.gains))

    @property
    def mean_gain(self) -> float | None:
        """That of the best model; None if nothing could be tested."""
        return self.mean_gains[self.best_model].gain if self.gains else None

    @property
    def has_cost(self) -> bool:
        return "predicted_cost_ratio" in self.deciles

    @property
    def interval(self) -> tuple[float, float] | None:
        mean = self.mean_gains.get(self.best_model)
        return (mean.low, mean.high) if mean else None

    def sources(self, model: str, target: str) -> dict[str, SourceGain]:
        """A target's gains by source, best first; of equals, all sources come first."""
        rows = [row for row in self.gains if (row.model, row.product) == (model, target)]
        return {row.source: row for row in sorted(rows, key=lambda row: -round(row.gain, 9))}

    def trusted_source(self, model: str, target: str) -> str | None:
        """All sources, if that is shown to beat the tariff and no single source to beat it.
        Otherwise the best single source that is shown to beat the tariff, if there is one.
        """
        proven = {name: row for name, row in self.sources(model, target).items() if row.low > 0}
        if self.all_sources in proven:
            better = (name for name, row in proven.items() if row.beats_all_sources)
            return next(better, self.all_sources)
        return next(iter(proven), None)

    def facts(self) -> dict[str, Any]:
        return {
            "mean_gain": self.mean_gain,
            "interval": self.interval and list(self.interval),
            "best_model": self.best_model,
            "lead": self.lead and asdict(self.lead),
            "models": {
                model: {
                    "mean_gain": mean.gain,
                    "interval": [mean.low, mean.high],
                    "trusted_source": {t: self.trusted_source(model, t) for t in self.targets},
                }
                for model, mean in self.mean_gains.items()
            },
            "gains": [asdict(row) for row in self.gains],
            "deciles": self.deciles.to_dicts(),
            "lorenz": self.lorenz.to_dicts(),
        }


@dataclass(frozen=True)
class PeriodGain:
    """The best model in one test period, over the targets that could be tested in it."""

    period: str
    gain: float
    low: float
    high: float
    actual_over_expected: float


@dataclass(frozen=True)
class ForwardTest(Comparison):
    """The test on later periods: of `prospects`, or in a book of one product, of `holders`.

    `holders` are scored on their own history too, and `adders` took the target up in the test
    period. `household_gains` is what the rest of a household adds to the holders' mean gain, by
    model. `notes` tell what was left out of the test or repaired in it.
    """

    tested: Literal["prospects", "holders"]
    test_periods: tuple[str, ...]
    by_period: Sequence[PeriodGain]
    holders: Comparison | None
    adders: Comparison | None
    household_gains: Mapping[str, GainEstimate]
    notes: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        return {
            "test_periods": list(self.test_periods),
            "tested": self.tested,
            **super().facts(),
            "by_period": [asdict(row) for row in self.by_period],
            "holders": self.holders and self.holders.facts(),
            "adders": self.adders and self.adders.facts(),
            "household_gains": {m: asdict(gain) for m, gain in self.household_gains.items()},
            "notes": list(self.notes),
        }


@dataclass(frozen=True)
class BacktestResult(Comparison):
    """The same-period test, which is empty for a book of one product, and the `forward` one.

    Where there is no forward test, `why_no_forward` gives the reason.
    """

    customers: int
    folds: int | None
    holdout: float | None
    seed: int
    min_gain: float | None
    warnings: tuple[str, ...]
    forward: ForwardTest | None
    why_no_forward: str | None
    min_forward_gain: float | None
    fits: int
    fits_separating_shocks: int

    @property
    def headline(self) -> Comparison:
        """The test to act on."""
        return self.forward or self

    @property
    def failures(self) -> list[str]:
        """A sentence for each gate that is not passed."""
        gates = [
            ("--min-gain", "mean gain", self.mean_gain, self.min_gain, "there is only one product"),
            (
                "--min-forward-gain",
                "mean forward gain",
                self.forward.mean_gain if self.forward else None,
                self.min_forward_gain,
                self.why_no_forward,
            ),
        ]
        return [
            f"{flag}: there is no {name} to check, because {reason}."
            if gain is None
            else f"{flag}: the {name} is {gain:.4f}, below {least:g}."
            for flag, name, gain, least, reason in gates
            if least is not None and (gain is None or gain < least)
        ]

    @property
    def passed(self) -> bool:
        return not self.failures

    def trusted_source(self, model: str, target: str) -> str | None:
        """The same-period test's choice, unless it does worse than the tariff on later periods."""
        source = super().trusted_source(model, target)
        later = self.forward.sources(model, target) if self.forward else {}
        return None if source in later and later[source].gain < 0 else source

    def advised_source(self, target: str) -> str | None:
        """What to score a target from with the headline's best model; None for the tariff.

        The forward test decides. It has fewer claims, so where its mean gain is more than a
        standard error above zero, the same-period choice stands unless a better one is shown.
        """
        model = self.headline.best_model
        earlier = self.trusted_source(model, target)
        if self.forward is None:
            return earlier
        gains = self.forward.sources(model, target)
        earlier, later = (
            None if source in gains and gains[source].gain < NEXT_TO_NOTHING else source
            for source in (earlier, self.forward.trusted_source(model, target))
        )
        if earlier is None or not self.forward.mean_gains[model].is_likely:
            return later
        if later is None:
            return earlier
        beaten = gains[later].beats_all_sources
        return earlier if earlier == self.all_sources and not beaten else later

    @property
    def advice(self) -> dict[str, str | None]:
        """The `advised_source` of every target that either test could judge."""
        targets = sorted({*self.targets, *self.headline.targets})
        return {target: self.advised_source(target) for target in targets}

    def facts(self) -> dict[str, Any]:
        return {
            "forward": self.forward and self.forward.facts(),
            "why_no_forward": self.why_no_forward,
            "advice": {"model": self.headline.best_model, "sources": self.advice},
            **super().facts(),
            "customers": self.customers,
            "folds": self.folds,
            "holdout": self.holdout,
            "fits": self.fits,
            "fits_separating_shocks": self.fits_separating_shocks,
            "seed": self.seed,
            "min_gain": self.min_gain,
            "min_forward_gain": self.min_forward_gain,
            "passed": self.passed,
        }
