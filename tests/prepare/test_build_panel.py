import random
from collections import Counter
from datetime import date, timedelta

import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli import (
    DataError,
    ReadOptions,
    UsageError,
    Workspace,
    apply_tariff,
    count_events,
    fit_params,
    fit_tariff,
)
from credsell_cli.prepare.build_panel import build_panel
from credsell_cli.prepare.simulate_book import simulate_book

DAY = timedelta(1)
TERMS = "policy_id,customer_id,product,start_date,end_date"
YEAR = f"{TERMS} P1,1,motor,2020-01-01,2020-12-31"
ONE_CLAIM = "policy_id,claim_date P1,2020-06-01"


@pytest.fixture
def build(tmp_path):
    """Build from two tables written as lines with spaces between them."""

    def run(policies, claims=ONE_CLAIM, *, columns=None, drop=False, **options):
        for name, text in (("policies", policies), ("claims", claims)):
            (tmp_path / f"{name}.csv").write_text("\n".join(text.split()) + "\n")
        read = ReadOptions(columns=columns or {}, drop_invalid=drop)
        return build_panel(tmp_path / "policies.csv", tmp_path / "claims.csv", read=read, **options)

    return run


def said(result, words):
    return any(words in warning for warning in result.warnings)


def random_book(rng):
    policies, claims = [], []
    for number in range(25):
        customer, product = rng.randrange(8), rng.choice(["motor", "home"])
        start = date(2019, 1, 1) + rng.randrange(900) * DAY
        for _ in range(rng.randrange(1, 4)):
            end = start + rng.choice([0, 30, 364, 365, 800]) * DAY
            cancel = start + rng.randrange(-5, 400) * DAY if rng.random() < 0.2 else None
            written = rng.choice([None, date(9999, 12, 31)]) if rng.random() < 0.15 else end
            policies.append((f"P{number}", customer, product, start, written, cancel))
            for day in (start - DAY, start, end, end + DAY, start + rng.randrange(400) * DAY):
                claim = len(claims)
                for _ in range(rng.randrange(3)):
                    claims.append((f"P{number}", claim, day, rng.choice([0.1, 0.2, -0.3, 250.0])))
            start = end + rng.choice([1, 1, 0, -20, 40]) * DAY
    names = [*TERMS.split(","), "cancel_date"]
    return (
        pl.DataFrame(policies, names, orient="row"),
        pl.DataFrame(claims, ["policy_id", "claim_id", "claim_date", "amount"], orient="row"),
    )


def period_and_year_days(day, length, month, first):
    year = day.year - (day < date(day.year, month, first))
    months = (day.year - year) * 12 + day.month - month - (day.day < first)
    calendar_year, calendar_month = divmod(year * 12 + month - 1 + months, 12)
    labels = {
        "year": year,
        "quarter": f"{year}Q{months // 3 + 1}",
        "month": f"{calendar_year}-{calendar_month + 1:02}",
    }
    return labels[length], (date(year + 1, month, first) - date(year, month, first)).days


@pytest.mark.parametrize("seed", range(12))
def test_the_panel_agrees_with_a_count_day_by_day(seed):
    rng = random.Random(seed)
    policies, payments = random_book(rng)
    length = ("year", "quarter", "month")[seed % 3]
    month, first = rng.choice([(1, 1), (4, 6), (3, 1), (10, 28)])
    exclusive, fleet, lag = seed % 2 == 1, seed % 4 == 0, rng.choice([0, 45])
    since, as_of = date(2019, 3, 10), date(2022, 2, 28)

    def last_day(*ends):
        return min(each - exclusive * DAY for each in (*ends, date.max) if each)

    covered, owner = Counter(), {}
    for policy, customer, product, day, end, cancel in policies.rows():
        owner[policy] = customer, product
        last = last_day(end, cancel)
        for *_, start, until, cancelled in policies.filter(policy_id=policy).rows():
            takes_over = day < start <= last_day(until, cancelled) and last_day(until) >= last
            if takes_over and not fleet:
                last = min(last, start - DAY)
        while day <= min(last, as_of - lag * DAY):
            if day >= since:
                covered[policy, day] = covered[policy, day] + 1 if fleet else 1
            day += DAY
    exposure, counts, amounts, seen = Counter(), Counter(), Counter(), set()
    for (policy, day), rows in covered.items():
        period, year_days = period_and_year_days(day, length, month, first)
        exposure[(*owner[policy], period)] += rows / year_days
    for policy, claim, day, amount in payments.rows():
        if (policy, day) in covered:
            cell = (*owner[policy], period_and_year_days(day, length, month, first)[0])
            counts[cell] += claim not in seen
            amounts[cell] += amount
            seen.add(claim)

    built = build_panel(
        policies,
        payments,
        as_of=as_of,
        since=since,
        reporting_lag=lag,
        period=length,
        year_start=f"{month}-{first}",
        end_exclusive=exclusive,
        keep_overlaps=fleet,
        read=ReadOptions(drop_invalid=True),
    )
    cells = built.table.group_by("customer_id", "product", "period").agg(
        pl.col("exposure", "claims", "amount").sum()
    )
    assert {row[:3] for row in cells.rows()} == set(exposure)
    for *cell, years, claims, amount in cells.rows():
        wanted = [each[tuple(cell)] for each in (exposure, counts, amounts)]
        assert [years, claims, amount] == pytest.approx(wanted, abs=1e-9)

    facts = built.facts()
    for account in (facts["policies"], facts["claims"]):
        for name, given in account["in"].items():
            aside = sum(each[name] for each in account["set_aside"].values())
            assert account["out"][name] + aside == pytest.approx(given, abs=1e-4)
    assert facts["rows"] == built.table.height
    assert facts["claims"]["in"]["amount"] == pytest.approx(payments["amount"].sum())
    assert facts["claims"]["out"]["claims"] == len(seen) == built.claims.height
    assert facts["policies"]["out"]["years"] == pytest.approx(sum(exposure.values()))
    assert built.by_period["exposure"].sum() == pytest.approx(sum(exposure.values()))
    assert built.by_month["claims"].sum() == len(seen)


def test_a_mid_term_change_splits_the_year_and_takes_its_claim(build):
    built = build(
        f"{TERMS},car,code P1,1,motor,2019-07-01,2020-02-29,old,007 "
        "P1,1,motor,2020-03-01,2020-06-30,new,12",
        "policy_id,claim_date P1,2020-02-29 P1,2020-03-01 P1,2020-06-30",
    )
    assert built.table.select("period", "exposure", "claims", "car", "code").rows() == [
        (2019, 184 / 365, 0, "old", "007"),
        (2020, 60 / 366, 1, "old", "007"),
        (2020, 122 / 366, 2, "new", "12"),
    ]
    assert built.warnings == ()


def test_two_cars_are_two_exposures_and_a_repeated_term_is_one(build):
    second = " P2,1,motor,2020-01-01,2020-12-31"
    assert build(YEAR + second).table["exposure"].sum() == 2
    repeated = build(YEAR + second + second)
    assert repeated.table["exposure"].sum() == 2
    assert said(repeated, "1 row overlapping or repeating another term of the policy")
    assert repeated.facts()["policies"]["set_aside"] == {"overlap": {"rows": 1, "years": 1.0}}

    unnamed = build(
        "customer_id,start_date,end_date" + " 1,2020-01-01,2020-12-31" * 2,
        "customer_id,claim_date 1,2020-06-01",
    )
    assert unnamed.table.select("exposure", "claims").rows() == [(1, 1), (1, 0)]
    assert said(unnamed, "repeating another in every column")
    assert said(unnamed, "several of the customer's rows in force")


def test_a_later_term_takes_over_from_one_that_was_not_ended(build):
    built = build(f"{YEAR} P1,1,motor,2020-05-01,2020-12-31")
    assert built.table.select("exposure", "claims").rows() == [(121 / 366, 0), (245 / 366, 1)]


@pytest.mark.parametrize("renewal", ["P1", "P2"])
def test_renewals_on_the_end_date_name_the_flag(build, renewal):
    policies = f"{TERMS} P1,1,motor,2020-01-01,2021-01-01 {renewal},1,motor,2021-01-01,2022-01-01"
    assert said(build(policies), "give --end-exclusive")
    built = build(policies, end_exclusive=True)
    assert (built.table["exposure"].to_list(), built.warnings) == ([1, 1], ())
    assert said(build(f"{YEAR} P1,1,motor,2021-01-01,2021-12-31", end_exclusive=True), "inclusive")


@pytest.mark.parametrize("end", ["", "9999-12-31", "31/12/2999"])
def test_an_open_end_needs_as_of_unless_it_was_cancelled(build, end):
    policies = f"{TERMS},cancel_date P1,1,motor,2020-01-01,{end},"
    for drop in (False, True):
        with pytest.raises(DataError, match=r"(?s)an open end.*--as-of"):
            build(policies, drop=drop)
    assert build(policies, as_of="2020-12-31").table["exposure"].to_list() == [1]
    assert build(policies + "2020-07-01").table["exposure"].to_list() == [183 / 366]


def test_payments_are_netted_and_nil_claims_leave_on_request(build):
    claims = (
        "policy_id,claim_id,claim_date,amount P1,a,2020-02-01,100.10 P1,a,2020-02-01,-30 "
        "P1,b,2020-03-01,0.1 P1,b,2020-03-01,0.2 P1,b,2020-03-01,-0.3"
    )
    built = build(YEAR, claims)
    assert (built.table.select("claims", "amount").row(0), built.nil_claims) == ((2, 70.1), 1)
    built = build(YEAR, claims, drop_nil=True)
    assert built.table["claims"].to_list() == [1]
    assert built.facts()["claims"]["set_aside"] == {"nil": {"rows": 3, "claims": 1, "amount": 0}}
    with pytest.raises(DataError, match="claim_id=NAME"):
        build(YEAR, claims.replace("claim_id", "reference"), drop=True)


def test_a_claim_that_names_someone_not_on_its_policy_is_kept_with_a_warning(build):
    policies = f"{YEAR} P2,2,motor,2020-01-01,2020-12-31 P2,3,motor,2020-01-01,2020-12-31"
    claims = "policy_id,customer_id,claim_date P1,1,2020-02-02 P1,,2020-03-03 P2,3,2020-04-04"
    assert not said(build(policies, claims), "naming a customer")
    built = build(policies, f"{claims} P1,2,2020-05-05 P9,2,2020-05-05", drop=True)
    assert built.table["claims"].to_list() == [3, 0, 1]
    assert said(built, "1 claim naming a customer whom the policy did not cover on that date")
    assert said(built, "line 5 (policy P1, motor, 2020-05-05)")


def test_claims_without_cover_are_told_apart_by_cause(build):
    policies = f"{YEAR} P2,2,home,2020-01-01,2020-12-31"
    claims = (
        "customer_id,product,claim_date 1,Motor,2020-05-05 3,motor,2020-05-05 1,home,2020-05-05 "
        "1,motor,2021-01-01 2,homes,2020-05-05"
    )
    with pytest.raises(DataError) as refusal:
        build(policies, claims)
    message = str(refusal.value)
    for words in (
        "no cover for 4 of 5 claims",
        "1 claim of an unknown customer, such as line 3 (customer 3, motor, 2020-05-05)",
        "does not have, such as line 4",
        "outside the term, such as line 5",
        "unknown product (homes), such as line 6",
        "The policies have home, motor",
        "--rename homes=home",
    ):
        assert words in message
    assert "--drop-invalid" not in message
    with pytest.raises(DataError, match=r"--drop-invalid .* from 2\.5000 to 1\.0000"):
        build(policies, claims, rename={"HOMES": "home"})
    built = build(policies, claims, rename={"homes": "home"}, drop=True)
    assert built.table["claims"].to_list() == [1, 1]
    assert sum(warning.startswith("Dropped") for warning in built.warnings) == 3


def test_ids_that_nearly_match_are_named_and_not_offered_for_dropping(build):
    with pytest.raises(DataError, match="'001' and '1'; --loose-ids") as refusal:
        build(YEAR, "customer_id,claim_date 001,2020-05-05 1,2020-05-06")
    assert "--drop-invalid" not in str(refusal.value)


def test_a_claim_must_name_its_product_if_the_policy_has_several(build):
    with pytest.raises(DataError, match="1 claim with no product"):
        build(f"{YEAR} P1,1,glass,2020-01-01,2020-12-31")


def test_only_the_chosen_products_are_kept(build):
    built = build(
        f"{YEAR} P2,1,home,2020-01-01,2020-12-31", f"{ONE_CLAIM} P2,2025-01-01", products="Motor"
    )
    assert built.table.select("product", "claims").rows() == [("motor", 1)]
    assert list(built.facts()["claims"]["set_aside"]) == ["other_product"]


@pytest.mark.parametrize(
    ("policies", "columns", "exposures"),
    [
        ("customer_id,period 1,2020 1,2021", {}, [1, 1]),
        ("customer_id,period,exposure 1,2019,0 1,2020,0.3 1,2021,2", {}, [0.3, 2]),
        ("customer_id,E2019,E2020,E2021 1,,0.3,2", {"exposure": "E{period}"}, [0.3, 2]),
        ("customer_id,period,Pa,Pb 1,2020,15,0 1,2021,0,9", {"held": "P{product}"}, [1, 1]),
        (
            "customer_id,Sa,Ea,Sb,Eb 1,2020-01-01,2021-12-31,,",
            {"start_date": "S{product}", "end_date": "E{product}"},
            [1, 1],
        ),
    ],
)
@pytest.mark.parametrize("when", ["claim_date 1,a,2020-12-31", "period 1,a,2020"])
def test_policies_by_year_and_wide_ones(build, policies, columns, exposures, when):
    table = build(policies, f"customer_id,product,{when}", columns=columns).table
    assert table.select("period", "claims").rows() == [(2020, 1), (2021, 0)]
    assert table["exposure"].to_list() == exposures


def test_parts_of_a_policy_year_are_not_repeats(build):
    built = build("policy_id,customer_id,period,exposure P1,1,2020,0.4 P1,1,2020,0.6")
    assert built.table.select("exposure", "claims").rows() == [(0.4, 0), (0.6, 1)]


def test_ids_and_other_columns_of_a_frame_keep_their_types():
    given = {"customer_id": "12", "zone": "12", "drivers": [[1, 2]], "*": 0.5, "born": date.min}
    claims = pl.DataFrame({"customer_id": 12, "claim_date": date(2020, 5, 5)})
    policies = pl.DataFrame({"period": 2020, **given})
    table = build_panel(policies, claims).table
    assert table["claims"].to_list() == [1]
    assert [table[name].equals(policies[name], check_dtypes=True) for name in given] == [True] * 5


def test_figures_for_a_whole_term_are_not_taken_for_a_period(build):
    built = build(f"{TERMS},Expected,exposure,start P1,1,motor,2019-07-01,2020-06-30,0.2,1,x")
    assert built.table.columns[-3:] == ["policy_Expected", "policy_exposure", "start"]
    assert said(built, "'Expected' as 'policy_Expected'")
    yearly = "customer_id,period,expected 1,2020,0.366"
    table = build(yearly, "customer_id,claim_date 1,2020-01-05", period="quarter").table
    assert table["expected"].to_list() == pytest.approx([0.091, 0.091, 0.092, 0.092])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"reporting_lag": 30}, "--as-of"),
        ({"year_start": "02-29"}, "every year"),
        ({"year_start": "01-31", "period": "month"}, "28th"),
        ({"period": "week"}, "quarter"),
        ({"since": "2021-01-01", "as_of": "2020-01-01"}, "after the last day"),
        ({"rename": {"moter": "car"}}, "no product 'moter'"),
        ({"drop_nil": True}, "amount"),
        ({"columns": {"stat_date": "start_date"}}, "nearest is 'start_date'"),
    ],
)
def test_bad_options(build, options, words):
    with pytest.raises(UsageError, match=words):
        build(YEAR, **options)


@pytest.mark.parametrize(
    ("policies", "claims", "words"),
    [
        (f"{YEAR} P2,1,motor,2020-02-01,2020-01-01", ONE_CLAIM, "end before the start.*line 3"),
        (f"{YEAR} P2,1,motor,,2020-01-01", ONE_CLAIM, "'start_date': an empty value"),
        (TERMS, ONE_CLAIM, "no cover"),
        ("customer_id,start_date 1,2020-01-01", "customer_id,claim_date", "no column 'end_date'"),
        ("customer_id,begins 1,2020-01-01", ONE_CLAIM, "start_date and end_date, or period"),
        ("customer_id,period 1,2020Q1", "customer_id,claim_date", "not a year"),
        (YEAR, "policy,claim_date P1,2020-01-01", "Its columns are policy, claim_date"),
        (YEAR, "policy_id,claim_date P1,9999-12-31", "far future"),
    ],
)
def test_bad_tables(build, policies, claims, words):
    with pytest.raises(DataError, match=words):
        build(policies, claims)


def test_a_list_without_claims_gives_zeros_and_a_warning(build):
    built = build(YEAR, "policy_id,claim_id,claim_date,amount")
    assert (built.table["claims"].to_list(), built.claims.height) == ([0], 0)
    assert said(built, "no claim lies")


@pytest.fixture(scope="module")
def book(samples):
    names = ("policies", "claims")
    return [pl.read_csv(samples / f"simulated_book_{n}.csv", try_parse_dates=True) for n in names]


def test_the_sample_is_the_simulated_book(book):
    made = simulate_book()
    assert_frame_equal(made.policies.collect(), book[0])
    assert_frame_equal(made.claims.collect(), book[1])


@pytest.mark.parametrize(
    ("missing", "words"),
    [
        (("2022-03-01", "2022-03-31"), "no claims in 2022-03"),
        (("2019-01-01", "2020-12-31"), "--since"),
        (("2024-10-01", "2024-12-31"), "--as-of"),
    ],
)
def test_a_gap_in_the_claims_stands_out(book, missing, words):
    claims = book[1].remove(pl.col("claim_date").is_between(*map(date.fromisoformat, missing)))
    (warning,) = build_panel(book[0], claims, as_of="2024-12-31").warnings
    assert words in warning


@pytest.mark.parametrize("key", ["policy_id", "customer_id"])
def test_shards_and_the_order_of_rows_change_nothing(book, key):
    policies = pl.concat([book[0], book[0].head(300).with_columns(age=pl.col("age") + 1)])
    owners = policies.select("policy_id", "customer_id", "product").unique()
    claims = book[1].join(owners, on="policy_id").drop({"policy_id", "customer_id"} - {key})
    whole = build_panel(policies, claims, as_of="2024-06-30", period="quarter")
    mixed = [each.sample(fraction=1, shuffle=True, seed=1) for each in (policies, claims)]
    with Workspace("2MiB") as workspace:
        split = build_panel(*mixed, as_of="2024-06-30", period="quarter", workspace=workspace)
        assert_frame_equal(split.table.collect(), whole.table, check_exact=True)
        assert_frame_equal(split.claims.collect(), whole.claims, check_exact=True)
    assert split.facts() == whole.facts()


def test_the_panel_goes_straight_to_the_other_jobs(book):
    events = book[1].with_columns(event_id="claim_id")
    built = build_panel(book[0], events, as_of="2024-12-31")
    assert built.warnings == ()
    frequency = fit_tariff(built.table, "product + age + region", holdout=0)
    age = frequency.coefficients.filter(term="age").row(0, named=True)
    assert age["estimate"] == pytest.approx(-0.01, abs=3 * age["se"])
    severity = fit_tariff(built.table, "product", kind="severity", holdout=0)
    priced = apply_tariff(built.table, [frequency, severity]).table
    assert priced["expected"].sum() == pytest.approx(built.table["claims"].sum())
    for panel in (built.table, priced):
        assert fit_params(panel).facts()["products"] == ["home", "motor", "travel"]
    assert count_events(built.claims, built.table).events == built.claims.height


def test_a_term_that_was_replaced_does_not_outlast_the_cancellation(build):
    built = build(
        f"{TERMS},cancel_date,car P1,1,motor,2020-01-01,2020-12-31,,old "
        "P1,1,motor,2020-07-01,2020-12-31,2020-09-30,new",
        "policy_id,claim_date P1,2020-08-01",
    )
    rows = [("old", 182 / 366, 0), ("new", 92 / 366, 1)]
    assert built.table.select("car", "exposure", "claims").rows() == rows


@pytest.mark.parametrize("ids", [("1", "2"), ("Ann", "Bob")])
def test_a_claim_on_a_shared_policy_goes_to_the_customer_that_it_names(build, ids):
    policies = TERMS + "".join(f" P1,{each},health,2020-01-01,2020-12-31" for each in ids)
    claims = f"policy_id,customer_id,claim_id,claim_date P1,{ids[1]},7,2020-02-01"
    built = build(policies, claims)
    assert built.table["claims"].to_list() == [0, 1]
    assert built.warnings == ()
    unnamed = build(policies, claims + " P1,,8,2020-03-01")
    assert unnamed.table["claims"].to_list() == [1, 1]
    assert said(unnamed, "1 claim with several of the policy's rows in force")


def test_unused_cancellations_and_claim_counts_get_a_warning(build):
    policies = f"{TERMS},Cancellation_Date P1,1,motor,2020-01-01,2020-12-31,2020-06-30"
    assert said(build(policies), "--column 'cancel_date=Cancellation_Date'")
    assert build(policies, columns={"cancel_date": "Cancellation_Date"}).warnings == ()
    assert said(build(YEAR, "policy_id,period,claims P1,2020,3"), "column 'claims' is not used")
