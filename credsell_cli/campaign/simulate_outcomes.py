"""Seeded outcomes of a selection, with a known effect of the contact."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.campaign.model.prospects import Prospects
from credsell_cli.campaign.options import (
    DEFAULT_KEENNESS,
    DEFAULT_UNPROMPTED,
    LARGEST_SEVERITY_CV,
    SelectOptions,
)
from credsell_cli.campaign.outcomes import SELECTION_ROLES, in_list_order, sent_selection
from credsell_cli.core.errors import DataError
from credsell_cli.core.options import DEFAULT_SEED, check_number, check_seed
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.read import read_table
from credsell_cli.tables.table import Source

_NEEDED = {"sale_probability", "premium", "risk_profile", "claims", "severity", "contact_cost"}


@dataclass(frozen=True)
class SimulatedOutcomes:
    """`outcomes` has a row for each of the selected. The true effects are expected values."""

    outcomes: pl.DataFrame
    true_extra_sales: float
    true_extra_profit: float
    seed: int
    warnings: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        """The `--json` object."""
        return {
            "rows": self.outcomes.height,
            "true_extra_sales": self.true_extra_sales,
            "true_extra_profit": self.true_extra_profit,
            "seed": self.seed,
        }


def simulate_outcomes(
    selection: Source,
    *,
    unprompted: float = DEFAULT_UNPROMPTED,
    keenness: float = DEFAULT_KEENNESS,
    severity_cv: float = SelectOptions.severity_cv,
    seed: int = DEFAULT_SEED,
    read: ReadOptions = DEFAULT_READ,
) -> SimulatedOutcomes:
    """Draw a year's sales and claims for both groups of a selection.

    Parameters
    ----------
    selection
        The list that `select_prospects` made with `control`, as a frame or file.
    unprompted
        The chance of a sale without a contact, as a share of the chance with one.
    keenness
        The chance of a sale is multiplied by the risk profile, over its mean, to this power.
    severity_cv
        The standard deviation of a claim's cost, over its mean.
    seed, read
        The same seed gives the same outcomes; and how to read a file.

    Returns
    -------
    SimulatedOutcomes
        The frame `outcomes`, for `campaign_result`, and the true effects that it should find.

    Examples
    --------
    >>> sent = credsell.select_prospects("sample_data/simulated_campaign.csv", control=0.2)
    >>> credsell.simulate_outcomes(sent.selection).outcomes.columns
    ['customer_id', 'product', 'sold', 'observed_claims', 'observed_cost']
    """
    check_number("unprompted", unprompted, most=1)
    check_number("keenness", keenness, least=-10, most=10)
    check_number("severity_cv", severity_cv, most=LARGEST_SEVERITY_CV)
    check_seed(seed)
    table = sent_selection(read_table(selection, SELECTION_ROLES, read), {})
    frame = in_list_order(table.frame)
    if frame.is_empty() or not set(frame.columns) >= _NEEDED:
        raise DataError(
            f"{table.source}: this is not a selection with a control group.\n"
            "Make one with select --control, which keeps the figures that the draw needs."
        )
    column = {name: frame[name].to_numpy() for name in (*_NEEDED, "price", "contact")}
    profile, contact = column["risk_profile"].clip(1e-9), column["contact"]
    chance = (column["sale_probability"] * (profile / profile.mean()) ** keenness).clip(max=1)
    prospects = Prospects(
        sale_probability=np.where(contact, chance, unprompted * chance),
        premium=column["price"],
        claims=column["claims"],
        dispersion=np.zeros(frame.height),
        severity=column["severity"],
        contact_cost=column["contact_cost"] * contact,
        severity_cv=severity_cv,
    )
    # A stream of its own, since the same seed may have drawn the control group.
    sold, claims, cost = prospects.draw(np.random.default_rng([seed, 1]))
    anyway = unprompted * chance * (column["premium"] - column["claims"] * column["severity"])
    keys = [table.as_given("customer_id", frame["customer_id"])]
    keys += [frame["product"].cast(pl.String)] if table.has("product") else []
    return SimulatedOutcomes(
        outcomes=pl.DataFrame(keys).with_columns(
            sold=sold.astype(np.int8), observed_claims=claims, observed_cost=cost.round(2)
        ),
        true_extra_sales=float((1 - unprompted) * chance[contact].sum()),
        true_extra_profit=float((prospects.cumulants()[0] - anyway)[contact].sum()),
        seed=seed,
        warnings=table.warnings,
    )
