"""The names of the roles that commands have, to check a user's mapping against. Light to import."""

from collections.abc import Collection, Iterable

from credsell_cli.core.errors import UsageError, listed

_PANEL = ("customer_id", "period", "product", "claims", "expected", "exposure", "household_id")
_COSTED = (*_PANEL, "amount", "severity")
_CAMPAIGN = (
    *("customer_id", "product", "risk_profile", "risk_profile_se"),
    *("sale_probability", "premium", "expected", "severity", "contact_cost"),
    *("sold", "observed_claims", "observed_cost", "cost_profile", "household_id"),
)
_OUTCOMES = (
    *_CAMPAIGN,
    *("group", "selected", "rank", "expected_profit", "expected_sales", "discount"),
)
_LOSSES = (
    *("household_id", "start_date", "end_date", "period", "deductible"),
    *("claim_date", "loss", "paid"),
)

COMMAND_ROLES = {
    "fit-params": _COSTED,
    "score-crosssell": (*_COSTED, "until"),
    "backtest": _COSTED,
    "monitor": (*_PANEL, "risk_profile", "decile"),
    "addon-sse": (*_PANEL, "wealth"),
    "select": (*_CAMPAIGN, "holder", "until"),
    "campaign-result": _OUTCOMES,
    "simulate.outcomes": _OUTCOMES,
    "pseudoded-fit": _LOSSES,
    "pseudoded-score": _LOSSES,
    "count-events": (*(role for role in _PANEL if role != "claims"), "event_id", "claim_date"),
}
"""A command that is not listed takes roles of any name, as a tariff's formula does."""

_DATED = ("policy_id", "cancel_date", "claim_id", "held")
KNOWN_ROLES = frozenset(role for roles in (*COMMAND_ROLES.values(), _DATED) for role in roles)


def nearest(name: str, names: Iterable[str], likeness: float = 0.5) -> str | None:
    """The most similar of `names`, whatever the case, if any has that `likeness` (0 to 1)."""
    from difflib import get_close_matches

    folded = {other.casefold(): other for other in names}
    found = get_close_matches(name.casefold(), folded, 1, likeness)
    return folded[found[0]] if found else None


def suggestion(name: str, names: Iterable[str]) -> str:
    """A sentence on the nearest of `names`, to follow another; empty if none is near."""
    found = nearest(name, names)
    return f" The nearest is '{found}'." if found else ""


def misspelt(mapped: Iterable[str], roles: Collection[str]) -> list[str]:
    """The mapped names that are no command's role, and are very like one of `roles`."""
    return [
        name
        for name in mapped
        if name not in roles and name not in KNOWN_ROLES and nearest(name, roles, 0.85)
    ]


def check_mapping(mapped: Iterable[str], roles: Collection[str], where: str = "--column") -> None:
    """Refuse a mapping for anything but `roles`."""
    for name in mapped:
        if name not in roles:
            raise UsageError(
                f"{where}: '{name}' is not a role here.{suggestion(name, roles)}\n"
                f"The roles are {listed(roles, 30)}. Write the role first: ROLE=NAME."
            )
