"""Apply --one-per-household and --quota, with the other limits, to the valued prospects.

These limits tie customers in different shards together, so a few columns of every offer worth
making are gathered in one process. The rest of each row stays in its shard.
"""

from functools import partial

import numpy as np
import polars as pl

from credsell_cli.campaign.model.allocation import Candidates, allocate
from credsell_cli.campaign.options import SelectOptions
from credsell_cli.campaign.pricing import REASON, REASONS
from credsell_cli.campaign.valuation import ValuedProspects
from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import UsageError, counted
from credsell_cli.core.products import products_named
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.sorting import Order
from credsell_cli.engine.workspace import Workspace, rows_within

CANDIDATE_BYTES = 200
"""The most memory that an offer worth making takes while the limits are shared out."""
_CANDIDATE = pl.col("eligible") & (pl.col("score") > 0)
_BY_SCORE = Order(("score", "customer_id", "profit_variance", "product"), ("score",))


def mark_allocation(
    valued: ValuedProspects, rules: SelectOptions, workspace: Workspace
) -> tuple[list[Piece], int, float, tuple[str, ...]]:
    """The pieces with `selected` and `shut_out`; how many are selected, the gap, and warnings.

    `shut_out` names the limit that stopped an offer. A customer's `best_offer` becomes the one
    that is selected.
    """
    key = "unit" if rules.one_per_household else "customer_id"
    parts = workspace.map("Gathering", partial(_candidates, key), valued.pieces)
    ends = np.cumsum([part.height for part in parts])
    rows, products, offers = _in_order(parts, key)
    capacity = _capacity(products, rules, checked=valued.prospects > 0)
    found = allocate(offers, capacity)

    chosen, limits = np.empty_like(found.chosen), np.empty(len(offers), dtype=np.uint8)
    chosen[rows], limits[rows] = found.chosen, _limits_met(offers, capacity, found.chosen)
    marks = (np.split(each, ends[:-1]) for each in (chosen, limits))
    steps = list(zip(valued.pieces, *marks, strict=True))
    marked = workspace.map("Selecting", partial(_marked, workspace.store), steps)
    for piece in valued.pieces:
        piece.discard()
    told = []
    if workspace.sharded and len(offers) > rows_within(workspace.limit, CANDIDATE_BYTES):
        told.append(
            f"Households and quotas hold {counted(len(offers), 'offer')} in memory at once, so "
            "--memory-limit may have been exceeded."
        )
    return marked, int(chosen.sum()), found.gap, tuple(told)


def numbered_units(keys: pl.Series) -> tuple[Ints, int]:
    """A number for each key, in order of first appearance, and how many there are."""
    row = pl.int_range(pl.len(), dtype=pl.UInt32)
    first = keys.to_frame("key").with_columns(row=row).select(pl.col("row").first().over("key"))
    firsts = first.to_series().to_numpy()
    new = firsts == np.arange(len(keys))
    return (np.cumsum(new) - 1)[firsts], int(new.sum())


def _candidates(key: str, piece: Piece) -> pl.DataFrame:
    columns = dict.fromkeys([*_BY_SCORE.by, "contact_cost", key])
    return piece.scan().filter(_CANDIDATE).select(*columns).collect()


def _in_order(parts: list[pl.DataFrame], key: str) -> tuple[Ints, list[str], Candidates]:
    """The offers, best first, with the row that each came from. It empties `parts`."""
    frame = _BY_SCORE.sort(pl.concat(parts).with_row_index("row"))
    parts.clear()
    product, (unit, units) = frame["product"], numbered_units(frame[key])
    names = product.dtype.categories.to_list() if isinstance(product.dtype, pl.Enum) else []
    codes = product.to_physical().cast(pl.Int64).fill_null(0).to_numpy()
    amounts = frame["score"].to_numpy(), frame["contact_cost"].to_numpy()
    offers = Candidates(unit, codes, *amounts, units, max(len(names), 1))
    return frame["row"].to_numpy(), names, offers


def _capacity(products: list[str], rules: SelectOptions, *, checked: bool) -> Floats:
    capacity = np.full(max(len(products), 1) + 2, np.inf)
    capacity[-2:] = [np.inf if limit is None else limit for limit in (rules.top, rules.budget)]
    if rules.quotas and checked:
        if not products:
            raise UsageError("--quota: the scores have no column product. Use --top.")
        names = products_named(list(rules.quotas), products, "--quota", "the scores")
        np.minimum.at(capacity, [products.index(name) for name in names], [*rules.quotas.values()])
    return capacity


def _limits_met(offers: Candidates, capacity: Floats, chosen: Flags) -> Ints:
    """For each offer, were it left out, the first limit in its way, as a place in `REASONS`."""
    rows = np.flatnonzero(chosen)
    full = offers.usage(rows) >= capacity
    served = np.zeros(offers.units, dtype=bool)
    served[offers.unit[rows]] = True
    # A better offer than the one that its household got was not lost to the household.
    taken = offers.highest(offers.score * chosen, 0.0)[offers.unit]
    beaten = served[offers.unit] & (taken >= offers.score)
    last = "top" if full[-2] else "budget"
    limits = [REASONS.index(name) for name in ("household", "quota", "household", last)]
    return np.select([beaten, full[offers.product], served[offers.unit]], limits[:3], limits[3])


def _marked(store: Store, step: tuple[Piece, Flags, Ints]) -> Piece:
    piece, chosen, limits = step
    rows = piece.load()
    places = rows.select(_CANDIDATE).to_series().arg_true()
    selected = pl.repeat(False, rows.height, eager=True).scatter(places, pl.Series(chosen))
    codes = pl.repeat(None, rows.height, dtype=pl.UInt8, eager=True).scatter(
        places, pl.Series(limits)
    )
    served = pl.col("customer_id").is_in(rows["customer_id"].filter(selected).implode())
    limit = pl.lit(pl.Series(REASONS, dtype=REASON).gather(codes))
    return store.keep(
        rows.with_columns(served=served, selected=selected, shut_out=limit)
        .with_columns(
            best_offer=pl.when("served").then("selected").otherwise("best_offer"),
            shut_out=pl.when(~pl.col("served") | (pl.col("shut_out") == "quota")).then("shut_out"),
        )
        .drop("served")
    )
