"""Moved to `credsell_cli.panel.spells`."""

from credsell_cli.panel.spells import (
    DATED_CLAIM_ROLES,
    SPELL_ROLES,
    match_claims,
    no_column,
    spells_of,
    years_as_days,
)

__all__ = [
    "DATED_CLAIM_ROLES",
    "SPELL_ROLES",
    "match_claims",
    "no_column",
    "spells_of",
    "years_as_days",
]
