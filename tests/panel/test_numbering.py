import numpy as np
import polars as pl
import pytest

from credsell_cli.panel import numbering


@pytest.mark.parametrize("form", [lambda n: n, lambda n: n * 10**14, lambda n: f"customer no. {n}"])
@pytest.mark.parametrize(
    ("rows", "distinct"), [(0, 1), (1, 1), (5000, 3), (5000, 700), (5000, 9000)]
)
def test_numbers_are_places_among_the_sorted_ids(rows, distinct, form, monkeypatch):
    monkeypatch.setattr(numbering, "_BLOCK", 999)
    values = [form(n) for n in np.random.default_rng(0).integers(distinct, size=rows).tolist()]
    ids, codes = numbering.number_customers(pl.Series(values, dtype=pl.Series([form(0)]).dtype))
    assert ids.to_list() == sorted(set(values))
    assert ids.gather(codes).to_list() == values
