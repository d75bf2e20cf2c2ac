import json
from collections import Counter, defaultdict

import numpy as np
import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.prepare.count_events import count_events
from credsell_cli.prepare.simulate import simulate_events
from credsell_cli.tables.options import ReadOptions


def claim_list(*rows):
    return pl.DataFrame(rows, ["customer_id", "period", "event_id", "product"], orient="row")


def policy_list(*rows, weight="expected"):
    return pl.DataFrame(rows, ["customer_id", "period", "product", weight], orient="row")


CLAIMS = claim_list(
    ("007", 2020, 1, "tpl"), ("007", 2020, 1, "md"), ("007", 2020, 2, "md"), ("7", 2020, 1, "tpl")
)
POLICIES = policy_list(
    ("007", 2020, "tpl", 1.0),
    ("007", 2020, "md", 2.0),
    ("7", 2020, "tpl", 1.0),
    ("8", 2020, "tpl", 0.0),
)


def test_a_worked_example():
    found = count_events(CLAIMS, POLICIES)
    assert found.table.rows() == [
        ("007", "2020", "md", 1, 1.05),
        ("007", "2020", "tpl", 0, pytest.approx(0.05)),
        ("007", "2020", "both", 1, 0.95),
        ("7", "2020", "tpl", 1, 1.0),
        ("8", "2020", "md", 0, 0.0),
    ]
    assert found.covers == {"md": ["md", "both"], "tpl": ["tpl", "both"]}
    assert any("limited to 95%" in warning for warning in found.warnings)


@pytest.mark.parametrize("weight", ["expected", "exposure"])
def test_a_policy_with_an_empty_weight_is_not_held_and_is_counted(weight):
    rows = POLICIES.rows()
    found = count_events(CLAIMS, policy_list(*rows, ("7", 2020, "md", None), weight=weight))
    assert found.table.equals(count_events(CLAIMS, policy_list(*rows, weight=weight)).table)
    assert any(f"'{weight}': an empty value in 1 row" in warning for warning in found.warnings)


def test_counts_match_a_plain_loop_with_three_guarantees():
    rng = np.random.default_rng(0)
    rows = [
        (int(rng.integers(30)), 2020, int(rng.integers(5)), "abc"[rng.integers(3)])
        for _ in range(200)
    ]
    events = defaultdict(set)
    for customer, _, event, product in rows:
        events[customer, event].add(product)
    wanted = Counter((customer, "_and_".join(sorted(hit))) for (customer, _), hit in events.items())
    found = count_events(claim_list(*rows))
    assert {(c, product): n for c, _, product, n in found.table.rows()} == wanted
    assert any("counted once" in warning for warning in found.warnings)
    assert count_events(claim_list(*rows[::-1])).table.equals(found.table)


def test_each_guarantee_keeps_its_claims_and_its_tariff(samples):
    claims = pl.read_csv(samples / "simulated_event_claims.csv")
    policies = pl.read_csv(samples / "simulated_event_policies.csv")
    found = count_events(claims, policies)
    for guarantee, products in found.covers.items():
        rows = found.table.filter(pl.col("product").is_in(products))
        totals = rows.group_by("customer_id", "period", maintain_order=True).agg(pl.sum("expected"))
        np.testing.assert_allclose(
            totals["expected"], policies.filter(product=guarantee)["expected"]
        )
        assert rows["claims"].sum() == claims.filter(product=guarantee).height
    both = found.kinds[-1]
    assert both.events / both.expected == pytest.approx(claims.height / policies["expected"].sum())
    assert count_events(claims.reverse(), policies.reverse()).table.equals(found.table)


def test_the_output_is_a_panel(cli, samples):
    files = samples / "simulated_event_claims.csv", samples / "simulated_event_policies.csv"
    facts = cli("count-events", files[0], "--policies", files[1], "-o", "panel.csv", "--json").json
    assert facts["events"] + facts["joint_events"] == facts["claim_rows"]
    cli("fit-params", "panel.csv", "--model", "lognormal", "-o", "params.json")
    assert "One joint event" in " ".join(cli("what-if", "params.json").out.split())
    assert "add --policies" in " ".join(cli("count-events", files[0]).out.split())


def test_a_tariff_for_the_joint_product_is_used_as_given():
    priced = pl.concat([POLICIES, policy_list(("007", 2020, "both", 0.3))])
    table = count_events(CLAIMS, priced).table.filter(customer_id="007")
    assert table.select("product", "claims", "expected").rows() == [
        ("both", 1, 0.3),
        ("md", 1, 2.0),
        ("tpl", 0, 1.0),
    ]
    with pytest.raises(DataError, match="nothing is expected for 1 joint event"):
        count_events(CLAIMS, pl.concat([POLICIES, policy_list(("7", 2020, "both", 0.3))]))


def test_exposure_stands_in_for_a_tariff():
    found = count_events(CLAIMS, POLICIES.rename({"expected": "exposure"}))
    assert any("flat frequency" in warning for warning in found.warnings)
    assert found.table.filter(product="both")["exposure"].item() == 1.0
    assert found.table.filter(pl.col("product") != "md")["expected"].sum() == pytest.approx(2)


def test_dates_give_years_and_an_event_in_two_of_them_is_reported():
    claims = claim_list((1, "2020-12-31", 5, "tpl"), (1, "2021-01-02", 5, "md"))
    found = count_events(claims.rename({"period": "claim_date"}))
    assert found.table.rows() == [(1, "2020", "tpl", 1), (1, "2021", "md", 1)]
    assert any("several periods" in warning for warning in found.warnings)


def test_a_claim_without_cover_is_an_error_unless_dropped():
    claims = pl.concat([CLAIMS, claim_list(("8", 2020, 9, "tpl"))])
    with pytest.raises(DataError, match="does not show as held"):
        count_events(claims, POLICIES)
    found = count_events(claims, POLICIES, read=ReadOptions(drop_invalid=True))
    assert found.events == 3
    assert any("does not show as held" in warning for warning in found.warnings)


def test_no_claims_at_all():
    assert count_events(CLAIMS.clear(), POLICIES).table["claims"].to_list() == [0] * 4
    assert count_events(CLAIMS.clear()).table.is_empty()


@pytest.mark.parametrize(
    ("claims", "policies", "words"),
    [
        (CLAIMS.drop("period"), None, "'period' or 'claim_date'"),
        (CLAIMS.with_columns(event_id=pl.Series([1, 1, None, 3])), None, "event id of its own"),
        (CLAIMS.with_columns(pl.col("product").replace("md", "both")), None, "Rename"),
        (CLAIMS, POLICIES.drop("expected"), "no column 'expected'"),
        (CLAIMS, POLICIES.with_columns(-pl.col("expected")), "negative"),
        (CLAIMS, POLICIES.with_columns(household_id=pl.Series([1, 2, 3, 4])), "second household"),
    ],
)
def test_bad_input(claims, policies, words):
    with pytest.raises(DataError, match=words):
        count_events(claims, policies)


def test_facts_are_valid_json_and_agree_with_the_simulation():
    made = simulate_events(50)
    results = made, count_events(made.claims), count_events(made.claims, made.policies)
    facts = [json.loads(json.dumps(each.facts(), allow_nan=False)) for each in results]
    assert [each["events"] for each in facts] == [made.claims["event_id"].n_unique()] * 3


@pytest.mark.parametrize("joint", [[], [("007", 2020, "both", 0.5)]])
def test_products_take_the_spelling_of_the_policies(joint):
    policies = policy_list(*POLICIES.rows(), *joint)
    product = pl.col("product").str
    found = count_events(CLAIMS, policies.with_columns(product.to_uppercase()))
    same = count_events(CLAIMS, policies).table
    assert found.table.with_columns(product.to_lowercase()).equals(same)
    assert any("'md' as 'MD', 'tpl' as 'TPL'" in warning for warning in found.warnings)


def test_a_guarantee_cannot_take_the_joint_name_in_another_case():
    joint = [(1, 2020, 1, "md"), (1, 2020, 1, "tpl")]
    with pytest.raises(DataError, match="Rename that product"):
        count_events(claim_list(*joint, (1, 2020, 2, "MD_and_TPL")))


def test_a_product_that_the_policies_lack_is_named_with_theirs():
    claims = claim_list((1, 2020, 1, "TPL"), (1, 2020, 2, "Glass"))
    policies = policy_list((1, 2020, "TPLM", 1.0), (1, 2020, "Glass", 1.0))
    with pytest.raises(DataError, match=r"(?s)'product'.*\(TPL\).*have Glass, TPLM") as refusal:
        count_events(claims, policies)
    assert "--rename TPL=TPLM" in str(refusal.value)
    assert "--drop-invalid" not in str(refusal.value)
    assert count_events(claims, policies, rename={"tpl": "TPLM"}).table["claims"].sum() == 2


def test_a_claimant_whose_id_nearly_matches_is_not_offered_for_dropping():
    with pytest.raises(DataError, match="--loose-ids") as refusal:
        count_events(claim_list(("01", 2020, 1, "md")), policy_list(("1", 2020, "md", 1.0)))
    assert "--drop-invalid" not in str(refusal.value)


def test_a_fixed_name_outlasts_a_third_guarantee():
    claims = pl.concat([CLAIMS, claim_list(("7", 2020, 5, "fire"))])
    assert count_events(claims).covers["md"] == ["md", "md_and_tpl"]
    for parts in ("TPL + md", ["md", "tpl"]):
        assert count_events(claims, joint={"both": parts}).covers["md"] == ["md", "both"]
    for joint in ({"both": "md"}, {"both": "md+tp"}, {"a": "md+tpl", "b": "tpl+md"}):
        with pytest.raises(UsageError, match="--joint"):
            count_events(claims, joint=joint)
    with pytest.raises(DataError, match="'fire' is another product"):
        count_events(claims, joint={"fire": "md+tpl"})
