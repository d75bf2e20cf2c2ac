"""Correction factors: what a given claims record does to a customer's expected claims."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import UsageError, counted, listed
from credsell_cli.core.options import as_list, check_count
from credsell_cli.core.products import AND, BOTH, products_named
from credsell_cli.crosssell.covers import (
    PARAMETERS,
    Covers,
    cover_mix,
    product_mask,
    summands,
    target_masks,
)
from credsell_cli.crosssell.options import YEARS, check_years
from credsell_cli.panel.history import History
from credsell_cli.panel.period_length import MOST_PER_YEAR
from credsell_cli.panel.rows import Rows
from credsell_cli.risk.parameters import Parameters, load_parameters
from credsell_cli.risk.protocol import Posterior, RiskModel
from credsell_cli.tables.model_files import ModelSource

MOST_EXPECTED = 1e6
MOST_ROWS = 10_000_000
PEOPLE = ("policyholder", "new_member")


@dataclass(frozen=True)
class ClaimsRecord:
    """A claims record: `claims` lists a product once for each claim in it."""

    claims: tuple[str, ...]

    @property
    def name(self) -> str:
        counts = Counter(self.claims)
        return " + ".join(f"{n} {product}" for product, n in counts.items()) or "no claim"


@dataclass(frozen=True)
class JointEvent:
    """One event that triggers several guarantees, against a separate claim in each."""

    together: ClaimsRecord
    apart: ClaimsRecord


def joint_events(
    given: Covers | None, products: Sequence[str], held: Sequence[str]
) -> list[JointEvent]:
    """The joint events named by the user, or else those held that `joint_name` would give."""
    if given:
        names = products_named(list(given), products, "--joint", PARAMETERS)
        _record(names, products, held, "--joint")
        records = (_record(parts, products, held, "--joint") for parts in given.values())
        found = dict(zip(names, records, strict=True))
    else:
        named = {name: name.split(AND) for name in held if AND in name}
        if BOTH in held and len(products) == 3:
            named[BOTH] = [name for name in products if name != BOTH]
        found = {
            name: _record(parts, products, held, "--joint")
            for name, parts in named.items()
            if set(parts) <= set(held)
        }
    for name, apart in found.items():
        if name in apart.claims or len(apart.claims) < 2:
            raise UsageError(f"--joint {name}: name two or more other products, as in both=tpl+md.")
    return [JointEvent(ClaimsRecord((name,)), apart) for name, apart in found.items()]


def standard_scenarios(
    products: Sequence[str],
    held: Sequence[str],
    joint: Sequence[JointEvent],
    own: Sequence[Sequence[str] | str],
) -> list[ClaimsRecord]:
    """No claim, one in each product held, each joint event's separate claims, then `own`."""
    scenarios = [
        ClaimsRecord(()),
        *(ClaimsRecord((product,)) for product in held),
        *(event.apart for event in joint),
        *(_record(claims, products, held, "--claims") for claims in own),
    ]
    return list(dict.fromkeys(scenarios))


def _record(
    claims: Sequence[str] | str, products: Sequence[str], held: Sequence[str], flag: str
) -> ClaimsRecord:
    claims = summands(claims, products, flag)
    if absent := sorted(set(claims) - set(held)):
        raise UsageError(f"{flag}: a claim needs cover, and --from leaves out {listed(absent)}.")
    return ClaimsRecord(tuple(sorted(claims, key=products.index)))


@dataclass(frozen=True)
class WhatIf:
    """Correction factors and their standard errors, both (people, targets, scenarios, years).

    The people are the policyholder and a new member of their household, and the years count
    from 1. A factor multiplies the tariff: it is the risk profile that scoring would give.
    `collective` is each target's factor with no history at all. If `periods_per_year` is None,
    the length of a period is not known, and each counts as one of the years.
    """

    model: RiskModel
    yearly: Floats
    held: Flags
    targets: tuple[str, ...]
    scenarios: tuple[ClaimsRecord, ...]
    joint: tuple[JointEvent, ...]
    collective: Floats
    factors: Floats
    errors: Floats
    periods_per_year: int | None
    warnings: tuple[str, ...] = ()

    @property
    def unit(self) -> str:
        return "period" if self.periods_per_year is None else "year"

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
            "periods_per_year": self.periods_per_year,
            "expected": dict(zip(products, (self.yearly * self.held).tolist(), strict=True)),
            "collective": dict(zip(self.targets, self.collective.tolist(), strict=True)),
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
    years: int = YEARS,
    periods_per_year: int | None = None,
    targets: Sequence[str] | None = None,
    sources: Sequence[str] | None = None,
    covers: Covers | None = None,
    joint: Covers | None = None,
    claims: Sequence[Sequence[str] | str] = (),
) -> WhatIf:
    """Tabulate correction factors after no claim, one claim, and joint or separate claims.

    Parameters
    ----------
    params
        The result of `fit_params`, a parameter file's name, or its content.
    expected
        A year's expected claims, by product or for all. The default is the fitted book's mean.
    years
        The most years observed.
    periods_per_year
        How many of the fitted panel's periods make a year, where their labels did not show it.
    targets, sources
        The products to correct, and those that the policyholder holds. Both default to all.
    covers
        Covers of several products to correct too, as in {"TPL": "tpl+both"}.
    joint
        The products whose one event stands for claims in others, as in {"both": "tpl+md"}.
    claims
        Records of your own, each listing a product once for every claim, as in "tpl+tpl".

    Returns
    -------
    WhatIf
        `table` has a correction factor for each person, product, record and year.

    Examples
    --------
    >>> result = credsell.what_if("sample_data/pechon_parameters.json", years=1, targets="tpl")
    >>> result.table["scenario"].unique(maintain_order=True).to_list()
    ['no claim', '1 tpl', '1 md', '1 both', '1 tpl + 1 md']
    """
    check_years(years)
    check_count("periods_per_year", periods_per_year, least=1, most=MOST_PER_YEAR)
    parameters = load_parameters(params)
    if periods_per_year is not None:
        parameters = replace(parameters, periods_per_year=periods_per_year)
    products = parameters.model.products
    yearly = _yearly(parameters, expected)
    held = product_mask(sources or products, products, "--from")
    parts = target_masks(targets, covers, products)
    holdings = [products[k] for k in np.flatnonzero(held)]
    events = joint_events(joint, products, holdings)
    scenarios = standard_scenarios(products, holdings, events, as_list(claims))
    return corrections(parameters, yearly, years, held, parts, scenarios, events)


def corrections(
    parameters: Parameters,
    yearly: Floats,
    years: int,
    held: Flags,
    targets: Mapping[str, Flags],
    scenarios: Sequence[ClaimsRecord],
    joint: Sequence[JointEvent],
) -> WhatIf:
    """Score one household of two for each scenario and year."""
    model = parameters.model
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
    if model.needs_rows:
        observed = np.tile(np.arange(1, years + 1), len(PEOPLE) * len(scenarios))
        history = _by_period(history, observed * (parameters.periods_per_year or 1))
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
        periods_per_year=parameters.periods_per_year,
        warnings=_floor_warning(posterior),
    )


def _by_period(history: History, periods: Ints) -> History:
    """The history spread evenly over each customer's number of `periods`. Their claims fall in
    different periods while there are enough, so that none is put down to a shared shock.
    """
    customer, product = np.nonzero(history.expected.T)
    lengths = periods[customer]
    if lengths.sum() > MOST_ROWS:
        raise UsageError("That is too many periods to tabulate. Lower --years, or give --from.")
    period = np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)
    customer, product = np.repeat(customer, lengths), np.repeat(product, lengths)

    def placed(claims: Floats) -> Floats:
        """How many of so many claims, dealt out to the periods in turn, each row gets."""
        return np.ceil((claims[product, customer] - period) / periods[customer])

    dealt = np.cumsum(history.claims, axis=0)
    claims = placed(dealt) - placed(dealt - history.claims) + 0.0
    expected = history.expected[product, customer] / periods[customer]
    return replace(history, rows=Rows(customer, product, period, claims, expected))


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
    names = products_named(list(given), products, "--expected", PARAMETERS)
    given = dict(zip(names, given.values(), strict=True))
    for product, value in given.items():
        if not (math.isfinite(value) and 0 < value <= MOST_EXPECTED):
            raise UsageError(
                f"--expected {product}={value:g}: give a number above 0 and up to "
                f"{MOST_EXPECTED:,.0f}. For a product that is not held, see --from."
            )
    means = parameters.mean_expected
    means = None if means is None else means * (parameters.periods_per_year or 1)
    rates = {**({} if means is None else dict(zip(products, means, strict=True))), **given}
    if missing := [product for product in products if product not in rates]:
        raise UsageError(
            f"The parameters do not say how many claims a year to expect in {listed(missing)}.\n"
            f"Give --expected {missing[0]}=0.1 and so on, or --expected 0.1 for every product."
        )
    return np.array([rates[product] for product in products], dtype=np.float64)
