from datetime import date

import polars as pl

from credsell_cli.pseudodeductible.spells import (
    DATED_CLAIM_ROLES,
    SPELL_ROLES,
    match_claims,
    spells_of,
)
from credsell_cli.tables.options import DEFAULT_READ, Role
from credsell_cli.tables.read import read_table


def test_claims_are_matched_to_spells_that_have_no_deductible():
    policies = pl.DataFrame({"household_id": 1, "period": [2020, 2021, 2022], "value": [5, 5, 9]})
    claims = pl.DataFrame({"household_id": 1, "claim_date": [date(2022, 1, 1), date(2021, 12, 31)]})
    table = read_table(policies, (*SPELL_ROLES, Role("value", "number")), DEFAULT_READ)
    _, ids, spells = spells_of(table, "value")
    assert (spells["stop"] - spells["start"]).to_list() == [731, 365]
    matched = match_claims(
        read_table(claims, DATED_CLAIM_ROLES, DEFAULT_READ), ids, spells, "value"
    )
    assert matched.frame["value"].to_list() == [9, 5]
