"""A seeded book of policies and claims that follows the pseudodeductible model."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any, NamedTuple, cast

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Ints
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import DEFAULT_SEED, check_choice, check_seed
from credsell_cli.pseudodeductible.model.book import Spells
from credsell_cli.pseudodeductible.model.parameters import Burr, Draws, ThresholdForm
from credsell_cli.pseudodeductible.model.simulation import simulate_claims
from credsell_cli.pseudodeductible.options import (
    DEFAULT_THRESHOLD,
    THRESHOLDS,
    LossSimulationOptions,
    Threshold,
)
from credsell_cli.tables.documents import plain

MEDIAN_LOSS, TAIL, SHAPE = 456.0, 1.0, 1.2
DEDUCTIBLES = (250.0, 500.0, 1000.0, 2000.0)
DEDUCTIBLE_SHARES = (0.25, 0.45, 0.22, 0.08)
TYPICAL_DEDUCTIBLE = 500.0
MEDIAN_STEP, STEP_VOLATILITY = 1.5, 0.4
FIRST_YEAR = 2015


class TrueTypes(NamedTuple):
    """A value for each type. An additive factor is this many typical deductibles."""

    shares: Sequence[float]
    loss_rates: Sequence[float]
    factors: Sequence[float]


# Chosen to resemble the book of Braun, Fader, Bradlow and Kunreuther: about 60% of households
# file nothing in six years.
FOUR_TYPES = TrueTypes((0.35, 0.30, 0.20, 0.15), (0.25, 0.35, 0.50, 0.60), (0.0, 1.3, 4.0, 12.0))


@dataclass(frozen=True)
class SimulatedLosses:
    """`truth` has each household's type, loss rate and final pseudodeductible."""

    policies: pl.DataFrame
    claims: pl.DataFrame
    truth: pl.DataFrame
    form: ThresholdForm
    parameters: Draws
    seed: int
    warnings: tuple[str, ...] = ()

    def facts(self) -> dict[str, Any]:
        """The `--json` object, which holds the true parameters."""
        true = self.parameters
        columns = zip(true.share[0], true.rate[0], true.factor[0], strict=True)
        steps = {"median_step": MEDIAN_STEP, "step_volatility": STEP_VOLATILITY}
        return plain(
            {
                **asdict(self.form),
                "households": self.truth.height,
                "spells": self.policies.height,
                "claims": self.claims.height,
                "median_loss": MEDIAN_LOSS,
                "mean_loss_rate": (true.share * true.rate).sum(),
                "mean_factor": (true.share * true.factor).sum(),
                "tail_index": TAIL * SHAPE,
                **(steps if self.form.nonstationary else {}),
                "share_filed_anyway": true.filed_anyway[0],
                "types": [
                    {"type": number, "share": share, "loss_rate": rate, "factor": factor}
                    for number, (share, rate, factor) in enumerate(columns, start=1)
                ],
                "seed": self.seed,
            }
        )


def simulate_losses(
    households: int = LossSimulationOptions.households,
    *,
    years: int = LossSimulationOptions.years,
    threshold: str = DEFAULT_THRESHOLD,
    nonstationary: bool = False,
    switching: float = LossSimulationOptions.switching,
    irregular: float = LossSimulationOptions.irregular,
    size_spread: float = LossSimulationOptions.size_spread,
    share_filed_anyway: float = LossSimulationOptions.share_filed_anyway,
    seed: int = DEFAULT_SEED,
) -> SimulatedLosses:
    """Households 1, 2, ... of four types, with a spell for each run of one deductible.

    Parameters
    ----------
    households, years
        How many households, and for how many years they are observed.
    threshold
        identity, additive or multiplicative.
    nonstationary
        Whether each claim moves the household's threshold.
    switching
        The share who change their deductible once, at a new year.
    irregular
        The share who enter late and leave early, on days of their own.
    size_spread
        The standard deviation of the log of a `size` column, whose mean is 1. At 0 there is none.
    share_filed_anyway
        The share of covered losses that are filed whatever the threshold.
    seed
        The same options and seed give the same book.

    Returns
    -------
    SimulatedLosses
        `policies` and `claims` are ready for `pseudoded_fit`. `truth` has each household's type,
        and `facts()` the true parameters.

    Examples
    --------
    >>> book = credsell.simulate_losses(100, seed=1)
    >>> book.policies.height, book.claims.columns
    (100, ['household_id', 'claim_date', 'loss'])
    """
    options = LossSimulationOptions(
        households, years, switching, irregular, size_spread, share_filed_anyway
    )
    check_seed(seed)
    check_choice("threshold", threshold, THRESHOLDS)
    form = ThresholdForm(cast(Threshold, threshold), nonstationary, share_filed_anyway > 0)
    if nonstationary and threshold == "identity":
        raise UsageError("--nonstationary: the identity threshold has nothing to move.")
    if nonstationary and form.filed_anyway:
        raise UsageError("--share-filed-anyway cannot be combined with --nonstationary.")
    return simulate_types(FOUR_TYPES, form, options, seed)


def simulate_types(
    types: TrueTypes, form: ThresholdForm, options: LossSimulationOptions, seed: int
) -> SimulatedLosses:
    """As `simulate_losses`, with any types."""
    households, size_spread = options.households, options.size_spread
    rng = np.random.default_rng(seed)
    spells = _spells(options, rng)
    if size_spread:
        sizes = rng.lognormal(-(size_spread**2) / 2, size_spread, households)
        spells = replace(spells, size=np.maximum(sizes.round(6), 1e-6)[spells.household])
    parameters = _parameters(types, form, options.share_filed_anyway)
    made = simulate_claims(spells, form, parameters, rng)
    policies = {
        "household_id": spells.household + 1,
        "start_date": _dates(spells.start),
        "end_date": _dates(spells.stop - 1),
        "deductible": spells.deductible.astype(np.int64),
        **({"size": spells.size} if size_spread else {}),
    }
    claims = {
        "household_id": made.claims.household + 1,
        "claim_date": _dates(made.claims.day),
        "loss": np.ceil(made.claims.loss * 100) / 100,
    }
    truth = {
        "household_id": np.arange(households) + 1,
        "type": made.component + 1,
        "loss_rate": np.array(types.loss_rates)[made.component] * spells.latest.size,
        "pseudodeductible": form.pseudodeductible(spells.latest.deductible, made.factor),
    }
    return SimulatedLosses(
        pl.DataFrame(policies), pl.DataFrame(claims), pl.DataFrame(truth), form, parameters, seed
    )


def _parameters(types: TrueTypes, form: ThresholdForm, filed_anyway: float) -> Draws:
    scale = {"identity": 0.0, "additive": TYPICAL_DEDUCTIBLE, "multiplicative": 1.0}
    with np.errstate(divide="ignore"):
        log_factor = np.log(np.array([types.factors]) * scale[form.threshold])
    return Draws(
        np.array([types.shares]),
        np.log([types.loss_rates]),
        log_factor,
        np.full((1, len(types.shares)), np.log(MEDIAN_STEP)),
        np.array([STEP_VOLATILITY]),
        np.array([filed_anyway], dtype=float),
        Burr.with_median(MEDIAN_LOSS, TAIL, SHAPE),
    )


def _spells(options: LossSimulationOptions, rng: np.random.Generator) -> Spells:
    households, years = options.households, options.years
    new_years = (np.arange(years + 1) + FIRST_YEAR - 1970).astype("M8[Y]").astype("M8[D]")
    days = new_years.astype(np.int64)
    own_days = rng.random(households) < options.irregular
    late, early = rng.integers((days[-1] - days[0]) // 3, size=(2, households)) * own_days
    start, stop = days[0] + late, days[-1] - early

    level = rng.choice(len(DEDUCTIBLES), households, p=DEDUCTIBLE_SHARES)
    other = (level + rng.integers(1, len(DEDUCTIBLES), households)) % len(DEDUCTIBLES)
    change = days[rng.integers(1, max(years, 2), households)]
    change = np.where(rng.random(households) < options.switching, change.clip(start, stop), stop)
    halves = Spells(
        np.arange(households).repeat(2),
        np.column_stack([start, change]).ravel(),
        np.column_stack([change, stop]).ravel(),
        np.array(DEDUCTIBLES)[np.column_stack([level, other]).ravel()],
        np.ones(2 * households),
    )
    return halves[halves.stop > halves.start]


def _dates(days: Ints) -> pl.Series:
    return pl.Series(days).cast(pl.Date)
