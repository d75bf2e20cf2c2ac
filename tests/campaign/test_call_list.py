"""Who may be contacted, what the caller gets, and the control group."""

import json
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli import Workspace, select_prospects, simulate_campaign
from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.reading import typed

CERTAIN = {"sale_probability": 1, "expected": 0, "severity": 0, "exact_limit": 0}
FLAT = {"sale_probability": 0.1, "premium": 900, "expected": 0.3, "severity": 2000}
FLAT |= {"contact_cost": 15}


def offers(*rows):
    """Rows of customer, product, household and score, at a contact cost of 1."""
    names = ["customer_id", "product", "household_id", "premium"]
    frame = pl.DataFrame(rows, names, orient="row")
    return frame.with_columns(pl.col("premium") + 1, contact_cost=1, risk_profile=1)


def reasons(frame, **options):
    result = select_prospects(frame, keep_all=True, **CERTAIN, **options)
    assert sum(result.left_out.values()) + result.chosen.contacts == frame.height
    return {
        f"{c}{p}": why for c, p, why in result.selection["customer_id", "product", "reason"].rows()
    }


@pytest.fixture(scope="module")
def book():
    return simulate_campaign(900, products=["home", "motor", "pet"], seed=3).campaign.collect()


@pytest.fixture(scope="module")
def customers():
    ids = pl.int_range(1, 901, eager=True).alias("customer_id")
    regions = np.resize(["north", "south", "east", "east"], 900)
    return pl.DataFrame(ids).with_columns(
        household_id="h" + (ids // 3).cast(str), region=pl.Series(regions)
    )


def test_exclusions_and_holders_are_left_out_and_the_next_product_is_offered():
    frame = offers((1, "a", 1, 9), (1, "b", 1, 5), (2, "a", 2, 9), (3, "a", 2, 9), (4, "a", 3, 9))
    frame = frame.with_columns(holder=pl.col("customer_id") == 4)
    lists = [pl.DataFrame({"customer_id": [1], "product": "A"}), pl.DataFrame({"household_id": 2})]
    left_out = dict.fromkeys(["1a", "2a", "3a"], "excluded")
    assert reasons(frame, exclude=lists) == {**left_out, "1b": None, "4a": "holder"}
    assert reasons(frame, exclude=lists, include_holders=True)["4a"] is None
    result = select_prospects(frame, exclude=lists, **CERTAIN)
    assert result.depths["expected_profit"][-1] == result.frontier["expected_profit"][0] == 5


def test_a_holder_is_marked_in_the_offers(cli):
    Path("scores.csv").write_text("customer_id,product,risk_profile\n1,home,0.5\n2,home,0.9\n")
    Path("offers.csv").write_text("customer_id,holder,expected\n1,true,0.1\n2,false,0.1\n")
    flags = ["--sale-probability=0.1", "--premium=900", "--severity=2000", "--contact-cost=1"]
    facts = cli("select", "scores.csv", "--offers", "offers.csv", *flags, "--json").json
    assert (facts["selected"], facts["left_out"]["holder"]) == (1, 1)


def test_a_household_is_known_from_any_of_a_customers_rows_and_must_be_one():
    frame = offers((1, "a", 7, 5), (1, "b", None, 9))
    assert set(reasons(frame, exclude=pl.DataFrame({"household_id": [7]})).values()) == {"excluded"}
    with pytest.raises(DataError, match="more than one household_id"):
        reasons(frame.fill_null(8), one_per_household=True)
    near = pl.DataFrame({"customer_id": ["01"], "household_id": 7})
    with pytest.raises(DataError, match="households would be missed"):
        reasons(frame.drop("household_id"), customers=near, one_per_household=True)
    with pytest.raises(UsageError, match="no column household_id"):
        reasons(frame.drop("household_id"), one_per_household=True)


def test_a_quota_goes_to_whoever_has_no_good_second_choice():
    frame = offers((1, "a", 1, 10), (1, "b", 1, 9), (2, "a", 2, 8), (3, "a", 3, 2), (3, "b", 3, -1))
    expected = {"1b": None, "2a": None, "1a": "quota", "3a": "quota", "3b": "other_offer"}
    assert reasons(frame, quota="A=1") == expected


def test_households_combine_with_top_and_budget():
    frame = offers((1, "a", 1, 9), (2, "a", 1, 8), (3, "a", None, 7), (4, "a", None, 7))
    chosen = {"1a": None, "2a": "household", "3a": None}
    assert reasons(frame, one_per_household=True) == {**chosen, "4a": None}
    assert reasons(frame, one_per_household=True, top=2) == {**chosen, "4a": "top"}
    assert reasons(frame, one_per_household=True, budget=2.5) == {**chosen, "4a": "budget"}
    dear = frame.with_columns(
        contact_cost=pl.Series([2, 1, 1, 1]), premium=pl.Series([11, 9, 8, 8])
    )
    assert set(reasons(dear, one_per_household=True, budget=2).items()) >= {
        ("2a", None),
        ("3a", None),
    }


@pytest.mark.parametrize("quota", ["boat=1", "a", "a=-1", "a=1.5", {"a": -1}])
def test_a_bad_quota(quota):
    with pytest.raises(UsageError, match="--quota"):
        reasons(offers((1, "a", 1, 9)), quota=quota)


@pytest.mark.parametrize("rows", [0, 1])
def test_every_option_on_a_list_with_nobody(cli, book, rows):
    book.head(rows).with_columns(household_id=1, premium=0).write_csv("scores.csv")
    flags = "--one-per-household --quota home=3 --control 0.2 --group-by product --discount 0"
    flags += " --elasticity 1 --common-error 0.1 --years 2 --retention 0.5 --budget 9 -o out.csv"
    cli("select", "scores.csv", *flags.split())
    assert pl.read_csv("out.csv").height == 0


def test_columns_are_carried_as_they_are(cli):
    Path("scores.csv").write_text(
        "customer_id,risk_profile,explanation\n1,0.50,no claims\n2,0.6,\n"
    )
    Path("people.csv").write_text("customer_id,Phone,land\n1,0045 12,NA\n3,1.10,x\n")
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in FLAT.items()]
    flags += [f"--carry={name}" for name in ("Phone", "land", "explanation", "risk_profile")]
    shown = cli("select", "scores.csv", "--customers", "people.csv", *flags, "-o", "-")
    rows = [line.split(",")[6:] for line in shown.out.splitlines()[1:]]
    assert rows == [["0045 12", "NA", "no claims", "0.50"], ["", "", "", "0.6"]]
    assert "1 prospect has no row" in shown.err
    assert "'Phone', 'land'" in cli("select", "scores.csv", *flags, status=1).err
    assert "of that name" in cli("select", "scores.csv", "--carry", "rank", status=2).err


def test_without_profiles_the_tariff_stands():
    result = select_prospects(pl.DataFrame({"customer_id": [1]}), **FLAT)
    assert result.chosen.expected_profit == pytest.approx(0.1 * (900 - 600) - 15)
    assert "taken as 1" in result.warnings[0]


@pytest.mark.parametrize("aversion", [0, 2e-5])
def test_each_prospect_gets_the_best_discount_over_a_lifetime(book, aversion):
    menu, home = [0.2, 0, 0.1, 0.6], book.filter(product="home")
    options = {"criterion": "mv", "risk_aversion": aversion, "keep_all": True, "exact_limit": 0}
    options |= {"years": 3, "retention": 0.8, "discount_rate": 0.05}

    def listing(frame, **more):
        return select_prospects(frame, **options, **more).selection.sort("customer_id")

    chance, premium = pl.col("sale_probability"), pl.col("premium")
    repriced = [
        home.with_columns((chance / (1 - off) ** 3).clip(0, 1), premium * (1 - off)) for off in menu
    ]
    scores = np.array([listing(each)["score"] for each in repriced])
    found = listing(home, discount=menu, elasticity=3)
    assert found["score"].to_numpy() == pytest.approx(scores.max(axis=0))
    assert (found["discount"].to_numpy() == np.take(menu, scores.argmax(axis=0))).all()
    assert found["discount"].n_unique() > 2

    margin = premium - pl.col("risk_profile") * pl.col("expected") * pl.col("severity")
    value = chance * margin * (1 + 0.8 / 1.05 + (0.8 / 1.05) ** 2) - pl.col("contact_cost")
    assert listing(home)["expected_profit"].to_numpy() == pytest.approx(
        home.select(value).to_series().to_numpy()
    )
    with pytest.raises(UsageError, match="--elasticity"):
        listing(home, discount=0.1)


def test_the_control_group_is_whole_households_and_earns_nothing(book, customers):
    def drawn(seed, **more):
        return select_prospects(book, customers=customers, control=0.25, seed=seed, top=100, **more)

    result = drawn(0)
    listing, facts = result.selection, result.facts()
    households = listing.select("household_id", "group").unique()
    assert households["household_id"].is_unique().all()
    assert (households["group"] == "control").sum() == round(0.25 * households.height)
    assert not listing["group"].equals(drawn(1, exact_limit=0).selection["group"])
    contact = listing.filter(group="contact")
    assert (facts["selected"], facts["contacted"]) == (100, contact.height)
    assert facts["expected_profit"] == pytest.approx(contact["expected_profit"].sum())
    assert facts["contact_cost"] == contact["contact_cost"].sum()
    alone = select_prospects(
        book.join(contact["customer_id", "product"], ["customer_id", "product"])
    )
    assert result.outlook.interval == pytest.approx(alone.outlook.interval)
    assert "too small" in " ".join(
        select_prospects(book, control=0.1, top=30, exact_limit=0).warnings
    )


def test_groups_are_the_plain_means(book, customers):
    options = {"discount": [0, 0.1], "elasticity": 3, "keep_all": True, "exact_limit": 0}
    carry = ["region", "risk_profile"]
    result = select_prospects(
        book, customers=customers, group_by=["region", "product"], carry=carry, **options
    )
    for row in result.facts()["groups"]:
        rows = result.selection.filter(pl.col(row["column"]) == row["value"])
        chosen = rows.filter("selected")
        assert list(row.values())[2:] == pytest.approx(
            [
                *(rows.height, chosen.height, chosen.height / rows.height),
                *(rows["risk_profile"].mean(), chosen["risk_profile"].mean()),
                *(chosen["discount"].mean(), (1 - chosen["risk_profile"]).clip(0).mean()),
            ]
        )
    assert result.groups.height == 6


def test_shards_and_the_order_of_rows_change_nothing(book, customers, monkeypatch):
    monkeypatch.setattr(typed, "PIECE_ROWS", 700)
    lists = [customers["household_id",].gather_every(17), book["customer_id", "product"][::29]]
    options = {"exclude": lists, "one_per_household": True, "quota": {"home": 40, "pet": 70}}
    options |= {"budget": 2500, "control": 0.2, "carry": "region", "group_by": "region"}
    options |= {"keep_all": True, "common_error": 0.05, "exact_limit": 0}
    direct = select_prospects(book, customers=customers, **options)
    assert all(direct.left_out[why] for why in ("excluded", "household", "quota", "budget"))
    json.dumps(direct.facts(), allow_nan=False)
    with Workspace("4MiB") as workspace:
        shuffled = book.sample(fraction=1, shuffle=True, seed=1)
        found = select_prospects(
            shuffled, customers=customers.reverse(), workspace=workspace, **options
        )
        assert workspace.sharded
        assert_frame_equal(found.selection.collect(), direct.selection, check_exact=True)
        assert_frame_equal(found.groups, direct.groups)
        assert found.outlook.interval == pytest.approx(direct.outlook.interval)
        assert found.warnings[1:] == direct.warnings
