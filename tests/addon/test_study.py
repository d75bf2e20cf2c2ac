"""The study against a plain calculation, and on the awkward books that insurers have."""

import json
import math
from collections import defaultdict

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli.addon.model.bootstrap import SseEstimate
from credsell_cli.addon.model.methods import MethodResults
from credsell_cli.addon.study import addon_sse
from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.options import ReadOptions

COST = 1000
LAST = pl.col("period") == 2024


def book(customers=500, periods=5, between=0.8, frequency=0.3, gaps=0.1, seed=0):
    """Gamma profiles, part years, gaps, leavers and newcomers, on a tariff that is 10% high."""
    random = np.random.default_rng(seed)
    shape = (customers, periods)
    exposure = np.where(random.random(shape) < 0.2, random.uniform(0.1, 1, shape), 1.0)
    expected = frequency * random.lognormal(0, 0.4, (customers, 1)) * exposure
    profile = random.gamma(1 / between, between, (customers, 1))
    held = random.random(shape) >= gaps
    held[: int(customers * gaps / 2), :-1] = False
    customer, period = np.nonzero(held)
    return pl.DataFrame(
        {
            "customer_id": customer,
            "period": period + 2025 - periods,
            "claims": random.poisson(expected * profile / 1.1)[held],
            "expected": expected[held],
            "exposure": exposure[held],
        }
    )


def study(panel, **options):
    return addon_sse(panel, **{"resamples": 200, **options})


def at_wealth(panel, wealth=20_000, **options):
    return study(panel, wealth=wealth, claim_cost=COST, **options)


def assert_finite(result):
    json.dumps(result.facts(), allow_nan=False)
    assert np.isfinite(result.offers.select(pl.col(pl.Float64)).to_numpy()).all()


def warned(result, words):
    return any(words in warning for warning in result.warnings)


class Plain:
    """The textbook formulas, one customer at a time."""

    def __init__(self, panel, years=3):
        last = panel["period"].max()
        train = panel.filter(pl.col("period") < last)
        test = panel.filter(pl.col("period") == last).sort("customer_id")
        self.scale = train["claims"].sum() / train["expected"].sum()
        past = defaultdict(dict)
        for row in train.iter_rows(named=True):
            past[row["customer_id"]][row["period"]] = row["claims"], row["expected"] * self.scale
        profiles, collective = self.credibility(past)

        self.claims, self.exposure = test["claims"].to_numpy(), test["exposure"].to_numpy()
        self.premium = test["expected"].to_numpy() * self.scale
        self.flat = train["claims"].sum() / train["exposure"].sum() * self.exposure
        self.profile = np.array([profiles.get(i, collective) for i in test["customer_id"]])
        self.eligible = np.array(
            [
                all(past[i].get(last - lag, (1,))[0] == 0 for lag in range(1, years + 1))
                for i in test["customer_id"]
            ]
        )
        self.chance = 1 - (1 + self.premium * self.between) ** (-1 / self.between)
        self.own = 1 - np.exp(-self.premium * self.profile)
        self.rate = self.chance / (1 - self.chance)

    def credibility(self, past):
        claims, weight = np.array([np.sum(list(rows.values()), axis=0) for rows in past.values()]).T
        mean = dict(zip(past, claims / weight, strict=True))
        scatter = sum(w * (n / w - mean[i]) ** 2 for i in past for n, w in past[i].values())
        within = scatter / sum(len(rows) - 1 for rows in past.values())
        spread = weight @ (claims / weight - 1) ** 2 - (len(past) - 1) * within
        self.between = spread / (weight.sum() - weight @ weight / weight.sum())
        trust = weight / (weight + within / self.between)
        collective = trust @ (claims / weight) / trust.sum()
        profiles = collective + trust * (claims / weight - collective)
        return dict(zip(past, profiles, strict=True)), collective

    def sse(self, paid):
        return ((paid - self.claims) ** 2).sum(axis=-1)

    def addon(self, fee):
        return self.sse(self.premium + fee - (self.claims == 0) * (fee + self.rate * fee))

    def buys(self, fee, wealth, aversion):
        def utility(money):
            money = np.maximum(money, 1e-30)
            return np.log(money) if aversion == 1 else money ** (1 - aversion) / (1 - aversion)

        spare = wealth - self.premium
        bought = self.own * utility(spare - fee) + (1 - self.own) * utility(spare + self.rate * fee)
        return (fee > 0) & (spare > fee) & (bought > utility(spare))


@pytest.fixture(scope="module")
def panel():
    return book()


def test_five_methods_match_the_plain_formulas(panel):
    plain, facts = Plain(panel), study(panel).facts()
    premium, earned = plain.premium, plain.eligible & (plain.claims == 0)
    loading = 0.1 * premium[earned].sum() / premium.sum()
    expected = {
        "flat": plain.sse(plain.flat),
        "regression": plain.sse(premium),
        "credibility": plain.sse(premium * plain.profile),
        "bonus_malus": plain.sse(premium * (1 + loading) - 0.1 * premium * earned),
        "addon": plain.addon(facts["fee_multiple"] * premium),
    }
    assert facts["sse"] == pytest.approx(expected, rel=1e-10)
    scaled = {name: sse / expected["regression"] for name, sse in expected.items()}
    assert facts["scaled_sse"] == pytest.approx(scaled)
    assert facts["tariff_scale"] == pytest.approx(plain.scale)
    assert facts["between_variance"] == pytest.approx(plain.between)
    assert facts["bonus_loading"] == pytest.approx(loading)
    assert facts["training_only"]["bonus_loading"] == pytest.approx(
        0.1 * (premium * plain.eligible) @ (1 - plain.own) / premium.sum()
    )
    grid = np.linspace(0, 6, 6001)
    best = grid[plain.addon(grid[:, None] * premium).argmin()]
    assert facts["fee_multiple"] == pytest.approx(best, abs=1e-3)
    for point in facts["fee_curve"]:
        sse = plain.addon(point["fee_multiple"] * premium)
        assert point["scaled_sse"] == pytest.approx(sse / expected["regression"])


def test_the_whole_fall_in_sse_is_risk_moved_to_the_customers(panel):
    facts = study(panel).facts()
    assert facts["risk_moved"] == pytest.approx(1 - facts["scaled_sse"]["addon"])


def test_relative_improvement_of_the_papers_table():
    methods = MethodResults(0, 0, {"flat": SseEstimate(0, 1.0324, (0, 0))}, {}, 0)
    found = [methods.improvement(scaled) for scaled in (1, 0.9918, 0.9828, 0.3634)]
    assert found == pytest.approx([0, 0.2531, 0.5309, 19.6482], abs=1e-4)


@pytest.mark.parametrize("years", [0, 1, 4])
def test_bonus_options(panel, years):
    plain = Plain(panel, years)
    facts = study(panel, bonus=0.3, bonus_loading=0.04, claim_free_years=years).facts()
    sse = plain.sse(plain.premium * (1.04 - 0.3 * (plain.eligible & (plain.claims == 0))))
    assert facts["sse"]["bonus_malus"] == pytest.approx(sse)
    assert facts["training_only"]["sse"]["bonus_malus"] == pytest.approx(sse)


@pytest.mark.parametrize(
    ("wealth", "aversion", "loading", "cap"),
    [
        (20_000, 2, 0, None),
        (600, 2, 0, None),
        (5_000, 1, 0, None),
        (1_000, 0.4, 0, None),
        (50_000, 5, 0.02, None),
        (20_000, 2, 0.02, 0.3),
    ],
)
def test_scenarios_match_expected_utility_and_beat_a_grid(panel, wealth, aversion, loading, cap):
    plain = Plain(panel)
    plain.rate = np.maximum(1 / ((1 + loading) * (1 - plain.chance)) - 1, 1e-300)
    largest = (cap or np.inf) * plain.premium / plain.rate
    spare = np.maximum(wealth / COST - plain.premium, 0)

    def taken(fee):
        fee = np.minimum(fee, largest)
        return fee * plain.buys(fee, wealth / COST, aversion)

    def check(found, fee):
        buys, paid = fee > 0, fee * (1 + plain.rate)
        assert found["buyers"] == buys.sum() > 0
        assert found["sse"] == pytest.approx(plain.addon(fee))
        for key, group in (("buyer_frequency", buys), ("non_buyer_frequency", ~buys)):
            assert found[key] == pytest.approx(plain.claims @ group / (plain.exposure @ group))
        for key, free in (("expected_gain", 1 - plain.own), ("observed_gain", plain.claims == 0)):
            assert found[key] == pytest.approx(COST * (fee.sum() - paid @ free))
        assert found["expected_gain"] < 0

    result = at_wealth(
        panel, wealth, risk_aversion=aversion, addon_loading=loading, dividend_cap=cap
    )
    constant, individual, multiple = result.facts()["scenarios"]
    for found, key, base, top in (
        (constant, "investment_ratio", spare, 1),
        (multiple, "fee_multiple", plain.premium, 8),
    ):
        check(found, taken(found[key] * base))
        check(found["training_only"], taken(found["training_only"][key] * base))
        grid = np.linspace(0, top, 4001)[:, None]
        assert found["sse"] <= plain.addon(taken(grid * base)).min() * (1 + 1e-9)
    growth = ((1 - plain.own) * plain.rate / plain.own) ** (1 / aversion)
    check(individual, taken(np.maximum(growth - 1, 0) / (growth + plain.rate) * spare))


def test_demand_follows_the_papers_rule(panel):
    plain, facts = Plain(panel), study(panel).facts()
    for point in facts["demand_curve"]:
        assert point["buyers"] == np.sum(plain.own < (1 - point["investment_ratio"]) * plain.chance)
    assert facts["demand_curve"][0]["buyers"] == facts["potential_buyers"] > 0
    assert facts["demand_curve"][-1]["buyers"] == 0
    counts = [point["customers"] for point in facts["best_ratios"]]
    assert (sum(counts), sum(counts[1:])) == (len(plain.own), facts["potential_buyers"])


def test_offers_match_the_plain_formulas(panel):
    plain = Plain(panel)
    offers = at_wealth(panel, [8000, 1e6], offer_level=1.5).offers
    fee = 1.5 * plain.premium
    for column, values in {
        "premium": COST * plain.premium,
        "claim_probability": plain.chance,
        "own_claim_probability": plain.own,
        "fee": COST * fee,
        "dividend": COST * fee * plain.rate,
        "max_investment_ratio": np.maximum(1 - plain.own / plain.chance, 0),
        "would_buy": plain.buys(fee, 8, 2),
    }.items():
        np.testing.assert_allclose(offers[column], values, err_msg=column)


@pytest.mark.parametrize("offer", ["constant_ratio", "individual_ratio", "premium_multiple"])
def test_test_claims_reach_neither_offers_nor_training_choices(panel, offer):
    changed = panel.with_columns(
        claims=pl.when(LAST).then(pl.col("claims") * 2).otherwise("claims")
    )
    first, second = (at_wealth(each, offer=offer) for each in (panel, changed))
    assert_frame_equal(first.offers, second.offers, check_exact=True)
    assert first.training_only.fee_multiple == second.training_only.fee_multiple
    assert first.hindsight.fee_multiple != second.hindsight.fee_multiple
    (scenario,) = (each for each in first.scenarios if each.name == offer)
    assert first.offers["would_buy"].sum() == scenario.training_only.buyers.customers


def test_training_choice_is_the_hindsight_choice_of_the_period_before(panel):
    now, before = at_wealth(panel), at_wealth(panel, test_period=2023)
    assert now.training_only.fee_multiple == before.hindsight.fee_multiple
    for later, earlier in zip(now.scenarios, before.scenarios, strict=True):
        assert later.training_only.level == earlier.hindsight.level
        assert later.hindsight.estimate.sse <= later.training_only.estimate.sse
    assert_frame_equal(before.offers, at_wealth(panel.filter(~LAST)).offers)


def test_claims_summary(panel):
    facts = study(panel).facts()
    for row in facts["claims_summary"]:
        so_far = panel.filter(pl.col("period") <= int(row["period"]))
        totals = so_far.group_by("customer_id").agg(pl.col("claims", "expected").sum())
        claims, expected = totals["claims"], totals["expected"] * facts["tariff_scale"]
        assert row["claims"] == claims.sum()
        assert row["expected"] == pytest.approx(expected.sum())
        assert row["claim_free"] == (claims == 0).sum()
        assert row["below_expected"] == (claims < expected).sum()
    assert facts["dispersion_index"] == pytest.approx(
        panel["claims"].var() / panel["claims"].mean()
    )


def test_a_large_simulated_book_shows_its_known_truth():
    facts = at_wealth(book(40_000)).facts()
    assert facts["between_variance"] == pytest.approx(0.8, abs=0.05)
    assert facts["tariff_scale"] == pytest.approx(1 / 1.1, abs=0.02)
    assert facts["scaled_sse_interval"]["credibility"][1] < 1
    for scenario in facts["scenarios"]:
        found = scenario["training_only"]
        assert found["buyer_claims_to_expected"] < 0.8 < 1.1 < found["non_buyer_claims_to_expected"]
        assert found["observed_gain"] == pytest.approx(found["expected_gain"], rel=0.25)


def test_row_order_and_currency_change_nothing(panel):
    first = at_wealth(panel)
    shuffled = at_wealth(panel.sample(fraction=1, shuffle=True, seed=1))
    assert (shuffled.hindsight, shuffled.scenarios) == (first.hindsight, first.scenarios)
    assert_frame_equal(shuffled.offers, first.offers, check_exact=True)
    rescaled = study(panel, wealth=20, claim_cost=1)
    assert [each.hindsight for each in rescaled.scenarios] == [
        each.hindsight for each in first.scenarios
    ]


def test_wealth_column_is_carried_across_periods_and_not_summed(panel):
    half = panel.with_columns(pl.col("expected", "exposure") / 2, wealth=pl.when(LAST).then(20_000))
    two_cars = pl.concat([half, half.with_columns(claims=pl.lit(0, pl.Int64))])
    column, flag = study(two_cars, claim_cost=COST), at_wealth(panel)
    assert [each.wealth for each in column.scenarios] == [None] * 3
    assert [e.hindsight for e in column.scenarios] == [e.hindsight for e in flag.scenarios]
    earlier = panel.with_columns(wealth=pl.when(pl.col("period") == 2023).then(20_000))
    unknown = set(panel.filter(LAST)["customer_id"]) - set(earlier.drop_nulls()["customer_id"])
    result = study(earlier, claim_cost=COST)
    assert warned(result, f"No wealth is given for {len(unknown)} customers")
    assert not result.offers.filter(pl.col("customer_id").is_in(unknown))["would_buy"].any()
    assert [e.training_only.level for e in result.scenarios] == [
        e.training_only.level for e in flag.scenarios
    ]


def test_wealth_flags_replace_a_column_unless_it_is_named(panel):
    rich = panel.with_columns(wealth=1e6)
    assert {each.wealth for each in at_wealth(rich).scenarios} == {20_000}
    both = at_wealth(rich, read=ReadOptions(columns={"wealth": "wealth"}))
    assert [each.wealth for each in both.scenarios[::3]] == [20_000, None]
    assert warned(study(rich), "need --claim-cost")
    with pytest.raises(DataError, match="wealth"):
        study(panel.with_columns(wealth=math.inf), claim_cost=COST)


def test_newcomers_get_the_collective_profile(panel):
    result = study(panel)
    new = result.offers.join(panel.filter(~LAST), on="customer_id", how="anti")
    assert len(new) == result.book.new_customers > 0
    assert new["risk_profile"].unique().to_list() == [result.book.collective]


def test_without_between_variance_nobody_buys():
    steady = book(gaps=0).with_columns(
        claims=(pl.col("customer_id") + pl.col("period")) % 2, expected=0.4
    )
    result = at_wealth(steady)
    assert result.book.between_variance == 0 and warned(result, "between variance")
    assert result.facts()["scaled_sse"]["credibility"] == pytest.approx(1)
    for scenario in result.facts()["scenarios"]:
        assert (scenario["buyers"], scenario["scaled_sse"]) == (0, 1)
        assert scenario["buyer_frequency"] is None
    assert_finite(result)


@pytest.mark.parametrize("formula", ["gamma", "taylor"])
def test_risks_that_are_certain_to_claim_get_no_offer(formula):
    fleets = book(20, frequency=5000, between=0.01).with_columns(pl.col("customer_id") + 1000)
    result = at_wealth(pl.concat([book(), fleets]), 1e9, claim_probability=formula)
    large = result.offers.filter(pl.col("customer_id") >= 1000)
    assert warned(result, f"No add-on is offered to {len(large)} customers")
    assert large["fee"].sum() == large["dividend"].sum() == large["would_buy"].sum() == 0
    assert_finite(result)


def test_gamma_stands_in_where_the_expansion_is_negative():
    result = study(book(between=8, frequency=1), claim_probability="taylor")
    premium, between = result.offers["premium"].to_numpy(), result.book.between_variance
    expansion = 1 - np.exp(-premium) * (1 + premium**2 * between / 2)
    gamma = 1 - (1 + premium * between) ** (-1 / between)
    assert warned(result, f"gives {np.sum(expansion <= 0)} customers")
    np.testing.assert_allclose(
        result.offers["claim_probability"], np.where(expansion > 0, expansion, gamma)
    )


def test_wealth_below_premium_plus_fee_buys_nothing(panel):
    result = at_wealth(panel, 400, risk_aversion=0, offer_level=1)
    short = result.offers.filter(pl.col("premium") + pl.col("fee") >= 400)
    assert len(short) == result.offer.outcome.cannot_afford > 0
    assert result.offers["would_buy"].any() and not short["would_buy"].any()
    assert warned(result, "does not exceed their premium")


@pytest.mark.parametrize("seed", range(60))
def test_odd_books_and_options_give_finite_results(seed):
    random = np.random.default_rng(seed)
    pick = lambda *values: values[random.integers(len(values))]  # noqa: E731
    odd = book(
        pick(1, 2, 8, 60), pick(3, 6), pick(1e-6, 1, 20), pick(0.3, 3, 1e4), pick(0, 0.3), seed
    )
    try:
        result = at_wealth(
            odd,
            [1e-9, 3000, 1e18],
            risk_aversion=pick(0, 0.01, 1, 2, 1e6),
            claim_probability=pick("gamma", "taylor"),
            addon_loading=pick(0, 0, 0.1, 10),
            dividend_cap=pick(None, 1e-6, 1),
            offer=pick("constant_ratio", "individual_ratio", "premium_multiple"),
        )
    except DataError as error:
        assert "no claims before" in str(error) or "too few periods" in str(error)
    else:
        assert_finite(result)
        assert result.facts()["scaled_sse"]["addon"] <= 1 + 1e-12


def test_short_panels(panel):
    with pytest.raises(DataError, match="too few periods"):
        study(panel, test_period=2021)
    with pytest.raises(DataError, match="lower --claim-free-years"):
        study(panel, claim_free_years=5)
    three = study(panel, test_period=2022)
    assert three.settings.claim_free_years == 2 and warned(three, "there are only 2")


def test_books_with_nothing_to_compare(panel):
    with pytest.raises(DataError, match="no claims before"):
        study(panel.with_columns(claims=pl.col("claims") * LAST))
    with pytest.raises(DataError, match="matches every claim count"):
        study(panel.with_columns(claims="expected"))
    quiet = at_wealth(panel.with_columns(claims=pl.col("claims") * (pl.col("period") == 2023)))
    assert warned(quiet, "Only 0 customers claimed")
    assert_finite(quiet)


@pytest.mark.parametrize(
    "name",
    [
        *("wealth", "claim_cost", "risk_aversion", "addon_loading", "dividend_cap", "bonus"),
        *("bonus_loading", "claim_free_years", "offer_level", "resamples", "confidence", "seed"),
    ],
)
@pytest.mark.parametrize("value", [-1, math.nan, math.inf])
def test_options_out_of_range(panel, name, value):
    with pytest.raises(UsageError, match="--" + name.replace("_", "-")):
        study(panel, **{"claim_cost": COST, name: value})


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"wealth": [1e4]}, "needs --claim-cost"),
        ({"offer": "constant_ratio"}, "needs --claim-cost"),
        ({"offer": "individual_ratio", "offer_level": 1}, "does not go with"),
        ({"claim_probability": "normal"}, "gamma, taylor"),
        ({"test_period": 1999}, "2020, 2021"),
    ],
)
def test_options_that_do_not_fit(panel, options, words):
    with pytest.raises(UsageError, match=words):
        study(panel, **options)


@pytest.mark.parametrize(("line", "dominant"), [("BC", "138109"), ("IM", "140827")])
def test_wisconsin_property_fund(real_data, line, dominant):
    path = real_data / "lgpif_panel.csv"
    result = study(path, product=line, wealth=[1e5, 1e7], claim_cost=1e4)
    held = pl.read_csv(path).filter(pl.col("expected") > 0, product=line)
    plain = Plain(held.with_columns(exposure=1.0))
    facts = result.facts()
    assert facts["sse"]["flat"] == pytest.approx(plain.sse(plain.flat))
    assert facts["sse"]["credibility"] == pytest.approx(plain.sse(plain.premium * plain.profile))
    assert facts["sse"]["addon"] == pytest.approx(
        plain.addon(facts["fee_multiple"] * plain.premium)
    )
    assert warned(result, f"Customer {dominant} alone")
    assert_finite(result)


def test_french_motor_from_a_wide_file_without_a_tariff(real_data):
    columns = {"customer_id": "IDpol", "claims": "NbClaim{period}", "exposure": "Expo{period}"}
    path = real_data / "french_motor_wide.csv.gz"
    result = at_wealth(path, read=ReadOptions(columns=columns))
    facts = result.facts()
    wide = pl.read_csv(path, infer_schema_length=None)
    claims, exposure = (
        sum(wide[f"{name}{year}"].sum() for year in range(1999, 2007))
        for name in ("NbClaim", "Expo")
    )
    errors = claims / exposure * wide["Expo2007"] - wide["NbClaim2007"]
    assert facts["sse"]["regression"] == pytest.approx((errors**2).sum())
    assert facts["scaled_sse"]["flat"] == pytest.approx(1)
    assert facts["relative_improvement"]["addon"] is None
    assert facts["scaled_sse_interval"]["credibility"][1] < 1
    assert warned(result, "No 'expected' column")
    assert_finite(result)


@pytest.mark.parametrize("wealth", [20_000, "20000", [20_000, 2e4], np.array([20_000])])
def test_a_lone_wealth_is_one_amount(wealth):
    assert [each.wealth for each in at_wealth(book(100), wealth).scenarios] == [20_000] * 3
