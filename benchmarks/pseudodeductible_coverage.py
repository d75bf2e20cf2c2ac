"""How often the 80% ranges of pseudoded-fit hold the truth, on books of 3,267 households.

python -m benchmarks.pseudodeductible_coverage [FORM]... [--books 100] [--results FILE]
Each book's result is appended to the file as it comes, and a rerun goes on from there.
"""

import argparse
import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from unittest import mock

import numpy as np
import polars as pl

from benchmarks.harness import DATA, print_table
from credsell_cli.core.progress import no_progress
from credsell_cli.pseudodeductible import simulate
from credsell_cli.pseudodeductible.inputs import read_losses
from credsell_cli.pseudodeductible.model.diagnostics import Quantiles
from credsell_cli.pseudodeductible.model.fitted import ThresholdModel
from credsell_cli.pseudodeductible.model.parameters import MixturePrior
from credsell_cli.pseudodeductible.model.sampler import sample_posterior
from credsell_cli.pseudodeductible.model.scoring import score_book
from credsell_cli.pseudodeductible.offers import upgrade_offers
from credsell_cli.pseudodeductible.options import PseudodeductibleOptions
from credsell_cli.pseudodeductible.simulate import SimulatedLosses, simulate_losses
from credsell_cli.tables.options import DEFAULT_READ

PREMIUMS = {250.0: 900.0, 500.0: 875.0, 1000.0: 835.0, 2000.0: 790.0}
EFFORT = PseudodeductibleOptions(chains=2, warmup=200, sweeps=600, draws=100)


@dataclass(frozen=True)
class CoverageCase:
    book: dict = field(default_factory=dict)
    effort: PseudodeductibleOptions = EFFORT
    factors: tuple[float, ...] = simulate.FACTORS
    rates: tuple[float, ...] = simulate.LOSS_RATES


CASES = {
    "multiplicative": CoverageCase(),
    "additive": CoverageCase({"threshold": "additive"}),
    "identity": CoverageCase({"threshold": "identity"}),
    "nonstationary": CoverageCase(
        {"nonstationary": True}, replace(EFFORT, warmup=200, sweeps=700, draws=50)
    ),
    "sized": CoverageCase({"size_spread": 0.7, "share_filed_anyway": 0.03}),
    # No type is hard to see here, so a prior that expects one would overstate the money.
    "low": CoverageCase(factors=(0.0, 1.0, 3.0, 3.0), rates=(0.35,) * 4),
}


def one_book(case: CoverageCase, seed: int) -> dict:
    """By quantity, its three quantiles and then the truth; and the fewest effective draws."""
    with mock.patch.multiple(simulate, FACTORS=case.factors, LOSS_RATES=case.rates):
        made = simulate_losses(seed=seed, **case.book)
    form, size = made.form, "size" if "size" in made.policies.columns else None
    read = read_losses(made.policies, made.claims, DEFAULT_READ, size)
    unit = read.book.typical_deductible()
    losses = read.restated(None, unit, 1.0)
    prior = MixturePrior.for_book(losses.book, form, case.effort)
    posterior = sample_posterior(losses.book, prior, replace(case.effort, seed=seed))

    truth = made.facts()
    scale = {"median_loss": unit, "mean_factor": unit if form.threshold == "additive" else 1}
    found = {
        name: Quantiles.of(trace * scale.get(name, 1))
        for name, trace in posterior.traces.items()
        if name in truth
    }
    if form.threshold != "identity":
        draws = posterior.thinned(case.effort.draws)
        model = ThresholdModel(form, draws, np.zeros(draws.share.shape, int))
        scores = score_book(losses.book, losses.present, model)
        money = scores.totals.unclaimed_amount * unit, scores.variance * unit**2
        found["unclaimed_amount"] = Quantiles.of_sum(*money)
        truth["unclaimed_amount"] = _unclaimed(made, read.book.spells.latest.deductible)
        if not form.nonstationary:
            offers = upgrade_offers(losses, model, PREMIUMS, np.array([*PREMIUMS]), no_progress)
            found["insurer_gain"] = offers.totals.insurer_gain
            truth["insurer_gain"] = _gain(made, offers.table.filter("best_offer"))
    ranges = {name: [*vars(points).values(), truth[name]] for name, points in found.items()}
    return {"ranges": ranges, "ess": min(found.ess for found in posterior.diagnoses.values())}


def _unclaimed(made: SimulatedLosses, deductible: np.ndarray) -> float:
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


def summarise(results: list[dict], forms: list[str]) -> None:
    rows = []
    for form in forms:
        books = [book for book in results if book["form"] == form]
        for name in books[0]["ranges"] if books else ():
            low, middle, high, truth = np.array([book["ranges"][name] for book in books]).T
            shares = (low <= truth) & (truth <= high), truth > high, truth < low
            ess = np.median([book["ess"] for book in books])
            cells = [f"{share.mean():.0%}" for share in shares]
            rows.append([form, len(books), f"{ess:.0f}", name, *cells])
            rows[-1].append(f"{np.median(middle / truth):.2f}")
    headers = ["form", "books", "effective draws", "quantity", "held", "truth above", "truth below"]
    print_table("Coverage of the 80% ranges", [*headers, "estimate / truth"], rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("forms", nargs="*", default=list(CASES))
    parser.add_argument("--books", type=int, default=100)
    parser.add_argument("--results", type=Path, default=DATA / "pseudodeductible_coverage.jsonl")
    arguments = parser.parse_args()
    arguments.results.parent.mkdir(parents=True, exist_ok=True)
    with arguments.results.open("a+") as file:
        file.seek(0)
        results = [json.loads(line) for line in file]
        for form in arguments.forms:
            for seed in range(sum(book["form"] == form for book in results), arguments.books):
                results.append({"form": form, "seed": seed, **one_book(CASES[form], seed)})
                print(json.dumps(results[-1]), file=file, flush=True)
    summarise(results, arguments.forms)


if __name__ == "__main__":
    main()
