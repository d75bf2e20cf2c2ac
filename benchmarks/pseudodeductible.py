"""Speed, memory and calibration of pseudoded-fit, with default settings.

python -m benchmarks.pseudodeductible [PART]...
The parts are paper, irregular, nonstationary, whole, unpooled and calibration.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

from benchmarks.harness import DATA, credsell, measure, print_table
from benchmarks.pseudodeductible_calibration import CalibrationStudy, uniformity
from credsell_cli.pseudodeductible.model.parameters import ThresholdForm

JUDGED = {"median_loss": "median loss", "mean_loss_rate": "loss rate", "mean_factor": "factor"}


@dataclass(frozen=True)
class FitCase:
    title: str
    book: tuple[str, ...] = ()
    fit: tuple[str, ...] = ()


MOVING = ("--nonstationary",)
UNPOOLED = ("--irregular", "1", "--switching", "0.2")
CASES = {
    "paper": [
        *(FitCase(f"3,267, book {seed}", ("--seed", seed)) for seed in "012"),
        FitCase("3,267, a fifth change deductible", ("--switching", "0.2")),
    ],
    "irregular": [FitCase("3,267, all spells differ", UNPOOLED)],
    "nonstationary": [FitCase("3,267, nonstationary", MOVING, MOVING)],
    "whole": [FitCase("435,000", ("--households", "435000"))],
    "unpooled": [FitCase("435,000, all spells differ", (*UNPOOLED, "--households", "435000"))],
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
        make = credsell("simulate", "losses", "-o", policies, "--claims", claims, *case.book)
        truth = json.loads(subprocess.check_output([*make, "--json"]))
        outputs = ("-o", model, "--households", table, "--json")
        timing = measure(credsell("pseudoded-fit", policies, claims, *outputs, *case.fit))
    found = json.loads(timing.output)["models"]["multiplicative"]
    judged = [found["diagnostics"][name] for name in JUDGED]
    speed = [
        *(
            case.title,
            f"{timing.seconds:.1f}",
            f"{timing.cpu_seconds:.1f}",
            f"{timing.peak_mib:,.0f}",
        ),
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
    fit(FitCase("compile", ("--households", "100"), ("--warmup", "20", "--sweeps", "40")))
    if rows := [fit(case) for part in parts for case in CASES.get(part, [])]:
        speed, recovery = zip(*rows, strict=True)
        names = ", ".join(JUDGED.values())
        headers = ["households", "seconds", "CPU seconds", "MiB", "chains x sweeps"]
        headers += [f"R-hat: {names}", "effective draws", "worst of all quantities"]
        print_table("pseudoded-fit", headers, speed)
        headers = ["households", *JUDGED.values(), "types"]
        print_table("Posterior 10% to 90% (and the truth)", headers, recovery)
    if "calibration" in parts:
        calibration()


if __name__ == "__main__":
    main(sys.argv[1:])
