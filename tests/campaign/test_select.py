import itertools
import json

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli.campaign.model.choice import Knapsack
from credsell_cli.campaign.select import select_prospects
from credsell_cli.campaign.simulate import simulate_campaign
from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.options import ReadOptions

PAPER = {
    "sale_probability": 0.069,
    "premium": 949,
    "expected": 0.375,
    "severity": 2025,
    "contact_cost": 15,
}


def quick(scores, **options):
    """A selection whose distribution is not under test."""
    return select_prospects(scores, exact_limit=0, **options)


def without(*roles):
    return {role: value for role, value in PAPER.items() if role not in roles}


def scores(ids, profile=0.5, product="motor", **columns):
    return pl.DataFrame(
        {"customer_id": ids, "product": product, "risk_profile": profile, **columns}
    )


def knapsack(values, costs):
    """Certain sales with no claims, which score `values`."""
    return scores(range(len(values)), premium=np.add(values, costs), contact_cost=costs), {
        "sale_probability": 1,
        "expected": 0,
        "severity": 0,
    }


@pytest.fixture(scope="module")
def book():
    """Three products, each offered to most of 300 customers."""
    campaign = simulate_campaign(customers=300, products=["home", "motor", "pet"], seed=3).campaign
    return campaign.collect().sample(fraction=0.8, shuffle=True, seed=1)


def valued(book, aversion):
    rows = book.to_dicts()
    for row in rows:
        sale, claims = row["sale_probability"], row["risk_profile"] * row["expected"]
        margin = row["premium"] - claims * row["severity"]
        row["mean"] = sale * margin - row["contact_cost"]
        row["variance"] = sale * (1 - sale) * margin**2 + sale * row["severity"] ** 2 * claims
        row["score"] = row["mean"] - aversion * row["variance"]
        income = row["sold"] * (row["premium"] - row["observed_claims"] * row["severity"])
        row["observed"] = income - row["contact_cost"]
    return rows


def best_each(rows, by):
    best = {}
    for row in sorted(rows, key=lambda row: (-row[by], row["customer_id"], row["product"])):
        best.setdefault(row["customer_id"], row)
    return list(best.values())


def plainly_selected(book, aversion, max_risk=None):
    rows = [row for row in valued(book, aversion) if row["risk_profile"] <= (max_risk or 99)]
    return [row for row in best_each(rows, "score") if row["score"] > 0]


def total(rows, name):
    return pytest.approx(sum(row[name] for row in rows))


@pytest.mark.parametrize("aversion", [0, 1e-4])
@pytest.mark.parametrize(("top", "max_risk"), [(None, None), (40, None), (None, 0.7), (9, 0.7)])
def test_the_selection_is_the_plain_one(book, aversion, top, max_risk):
    result = quick(book, criterion="mv", risk_aversion=aversion, top=top, max_risk=max_risk)
    rows = plainly_selected(book, aversion, max_risk)[:top]
    assert result.selection.rows() == [
        (
            row["customer_id"],
            row["product"],
            *(pytest.approx(row[name]) for name in ("mean", "variance", "score")),
            rank,
        )
        for rank, row in enumerate(rows, 1)
    ]
    assert result.chosen.expected_profit == total(rows, "mean")
    assert result.chosen.profit_variance == total(rows, "variance")
    assert sum(result.left_out.values()) + len(rows) == result.prospects == book.height


@pytest.mark.parametrize("max_risk", [None, 0.8])
def test_each_frontier_row_is_the_selection_at_that_aversion(book, max_risk):
    frontier = quick(book, criterion="mv", risk_aversion=1.23e-4, max_risk=max_risk).frontier
    assert frontier.height > 10
    assert 1.23e-4 in frontier["risk_aversion"]
    assert frontier["selected"][-1] == 0
    for aversion, selected, profit, sd in frontier.iter_rows():
        rows = plainly_selected(book, aversion, max_risk)
        assert (selected, profit, sd**2) == (
            len(rows),
            total(rows, "mean"),
            total(rows, "variance"),
        )


def test_depths_are_running_sums(book):
    rows = best_each(valued(book, 0), "score")
    depths = quick(book).depths
    assert (depths["contacts"][0], depths["contacts"][-1]) == (0, len(rows))
    for depth in depths.iter_rows(named=True):
        reached = rows[: depth["contacts"]]
        assert depth["expected_profit"] == total(reached, "mean")
        assert depth["profit_sd"] ** 2 == total(reached, "variance")
        assert depth["observed_profit"] == total(reached, "observed")


def test_observed_profit_of_the_three_campaigns(book):
    rows, chosen = valued(book, 0), plainly_selected(book, 0)[:100]
    facts = quick(book, top=100).facts()
    assert facts["observed_profit"] == total(chosen, "observed")
    for name, contacted in {
        "selection": chosen,
        "everyone": best_each(rows, "score"),
        "sale_probability": best_each(rows, "sale_probability")[:100],
    }.items():
        assert facts["observed"][name]["observed_profit"] == total(contacted, "observed")
        assert facts["observed"][name]["expected_profit"] == total(contacted, "mean")


@pytest.mark.parametrize(
    ("outcome", "profit"),
    [
        ({"sold": 1, "observed_claims": 0}, 934),
        ({"sold": 1, "observed_claims": 4}, -7166),
        ({"sold": 0, "observed_claims": None}, -15),
        ({"sold": 1, "observed_claims": 4, "observed_cost": 500.0}, 434),
        ({"sold": 1, "observed_claims": 0, "observed_cost": None}, 934),
    ],
)
def test_the_published_outcomes(outcome, profit):
    assert quick(scores([1], 0.95, **outcome), **PAPER).facts()["observed_profit"] == profit


def test_doubtful_outcomes_are_named():
    lone = quick(scores([1], sold=1), **PAPER)
    assert lone.observed is None
    assert "needs both" in lone.warnings[0]
    unsold = quick(scores([1], sold=0, observed_claims=2), **PAPER)
    assert unsold.chosen.observed_profit == -15
    assert "no sale" in unsold.warnings[0]
    with pytest.raises(DataError, match="observed_claims"):
        quick(scores([1, 2], sold=1, observed_claims=[0, None]), **PAPER)


def test_row_order_changes_nothing(book):
    options = {"budget": 900, "keep_all": True, "parameter_risk": True}
    first, second = quick(book, **options), quick(book.reverse(), **options)
    assert_frame_equal(first.selection, second.selection, check_exact=True)
    assert first.facts() == second.facts()


def test_ties_go_by_customer_and_product():
    tied = scores([10, 9, 9, 2], product=["b", "b", "a", "b"])
    result = quick(tied, top=2, **PAPER)
    assert result.selection.select("customer_id", "product").rows() == [(2, "b"), (9, "a")]
    assert result.frontier["selected"][0] == 3


def test_all_gives_each_reason():
    frame = scores([1, 1, 2, 3, 4], [0.5, 0.6, 0.7, 1.0, 1.5], list("abaaa"))
    listing = quick(frame, top=1, max_risk=1.2, keep_all=True, **PAPER).selection
    assert listing.select("customer_id", "rank", "selected", "reason").rows() == [
        (1, 1, True, None),
        (2, 2, False, "top"),
        (3, 3, False, "score"),
        (4, 4, False, "max_risk"),
        (1, 5, False, "other_offer"),
    ]


@pytest.mark.parametrize("seed", range(30))
def test_a_budget_is_kept_and_the_optimum_is_within_the_stated_gap(seed):
    generator = np.random.default_rng(seed)
    values, costs = generator.integers(1, 50, 10), generator.integers(0, 30, 10)
    budget, top = int(generator.integers(0, 120)), [None, 3][seed % 2]
    frame, economics = knapsack(values, costs)
    result = quick(frame, budget=budget, top=top, **economics)
    choices = np.array(list(itertools.product([0, 1], repeat=10)))
    best = (choices @ values)[(choices @ costs <= budget) & (choices.sum(1) <= (top or 10))].max()
    chosen = result.selection["customer_id"].to_numpy()
    assert costs[chosen].sum() == result.chosen.contact_cost <= budget
    assert len(chosen) <= (top or 10)
    assert result.selection["score"].is_sorted(descending=True)
    assert values[chosen].sum() <= best <= values[chosen].sum() + result.cut.gap + 1e-9
    if top is None:
        assert result.cut.gap <= values.max()
        assert values[chosen].sum() >= best / 2


@pytest.mark.parametrize(
    ("values", "costs", "budget", "chosen"),
    [
        ([10, 7, 6], [10, 5, 5], 10, [1, 2]),  # value for cost beats value
        ([2, 100], [1, 100], 100, [1]),  # and the reverse
        ([30, 18, 1], [6, 6, 1], 7, [0, 2]),  # what is left over is used
        ([4, 3, 2, 1], [0.1] * 4, 0.3, [0, 1, 2]),
        ([1, 5], [0, 1], 0, [0]),
    ],
)
def test_budget_cases(values, costs, budget, chosen):
    frame, economics = knapsack(values, costs)
    assert quick(frame, budget=budget, **economics).selection["customer_id"].to_list() == chosen


def test_a_knapsack_fills_the_same_in_chunks():
    costs, values = np.random.default_rng(0).uniform(0, 20, (2, 200))
    whole, chunked = Knapsack(500, 200), Knapsack(500, 200)
    parts = [chunked.take(costs[at : at + 7], values[at : at + 7]) for at in range(0, 200, 7)]
    assert (np.concatenate(parts) == whole.take(costs, values)).all()
    assert chunked.bound == pytest.approx(whole.bound)


def test_a_flag_beats_an_offer_which_beats_a_column():
    frame = scores([1], 1.0, premium=100, severity=10, contact_cost=-1)
    offers = pl.DataFrame(
        {"customer_id": [1], "premium": [200], "expected": [9], "contact_cost": 3}
    )
    result = quick(frame, offers=offers, sale_probability=0.5, expected=2)
    assert result.chosen.expected_profit == 0.5 * (200 - 2 * 10) - 3


@pytest.mark.parametrize("spelling", ["Motor Cycle", "motor  cycle", "\uff4dotor cycle"])
def test_spellings_of_a_product_are_one_offer(spelling):
    frame = scores([1], product="motor cycle")
    offers = pl.DataFrame({"customer_id": 1, "product": [spelling, "motor cycle"], "premium": 949})
    assert quick(frame, offers=offers.head(1), **without("premium")).chosen.contacts == 1
    with pytest.raises(DataError, match="repeated key"):
        quick(frame, offers=offers, **without("premium"))


def test_facts_are_valid_json(book):
    for result in (quick(book, budget=500), quick(book, top=0), simulate_campaign(5)):
        assert json.loads(json.dumps(result.facts(), allow_nan=False))["customers"] > 0


def test_offers_join_on_customer_and_product_and_the_missing_are_counted():
    frame = scores([7, 7, 8, 9], product=["home", "motor", "motor", "motor"])
    offers = pl.DataFrame(
        {
            "customer_id": ["8", "7", "007", "x", "x", "9"],
            "product": ["Motor", "Motor", "Motor", "Motor", "Motor", "boat"],
            "premium": [900, 1000, 5000, None, None, 5000],
            "region": "north",
        }
    )
    result = quick(frame, offers=offers, **without("premium"))
    assert result.selection.select("customer_id", "product").rows() == [(7, "motor"), (8, "motor")]
    assert (result.prospects, result.missing_offers) == (2, 2)
    assert "2 prospects with no row in the offers file, such as customer 7 for home" in " ".join(
        result.warnings
    )


def test_an_offer_without_a_product_is_for_each():
    frame = scores([1, 1, 2], [0.6, 0.5, 0.4], ["a", "b", "a"])
    offers = pl.DataFrame({"customer_id": [2, 1], "premium": [800, 2000]})
    result = quick(frame, offers=offers, **without("premium"))
    assert result.prospects == 3
    assert result.selection.select("customer_id", "product").rows() == [(1, "b"), (2, "a")]


def test_scores_need_no_product():
    result = quick(scores([1, 2]).drop("product"), **PAPER)
    assert result.selection["product"].to_list() == [None, None]


def test_a_dropped_offer_leaves_the_others_with_their_customers():
    offers = pl.DataFrame({"customer_id": [1, 2, 3], "sale_probability": [7.0, 0.1, 0.2]})
    read = ReadOptions(drop_invalid=True)
    result = quick(scores([3, 2, 1]), offers=offers, read=read, **without("sale_probability"))
    assert result.selection["customer_id"].to_list() == [3, 2]
    assert result.missing_offers == 1


@pytest.mark.parametrize("value", [1.01, -0.1, float("nan"), float("inf"), None])
def test_a_bad_probability_is_an_error_in_either_table(value):
    bad = scores([1, 2], sale_probability=[0.1, value])
    for frame, offers in ((bad, None), (scores([1, 2]), bad)):
        with pytest.raises(DataError, match="sale_probability"):
            quick(frame, offers=offers, **without("sale_probability"))


def test_a_repeated_key_is_an_error_in_either_table():
    bad = scores([1, 2, 2], premium=900)
    for frame, offers in ((bad, None), (scores([1, 2]), bad), (scores([2]), bad.drop("product"))):
        with pytest.raises(DataError, match="repeated key in 1 row"):
            quick(frame, offers=offers, **without("premium"))


def test_parameter_risk_needs_a_profile_above_zero():
    certain = quick(scores([1], 0.0, risk_profile_se=0.0), parameter_risk=True, **PAPER)
    assert certain.chosen.profit_variance == pytest.approx(0.069 * 0.931 * 949**2)
    with pytest.raises(DataError, match="about zero"):
        quick(scores([1], 0.0, risk_profile_se=0.3), parameter_risk=True, **PAPER)
    with pytest.raises(DataError, match="risk_profile_se"):
        quick(scores([1]), parameter_risk=True, **PAPER)


@pytest.mark.parametrize("value", [-1, float("nan"), float("inf"), "1"])
@pytest.mark.parametrize(
    "name", [*PAPER, "risk_aversion", "severity_cv", "top", "max_risk", "budget", "confidence"]
)
def test_options_out_of_range(name, value):
    with pytest.raises(UsageError, match=name.replace("_", "-")):
        quick(scores([1]), **{**PAPER, name: value})


def test_missing_economics_are_named():
    with pytest.raises(UsageError, match="--premium, --severity"):
        quick(scores([1]), **without("premium", "severity"))
    with pytest.raises(DataError, match="Bought"):
        quick(scores([1]), read=ReadOptions(columns={"sold": "Bought"}), **PAPER)


def test_the_default_aversion_is_flagged_only_when_used():
    def warnings(**options):
        return " ".join(select_prospects(scores([1]), **PAPER, **options).warnings)

    assert "currency" in warnings(criterion="mv")
    assert "no effect" in warnings(risk_aversion=1e-4)
    assert warnings(criterion="mv", risk_aversion=5e-5) == warnings() == ""


def test_an_unsafe_approximation_and_a_coarse_grid_are_flagged():
    assert "--exact-limit 2" in quick(scores([1, 2]), **PAPER).warnings[0]
    rare = scores([1, 2], expected=[0.3, 1e-8], severity=[2e3, 1e9], premium=[949.5, 901])
    result = select_prospects(rare, sale_probability=0.5, contact_cost=1)
    assert "only known to within" in result.warnings[0]


def test_the_interval_covers_simulated_campaigns():
    """Each product is a campaign of its own, with the outcomes that the simulator drew."""
    risks = {"severity_cv": 1.0, "parameter_risk": True}
    drawn = simulate_campaign(customers=3000, products=[f"p{n}" for n in range(120)], **risks)
    covered = []
    for past in drawn.campaign.collect().partition_by("product"):
        result = quick(past, **risks)
        low, high = result.outlook.interval
        covered.append(low <= result.chosen.observed_profit <= high)
    assert 0.89 <= np.mean(covered) < 1
