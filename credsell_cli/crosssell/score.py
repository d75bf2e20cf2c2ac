"""Score, rank and bin cross-sell prospects."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from credsell_cli.core.arrays import Flags, Floats, Ints
from credsell_cli.core.errors import UsageError, counted, listed
from credsell_cli.core.options import DEFAULT_SEED
from credsell_cli.core.progress import Progress, no_progress
from credsell_cli.crosssell.bins import bin_edges
from credsell_cli.crosssell.covers import Covers, cover_mix, product_mask
from credsell_cli.crosssell.fit import FitResult, fit_book
from credsell_cli.crosssell.needs import fitting_needs, scoring_needs
from credsell_cli.crosssell.options import (
    BINS,
    check_bins,
)
from credsell_cli.crosssell.reasons import product_effects, reason_columns
from credsell_cli.crosssell.score_plan import (
    Target,
    choose_targets,
    claimless,
    scoring_book,
    typical_expected,
)
from credsell_cli.engine.pieces import Piece, Store
from credsell_cli.engine.sorting import Order, Stretch
from credsell_cli.engine.workspace import Workspace
from credsell_cli.panel.book import open_book
from credsell_cli.panel.customers import Customers
from credsell_cli.panel.exclusions import ExclusionMatches, Exclusions, read_exclusions
from credsell_cli.panel.sums import add_up
from credsell_cli.risk.claim_sizes import ClaimSizes
from credsell_cli.risk.options import FitOptions
from credsell_cli.risk.parameters import load_parameters
from credsell_cli.risk.protocol import RiskModel
from credsell_cli.risk.registry import DEFAULT_MODEL, model_named
from credsell_cli.tables.model_files import ModelSource
from credsell_cli.tables.options import DEFAULT_READ, ReadOptions
from credsell_cli.tables.table import Source

PROFILE_DECIMALS = 12
"""Decimals kept of a profile near 1. Profiles that differ only by rounding error then tie."""
_BY_RISK = Order(("risk_profile", "customer_id"), ties_in_order=True)


@dataclass(frozen=True)
class TargetCounts:
    """Of the customers scored for a target: how many had no history to go by, how many were
    raised to the floor and how many are below the tariff, and their standard errors summed.
    `lapsed` of them held nothing in the last period; `excluded` more were not scored.
    """

    scored: int
    without_history: int
    floored: int
    below_tariff: int
    summed_se: float
    lapsed: int = 0
    excluded: int = 0


@dataclass(frozen=True)
class ScoreResult:
    """`scores` is lazy only if the job ran in shards, and then lasts as long as its workspace.

    `fitted` is the fit, if the job made one.
    """

    scores: pl.DataFrame
    deciles: pl.DataFrame
    model: str
    customers: int
    sources: tuple[str, ...]
    include_holders: bool
    targets: Mapping[str, TargetCounts]
    warnings: tuple[str, ...]
    has_cost: bool = False
    last_period: str = ""
    fitted: FitResult | None = None

    @property
    def scored(self) -> int:
        return sum(counts.scored for counts in self.targets.values())

    def facts(self) -> dict[str, Any]:
        def described(counts: TargetCounts) -> dict[str, Any]:
            figures = asdict(counts)
            summed = figures.pop("summed_se")
            mean_se = round(summed / counts.scored, 9) if counts.scored else None
            return {**figures, "mean_risk_profile_se": mean_se}

        return {
            "model": self.model,
            "customers": self.customers,
            "scored": self.scored,
            "sources": list(self.sources),
            "include_holders": self.include_holders,
            "max_discount_from": "cost_profile" if self.has_cost else "risk_profile",
            "targets": {name: described(counts) for name, counts in self.targets.items()},
            "deciles": self.deciles.to_dicts(),
            "last_period": self.last_period,
            "fit": self.fitted and self.fitted.facts(),
        }


@dataclass(frozen=True)
class _Scoring:
    """All that a task needs in order to score one part of a book."""

    model: RiskModel
    sizes: ClaimSizes | None
    targets: Sequence[Target]
    evidence: Flags
    typical: Floats
    include_holders: bool
    only_active: bool
    exclusions: Exclusions
    reasons: bool
    store: Store

    def decimals(self, target: Target) -> int:
        scale = self.model.collective[target.parts].max() or 1.0
        return PROFILE_DECIMALS - round(math.log10(scale))


def score_crosssell(
    panel: Source,
    params: ModelSource | None = None,
    *,
    targets: Sequence[str] | None = None,
    sources: Sequence[str] | None = None,
    covers: Covers | None = None,
    include_holders: bool = False,
    active_in: str | int | None = None,
    exclude: Source | Iterable[Source] | None = None,
    as_of: date | str | None = None,
    reasons: bool = False,
    bins: int = BINS,
    latest_household: bool = False,
    fit: bool = False,
    model: str = DEFAULT_MODEL,
    shocks: str = FitOptions.shocks,
    cost: bool = FitOptions.cost,
    balance: bool = FitOptions.balance,
    unit_collective: bool = FitOptions.unit_collective,
    min_joint_holders: int = FitOptions.min_joint_holders,
    seed: int = DEFAULT_SEED,
    read: ReadOptions = DEFAULT_READ,
    workspace: Workspace | None = None,
    progress: Progress = no_progress,
) -> ScoreResult:
    """Estimate each prospect's risk in the products they do not hold, and rank them.

    Parameters
    ----------
    panel
        Claims and expected claims by customer, period and product: a Polars frame or a path.
    params
        The result of `fit_params`, a parameter file's name, or its content.
    targets, sources
        The products to score, and those whose history is used. Both default to all.
    covers
        Covers of several products to score too, as in {"TPL": "tpl+both"}.
    include_holders
        Score those who hold a target too, on their history in it as well.
    active_in
        Score only customers who hold something in this period.
    exclude, as_of
        Lists of customers or households not to score, and the day on which to judge their ends.
    reasons
        Add each product's effect on a score, and an explanation in words.
    bins
        How many bins to cut each ranking into.
    latest_household
        As in `fit_params`.
    fit
        Fit the parameters to this panel in the same read, in place of `params`.
    model, shocks, cost, balance, unit_collective, min_joint_holders, seed
        With `fit`, as in `fit_params`.
    read
        Column names and the file's dialect, as a `ReadOptions`.
    workspace
        A `Workspace`, for a book larger than memory.
    progress
        Called with a stage's name, the steps done and the steps in all.

    Returns
    -------
    ScoreResult
        `scores` has a row per prospect and product, best first, and `deciles` a row per bin.
        With parameters that were fitted with `cost`, `scores` has a `cost_profile` too.

    Examples
    --------
    >>> panel = pl.read_csv("sample_data/simulated_panel.csv")
    >>> result = credsell.score_crosssell(panel, credsell.fit_params(panel), targets="content")
    >>> result.scores.select("product", "rank").row(0)
    ('content', 1)
    """
    check_bins(bins)
    if fit == (params is not None):
        raise UsageError("Give either --params, or --fit to fit them to this panel.")
    if params is None:
        kind = model_named(model)
        options = FitOptions(
            seed, unit_collective, min_joint_holders, progress, shocks, cost, balance
        )
        needs = fitting_needs([kind], options, latest_household=latest_household)
    else:
        parameters = load_parameters(params)
        choose_targets(parameters.model.products, targets, covers)  # To fail before the read.
        needs = scoring_needs(parameters.model, latest_household=latest_household)
    exclusions = read_exclusions(exclude, read, as_of)
    columns = replace(needs.panel, households=needs.panel.households or exclusions.names_households)
    period = None if active_in is None else str(active_in)
    needs = replace(needs, panel=columns, for_scoring=True, active_in=period)

    workspace = workspace or Workspace()
    book, fitted = open_book(panel, read, needs, workspace), None
    if params is None:
        fitted = fit_book(book, kind, options)
        parameters = fitted.parameters
    products = parameters.model.products
    chosen = choose_targets(products, targets, covers)
    book = scoring_book(book, parameters)
    typical, guessed = typical_expected(book, parameters, chosen)
    scoring = _Scoring(
        model=parameters.model,
        sizes=parameters.claim_sizes,
        targets=chosen,
        evidence=product_mask(sources or products, products, "--from"),
        typical=typical,
        include_holders=include_holders,
        only_active=period is not None,
        exclusions=exclusions,
        reasons=reasons,
        store=workspace.store,
    )
    watching = no_progress if workspace.sharded else progress
    by_part, matches = zip(
        *book.map("Scoring", partial(_score_part, scoring, watching)), strict=True
    )
    unmatched = exclusions.review([each for of_part in matches for each in of_part])

    ranked: list[Piece] = []
    counts, deciles = {}, []
    for target, scored in zip(chosen, zip(*by_part, strict=True), strict=True):
        counts[target.name] = add_up([each for _, each in scored])
        ordered = workspace.sort([piece for piece, _ in scored], _BY_RISK)
        edges = bin_edges(counts[target.name].scored, bins)
        task = partial(_rank_piece, scoring, target, edges, book.id_type)
        pieces, binned = zip(*workspace.map("Ranking", task, ordered), strict=True)
        ranked += pieces
        deciles.append(_decile_table(pl.concat(binned), scoring.decimals(target)))
    return ScoreResult(
        scores=workspace.table(ranked),
        deciles=pl.concat(deciles),
        model=parameters.model.name,
        customers=book.customers,
        sources=tuple(np.array(products)[scoring.evidence].tolist()),
        include_holders=include_holders,
        targets=counts,
        warnings=(
            *(fitted or book).warnings,
            *unmatched,
            *guessed,
            *claimless(parameters, chosen),
            *_count_warnings(counts, bins, include_holders),
        ),
        has_cost=parameters.claim_sizes is not None,
        last_period=book.periods[-1],
        fitted=fitted,
    )


def _score_part(
    scoring: _Scoring, progress: Progress, customers: Customers
) -> tuple[list[tuple[Piece, TargetCounts]], list[ExclusionMatches]]:
    """For each target, the profiles of a part's prospects in order of id, and who was excluded."""
    history, active = customers.history, customers.active
    assert active is not None
    if not scoring.model.uses_households:
        history = replace(history, households=None)
    held = history.expected > 0
    mixes = [cover_mix(each.parts, scoring.typical, history.expected) for each in scoring.targets]
    visible = history if scoring.evidence.all() else history.only(scoring.evidence[:, None])
    posterior = scoring.model.posterior(visible, mixes, progress)
    informed = held[scoring.evidence].any(axis=0)
    explained = product_effects(scoring.model, visible, mixes) if scoring.reasons else None

    results, matches = [], []
    for row, target in enumerate(scoring.targets):
        considered = np.asarray(~held[target.parts].any(axis=0) | scoring.include_holders)
        if scoring.only_active:
            considered &= active
        excluded, found = _excluded(scoring, customers, target)
        wanted, decimals = considered & ~excluded, scoring.decimals(target)
        frame = pl.DataFrame(
            {
                "customer_id": customers.ids,
                "risk_profile": posterior.mean[row].round(decimals),
                "risk_profile_se": np.sqrt(posterior.variance[row]).round(decimals),
            }
        ).filter(wanted)
        if explained is not None:
            none, effects, profile = (
                each[row][..., wanted] for each in (*explained, posterior.mean)
            )
            frame = frame.hstack(
                reason_columns(visible.take(wanted), none, effects, profile, decimals)
            )
        floored = False if posterior.floored is None else posterior.floored[row]
        counts = TargetCounts(
            scored=frame.height,
            without_history=int(np.count_nonzero(wanted & ~informed)),
            floored=int(np.count_nonzero(wanted & floored)),
            below_tariff=int((frame["risk_profile"] < 1).sum()),
            summed_se=float(frame["risk_profile_se"].to_numpy().sum()),
            lapsed=int(np.count_nonzero(wanted & ~active)),
            excluded=int(np.count_nonzero(considered & excluded)),
        )
        results.append((scoring.store.keep(frame), counts))
        matches += found
    return results, matches


def _excluded(
    scoring: _Scoring, customers: Customers, target: Target
) -> tuple[Flags, list[ExclusionMatches]]:
    """Who is not to be scored for a target. An entry for part of a cover holds for all of it."""
    excluded, matches = np.zeros(len(customers.ids), dtype=bool), []
    if scoring.exclusions.entries:
        people = customers.ids.to_frame("customer_id")
        if customers.household_ids is not None:
            people = people.with_columns(household_id=customers.household_ids)
        for name in dict.fromkeys([target.name, *np.array(scoring.model.products)[target.parts]]):
            listed_here, found = scoring.exclusions.match(
                people.with_columns(product=pl.lit(str(name)))
            )
            excluded |= listed_here.to_numpy()
            matches.append(found)
    return excluded, matches


def _rank_piece(
    scoring: _Scoring, target: Target, edges: Ints, id_type: pl.DataType, piece: Stretch
) -> tuple[Piece, pl.DataFrame]:
    """A sorted piece with the score file's columns, and its share of each bin."""
    frame = piece.load()
    profile = frame["risk_profile"].to_numpy()
    local = np.clip(edges - piece.start, 0, piece.rows)
    used = np.flatnonzero(np.diff(local))
    starts, sizes = local[used], np.diff(local)[used]
    cost = profile
    if scoring.sizes is not None:
        mix = cover_mix(target.parts, scoring.typical)[:, 0]
        cost = scoring.sizes.cover_cost_profile(mix, profile).round(scoring.decimals(target))
    ranked = frame.select(
        pl.col("customer_id").cast(id_type),
        pl.lit(target.name).alias("product"),
        "risk_profile",
        "risk_profile_se",
        pl.Series("max_discount", np.maximum(1 - cost, 0.0).round(PROFILE_DECIMALS)),
        pl.Series("rank", np.arange(piece.start + 1, piece.start + piece.rows + 1)),
        pl.Series("decile", np.repeat(used + 1, sizes)),
        *([] if scoring.sizes is None else [pl.Series("cost_profile", cost)]),
        pl.exclude("customer_id", "risk_profile", "risk_profile_se"),
    )
    binned = pl.DataFrame(
        {
            "decile": used + 1,
            "customers": sizes,
            "low": profile[starts],
            "total": np.add.reduceat(profile, starts),
            "high": profile[starts + sizes - 1],
            **({} if scoring.sizes is None else {"cost": np.add.reduceat(cost, starts)}),
        }
    )
    return scoring.store.keep(ranked), binned.with_columns(product=pl.lit(target.name))


def _decile_table(binned: pl.DataFrame, decimals: int) -> pl.DataFrame:
    low, high = pl.col("low").min(), pl.col("high").max()
    mean = pl.col("total").sum() / pl.col("customers").sum()
    figures = {}
    if "cost" in binned:
        cost = pl.col("cost").sum() / pl.col("customers").sum()
        figures["mean_cost_profile"] = cost.round(max(decimals - 2, 0))
    return binned.group_by("product", "decile", maintain_order=True).agg(
        pl.col("customers").sum(),
        min_risk_profile=low,
        mean_risk_profile=mean.round(max(decimals - 2, 0)).clip(low, high),
        max_risk_profile=high,
        **figures,
    )


def _count_warnings(
    counts: Mapping[str, TargetCounts], bins: int, include_holders: bool
) -> Iterator[str]:
    if empty := [name for name, each in counts.items() if not each.scored]:
        yield (
            f"Nobody to score for {listed(empty)}."
            if include_holders or any(counts[name].excluded for name in empty)
            else f"No prospects for {listed(empty)}: every customer considered holds it already. "
            "Use --include-holders to score holders too."
        )
    if few := [f"{name} ({c.scored})" for name, c in counts.items() if 0 < c.scored < bins]:
        yield f"Fewer customers than the {bins} bins, so each is a bin: {listed(few)}."
    if floored := {name: each.floored for name, each in counts.items() if each.floored}:
        where = listed(f"{name} {number:,}" for name, number in floored.items())
        yield (
            f"{counted(sum(floored.values()), 'profile')} fell near or below zero and had to be "
            f"raised to the floor, 1% of the collective mean ({where}). Their discounts are not "
            "to be trusted; --model lognormal needs no floor."
        )
