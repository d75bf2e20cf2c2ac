"""Correction factors: what a given claims record does to a customer's expected claims."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.errors import UsageError, counted, listed
from credsell_cli.crosssell.covers import Covers, cover_masks, cover_mix, product_mask
from credsell_cli.crosssell.scenarios import JointEvent, Scenario, joint_events, standard_scenarios
from credsell_cli.panel.history import History
from credsell_cli.risk.parameters import Parameters, load_parameters
from credsell_cli.risk.protocol import Posterior, RiskModel
from credsell_cli.tables.model_files import ModelSource

MOST_YEARS = 100
MOST_EXPECTED = 1e6
PEOPLE = ("policyholder", "new_member")


@dataclass(frozen=True)
class WhatIf:
    """Correction factors and their standard errors, both (people, targets, scenarios, years).

    The people are the policyholder and a new member of their household, and the years count
    from 1. A factor multiplies the tariff: it is the risk profile that scoring would give.
    `collective` is each target's factor with no history at all.
    """

    model: RiskModel
    yearly: Floats
    held: Flags
    targets: tuple[str, ...]
    scenarios: tuple[Scenario, ...]
    joint: tuple[JointEvent, ...]
    collective: Floats
    factors: Floats
    errors: Floats
    warnings: tuple[str, ...] = ()

    @property
    def years(self) -> int:
        return self.factors.shape[-1]

    @property
    def informs_household(self) -> bool:
        """Whether the policyholder's record says anything about a new member."""
        return not np.allclose(self.factors[1], self.collective[:, None, None], rtol=1e-9)

    @property
    def table(self) -> pl.DataFrame:
        """One row per person, target, scenario and year."""
        person, target, scenario, year = np.indices(self.factors.shape).reshape(4, -1)
        return pl.DataFrame(
            {
                "person": pl.Series(PEOPLE).gather(person),
                "product": pl.Series(self.targets).gather(target),
                "scenario": pl.Series([case.name for case in self.scenarios]).gather(scenario),
                "years": year + 1,
                "correction_factor": self.factors.ravel(),
                "correction_factor_se": self.errors.ravel(),
            }
        )

    def facts(self) -> dict[str, Any]:
        products = self.model.products
        return {
            "model": self.model.name,
            "years": self.years,
            "expected": dict(zip(products, self.yearly * self.held, strict=True)),
            "collective": dict(zip(self.targets, self.collective, strict=True)),
            "scenarios": {
                case.name: {product: case.claims.count(product) for product in products}
                for case in self.scenarios
            },
            "corrections": self.table.to_dicts(),
        }


def what_if(
    params: ModelSource,
    *,
    expected: Mapping[str, float] | float | None = None,
    years: int = 10,
    targets: Sequence[str] | None = None,
    sources: Sequence[str] | None = None,
    covers: Covers | None = None,
    joint: Covers | None = None,
    claims: Sequence[Sequence[str] | str] = (),
) -> WhatIf:
    """Tabulate correction factors after no claim, one claim, and joint or separate claims.

    `expected` gives a year's expected claims, by product or for all; the default is the fitted
    book's mean. The policyholder holds `sources` (default: everything). `joint` names the
    products whose one event stands for claims in others, as in {"both": "tpl+md"}. `claims` adds
    records of your own, each listing a product once per claim.
    """
    if isinstance(years, bool) or not isinstance(years, int) or not 1 <= years <= MOST_YEARS:
        raise UsageError(f"--years must be a whole number from 1 to {MOST_YEARS}, not {years}.")
    parameters = load_parameters(params)
    products = parameters.model.products
    yearly = _yearly(parameters, expected)
    held = product_mask(sources or products, products, "--from")
    masks = cover_masks(covers, products)
    wanted = list(dict.fromkeys([*(targets or ()), *masks] if targets else [*masks, *products]))
    product_mask([name for name in wanted if name not in masks], products, "--target")
    holdings = [products[k] for k in np.flatnonzero(held)]
    events = joint_events(joint, products, holdings)
    scenarios = standard_scenarios(products, holdings, events, claims)
    parts = {name: masks.get(name, np.array(products) == name) for name in wanted}
    return corrections(parameters.model, yearly, years, held, parts, scenarios, events)


def standard_corrections(model: RiskModel, yearly: Floats, years: int = 10) -> WhatIf:
    """The tables for a holder of every product, who expects `yearly` claims in each."""
    return what_if(Parameters(model, mean_expected=yearly), years=years)


def corrections(
    model: RiskModel,
    yearly: Floats,
    years: int,
    held: Flags,
    targets: Mapping[str, Flags],
    scenarios: Sequence[Scenario],
    joint: Sequence[JointEvent],
) -> WhatIf:
    """Score one household of two for each scenario and year."""
    counts = np.array([[case.claims.count(name) for case in scenarios] for name in model.products])
    shape = (len(model.products), len(PEOPLE), len(scenarios), years)
    claims, expected = np.zeros(shape), np.zeros(shape)
    claims[:, 0] = counts[:, :, None]
    expected[:, 0] = (yearly * held)[:, None, None] * np.arange(1, years + 1)
    history = History(
        model.products,
        claims.reshape(len(yearly), -1),
        expected.reshape(len(yearly), -1),
        households=np.tile(np.arange(len(scenarios) * years), len(PEOPLE)),
    )
    mixes = [cover_mix(parts, yearly, history.expected) for parts in targets.values()]
    posterior = model.posterior(history, mixes)

    def arranged(values: Floats) -> Floats:
        return values.reshape(len(targets), *shape[1:]).swapaxes(0, 1)

    return WhatIf(
        model=model,
        yearly=yearly,
        held=held,
        targets=tuple(targets),
        scenarios=tuple(scenarios),
        joint=tuple(joint),
        collective=np.array([model.collective @ mix[:, -1] for mix in mixes]),
        factors=arranged(posterior.mean),
        errors=arranged(np.sqrt(posterior.variance)),
        warnings=_floor_warning(posterior),
    )


def _floor_warning(posterior: Posterior) -> tuple[str, ...]:
    if posterior.floored is None or not posterior.floored.any():
        return ()
    factors = counted(int(posterior.floored.sum()), "factor")
    return (f"The linear estimate of {factors} fell to near zero or below, and was floored.",)


def _yearly(parameters: Parameters, expected: Mapping[str, float] | float | None) -> Floats:
    """A year's expected claims in each product: as given, or else the fitted book's mean."""
    products = parameters.model.products
    given = {} if expected is None else expected
    if not isinstance(given, Mapping):
        given = dict.fromkeys(products, given)
    product_mask(given, products, "--expected")
    for product, value in given.items():
        if not (math.isfinite(value) and 0 < value <= MOST_EXPECTED):
            raise UsageError(
                f"--expected {product}={value:g}: give a number above 0 and up to "
                f"{MOST_EXPECTED:,.0f}. For a product that is not held, see --from."
            )
    means = parameters.mean_expected
    rates = {**({} if means is None else dict(zip(products, means, strict=True))), **given}
    if missing := [product for product in products if product not in rates]:
        raise UsageError(
            f"The parameters do not say how many claims a year to expect in {listed(missing)}.\n"
            f"Give --expected {missing[0]}=0.1 and so on, or --expected 0.1 for every product."
        )
    return np.array([rates[product] for product in products], dtype=np.float64)
