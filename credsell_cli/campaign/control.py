"""Hold back a random share of the selection, so that the campaign's effect can be measured."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.campaign.allocation import numbered_units
from credsell_cli.campaign.listing import CampaignTotals
from credsell_cli.campaign.model.experiment import POWER, detectable_mean, detectable_rate
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.ranking import Ranking
from credsell_cli.core.arrays import Flags
from credsell_cli.core.errors import counted
from credsell_cli.core.validation import assign_folds
from credsell_cli.engine.sorting import Stretch
from credsell_cli.engine.workspace import Workspace


@dataclass(frozen=True)
class ControlDraw:
    """Which of the selected are `held_back`, and the households or customers in each group."""

    held_back: Flags
    contact_units: int
    control_units: int


def draw_control(ranking: Ranking, share: float, seed: int, workspace: Workspace) -> ControlDraw:
    """Draw whole households, or customers who have none, in the order of the list."""
    keys = workspace.map("Drawing", partial(_units, ranking.selected), ranking.top)
    unit, units = numbered_units(pl.concat(keys))
    drawn = np.zeros(units, dtype=bool)
    if share and units > 1:
        drawn = assign_folds(units, 2, share, seed) == 0
    return ControlDraw(drawn[unit], units - int(drawn.sum()), int(drawn.sum()))


def _units(selected: int, stretch: Stretch) -> pl.Series:
    return stretch.load()["unit"].head(selected - stretch.start)


@dataclass(frozen=True)
class ControlGroup:
    """The `prospects` held back, the profit that they would have brought, and what they can show.

    The detectable effects are per contact, and None if the groups are too small to show any.
    """

    share: float
    seed: int
    prospects: int
    forgone_profit: float
    sale_rate: float
    detectable_sale_rate: float | None
    detectable_profit: float | None

    def facts(self) -> dict[str, Any]:
        return {**vars(self), "power": POWER}

    def warnings(self) -> list[str]:
        if not self.share or self.detectable_sale_rate is not None:
            return []
        return [
            f"A control group of {counted(self.prospects, 'prospect')} is too small to show an "
            "effect, even if nobody buys without a contact.\nRaise --control, or select more."
        ]


def control_group(
    draw: ControlDraw, chosen: CampaignTotals, contacted: CampaignTotals, rules: SelectOptions
) -> ControlGroup:
    """A household counts as one customer, which is right if its members all decide alike."""
    count = max(chosen.contacts, 1)
    sizes = draw.contact_units, draw.control_units
    rate = min(chosen.expected_sales / count, 1.0)
    return ControlGroup(
        share=rules.control or 0.0,
        seed=rules.seed,
        prospects=chosen.contacts - contacted.contacts,
        forgone_profit=chosen.expected_profit - contacted.expected_profit,
        sale_rate=rate,
        detectable_sale_rate=detectable_rate(rate, *sizes),
        detectable_profit=(
            detectable_mean(chosen.profit_variance / count, *sizes) if draw.control_units else None
        ),
    )
