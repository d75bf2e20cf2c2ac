"""Each product's part in a score, and the same in words. This holds for any risk model.

A product's effect is the mean of two changes in the profile: from adding its history first, and
from adding it last. What those leave of the whole change is shared out. For a customer with up to
three products, that is the Shapley value.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Floats, ratio
from credsell_cli.panel.history import History
from credsell_cli.risk.protocol import RiskModel

SMALLEST_EFFECT = 0.005
"""An effect below this share of the profile with no history is not worth a customer's reading."""
MOST_REASONS = 3


def product_effects(
    model: RiskModel, history: History, mixes: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """Profiles with no history, (targets, customers), and the effects on them of the customers'
    own histories, (targets, products, customers).
    """
    history = replace(history, households=None)
    held = history.expected > 0

    def profiles(visible: Flags, who: Flags) -> Floats:
        found = np.zeros((len(mixes), history.customers))
        if who.any():
            theirs = [mix if mix.shape[1] == 1 else mix[:, who] for mix in mixes]
            found[:, who] = model.posterior(history.take(who).only(visible[:, None]), theirs).mean
        return found

    everyone, alone = np.ones(history.customers, dtype=bool), np.eye(len(held), dtype=bool)
    none, whole = (profiles(np.full(len(held), seen), everyone) for seen in (False, True))
    effects = np.stack(
        [
            who * (profiles(only, who) - none + whole - profiles(~only, who)) / 2
            for only, who in zip(alone, held, strict=True)
        ],
        axis=1,
    )
    # Past three products an equal share would credit those that have nothing to do with a target.
    by_size = (held.sum(axis=0) > 3) & effects.any(axis=1, keepdims=True)
    weights = np.where(by_size, np.abs(effects), held)
    left = (whole - none)[:, None] - effects.sum(axis=1, keepdims=True)
    return none, effects + left * ratio(weights, weights.sum(axis=1, keepdims=True))


def reason_columns(
    history: History, none: Floats, effects: Floats, profile: Floats, decimals: int
) -> list[pl.Series]:
    """One target's `effect_` columns and its `explanation`.

    Where the model links households, their effect is what the customer's own history leaves.
    """
    names = [f"effect_{product}" for product in history.products]
    subjects = [
        pl.format(
            "{} {} in {} where {} were expected",
            _figure(claims, 0),
            pl.when(pl.lit(pl.Series(claims)) == 1)
            .then(pl.lit("claim"))
            .otherwise(pl.lit("claims")),
            pl.lit(product),
            _figure(expected, 1),
        )
        for product, claims, expected in zip(
            history.products, history.claims, history.expected, strict=True
        )
    ]
    if history.households is not None:
        names.append("effect_household" + "_members" * ("effect_household" in names))
        subjects.append(pl.lit("the claims record of the rest of the household"))
        effects = np.vstack([effects, profile - none - effects.sum(axis=0)])
    effects = effects.round(decimals) + 0.0
    columns = [pl.Series(name, effect) for name, effect in zip(names, effects, strict=True)]
    return [*columns, _explanation(subjects, effects, none)]


def _explanation(subjects: Sequence[pl.Expr], effects: Floats, none: Floats) -> pl.Series:
    """The largest effects first, each with its direction."""
    customers = np.arange(effects.shape[1])
    frame = pl.DataFrame({"customer": customers})
    texts = pl.concat(frame.with_columns(text=subject)["text"] for subject in subjects)
    clauses = []
    for which in np.argsort(-np.abs(effects), axis=0, kind="stable")[:MOST_REASONS]:
        effect = effects[which, customers]
        direction = pl.Series(["lower risk: ", "higher risk: "]).gather((effect > 0).astype(int))
        clause = direction + texts.gather(which * len(customers) + customers)
        clauses.append(pl.when(pl.Series(np.abs(effect) >= SMALLEST_EFFECT * none)).then(clause))
    joined = pl.concat_str(clauses, separator="; ", ignore_nulls=True)
    return frame.with_columns(
        explanation=joined.replace("", "no claims history that bears on this product")
    )["explanation"]


def _figure(values: Floats, decimals: int) -> pl.Expr:
    """Numbers as text. One that is small, or is not whole where it should be, has more decimals."""
    exact = pl.lit(pl.Series(values))
    rough = exact.round(decimals)
    precise = (exact < 0.1) | ((decimals == 0) & (rough != exact))
    text = pl.when(precise).then(exact.round_sig_figs(2 if decimals else 4)).otherwise(rough)
    return text.cast(pl.String).str.strip_suffix("" if decimals else ".0")
