import numpy as np
import polars as pl
import pytest

from credsell_cli import Workspace, fit_params, simulate_panel
from credsell_cli.core import parallel
from credsell_cli.panel.sums import InMemory
from credsell_cli.risk.lognormal import Lognormal, book, fitting, passes
from credsell_cli.risk.options import FitOptions
from tests.books import shuffled
from tests.risk.lognormal.truth import PAPER, score, simulate


@pytest.fixture
def small_samples(monkeypatch):
    monkeypatch.setattr(passes, "SAMPLE_HOUSEHOLDS", 600)
    monkeypatch.setattr(fitting, "_ROUGH_HOUSEHOLDS", 300)
    monkeypatch.setattr(book, "_BLOCK_PEOPLE", 400)


@pytest.mark.usefixtures("small_samples")
def test_passes_over_shards_give_the_very_same_parameters(monkeypatch):
    monkeypatch.setattr(fitting, "MOST_STEPS", 2)
    panel = simulate_panel(1500, preset="households", periods=3, seed=1).panel.collect()
    panel = panel.with_columns(claims=pl.col("claims") + (pl.col("customer_id") % 7 == 0))
    direct = fit_params(panel, model="lognormal", shocks="separate")
    with Workspace("1MiB") as workspace:
        sharded = fit_params(
            shuffled(panel), model="lognormal", shocks="separate", workspace=workspace
        )
        assert workspace.sharded
    assert sharded.parameters.model.to_document() == direct.parameters.model.to_document()


@pytest.mark.usefixtures("small_samples")
def test_the_number_of_cores_changes_nothing(monkeypatch):
    history, results = simulate(PAPER, 1000, rate=1.0), []
    for cores in (1, 3):
        monkeypatch.setattr(parallel, "cores", lambda cores=cores: cores)
        model = Lognormal.fit(history, FitOptions()).parameters
        results.append((model.to_document(), score(model, history).mean.tolist()))
    assert results[0] == results[1]


@pytest.mark.usefixtures("small_samples")
def test_a_sample_stands_for_the_book_even_where_many_histories_are_the_same():
    history = simulate(PAPER, 20_000, largest=1)
    history.claims[:, :12_000], history.expected[:, :12_000] = 0, 0.3
    sample = passes.Passes.over(InMemory(history), np.ones(3, dtype=bool), False).sample
    for drawn, most in ((sample, 600), (sample.thinned(300), 300)):
        assert most / 3 < drawn.households.households < 1.2 * most
        assert drawn.households.copies.max() == 12_000
        assert drawn.households.copies.sum() == pytest.approx(20_000, rel=0.06)
