from datetime import date

import polars as pl
import pytest

from credsell_cli.core.errors import DataError
from credsell_cli.pseudodeductible.inputs import read_losses
from credsell_cli.pseudodeductible.prices import read_price_index
from credsell_cli.tables.options import ReadOptions

POLICIES = """household_id,start_date,end_date,deductible
7,2020-01-01,2020-12-31,500
7,2021-01-01,2021-03-31,500
7,2021-04-01,2021-12-31,1000
7,2023-01-01,2023-12-31,1000
07a,2021-06-01,2021-06-01,250
"""
DATED, YEARLY = "household_id,claim_date,loss\n", "household_id,period,loss\n"


def day(*parts):
    return (date(*parts) - date(1970, 1, 1)).days


def rows(arrays):
    return [row[:4] for row in zip(*vars(arrays).values(), strict=True)]


@pytest.fixture
def read(tmp_path):
    def read(claims, policies=POLICIES, size=None, as_of=None, **options):
        (tmp_path / "p.csv").write_text(policies)
        (tmp_path / "c.csv").write_text(claims)
        return read_losses(
            tmp_path / "p.csv", tmp_path / "c.csv", ReadOptions(**options), size, as_of
        )

    return read


def test_renewals_run_together_but_not_across_gaps_or_changes(read):
    losses = read(DATED)
    assert losses.ids.to_list() == ["07a", "7"]
    assert rows(losses.book.spells) == [
        (0, day(2021, 6, 1), day(2021, 6, 2), 250),
        (1, day(2020, 1, 1), day(2021, 4, 1), 500),
        (1, day(2021, 4, 1), day(2022, 1, 1), 1000),
        (1, day(2023, 1, 1), day(2024, 1, 1), 1000),
    ]
    assert len(losses.book.claims) == 0


def test_a_claim_gets_the_deductible_in_force_and_repeats_count(read):
    losses = read(DATED + "7,2021-04-01,1000\n7,2021-03-31,900\n7,2021-03-31,900\n7,2021-04-01,999")
    march, april = day(2021, 3, 31), day(2021, 4, 1)
    assert rows(losses.book.claims) == [(1, march, 900, 500)] * 2 + [(1, april, 1000, 1000)]
    assert losses.set_aside == 1
    assert "set aside 1 of 4 claims below the deductible" in losses.warnings[0]


def test_a_change_of_size_starts_a_spell(read):
    policies = "household_id,period,deductible,tariff\n1,2020,500,2\n1,2021,500,3\n1,2022,500,3\n"
    book = read(DATED + "1,2020-12-31,800\n1,2021-01-01,800\n", policies, "tariff").book
    assert book.spells.size.tolist() == [2, 3]
    assert book.spells.size[book.claim_spells].tolist() == [2, 3]
    assert book.exposure == pytest.approx([(2 * 366 + 3 * 730) / 365.25])
    assert read(DATED, policies.replace("tariff", "size")).book.spells.size.tolist() == [1]
    for bad in ("0", "-1", "", "inf"):
        with pytest.raises(DataError, match=r"column 'tariff'.*line 5"):
            read(DATED, f"{policies}2,2020,500,{bad}\n", "tariff")


@pytest.mark.parametrize("end", ["9999-12-31", ""])
def test_open_cover_ends_on_the_as_of_day(read, end):
    policies = f"household_id,start_date,end_date,deductible\n1,2019-01-01,{end},500\n"
    claims = DATED + "1,2020-12-31,800\n1,2021-01-01,900\n"
    with pytest.raises(DataError, match="--as-of"):
        read(claims, policies)
    losses = read(claims, policies, as_of="2020-12-31")
    assert rows(losses.book.spells) == [(0, day(2019, 1, 1), day(2021, 1, 1), 500)]
    assert losses.book.claims.loss.tolist() == [800]
    assert "left out 1 claim" in losses.warnings[0]


def test_paid_is_net_of_the_deductible(read):
    losses = read("household_id,claim_date,paid\n7,2021-04-01,20\n7,2020-01-01,0\n")
    assert losses.book.claims.loss.tolist() == [1020]
    assert "1 of 2 claims with nothing paid" in losses.warnings[0]


def test_a_mapped_amount_wins_over_a_column_called_loss(read):
    claims = "household_id,claim_date,loss,net\n7,2021-04-01,5000,20\n"
    assert read(claims, columns={"paid": "net"}).book.claims.loss.tolist() == [1020]
    assert read(claims).book.claims.loss.tolist() == [5000]


def test_years_stand_for_dates(read):
    policies = "household_id,period,deductible\n1,2020,500\n1,2021,500\n"
    losses = read(YEARLY + "1,2020,800\n", policies)
    assert losses.book.by_period
    assert rows(losses.book.spells) == [
        (0, day(year, 1, 1), day(year + 1, 1, 1), 500) for year in (2020, 2021)
    ]
    assert rows(losses.book.claims) == [(0, day(2020, 12, 31), 800, 500)]


def test_a_year_with_two_deductibles_takes_the_longest_that_covers_the_loss(read):
    losses = read(YEARLY + "7,2021,700\n7,2021,5000\n")
    assert losses.book.claims.deductible.tolist() == [500, 1000]
    assert "changed in the year of 2 claims" in losses.warnings[0]


@pytest.mark.parametrize(
    ("claim", "message"),
    [
        (
            "7,2022-05-05,900",
            "no spell in force in 1 row, such as line 3 .*household 7, 2022-05-05",
        ),
        ("8,2021-05-05,900", "no spell in force .*has no policy.*household 8"),
        ("7,2021-05-05,-1", "negative"),
        ("7,2021-05-05,", "empty"),
        ("7,,900", "empty"),
        ("7,2021-05-05,1e200", "too large"),
    ],
)
def test_bad_claims_are_named_or_dropped(read, claim, message):
    claims = f"{DATED}7,2020-05-05,900\n{claim}\n"
    with pytest.raises(DataError, match=message):
        read(claims)
    losses = read(claims, drop_invalid=True)
    assert len(losses.book.claims) == 1
    assert losses.warnings[0].startswith("Dropped")


@pytest.mark.parametrize(
    ("spell", "message"),
    [
        ("7,2023-12-31,2024-12-31,500", "overlaps another .*line 7 .*household 7, 2023-12-31"),
        ("7,2020-01-01,2020-12-31,500", "overlaps"),
        ("9,2020-01-02,2020-01-01,500", "an end before the start"),
        ("9,2020-01-02,,500", "--as-of"),
        ("9,2020-01-01,2020-12-31,-5", "negative"),
    ],
)
def test_bad_spells_are_named(read, spell, message):
    with pytest.raises(DataError, match=message):
        read(DATED, f"{POLICIES}{spell}\n")


@pytest.mark.parametrize(
    ("claims", "policies", "message"),
    [
        (DATED, "household_id,start_date,deductible\n1,2020-01-01,5\n", "end_date, or period"),
        (DATED, "household_id,period,deductible\n", "no policies|no rows"),
        (DATED, "household_id,period,deductible\n1,2020Q1,5\n", "not a year"),
        ("household_id,loss\n7,900\n", POLICIES, "claim_date or period"),
        ("household_id,period\n7,2020\n", POLICIES, "loss or paid"),
    ],
)
def test_unusable_tables(read, claims, policies, message):
    with pytest.raises(DataError, match=message):
        read(claims, policies)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"period": [2020, 2020], "index": [1, 2]}, "repeated"),
        ({"period": [2020], "index": [0]}, "no price level"),
        ({"period": [2020], "index": [float("nan")]}, "no price level|empty"),
        ({"index": [1]}, "period"),
    ],
)
def test_bad_price_indexes(columns, message):
    with pytest.raises(DataError, match=message):
        read_price_index(pl.DataFrame(columns), ReadOptions())
