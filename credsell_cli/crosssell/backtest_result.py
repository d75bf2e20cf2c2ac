"""What a backtest found."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

import polars as pl

ALL_SOURCES = "all"


@dataclass(frozen=True)
class GainEstimate:
    """A deviance gain over the tariff, with its 95% interval."""

    gain: float
    low: float
    high: float


@dataclass(frozen=True)
class SourceGain:
    """How well `source` predicts `product`, over all its held-out holders."""

    model: str
    product: str
    source: str
    customers: int
    with_history: int
    gain: float
    low: float
    high: float
    beats_all_sources: bool


@dataclass(frozen=True)
class BacktestResult:
    """`mean_gains` averages the targets' gains from all sources, by model. `lead` is the best
    model's mean gain less the runner-up's. `all_sources` is the source name that stands for every
    product but the target: "all", unless a product has that name.
    """

    gains: Sequence[SourceGain]
    deciles: pl.DataFrame
    mean_gains: Mapping[str, GainEstimate]
    best_model: str
    lead: GainEstimate | None
    all_sources: str
    customers: int
    folds: int | None
    holdout: float | None
    seed: int
    min_gain: float | None
    warnings: tuple[str, ...]

    @property
    def targets(self) -> list[str]:
        return list(dict.fromkeys(row.product for row in self.gains))

    @property
    def mean_gain(self) -> float:
        return self.mean_gains[self.best_model].gain

    @property
    def passed(self) -> bool:
        return self.min_gain is None or self.mean_gain >= self.min_gain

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
            "customers": self.customers,
            "folds": self.folds,
            "holdout": self.holdout,
            "seed": self.seed,
            "min_gain": self.min_gain,
            "passed": self.passed,
        }
