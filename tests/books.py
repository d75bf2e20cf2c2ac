"""Small books and published parameters that several test modules use."""

import numpy as np
import polars as pl

from credsell_cli import ReadOptions, Workspace
from credsell_cli.panel.book import open_book
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.panel.customers import BookNeeds

# Thuring (2012), Table 1.
THURING = {
    "format": 1,
    "model": "credibility",
    "products": ["motor", "building", "content"],
    "collective": [0.946, 0.919, 0.892],
    "within": [1.377, 0.986, 0.915],
    "between": [[0.322, 0.151, 0.247], [0.151, 0.402, 0.489], [0.247, 0.489, 0.609]],
}
COLUMNS = ["customer_id", "period", "product", "claims", "expected"]


def panel_of(*rows):
    """A panel from (customer, period, product, claims, expected) rows."""
    frame = pl.DataFrame(list(rows), COLUMNS, orient="row", infer_schema_length=None)
    return frame.with_columns(pl.col("claims", "expected").cast(pl.Float64))


def random_panel(seed, customers=60, products=3, periods=4):
    """Heavy claims, gaps, partial holdings, and some rows with nothing expected."""
    rng = np.random.default_rng(seed)
    customer, product, period = np.indices((customers, products, periods)).reshape(3, -1)
    risk = rng.gamma(2, 0.5, (customers, 1)) * rng.gamma(4, 0.25, (customers, products))
    expected = rng.gamma(3, 0.7, len(customer)) * (rng.random(len(customer)) > 0.1)
    frame = pl.DataFrame(
        {
            "customer_id": customer + 1,
            "period": period + 2020,
            "product": [f"p{k}" for k in product],
            "claims": rng.poisson(expected * risk[customer, product]),
            "expected": expected,
        }
    )
    holds = rng.random((customers, products)) < 0.75
    return frame.filter(holds[customer, product] & (rng.random(len(customer)) > 0.15))


def book_of(source, read=None, columns=None, workspace=None, **summaries):
    needs = BookNeeds(columns or PanelNeeds(), **summaries)
    return open_book(source, read or ReadOptions(), needs, workspace or Workspace())


def history_of(frame, **summaries):
    return book_of(frame, **summaries).in_memory().history


def shuffled(frame, seed=1):
    return frame.sample(fraction=1, shuffle=True, seed=seed)
