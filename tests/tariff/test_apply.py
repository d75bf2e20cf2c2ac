import copy
import datetime
import json
import math
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from credsell_cli.core.errors import CredsellError, DataError, UsageError
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tariff.apply import apply_tariff
from credsell_cli.tariff.fit import fit_tariff
from credsell_cli.tariff.simulate import simulate_policies

FIXTURE = Path(__file__).parents[1] / "fixtures" / "tariff_format_1.json"
DROP = ReadOptions(drop_invalid=True)
TYPICAL = {"sum_insured": "typical"}


@pytest.fixture(scope="module")
def book():
    return simulate_policies(customers=600, seed=2)


@pytest.fixture(scope="module")
def tariffs(book):
    formula = "region + spline(age) + log(sum_insured)"
    fits = (
        fit_tariff(book.policies, formula, by_product=True, holdout=0),
        fit_tariff(book.policies, "product + log(sum_insured)", kind="severity", holdout=0),
        fit_tariff(book.sales, "product + bands(age, 40, 60)", kind="sale", holdout=0),
    )
    return [fit.to_document() for fit in fits]


def rows(**columns):
    """Customer 1's home policy, with any columns changed. `FIXTURE` expects 0.4 a year of it."""
    usual = {"customer_id": 1, "product": "home", "region": "north", "age": 20, "cover": 16.0}
    return pl.DataFrame({**usual, "exposure": 1.0, **columns})


def expected(frame, tariff=FIXTURE, **options):
    return apply_tariff(frame, tariff, **options).table["expected"].to_list()


def offers(frame, tariff=FIXTURE, **options):
    return apply_tariff(frame, tariff, table=False, offers=True, **options).offers


def test_format_1_opens_and_prices_as_worked_by_hand():
    frame = rows(
        product=["home", "home", "car"], region=["north", "south", "north"], age=[20, 60, 40]
    )
    assert expected(frame) == pytest.approx([0.1 * 4, 0.1 * 4 * 2 * 0.5, 0.05 * 16 * 3])


def test_exposure_is_applied_once():
    frame = rows(exposure=[0.5, 2.0, 0.0])
    once = apply_tariff(frame, FIXTURE).table
    assert once["expected"].to_list() == pytest.approx([0.2, 0.8, 0])
    again = apply_tariff(once, FIXTURE)
    assert again.table.equals(once)
    assert "replaces the table's own 'expected'" in again.warnings[0]
    with pytest.raises(DataError, match="exposure"):
        apply_tariff(frame.drop("exposure"), FIXTURE)


def test_a_tariff_per_row_is_not_multiplied_by_exposure():
    tariff = fit_tariff(pl.DataFrame({"claims": [1, 3]}), "1", holdout=0)
    result = apply_tariff(pl.DataFrame({"exposure": [0.5]}), tariff)
    assert result.table["expected"][0] == pytest.approx(2)
    assert "not multiplied" in result.warnings[0]


def test_the_panel_balances_and_keeps_the_users_rows_and_columns(book, tariffs):
    given = book.policies.sample(fraction=1, shuffle=True, seed=0).with_columns(note=pl.lit("007"))
    panel = apply_tariff(given, tariffs).table
    assert panel.columns == [*given.columns, "expected", "severity", "sale_probability"]
    assert panel.select(given.columns).equals(given)
    totals = panel.group_by("product", "region").agg(pl.sum("claims", "expected"))
    np.testing.assert_allclose(totals["expected"], totals["claims"])


def test_the_panel_has_each_role_once_and_in_its_own_type():
    given = rows(period=datetime.date(2024, 1, 1), Claims=1, Expected=9.0).cast(
        {"customer_id": pl.Int32}
    )
    result = apply_tariff(
        given.rename({"exposure": "years"}), FIXTURE, read=ReadOptions({"exposure": "years"})
    )
    kept = ["customer_id", "product", "region", "age", "cover", "years", "period"]
    assert result.table.columns == [*kept, "claims", "expected", "exposure"]
    assert result.table.select("customer_id", "period").schema == {
        "customer_id": pl.Int32,
        "period": pl.Date,
    }
    assert result.warnings == ("The output replaces the table's own 'Expected'.",)


def test_one_row_or_customer_scores_as_in_the_batch(book, tariffs):
    whole = apply_tariff(book.policies, tariffs, offers=True, assume=TYPICAL)
    for row in range(0, book.policies.height, 401):
        assert apply_tariff(book.policies[row], tariffs).table.equals(whole.table[row])
        customer = pl.col("customer_id") == book.policies["customer_id"][row]
        alone = offers(book.policies.filter(customer), tariffs, assume=TYPICAL)
        assert alone.equals(whole.offers.filter(customer))


def test_a_level_that_looks_like_a_number_stays_a_level():
    frame = pl.DataFrame({"grade": ["1", "1", "A", "B", "B"], "claims": [1, 2, 5, 7, 9]})
    tariff = fit_tariff(frame, "grade", holdout=0).tariff
    for value in ("1", 1, 1.0):
        assert expected(pl.DataFrame({"grade": [value]}), tariff) == pytest.approx([1.5])


def test_an_unseen_level():
    frame = rows(region=["South ", "east"])
    with pytest.raises(DataError, match=r"has not seen.*1 row.*east"):
        apply_tariff(frame, FIXTURE)
    based = apply_tariff(frame, FIXTURE, unseen="base")
    assert based.table["expected"].to_list() == pytest.approx([0.8, 0.4])
    assert "east" in based.warnings[0]
    assert expected(frame, read=DROP) == pytest.approx([0.8])


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"age": [20, None]}, "'age'.*empty"),
        ({"region": ["north", None]}, "'region'.*empty"),
        ({"cover": [16.0, 0.0]}, "not a finite"),
        ({"exposure": [1.0, None]}, "'exposure'.*empty"),
        ({"exposure": [1.0, 0.0], "claims": [0, 1]}, "not held"),
        ({"product": ["home", "boat"]}, "tariff lacks"),
    ],
)
def test_no_row_vanishes(columns, message):
    with pytest.raises(DataError, match=message):
        apply_tariff(rows(**columns), FIXTURE)
    dropped = apply_tariff(rows(**columns), FIXTURE, read=DROP)
    assert dropped.table.height == len(dropped.warnings) == 1


def test_extrapolation_is_counted_and_overflow_refused():
    assert apply_tariff(rows(age=[20, 95]), FIXTURE).extrapolated_rows == 1
    for product in ("home", "car"):
        with pytest.raises(DataError, match="too large or too small"):
            apply_tariff(rows(age=19_600_101, product=product), FIXTURE)


def test_rows_not_held_stay_not_held(book):
    flagged = book.policies.with_columns(held=pl.col("customer_id") % 2 == 0).with_columns(
        pl.col("claims", "sum_insured") * pl.col("held")
    )
    tariff = fit_tariff(flagged, "product + log(sum_insured)", holdout=0).tariff
    panel = apply_tariff(flagged, tariff).table
    assert (panel["expected"] > 0).to_list() == flagged["held"].to_list()
    with pytest.raises(DataError, match="held"):
        apply_tariff(flagged.drop("held"), tariff)


@pytest.mark.parametrize(
    ("assume", "cover"),
    [
        ({"cover": "typical"}, 10),
        ({"cover": "customer"}, 16),
        ({"cover": "given"}, 7),
        ({"cover": 3}, 3),
        ({"cover": 3, "cover[Car]": "5"}, 5),
    ],
)
def test_what_an_offer_assumes(assume, cover):
    frame = rows(product=["home", "car"], cover=[16.0, 7.0], exposure=[0.5, 0.0])
    found = offers(frame, assume=assume)
    assert found.select("product", "holder", "cover").rows() == [
        ("car", False, cover),
        ("home", True, 16),
    ]
    assert found["expected"].to_list() == pytest.approx([0.05 * cover, 0.4])


def test_another_products_value_is_never_assumed_unasked():
    for frame in (rows(), rows(product=["home", "car"], exposure=[1.0, 0.0])):
        with pytest.raises(UsageError, match="--assume cover=typical"):
            offers(frame)
    with pytest.raises(DataError, match=r"'cover'.*empty value in 1 offer.*car to customer 1"):
        offers(rows(), assume={"cover": "given"})


def test_offers_use_the_last_period_held_and_the_main_row():
    frame = rows(period=[9, 10, 10, 11], cover=[1.0, 4.0, 9.0, 0.0], exposure=[1.0, 0.2, 0.8, 0.0])
    result = apply_tariff(frame, FIXTURE, offers=True, products=["home"], offer_exposure=2)
    assert result.offers["expected"].to_list() == pytest.approx([2 * 0.1 * 3])
    assert "1 row" in result.warnings[0]


def test_exposure_in_days_is_noticed():
    result = apply_tariff(rows(exposure=365.0), FIXTURE, offers=True, products=["home"])
    assert "--offer-exposure" in result.warnings[0]


def test_a_list_of_customers_gets_every_product():
    found = offers(
        rows(customer_id=["007", "7"])
        .drop("product", "exposure", "cover")
        .with_columns(cover=None),
        assume={"cover": 4},
    )
    assert found["customer_id"].to_list() == ["007", "007", "7", "7"]
    assert found["expected"].to_list() == pytest.approx([0.2] * 4)


def test_several_tariffs_make_one_offers_file(book, tariffs):
    together = offers(book.policies, tariffs, assume=TYPICAL, loss_ratio=0.8)
    assert together.height == together.select("customer_id", "product").n_unique() == 1800
    assert together.filter(~pl.col("holder")).height == book.sales.height
    cost = together["expected"] * together["severity"]
    np.testing.assert_allclose(together["premium"], cost / 0.8)
    sale = apply_tariff(book.sales, tariffs[2]).table
    assert together.filter(~pl.col("holder"))["sale_probability"].equals(sale["sale_probability"])
    shuffled = book.policies.sample(fraction=1, shuffle=True, seed=1)
    assert offers(shuffled, tariffs[::-1], assume=TYPICAL, loss_ratio=0.8).equals(together)

    built = offers(book.policies, tariffs[0], assume=TYPICAL)
    for tariff in tariffs[1:]:
        built = apply_tariff(built, tariff).table
    assert built.select(together.drop("premium").columns).equals(together.drop("premium"))


def test_products_can_have_their_own_formulas(book):
    motor = fit_tariff(book.policies, "age", products=["motor"], holdout=0).tariff
    rest = fit_tariff(book.policies, "product", products=["building", "content"], holdout=0).tariff
    totals = apply_tariff(book.policies, [motor, rest]).table_totals
    np.testing.assert_allclose(totals["mean_expected"], totals["mean_claims"])
    with pytest.raises(UsageError, match="same product"):
        apply_tariff(book.policies, [motor, motor])


def test_a_product_that_one_tariff_lacks_is_named(book, tariffs):
    sale = fit_tariff(book.sales, "age", kind="sale", products=["motor"], holdout=0).tariff
    result = apply_tariff(book.policies, [tariffs[0], sale], offers=True, assume=TYPICAL)
    assert result.offers["product"].unique().to_list() == ["motor"]
    assert [("building, content" in warning) for warning in result.warnings] == [True, True]


@pytest.mark.parametrize(
    "options",
    [
        {"table": False},
        {"assume": {"cover": 1}},
        {"unseen": "zero"},
        {"offers": True, "assume": {"colour": 1}},
        {"offers": True, "assume": {"cover": "nan"}},
        {"offers": True, "assume": {"cover[boat]": 1}},
        {"offers": True, "assume": {"cover": 1}, "offer_exposure": math.inf},
        {"offers": True, "assume": {"cover": 1}, "loss_ratio": 0.7},
    ],
    ids=str,
)
def test_wrong_usage(options):
    with pytest.raises(UsageError):
        apply_tariff(rows(), FIXTURE, **options)


def places(value, path=()):
    items = value.items() if isinstance(value, dict) else enumerate(value)
    for key, item in items:
        yield (*path, key)
        if isinstance(item, dict | list):
            yield from places(item, (*path, key))


def test_any_damage_to_a_model_file_is_refused_or_harmless():
    whole = json.loads(FIXTURE.read_text())
    refused = 0
    for *path, key in places(whole):
        for junk in (None, "print(1)", [[]], math.nan):
            holder = document = copy.deepcopy(whole)
            for step in path:
                holder = holder[step]
            holder[key] = junk
            try:
                assert expected(rows(), document) == pytest.approx([0.4])
            except CredsellError:
                refused += 1
    assert refused > 200


def test_a_newer_format_and_another_kind_of_model(tmp_path):
    for content, message in (({"format": 2}, "Upgrade"), ({"format": 1}, "must be 'tariff'")):
        (tmp_path / "model.json").write_text(json.dumps(content))
        with pytest.raises(DataError, match=message):
            apply_tariff(rows(), tmp_path / "model.json")
        with pytest.raises(DataError, match=message):
            apply_tariff(rows(), content)


def respelt(**names):
    """`FIXTURE` with other names for its products or levels."""
    text = FIXTURE.read_text()
    for old, new in names.items():
        text = text.replace(old, new)
    return json.loads(text)


@pytest.mark.parametrize(
    ("fitted", "given"),
    [("home", "HOME"), ("my home", "My  Home"), ("m2", "m²"), ("2", "2.0"), ("2.0", "2")],
)
def test_every_option_finds_a_product_however_it_is_spelt(fitted, given):
    tariff = respelt(home=fitted)
    assert expected(rows(product=given), tariff, products=fitted) == pytest.approx([0.4])
    for rule, cover in ((16, 16), ("typical", 25)):
        options = {"products": given, "assume": {f"cover[{given}]": rule}}
        offers = apply_tariff(rows(product="car"), tariff, table=False, offers=True, **options)
        assert offers.offers["product"].to_list() == [fitted]
        assert offers.offers["expected"].to_list() == pytest.approx([0.1 * cover**0.5])


def test_names_that_a_file_lists_apart_keep_their_own_rates():
    levels = respelt(north="m2", south="m²")
    assert expected(rows(region=["M2", "M²"]), levels) == pytest.approx([0.4, 0.8])
    products = respelt(car="a b", home="a  b")
    for name, rate in (("a b", 0.8), ("A B", 0.8), ("a  b", 0.4), ("A  B", 0.4)):
        assert expected(rows(product=name), products) == pytest.approx([rate])


def test_levels_follow_the_rule_for_products():
    assert expected(rows(region="Far  South"), respelt(south="far south")) == pytest.approx([0.8])


def test_facts_are_strict_json(book):
    fit = fit_tariff(book.policies.with_columns(twice=2 * pl.col("age")), "age + twice")
    lone = fit_tariff(rows(claims=1), "1")
    assert lone.facts()["fits"][0]["dispersion"] is None
    for result in (book, fit, lone, apply_tariff(rows(exposure=0.0), FIXTURE)):
        assert json.loads(json.dumps(result.facts(), allow_nan=False)) == result.facts()
