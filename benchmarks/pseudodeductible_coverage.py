"""How often the 80% ranges of pseudoded-fit hold the truth, from simulated tables to the result.

python -m benchmarks.pseudodeductible_coverage [CASE]... [--books N] [--results FILE]
Each book's result is appended to the file as it comes, and a rerun goes on from there.
"""

import argparse
import json
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl
from scipy import stats

from benchmarks.harness import DATA, print_table
from credsell_cli import pseudoded_fit, pseudoded_score
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.options import LossSimulationOptions
from credsell_cli.pseudodeductible.simulate import (
    FOUR_TYPES,
    SimulatedLosses,
    TrueTypes,
    simulate_types,
)

PREMIUMS = {250.0: 900.0, 500.0: 875.0, 1000.0: 835.0, 2000.0: 790.0}
PARAMETERS = ("median_loss", "mean_loss_rate", "tail_index", "mean_factor")


def smooth_types(count: int = 200) -> TrueTypes:
    """No types to find: a quarter file everything, and the others' factors are lognormal."""
    factors = np.append(0, stats.lognorm(1, scale=2).ppf((np.arange(count) + 0.5) / count))
    shares = np.append(0.25, np.full(count, 0.75 / count))
    return TrueTypes([*shares / 2] * 2, [0.23] * (count + 1) + [0.53] * (count + 1), [*factors] * 2)


TRUTHS = {
    "four": FOUR_TYPES,
    # The medians in Table 3 of Braun and others, without its two empty types.
    "paper": TrueTypes(
        (0.24, 0.21, 0.18, 0.05, 0.10, 0.22),
        (0.22, 0.24, 0.32, 0.45, 0.46, 0.59),
        (0, 0.27, 1.01, 1.77, 3.99, 13.64),
    ),
    "smooth": smooth_types(),
    "two": TrueTypes((0.5, 0.5), (0.25, 0.4), (0, 2)),
    "rare": TrueTypes((0.45, 0.3, 0.2, 0.05), (0.3, 0.3, 0.4, 0.5), (0, 0.7, 2.5, 25)),
}


@dataclass(frozen=True)
class CoverageCase:
    """`effort` holds arguments of the fit. Without any, it has its default settings."""

    form: ThresholdForm
    truth: str = "four"
    book: dict = field(default_factory=dict)
    effort: dict = field(default_factory=dict)
    books: int = 100


BRISK = {"chains": 2, "sweeps": 2400, "draws": 256}
RAISED = ThresholdForm("multiplicative"), ThresholdForm("additive")
CASES = {
    **{form.threshold: CoverageCase(form) for form in (*RAISED, ThresholdForm("identity"))},
    "nonstationary": CoverageCase(ThresholdForm(nonstationary=True), effort=BRISK | {"draws": 128}),
    "sized": CoverageCase(
        ThresholdForm(filed_anyway=True),
        book={"size_spread": 0.7, "share_filed_anyway": 0.03},
        effort=BRISK,
    ),
    **{
        f"{form.threshold}-{truth}": CoverageCase(form, truth, effort=BRISK)
        for truth in list(TRUTHS)[1:]
        for form in RAISED
    },
    **{
        f"large-{truth}": CoverageCase(RAISED[0], truth, {"households": 30_000}, BRISK, books=30)
        for truth in ("four", "smooth", "two")
    },
    "large-smooth-8": CoverageCase(
        RAISED[0], "smooth", {"households": 30_000}, BRISK | {"max_types": 8}, books=30
    ),
}


def one_book(case: CoverageCase, seed: int) -> dict:
    """By quantity, its three points and then the truth; and how the sampling went."""
    form = case.form
    made = simulate_types(TRUTHS[case.truth], form, LossSimulationOptions(**case.book), seed)
    fit = pseudoded_fit(
        made.policies,
        made.claims,
        thresholds=form.threshold,
        nonstationary=form.nonstationary,
        filed_anyway=form.filed_anyway,
        size="size" if "size" in made.policies.columns else None,
        premium_at=PREMIUMS,
        seed=seed,
        **case.effort,
    )
    found, truth = fit.models[fit.best], made.facts()
    ranges = {name: found.quantiles(name) for name in PARAMETERS if name in found.traces}
    ranges["gain"] = fit.offers.totals.insurer_gain
    truth["gain"] = _gain(made, fit.offers.table.filter("best_offer"))
    if form.threshold != "identity":
        document = fit.to_document()
        document["models"][fit.best]["prior_doubt"] = 1
        one_prior = pseudoded_score(made.policies, made.claims, document)
        ranges["money"] = fit.outlook.unclaimed_amount_range
        ranges["one_prior"] = one_prior.outlook.unclaimed_amount_range
        deductible = fit.households["deductible"].to_numpy()
        truth["money"] = truth["one_prior"] = true_unclaimed(made, deductible)
    return {
        "ranges": {name: [*vars(points).values(), truth[name]] for name, points in ranges.items()},
        "ess": found.min_ess,
        "components": found.model.types.shape[1],
    }


def true_unclaimed(made: SimulatedLosses, deductible: np.ndarray) -> float:
    rate, threshold = made.truth.select("loss_rate", "pseudodeductible").to_numpy().T
    true = made.parameters
    return float((1 - true.filed_anyway[0]) * rate @ true.sizes.forgone(deductible, threshold))


def _gain(made: SimulatedLosses, offers: pl.DataFrame) -> float:
    """What the offers would gain under the households' true rates and thresholds."""
    columns = "deductible", "upgrade_deductible", "pseudodeductible", "loss_rate"
    rows = offers.join(made.truth, on="household_id", maintain_order="left")
    old, new, threshold, rate = rows.select(columns).to_numpy().T
    moved = threshold + new - old if made.form.threshold == "additive" else threshold * new / old
    forgone, anyway = made.parameters.sizes.forgone, made.parameters.filed_anyway[0]
    layer = forgone(old, new) + (new - old) * np.exp(made.parameters.sizes.log_survival(new))
    saved = layer + (1 - anyway) * (forgone(new, moved) - forgone(old, threshold))
    return float(rate @ saved - offers["premium_given_up"].sum())


def summarise(results: list[dict], cases: list[str]) -> None:
    held, money = [], []
    names = ["money", "one_prior", "gain", *PARAMETERS]
    for case in cases:
        books = [book for book in results if book["case"] == case]
        ranges = {
            name: np.array([book["ranges"][name] for book in books]).T
            for name in books[0]["ranges"]
        }
        shares = {
            name: f"{((low <= truth) & (truth <= high)).mean():.0%}"
            for name, (low, _, high, truth) in ranges.items()
        }
        effort = (np.median([book[key] for book in books]) for key in ("ess", "components"))
        cells = [*(f"{value:.0f}" for value in effort), *(shares.get(name, "") for name in names)]
        held.append([case, len(books), *cells])
        if "money" in ranges:
            points = ranges["money"][:3] / ranges["money"][3]
            missed = (f"{side.mean():.0%}" for side in (points[0] > 1, points[2] < 1))
            money.append([case, *missed, *(f"{x:.2f}" for x in np.median(points, axis=1))])
    headers = ["case", "books", "effective draws", "components", *names]
    print_table("Books whose 80% range held the truth", headers, held)
    headers = ["case", "truth below", "truth above", "low end", "estimate", "high end"]
    print_table("The money unclaimed: its misses, and medians over the truth", headers, money)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--books", type=int)
    parser.add_argument("--results", type=Path, default=DATA / "pseudodeductible_coverage.jsonl")
    arguments = parser.parse_args()
    arguments.results.parent.mkdir(parents=True, exist_ok=True)
    with arguments.results.open("a+") as file:
        file.seek(0)
        results = [json.loads(line) for line in file]
        for name in arguments.cases:
            done = sum(book["case"] == name for book in results)
            for seed in range(done, arguments.books or CASES[name].books):
                results.append({"case": name, "seed": seed, **one_book(CASES[name], seed)})
                print(json.dumps(results[-1]), file=file, flush=True)
    summarise(results, arguments.cases)


if __name__ == "__main__":
    main()
