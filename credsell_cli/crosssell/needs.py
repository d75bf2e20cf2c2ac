"""What fitting and scoring need of a panel."""

from collections.abc import Sequence

from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.customers import BookNeeds
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.protocol import RiskModel
from credsell_cli.tables.options import Role

_COST_ROLES = (Role("amount", "number"), Role("severity", "number", required=False))


def fitting_needs(
    kinds: Sequence[type[RiskModel]], options: FitOptions, *, latest_household: bool = False
) -> BookNeeds:
    """The columns and summaries with which each of `kinds` can be fitted."""
    columns = PanelNeeds(
        whole_counts=any(kind.needs_counts for kind in kinds),
        households=any(kind.uses_households for kind in kinds),
        latest_household=latest_household,
        extra_roles=_COST_ROLES if options.cost else (),
        summed=("amount",),
    )
    return BookNeeds(
        columns,
        by_period=options.cost or options.shocks == "separate",
        dependence=options.shocks != "ignore",
    )


def scoring_needs(model: RiskModel, *, latest_household: bool = False) -> BookNeeds:
    """The columns and summaries from which `model` scores."""
    columns = PanelNeeds(model.needs_counts, model.uses_households, latest_household)
    return BookNeeds(columns, for_fitting=False, by_period=model.needs_rows)
