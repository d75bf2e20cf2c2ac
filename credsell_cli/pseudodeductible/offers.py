"""Which higher deductible to offer each household, and what the offers are worth to both sides."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Floats, Ints
from credsell_cli.core.errors import UsageError, counted, listed
from credsell_cli.core.progress import Progress
from credsell_cli.pseudodeductible.inputs import RestatedLosses
from credsell_cli.pseudodeductible.model.book import in_units
from credsell_cli.pseudodeductible.model.diagnostics import Quantiles
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.model.upgrades import UpgradeScores, score_upgrades

_COLUMNS = {
    "household": int,
    **dict.fromkeys(("deductible", "upgrade_deductible", "premium_given_up"), float),
    **dict.fromkeys(("payments_saved", "insurer_gain", "probability_above"), float),
    "best_offer": bool,
    **dict.fromkeys(("customer_gain", "probability_customer_gains"), float),
    **dict.fromkeys(("customer_gain_same_threshold", "loss_to_gainers"), float),
}


@dataclass(frozen=True)
class OfferGroup:
    """The households at one deductible whose best offer is one higher deductible, added up."""

    deductible: float
    upgrade_deductible: float
    households: int
    premium_given_up: float
    payments_saved: float
    insurer_gain: float
    probability_above: float
    probability_customer_gains: float


@dataclass(frozen=True)
class OfferTotals:
    """A year in which every household takes its best offer, and two less hopeful years."""

    households: int
    premium_given_up: float
    payments_saved: Quantiles
    insurer_gain: Quantiles
    insurer_gain_same_threshold: float
    insurer_gain_only_gainers_accept: float
    customers_gaining: float
    groups: tuple[OfferGroup, ...]


@dataclass(frozen=True)
class UpgradeOffers:
    """`table` has a row for each household and higher deductible, and `best` for each household."""

    table: pl.DataFrame
    best: pl.DataFrame
    totals: OfferTotals
    warnings: tuple[str, ...]


def upgrade_offers(
    losses: RestatedLosses,
    model: ThresholdModel,
    premiums: Mapping[float, float],
    offered: Floats,
    progress: Progress,
) -> UpgradeOffers:
    """Value every move to a higher deductible on offer. `premiums` are yearly, for a size of 1."""
    latest, per_size = losses.nominal.spells.latest, losses.unit / losses.mean_size
    saved, variance = np.zeros((2, len(model.draws)))
    frames = [pl.DataFrame(schema=_COLUMNS)]
    for deductible, premium in premiums.items():
        discounts = {float(d): premium - premiums[d] for d in offered if d > deductible}
        held = latest.deductible == deductible
        if not (discounts and held.any()):
            continue
        present, *higher = in_units(np.array([deductible, *discounts]), losses.unit).tolist()
        restated = {d: x / per_size for d, x in zip(higher, discounts.values(), strict=True)}
        scores = score_upgrades(losses.book.only(held), present, restated, model, progress)
        saved += scores.saved * losses.unit
        variance += scores.variance * losses.unit**2
        frames.append(
            _rows(np.flatnonzero(held), latest.size[held], deductible, discounts, scores, per_size)
        )
    rows = pl.concat(frames).sort("household", "upgrade_deductible")
    chosen = rows.filter("best_offer")
    best = pl.DataFrame({"household": np.arange(len(losses.ids))}).join(
        chosen, on="household", how="left", maintain_order="left"
    )
    table = rows.drop("loss_to_gainers").with_columns(household=losses.ids[rows["household"]])
    return UpgradeOffers(
        table.rename({"household": "household_id"}),
        best.select(best_offer="upgrade_deductible", best_offer_gain="insurer_gain"),
        _totals(chosen, Quantiles.of_sum(saved, variance, model.prior_doubt)),
        _unpriced(latest.deductible, premiums),
    )


def check_premiums_cover(deductibles: Floats, premiums: Mapping[float, float]) -> None:
    """Refuse premiums for none of the households' deductibles."""
    if premiums and not np.isin(deductibles, list(premiums)).any():
        raise UsageError(
            "--premium-at: no household has any of those deductibles. "
            f"Give the premium at those they have too: {_amounts(deductibles)}."
        )


def _unpriced(deductibles: Floats, premiums: Mapping[float, float]) -> tuple[str, ...]:
    lacking = deductibles[~np.isin(deductibles, list(premiums)) & (deductibles < max(premiums))]
    if not len(lacking):
        return ()
    return (
        f"No offer is made to {counted(len(lacking), 'household')}, since --premium-at gives no "
        f"premium at their deductible: {_amounts(lacking)}.",
    )


def _amounts(amounts: Floats) -> str:
    return listed([f"{amount:.15g}" for amount in np.unique(amounts)])


def _rows(
    household: Ints,
    size: Floats,
    deductible: float,
    discounts: Mapping[float, float],
    scores: UpgradeScores,
    per_size: float,
) -> pl.DataFrame:
    """The table's rows for the households at one deductible, in the user's money."""
    means, money = scores.means, size * per_size
    given_up = np.outer(list(discounts.values()), size)
    gain = means.saved * money - given_up
    columns = {
        "household": household,
        "deductible": deductible,
        "upgrade_deductible": np.array(list(discounts))[:, None],
        "premium_given_up": given_up,
        "payments_saved": means.saved * money,
        "insurer_gain": gain,
        "probability_above": means.threshold_above.clip(0, 1),
        "best_offer": scores.best == np.arange(len(discounts))[:, None],
        "customer_gain": -gain,
        "probability_customer_gains": means.customer_gains.clip(0, 1),
        "customer_gain_same_threshold": given_up - means.saved_same_threshold * money,
        "loss_to_gainers": means.loss_to_gainers * money,
    }
    return pl.DataFrame(
        {name: np.broadcast_to(values, gain.shape).ravel() for name, values in columns.items()}
    )


def _totals(chosen: pl.DataFrame, payments: Quantiles) -> OfferTotals:
    def total(rows: pl.DataFrame, column: str) -> float:
        return float(rows[column].to_numpy().sum())

    groups = tuple(
        OfferGroup(
            rows["deductible"][0],
            rows["upgrade_deductible"][0],
            rows.height,
            premium_given_up=total(rows, "premium_given_up"),
            payments_saved=total(rows, "payments_saved"),
            insurer_gain=total(rows, "insurer_gain"),
            probability_above=total(rows, "probability_above") / rows.height,
            probability_customer_gains=total(rows, "probability_customer_gains") / rows.height,
        )
        for rows in chosen.sort("deductible", "upgrade_deductible", "household").partition_by(
            "deductible", "upgrade_deductible"
        )
    )
    given_up = total(chosen, "premium_given_up")
    return OfferTotals(
        chosen.height,
        given_up,
        payments,
        payments.less(given_up),
        0 - total(chosen, "customer_gain_same_threshold"),
        0 - total(chosen, "loss_to_gainers"),
        total(chosen, "probability_customer_gains"),
        groups,
    )
