"""Reasons, exclusions, and fitting in the same read."""

import math
from itertools import permutations

import polars as pl
import pytest
from numpy.testing import assert_allclose

import credsell_cli as credsell
from tests.books import THURING, panel_of

MODELS = ["credibility", "lognormal"]


@pytest.fixture(scope="module")
def homes():
    return credsell.simulate_panel(300, preset="households", holding=0.8).panel.collect()


def scores_of(*arguments, **options):
    found = credsell.score_crosssell(*arguments, include_holders=True, **options)
    return found.scores.lazy().collect().sort("product", "customer_id")


@pytest.mark.parametrize("name", ["pechon", "thuring"])
def test_effects_are_shapley_values(name, samples):
    params = THURING if name == "thuring" else samples / "pechon_parameters.json"
    products = credsell.load_parameters(params).model.products
    rows = [(1, 1, p, n, w) for p, n, w in zip(products, (0, 3, 1), (1.8, 0.6, 0.9), strict=True)]
    panel = panel_of(*rows, (2, 1, products[0], 0, 0.0))

    def profile(seen):
        found = scores_of(panel, params, targets=products[0], sources=list(seen))["risk_profile"]
        return found[0] if seen else found[1]

    known = {frozenset(o[:k]): o[:k] for o in permutations(products) for k in range(4)}
    value = {key: profile(seen) for key, seen in known.items()}
    found = scores_of(panel, params, targets=products[0], reasons=True)
    for product in products:
        before = [frozenset(order[: order.index(product)]) for order in permutations(products)]
        shapley = sum(value[seen | {product}] - value[seen] for seen in before) / math.factorial(3)
        assert found[f"effect_{product}"][0] == pytest.approx(shapley, abs=1e-9)
    told, blank = found["explanation"]
    assert f"lower risk: 0 claims in {products[0]} where 1.8 were expected" in told
    assert f"higher risk: 3 claims in {products[1]} where 0.6 were expected" in told
    assert blank.startswith("no claims history")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("products", [None, 6])
def test_effects_add_up_and_change_no_score(model, products, homes):
    simulated = credsell.simulate_panel(300, products=products, holding=0.8)
    panel = simulated.panel.collect() if products else homes
    fitted = credsell.fit_params(panel, model=model)
    first, second, *_ = fitted.parameters.model.products
    nobody = panel.head(1).with_columns(pl.col("^.*_id$") * 0 - 1, claims=0, expected=0.0)
    panel, options = (
        pl.concat([nobody, panel], how="vertical_relaxed"),
        {"targets": [first, second]},
    )
    found = scores_of(panel, fitted, reasons=True, **options)
    plain = scores_of(panel, fitted, **options)
    assert found.select(plain.columns).equals(plain)
    assert ("effect_household" in found) == (model == "lognormal" and not products)
    change = found.select(pl.col("risk_profile") - pl.col("risk_profile").first().over("product"))
    assert_allclose(found.select("^effect_.*$").sum_horizontal(), change.to_series(), atol=1e-9)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("options", [(), ("--shocks", "separate", "--cost")])
def test_one_read_gives_what_two_commands_give(cli, tmp_path, model, options):
    cli("simulate", "panel", "--customers", 400, "--amounts", "-o", "p.csv")
    fitting, scoring = ("--model", model, *options), ("score-crosssell", "p.csv", "--reasons")
    cli("fit-params", "p.csv", *fitting, "-o", "two.json")
    cli(*scoring, "--params", "two.json", "-o", "two.csv")
    cli(*scoring, "--fit", *fitting, "--save-params", "one.json", "-o", "one.csv")
    for ending in ("json", "csv"):
        assert (tmp_path / f"one.{ending}").read_text() == (tmp_path / f"two.{ending}").read_text()


@pytest.mark.parametrize("words", [(), ("--fit", "--params", "p.csv"), ("--save-params", "x.json")])
def test_parameters_come_from_one_place(cli, tmp_path, words):
    (tmp_path / "p.csv").touch()
    assert "--fit" in cli("score-crosssell", "p.csv", *words, status=2).err


@pytest.mark.parametrize("limit", [None, "1MiB"])
def test_excluded_customers_and_households_get_no_score(homes, limit, tmp_path):
    homes.write_parquet(path := tmp_path / "p.parquet")
    family = homes.filter(pl.col("customer_id").n_unique().over("household_id") > 1)[
        "household_id"
    ][-1]
    people = pl.DataFrame(
        {
            "customer_id": [1, 2, 3],
            "product": [None, "TPL", None],
            "until": [None, None, "2024-12-31"],
        }
    )
    lists = [people, pl.DataFrame({"household_id": [family]})]
    options = {"fit": True, "covers": {"liability": "tpl+both"}, "reasons": True}
    with credsell.Workspace(limit) as workspace:
        found = scores_of(path, exclude=lists, as_of="2025-01-01", workspace=workspace, **options)
    customer, members = pl.col("customer_id"), homes.filter(household_id=family)["customer_id"]
    objected = (customer == 2) & pl.col("product").is_in(["tpl", "liability"])
    wanted = scores_of(path, **options).filter(~objected, ~customer.is_in([1, *members]))
    columns = ["customer_id", "product", "explanation"]
    assert found.select(columns).equals(wanted.select(columns))
    assert found.filter(product="md")["rank"].max() == found.filter(product="md").height


def test_an_exclusion_that_nearly_matches_stops_the_scoring(homes):
    with pytest.raises(credsell.DataError, match="could be missed"):
        scores_of(homes, fit=True, exclude=pl.DataFrame({"customer_id": ["007"]}))


def test_prospects_without_cover_in_the_last_period_are_counted(cli, tmp_path):
    rows = [(1, 2023, "motor", 0, 1.0), (2, 2023, "motor", 0, 1.0), (2, 2024, "motor", 1, 1.0)]
    panel = panel_of(*rows, (1, 2024, "motor", 0, 0.0))
    found = credsell.score_crosssell(panel, THURING, targets="content")
    assert found.facts()["targets"]["content"]["lapsed"] == 1
    panel.write_csv(tmp_path / "p.csv")
    shown = cli("score-crosssell", "p.csv", "--fit", "--include-holders").out
    assert "1 for motor. --active-in 2024 leaves them out" in " ".join(shown.split())
