import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli import DataError, UsageError, fit_params, score_crosssell, simulate_panel
from tests.books import THURING, panel_of, random_panel, shuffled

BOOK = panel_of(
    (1, 2020, "motor", 0, 4.1),
    (2, 2020, "building", 0, 2.0),
    (3, 2020, "motor", 2, 1.0),
    (3, 2021, "building", 1, 0.5),
    (4, 2021, "content", 0, 0),
)


def profiles(result):
    return dict(result.scores.select("customer_id", "risk_profile").iter_rows())


def test_the_score_file():
    scores = score_crosssell(BOOK, THURING, targets=["content"], bins=2).scores
    wanted = pl.DataFrame(
        {
            "customer_id": [2, 1, 4, 3],
            "product": "content",
            "risk_profile": [0.3899, 0.5368, 0.892, 1.2406],
            "risk_profile_se": [0.5847, 0.7185, 0.7804, 0.6933],
            "max_discount": [0.6101, 0.4632, 0.108, 0],
            "rank": [1, 2, 3, 4],
            "decile": [1, 1, 2, 2],
        }
    )
    assert_frame_equal(scores, wanted, abs_tol=1e-4)


def test_prospects_hold_nothing_in_the_target_and_are_sorted_by_product():
    scores = score_crosssell(BOOK, THURING).scores
    assert scores.select("product", "customer_id").rows() == [
        *(("building", i) for i in (1, 4)),
        *(("content", i) for i in (2, 1, 4, 3)),
        *(("motor", i) for i in (2, 4)),
    ]


def test_one_source_gives_the_papers_formula():
    found = profiles(score_crosssell(BOOK, THURING, targets=["content"], sources=["motor"]))
    assert found[3] == pytest.approx(0.892 + 0.247 / (0.322 + 1.377) * (2 - 0.946))
    assert found[2] == 0.892


def test_holders_are_scored_on_their_own_history_too():
    found = profiles(score_crosssell(BOOK, THURING, targets=["motor"], include_holders=True))
    assert (found[1], found[3]) == pytest.approx((0.4830, 1.1969), abs=5e-5)


def test_active_in_keeps_those_who_hold_something_then_with_all_their_history():
    found = profiles(score_crosssell(BOOK, THURING, targets=["content"], active_in=2021))
    assert found == pytest.approx({3: 1.2406}, abs=5e-5)
    with pytest.raises(UsageError, match="2021, 2020"):
        score_crosssell(BOOK, THURING, active_in=1999)


@pytest.mark.parametrize("model", ["credibility", "lognormal"])
@pytest.mark.parametrize("weight", ["expected", "exposure"])
def test_a_customer_scores_the_same_alone(weight, model):
    frame = random_panel(5).rename({"expected": weight})
    fitted, options = fit_params(frame, model=model), {"covers": {"c": "p0+p1"}}
    whole = score_crosssell(frame, fitted, include_holders=True, **options).scores
    for who in (3, 17, 40):
        alone = score_crosssell(
            frame.filter(customer_id=who), fitted, include_holders=True, **options
        )
        assert_frame_equal(
            alone.scores.drop("rank", "decile"),
            whole.filter(customer_id=who).drop("rank", "decile"),
            check_exact=True,
        )


def test_ranks_do_not_depend_on_row_order():
    frame = simulate_panel(3000).panel.collect().with_columns(pl.col("expected").round(1) + 0.1)
    results = [score_crosssell(f, fit_params(f)) for f in (frame, shuffled(frame))]
    assert results[0].scores["risk_profile"].is_duplicated().any()
    assert_frame_equal(results[0].scores, results[1].scores, check_exact=True)


@pytest.mark.parametrize(
    "ids", [[2, 9, 10], ["2", "9", "10"], ["007", "10", "7"], ["A", "AA", "B"]]
)
def test_ties_go_by_id_and_ids_come_out_as_they_went_in(ids):
    rows = [
        (ids[2], 1, "motor", 0, 0.3),
        (ids[1], 1, "motor", 0, 0.1),
        (ids[1], 2, "motor", 0, 0.2),
    ]
    scores = score_crosssell(panel_of(*rows, (ids[0], 1, "motor", 0, 0.3)), THURING).scores
    assert scores.filter(product="content")["customer_id"].to_list() == ids


@pytest.mark.parametrize("customers", [1, 3, 10, 11, 19, 103])
def test_bins_differ_in_size_by_at_most_one_even_among_ties(customers):
    frame = panel_of(*((i, 1, "motor", i % 2, 1) for i in range(customers)))
    result = score_crosssell(frame, THURING, targets=["content"])
    profile = pl.col("risk_profile")
    plain = result.scores.group_by("product", "decile", maintain_order=True).agg(
        customers=pl.len().cast(pl.Int64),
        min_risk_profile=profile.min(),
        mean_risk_profile=profile.mean(),
        max_risk_profile=profile.max(),
    )
    assert_frame_equal(result.deciles, plain, rel_tol=1e-9)
    assert plain["decile"].to_list() == list(range(1, min(customers, 10) + 1))
    assert plain["customers"].max() - plain["customers"].min() <= 1
    assert any("Fewer customers" in warning for warning in result.warnings) == (customers < 10)


def test_an_unknown_product_is_named():
    result = score_crosssell(pl.concat([BOOK, panel_of((1, 2020, "boat", 5, 1))]), THURING)
    assert "do not know boat" in result.warnings[0]
    assert_frame_equal(result.scores, score_crosssell(BOOK, THURING).scores)
    for option in ("targets", "sources"):
        with pytest.raises(UsageError, match="no product 'boat'"):
            score_crosssell(BOOK, THURING, **{option: ["boat"]})
    with pytest.raises(DataError, match="none of its products"):
        score_crosssell(panel_of((1, 2020, "boat", 5, 1)), THURING)


def test_a_negative_profile_is_floored_and_counted():
    result = score_crosssell(panel_of((1, 1, "building", 0, 500)), THURING, targets=["content"])
    assert profiles(result) == {1: 0.00892}
    assert result.targets["content"].floored == 1
    assert "1 profile fell" in result.warnings[-1]


def test_a_cover_weighs_its_products_by_expected_claims():
    params = {**THURING, "mean_expected": [0.3, 0.1, 0.1]}
    options = {"targets": ["c"], "covers": {"c": ["motor", "building"]}}
    holders = profiles(score_crosssell(BOOK, params, include_holders=True, **options))
    assert holders[3] == pytest.approx((1.0 * 1.1969 + 0.5 * 1.1752) / 1.5, abs=1e-4)
    prospects = profiles(score_crosssell(BOOK, params, **options))
    assert prospects == pytest.approx({4: 0.75 * 0.946 + 0.25 * 0.919})


@pytest.mark.parametrize("model", ["credibility", "lognormal"])
def test_profiles_and_their_errors_are_calibrated_on_known_truth(model):
    book = simulate_panel(30_000, holding=0.6, seed=2)
    panel = book.panel.collect()
    scores = score_crosssell(panel, fit_params(panel, model=model)).scores
    both = scores.join(book.profiles.collect(), on=["customer_id", "product"])
    slope = np.polyfit(both["risk_profile"], both["true_risk_profile"], 1)[0]
    miss = (both["true_risk_profile"] - both["risk_profile"]) ** 2
    assert slope == pytest.approx(1, abs=0.1)
    assert miss.mean() == pytest.approx((both["risk_profile_se"] ** 2).mean(), rel=0.1)
