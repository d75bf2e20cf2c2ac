import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from credsell_cli import Workspace
from credsell_cli.engine.pieces import Store, load_all
from credsell_cli.engine.sorting import Order, stable_order


@pytest.mark.parametrize("seed", range(5))
def test_stable_order_equals_numpys(seed):
    rng = np.random.default_rng(seed)
    near_ties = 1 + rng.integers(-50, 50, 2000) * 2e-16
    values = rng.permutation([*near_ties, *-near_ties, *rng.normal(size=2000), 0.0, -0.0, 0.0])
    assert np.array_equal(stable_order(values), np.argsort(values, kind="stable"))


@pytest.mark.parametrize("descending", [(), ("value",)])
@pytest.mark.parametrize("distinct", [1, 3, 10_000])
def test_sorting_in_pieces_equals_one_sort_and_stays_balanced_among_ties(distinct, descending):
    rng = np.random.default_rng(0)
    ids = rng.permutation(8000).astype(str)
    frame = pl.DataFrame({"value": rng.integers(distinct, size=8000) / 7, "id": ids})
    pieces = [Store().keep(part) for part in (*frame.iter_slices(1000), frame.clear())]
    found = Workspace().sort(pieces, Order(("value", "id"), descending))
    wanted = frame.sort("value", "id", descending=[bool(descending), False])
    assert_frame_equal(load_all(found), wanted)
    assert [each.start for each in found] == [0, *np.cumsum([each.rows for each in found])[:-1]]
    assert max(each.rows for each in found) < 1400
