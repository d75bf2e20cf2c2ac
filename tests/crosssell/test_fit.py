import json
from pathlib import Path

import polars as pl
import pytest

from credsell_cli import DataError, fit_params, load_parameters, score_crosssell, simulate_panel
from tests.books import THURING, panel_of, random_panel

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_exposure_stands_in_through_a_flat_frequency():
    frame = random_panel(1).rename({"expected": "exposure"})
    frequency = (pl.sum("claims") / pl.sum("exposure")).over("product")
    flat, tariffed = (
        fit_params(frame),
        fit_params(frame.with_columns(expected=frequency * pl.col("exposure"))),
    )
    assert "flat frequency" in flat.warnings[0]
    assert flat.parameters.model.between == pytest.approx(tariffed.parameters.model.between)
    assert flat.parameters.model.within == pytest.approx(tariffed.parameters.model.within)
    first = frame.filter(product="p0")
    rate = first["claims"].sum() / first["exposure"].sum()
    assert flat.to_document()["flat_frequency"][0] == pytest.approx(rate)


def test_holders_of_a_claimless_product_stay_holders_without_a_tariff():
    frame = panel_of((1, 1, "a", 1, 1), (1, 1, "b", 0, 1), (2, 1, "a", 0, 1))
    frame = frame.rename({"expected": "exposure"})
    assert score_crosssell(frame, fit_params(frame)).scores["customer_id"].to_list() == [2]


def test_one_product_needs_no_product_column():
    frame = random_panel(1, products=1)
    fitted = fit_params(frame.drop("product"))
    assert fitted.parameters.model.between == fit_params(frame).parameters.model.between
    assert score_crosssell(frame, fitted, include_holders=True).scored > 0


def test_a_product_nobody_holds_is_named_and_left_out():
    frame = pl.concat([random_panel(1), panel_of((1, 1, "boat", 0, 0))], how="vertical_relaxed")
    fitted = fit_params(frame)
    assert fitted.parameters.model.products == ("p0", "p1", "p2")
    assert "boat" in fitted.warnings[0]
    with pytest.raises(DataError, match="nothing is held"):
        fit_params(frame.filter(product="boat"))


@pytest.mark.parametrize("model", ["credibility", "lognormal"])
@pytest.mark.parametrize("correlation", [0, 0.7])
def test_it_says_whether_there_is_a_signal(correlation, model):
    fitted = fit_params(simulate_panel(3000, correlation=correlation).panel, model=model)
    assert fitted.has_signal == bool(correlation)
    assert any("no cross-product signal" in w for w in fitted.warnings) != fitted.has_signal


def test_the_lognormal_model_refuses_fractions():
    with pytest.raises(DataError, match=r"(?s)fractional.*Poisson"):
        fit_params(panel_of((1, 1, "a", 0.5, 1)), model="lognormal")


def test_a_format_1_credibility_file_opens_whole():
    path = FIXTURES / "credibility_format_1.json"
    saved, opened = json.loads(path.read_text()), load_parameters(path).to_document()
    assert {"collective", "within", "between", "mean_expected", "flat_frequency"} < set(opened)
    assert opened == {key: saved[key] for key in opened}


@pytest.mark.parametrize("model", ["credibility", "lognormal"])
def test_a_format_2_file_opens_whole(model):
    path = FIXTURES / f"{model}_format_2.json"
    saved, opened = json.loads(path.read_text()), load_parameters(path).to_document()
    beside = {"diagnostics", "provenance", "warnings", "periods_per_year"}
    assert opened == {key: value for key, value in saved.items() if key not in beside}
    assert opened["format"] == 2 and {"size_exponent", "shared_error"} < set(opened)


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"format": 3}, "Upgrade credsell"),
        ({"format": "1"}, "not a credsell model file"),
        ({"model": "magic"}, "credibility, lognormal"),
        ({"products": ["a", "a", "b"]}, "repeats"),
        ({"within": None}, "'within' must be 3 numbers"),
        ({"within": [1, 1, "1"]}, "'within' must be 3 numbers"),
        ({"within": [1, 1, -1]}, "-1"),
        ({"collective": [1, 1, float("nan")]}, "finite"),
        ({"between": [[1, 0, 0], [0, 1], [0]]}, "3 by 3"),
        ({"between": [[1, 0, 0], [0.5, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"between": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "semi-definite"),
        ({"between": [[-1, 0, 0], [0, 1, 0], [0, 0, 1]]}, "semi-definite"),
        ({"flat_frequency": [1, 0, 1]}, "above zero"),
        ({"shocks": [[1, 2, 0], [2, 1, 0], [0, 0, 1]]}, "semi-definite"),
        ({"size_level": [1, 1, 1]}, "'size_exponent' is missing"),
        ({"shared_error": [[1]]}, "6 by 6"),
        ({"periods_per_year": 0}, "whole number"),
    ],
)
def test_a_wrong_parameter_file_is_refused(tmp_path, change, words):
    path = tmp_path / "params.json"
    path.write_text(json.dumps({**THURING, **change}))
    with pytest.raises(DataError, match=f"(?s)params.json.*{words}"):
        load_parameters(path)
