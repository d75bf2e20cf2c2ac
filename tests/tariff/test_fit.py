import json

import numpy as np
import polars as pl
import pytest

from credsell_cli.core.errors import DataError, UsageError
from credsell_cli.tables.options import ReadOptions
from credsell_cli.tariff import simulate as truth
from credsell_cli.tariff.fit import fit_tariff
from credsell_cli.tariff.simulate import simulate_policies

DROP = ReadOptions(drop_invalid=True)
FORMULA = "region + spline(age) + log(sum_insured)"


@pytest.fixture(scope="module")
def book():
    return simulate_policies(customers=12_000, seed=1)


@pytest.fixture(scope="module")
def motor(book):
    return book.policies.filter(product="motor").head(1500)


def changed(frame, column, value, row=0):
    return frame.with_columns(frame[column].clone().scatter(row, value))


def term(result, name, product=None):
    rows = result.coefficients.filter(pl.col("product").eq_missing(product), term=name)
    return rows.row(0, named=True)


def assert_recovered(row, value):
    assert abs(row["estimate"] - value) < 3.5 * row["se"] < 0.3


def test_known_frequencies_are_recovered(book):
    result = fit_tariff(book.policies, FORMULA, by_product=True)
    for product in truth.PRODUCTS:
        assert_recovered(term(result, "log(sum_insured)", product), truth.FREQUENCY_ELASTICITY)
        assert_recovered(term(result, "region[rural]", product), np.log(0.7))
    assert all(fit.fitted == pytest.approx(fit.observed) for fit in result.fits)
    assert result.held_out.customers == 3000
    assert result.held_out.gain > 3 * result.held_out.gain_se
    assert not result.warnings


def test_known_claim_sizes_and_sales_are_recovered(book):
    size = fit_tariff(book.policies, "product + log(sum_insured)", kind="severity")
    assert_recovered(term(size, "log(sum_insured)"), truth.SEVERITY_ELASTICITY)
    assert size.fits[0].severity_cv == pytest.approx(truth.SEVERITY_CV, abs=0.02)
    sale = fit_tariff(book.sales, "sold ~ product + age", kind="sale")
    assert_recovered(term(sale, "age"), truth.SALE_LOG_ODDS_PER_YEAR)


def test_exposure_counts_once():
    rows = pl.DataFrame({"claims": [1, 0, 5], "exposure": [0.5, 1.5, 10.0]})
    assert term(fit_tariff(rows, "1", holdout=0), "(intercept)")["relativity"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("age + offset(log(exposure))", {}),
        ("age + log(exposure)", {}),
        ("age + offset(log(years))", {"years": "exposure"}),
        ("age + offset(log(expected))", {}),
    ],
)
def test_exposure_cannot_count_twice(motor, formula, columns):
    rows = motor.with_columns(expected=pl.col("exposure") / 3)
    with pytest.raises(UsageError, match="twice"):
        fit_tariff(rows, formula, read=ReadOptions(columns))


def test_an_exposure_column_that_goes_unused_is_named(motor):
    assert "Expo" in fit_tariff(motor.rename({"exposure": "Expo"}), "age").warnings[0]


def test_an_offset_does_what_exposure_does(motor):
    offset = fit_tariff(motor.rename({"exposure": "years"}), "age + offset(log(years))")
    plain = fit_tariff(motor, "age")
    np.testing.assert_allclose(offset.coefficients["estimate"], plain.coefficients["estimate"])
    assert offset.held_out.deviance == pytest.approx(plain.held_out.deviance)
    assert offset.held_out.gain == pytest.approx(plain.held_out.gain)


def test_claim_sizes_are_weighted_by_their_counts():
    single = pl.DataFrame({"x": [0, 0, 0, 1, 1, 2], "amount": [10, 30, 80, 15, 25, 300]})
    summed = single.group_by("x").agg(pl.sum("amount"), claims=pl.len())
    first, second = (fit_tariff(rows, "x", kind="severity", holdout=0) for rows in (single, summed))
    np.testing.assert_allclose(first.coefficients["estimate"], second.coefficients["estimate"])


@pytest.mark.parametrize(
    ("kind", "changes", "message"),
    [
        ("frequency", {"age": None}, "'age'.*empty value in 1 row"),
        ("frequency", {"region": None}, "'region'.*empty value in 1 row"),
        ("frequency", {"sum_insured": 0}, r"log\(sum_insured\) is not a finite"),
        ("frequency", {"claims": 1, "exposure": 0.0}, "not held"),
        ("frequency", {"claims": None}, "'claims'.*empty"),
        ("frequency", {"claims": -1}, "negative"),
        ("frequency", {"exposure": None}, "'exposure'.*empty"),
        ("frequency", {"exposure": float("inf")}, "'exposure'"),
        ("severity", {"claims": 1, "amount": 0}, "amount zero"),
        ("severity", {"claims": 1, "amount": None}, "no amount"),
        ("severity", {"claims": 1, "amount": -5}, "negative"),
        ("severity", {"claims": 0, "amount": 5}, "no claim"),
    ],
)
def test_a_bad_row_stops_the_fit_or_is_dropped_aloud(motor, kind, changes, message):
    rows = motor
    for column, value in changes.items():
        rows = changed(rows, column, value)
    with pytest.raises(DataError, match=message):
        fit_tariff(rows, FORMULA, kind=kind)
    dropped = fit_tariff(rows, FORMULA, kind=kind, holdout=0, read=DROP)
    assert len(dropped.warnings) == 1
    assert "1 row" in dropped.warnings[0]
    assert dropped.coefficients.equals(fit_tariff(motor[1:], FORMULA, kind=kind).coefficients)


def test_empty_cells_can_be_rated(motor):
    rows = changed(changed(motor, "region", None, range(200)), "age", None, range(100, 300))
    result = fit_tariff(rows, "C(region, missing='unknown') + fill(age, 45)")
    assert result.rows == motor.height
    assert term(result, "region[unknown]")["status"] == "estimated"


def test_rows_not_held_are_counted_and_not_checked(motor):
    idle = motor.head(7).with_columns(exposure=0.0, claims=None, sum_insured=0, region=None)
    result = fit_tariff(pl.concat([motor, idle], how="vertical_relaxed"), FORMULA)
    assert (result.rows, result.unused_rows, result.warnings) == (motor.height, 7, ())


@pytest.mark.parametrize("with_ids", [True, False])
def test_row_order_changes_nothing(book, with_ids):
    rows = book.policies.head(4000).drop([] if with_ids else ["customer_id"])
    first, second = (
        fit_tariff(frame, FORMULA, by_product=True)
        for frame in (rows, rows.sample(fraction=1, shuffle=True, seed=3))
    )
    assert json.dumps(first.to_document()) == json.dumps(second.to_document())


def test_the_split_keeps_customers_whole_and_follows_the_seed(motor):
    """Were a customer on both sides, their own level would predict them well."""
    rows = motor.head(450).with_columns(own=pl.col("customer_id"), claims=pl.col("age") // 20 * 9)
    first, second = (fit_tariff(rows, "C(own)", seed=seed) for seed in (0, 1))
    assert first.held_out.rows == 3 * first.held_out.customers
    assert first.held_out.gain < 0.1
    assert first.held_out != second.held_out
    assert first.coefficients.equals(second.coefficients)


def test_repairs_are_named(motor):
    rows = motor.with_columns(
        twice=2 * pl.col("age"),
        quiet=(pl.col("claims") == 0) & (pl.col("customer_id") % 9 == 0),
    )
    result = fit_tariff(changed(rows, "region", "TOWN"), "region + age + twice + C(quiet)")
    spelling, collinear, separation = result.warnings
    assert "'TOWN' = 'town'" in spelling
    assert "twice" in collinear
    assert "Separation in quiet[true]" in separation
    assert result.coefficients["status"][-2:].to_list() == ["collinear", "separated"]


@pytest.mark.parametrize("formula", ["region", 'C(region, base="west")', "region * garage"])
def test_the_level_without_claims_is_named_even_if_it_is_the_largest(formula):
    regions = ["west"] * 60 + ["north"] * 20 + ["south"] * 10
    rows = pl.DataFrame({"region": regions, "claims": [0] * 60 + [1] * 20 + [2] * 10})
    result = fit_tariff(rows.with_columns(garage=pl.Series(["y", "n"] * 45)), formula, holdout=0)
    assert "there are no claims where region = west," in result.warnings[0]
    if formula == "region":
        south = result.coefficients.filter(term="region[south]")
        assert south["status"].item() == "estimated"
        assert south["relativity"].item() == pytest.approx(2, rel=0.25)


@pytest.mark.parametrize(
    ("level", "repeats", "words"),
    [("2020-01-{:02}", 10, "year or month"), ("ref{}", 2, "Group them"), ("zone{}", 10, None)],
)
def test_a_level_for_each_date_or_row_is_warned_of(level, repeats, words):
    levels = [level.format(day) for day in range(1, 21)] * repeats
    rows = pl.DataFrame({"loss": levels, "amount": range(100, 100 + len(levels))})
    warnings = fit_tariff(rows, "loss", kind="severity", holdout=0).warnings
    assert [words in warning for warning in warnings] == [True] * bool(words)


def test_text_among_numbers_is_not_taken_for_a_category(motor):
    rows = changed(motor.cast({"age": pl.String}), "age", "4O")
    with pytest.raises(DataError, match=r"text among numbers.*4O"):
        fit_tariff(rows, "age")


def test_period_as_a_trend_or_a_category(motor):
    assert fit_tariff(motor, "period").coefficients["term"][1] == "period"
    levels = fit_tariff(motor, "C(period, base=2022)").coefficients["term"][1:]
    assert levels.to_list() == ["period[2023]", "period[2024]"]


def test_products(book):
    rows = book.policies.head(3000)
    assert "share one set of rates" in fit_tariff(rows, "age").warnings[0]
    assert fit_tariff(rows, "age", products=["Motor"]).tariff.products == ("motor",)
    with pytest.raises(DataError, match="no product 'boat'"):
        fit_tariff(rows, "age", products=["boat"])
    quiet = rows.with_columns(pl.col("claims") * (pl.col("product") != "content"))
    with pytest.raises(DataError, match="'content': there are no claims"):
        fit_tariff(quiet, "age", by_product=True)


def test_a_book_too_small_to_split(motor):
    result = fit_tariff(motor.filter(pl.col("claims") > 0).head(1), "1")
    assert result.held_out is None
    assert any("No held-out deviance" in warning for warning in result.warnings)


@pytest.mark.parametrize(
    "options",
    [
        {"holdout": 1},
        {"holdout": float("nan")},
        {"kind": "tweedie"},
        {"seed": -1},
        {"max_iterations": 0},
        {"formula": "amount ~ age"},
        {"formula": "claims"},
        {"formula": "log1p(Claims)"},
        {"formula": "Product"},
        {"formula": "log(EXPOSURE)"},
        {"formula": "log(product)"},
    ],
    ids=str,
)
def test_wrong_usage(motor, options):
    with pytest.raises(UsageError):
        fit_tariff(motor, **{"formula": "age", **options})
