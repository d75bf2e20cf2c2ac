"""A simulated claim list in which one event can trigger two guarantees, with its policies."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.options import DEFAULT_SEED, check_count
from credsell_cli.panel.simulate import simulate_panel
from credsell_cli.prepare.options import SIMULATED_CUSTOMERS

_GUARANTEES = {"tpl": ["tpl"], "md": ["md"], "both": ["md", "tpl"]}
_KEYS = ["customer_id", "household_id", "period", "product"]


@dataclass(frozen=True)
class SimulatedEvents:
    """`claims` has a row per event and guarantee, `policies` one per guarantee and year."""

    claims: pl.DataFrame
    policies: pl.DataFrame
    customers: int
    events: int
    seed: int
    warnings: tuple[str, ...] = ()

    def facts(self) -> dict[str, Any]:
        return {"customers": self.customers, "events": self.events, "seed": self.seed}


def simulate_events(
    customers: int = SIMULATED_CUSTOMERS, *, seed: int = DEFAULT_SEED
) -> SimulatedEvents:
    """The claims and policies that lie behind the households preset of `simulate_panel`.

    Parameters
    ----------
    customers, seed
        How many customers to simulate, and the seed of the random numbers.

    Returns
    -------
    SimulatedEvents
        `claims` and `policies` are the two inputs of `count_events`.

    Examples
    --------
    >>> made = credsell.simulate_events(100)
    >>> credsell.count_events(made.claims, made.policies).events == made.events
    True
    """
    check_count("customers", customers, least=1, most=5_000_000)
    panel = simulate_panel(customers, preset="households", seed=seed).panel.collect()
    triggered = pl.col("product").replace_strict(_GUARANTEES)
    policies = (
        panel.with_columns(triggered)
        .explode("product")
        .group_by(_KEYS)
        .agg(pl.col("expected").sum().round(4))
        .sort(_KEYS)
    )
    events = panel[np.repeat(np.arange(panel.height), panel["claims"])]
    claims = events.with_row_index("event_id", 1001).select(
        "customer_id", "period", "event_id", triggered
    )
    return SimulatedEvents(claims.explode("product"), policies, customers, events.height, seed)
