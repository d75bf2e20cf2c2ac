"""Speed, memory and calibration of pseudoded-fit, with default settings.

python -m benchmarks.pseudodeductible [PART]...
The parts are paper, irregular, nonstationary, whole, unpooled, smooth and calibration.
"""

import json
import sys
import tempfile
from dataclasses import dataclass, field
from pathlib import Path

from benchmarks.harness import DATA, credsell, measure, print_table
from benchmarks.pseudodeductible_calibration import CalibrationStudy, uniformity
from benchmarks.pseudodeductible_coverage import TRUTHS
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm
from credsell_cli.pseudodeductible.options import LossSimulationOptions
from credsell_cli.pseudodeductible.simulate import simulate_types

JUDGED = {"median_loss": "median loss", "mean_loss_rate": "loss rate", "mean_factor": "factor"}


@dataclass(frozen=True)
class FitCase:
    title: str
    book: dict = field(default_factory=dict)
    truth: str = "four"
    seed: int = 0
    nonstationary: bool = False
    fit: tuple[str, ...] = ()


UNPOOLED = {"irregular": 1, "switching": 0.2}
WHOLE = {"households": 435_000}
CASES = {
    "paper": [
        *(FitCase(f"3,267, book {seed}", seed=seed) for seed in range(3)),
        FitCase("3,267, a fifth change deductible", {"switching": 0.2}),
    ],
    "irregular": [FitCase("3,267, all spells differ", UNPOOLED)],
    "nonstationary": [FitCase("3,267, nonstationary", nonstationary=True)],
    "whole": [FitCase("435,000", WHOLE)],
    "unpooled": [FitCase("435,000, all spells differ", UNPOOLED | WHOLE)],
    "smooth": [
        FitCase("3,267, smooth thresholds", truth="smooth"),
        FitCase("435,000, all spells differ, smooth thresholds", UNPOOLED | WHOLE, "smooth"),
    ],
}
STUDIES = {
    "identity": CalibrationStudy(ThresholdForm("identity"), books=30, sweeps=200, components=8),
    "additive": CalibrationStudy(ThresholdForm("additive"), books=30, sweeps=200, components=8),
    "multiplicative": CalibrationStudy(ThresholdForm(), books=60, sweeps=200, components=8),
    "filed anyway": CalibrationStudy(
        ThresholdForm(filed_anyway=True), books=30, sweeps=200, components=8
    ),
    "nonstationary": CalibrationStudy(
        ThresholdForm(nonstationary=True), books=30, sweeps=200, components=5
    ),
}


def fit(case: FitCase) -> tuple[list[str], list[str]]:
    """A row on speed and diagnostics, and a row on how well the truth is recovered."""
    DATA.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=DATA) as name:
        policies, claims, model, table = (
            Path(name, file) for file in ("policies.csv", "claims.csv", "model.json", "scores.csv")
        )
        form = ThresholdForm(nonstationary=case.nonstationary)
        book = LossSimulationOptions(**case.book)
        made = simulate_types(TRUTHS[case.truth], form, book, case.seed)
        made.policies.write_csv(policies)
        made.claims.write_csv(claims)
        outputs = ("-o", model, "--households", table, "--json")
        outputs += ("--nonstationary",) * case.nonstationary
        timing = measure(credsell("pseudoded-fit", policies, claims, *outputs, *case.fit))
    found, truth = json.loads(timing.output)["models"]["multiplicative"], made.facts()
    judged = [found["diagnostics"][name] for name in JUDGED]
    speed = [
        case.title,
        f"{timing.seconds:.1f}",
        f"{timing.cpu_seconds:.1f}",
        f"{timing.peak_mib:,.0f}",
        found["components"],
        f"{found['chains']} x {found['sweeps']:,}",
        ", ".join(f"{quantity['rhat']:.3f}" for quantity in judged),
        ", ".join(f"{quantity['ess']:.0f}" for quantity in judged),
        f"{found['max_rhat']:.3f}, {found['min_ess']:.0f}",
    ]
    recovery = [
        f"{found[name]['q10']:.3g} to {found[name]['q90']:.3g} ({truth[name]:.3g})"
        for name in JUDGED
    ]
    return speed, [case.title, *recovery, f"{len(found['types'])} ({len(truth['types'])})"]


def calibration() -> None:
    found = [study.ranks() for study in STUDIES.values()]
    rows = []
    for (name, study), ranks in zip(STUDIES.items(), found, strict=True):
        worst = min(ranks, key=lambda quantity: uniformity(ranks[quantity]))
        inside = sum(((rank >= 2) & (rank <= 13)).mean() for rank in ranks.values()) / len(ranks)
        chance = f"{uniformity(ranks[worst]):.3f} ({worst})"
        rows.append([name, study.books, len(ranks), f"{inside:.0%}", chance])
    headers = ["model", "books", "quantities", "truth in the 75% interval", "least p of uniformity"]
    print_table("Simulation-based calibration", headers, rows)


def main(parts: list[str]) -> None:
    known = [*CASES, "calibration"]
    if set(parts) - set(known):
        sys.exit(f"Choose from: {' '.join(known)}")
    parts = parts or known
    fit(FitCase("compile", {"households": 100}, fit=("--warmup", "20", "--sweeps", "40")))
    if rows := [fit(case) for part in parts for case in CASES.get(part, [])]:
        speed, recovery = zip(*rows, strict=True)
        names = ", ".join(JUDGED.values())
        headers = ["households", "seconds", "CPU seconds", "MiB", "components", "chains x sweeps"]
        headers += [f"R-hat: {names}", "effective draws", "worst of all quantities"]
        print_table("pseudoded-fit", headers, speed)
        headers = ["households", *JUDGED.values(), "types"]
        print_table("Posterior 10% to 90% (and the truth)", headers, recovery)
    if "calibration" in parts:
        calibration()


if __name__ == "__main__":
    main(sys.argv[1:])
