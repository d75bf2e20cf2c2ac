from datetime import date

import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.panel.spells import (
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


@pytest.mark.parametrize("end", [None, date(9999, 12, 31), date(2099, 12, 31)])
def test_an_open_end_needs_as_of_which_ends_all_cover_and_claims(end):
    starts = [date(2020, 1, 1), date(2020, 7, 1), date(2021, 1, 1)]
    ends = [end, date(2021, 6, 30), date(2021, 12, 31)]
    policies = pl.DataFrame({"household_id": [1, 2, 3], "start_date": starts, "end_date": ends})
    table = read_table(policies.with_columns(value=1), (*SPELL_ROLES, Role("value", "number")))
    with pytest.raises(DataError, match=r"(?s)an open end in 1 row.*--as-of") as refusal:
        spells_of(table, "value")
    assert "--drop-invalid" not in str(refusal.value)
    with pytest.raises(UsageError, match="2024-12-31"):
        spells_of(table, "value", "31/12/2020")

    kept, ids, spells = spells_of(table, "value", "2020-12-31")
    assert (spells["stop"] - spells["start"]).to_list() == [366, 184]
    assert "left out 1 spell" in kept.warnings[0]
    claims = pl.DataFrame({"household_id": 1, "claim_date": [date(2020, 12, 31), date(2021, 1, 1)]})
    filed = read_table(claims, DATED_CLAIM_ROLES)
    matched = match_claims(filed, ids, spells, "value", as_of=date(2020, 12, 31))
    assert matched.frame.height == 1
    assert "left out 1 claim" in matched.warnings[0]


def test_renewals_join_only_when_every_term_is_the_same():
    policies = pl.DataFrame({"household_id": 1, "period": [2020, 2021, 2022], "size": [1, 1, 2]})
    roles = (*SPELL_ROLES, Role("value", "number"), Role("size", "number"))
    terms = ["value", "size"]
    _, ids, spells = spells_of(read_table(policies.with_columns(value=5), roles), terms)
    claims = read_table(policies.select("household_id", "period"), DATED_CLAIM_ROLES)
    assert spells.height == 2
    assert match_claims(claims, ids, spells, terms).frame["size"].to_list() == [1, 1, 2]
