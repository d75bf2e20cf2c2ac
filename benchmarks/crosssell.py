"""Fit and score 1,000,000 customers, in units of one plain Polars read of the same file."""

import argparse
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import DATA, alternately, credsell, measure, print_table, python, typical
from benchmarks.panels import panel

TARGETS = {"parquet": 6.0, "csv": 4.5}
LAYOUTS = {
    "grouped": {},
    "shuffled": {"shuffled": True},
    "text ids": {"text_ids": True},
    "shuffled, text ids": {"shuffled": True, "text_ids": True},
}

# Both peers fit and score one product at a time, so they cannot score a prospect at all.
ACTUAR = """
suppressMessages({library(data.table); library(actuar)})
rows <- fread(commandArgs(TRUE)[1])
rows[, ratio := claims / expected]
for (name in unique(rows$product)) {
  wide <- dcast(rows[product == name], customer_id ~ period, value.var = c("ratio", "expected"))
  ratios <- as.matrix(wide[, grep("^ratio", names(wide)), with = FALSE])
  weights <- as.matrix(wide[, grep("^expected", names(wide)), with = FALSE])
  fit <- actuar:::bstraub(ratios, weights)
  profile <- fit$means[[1]] + fit$cred * (fit$means[[2]] - fit$means[[1]])
  if (name == "motor") fwrite(list(wide$customer_id, profile), commandArgs(TRUE)[2])
}
"""
INSURANCE_CREDIBILITY = """
import sys, polars as pl
from insurance_credibility import BuhlmannStraub
rows = pl.read_parquet(sys.argv[1]).with_columns(ratio=pl.col("claims") / pl.col("expected"))
for (name,), part in rows.group_by("product"):
    fit = BuhlmannStraub().fit(part, "customer_id", "period", "ratio", "expected")
    if name == "motor":
        fit.premiums_.write_parquet(sys.argv[2])
"""


def plain_read(path: Path) -> list[str]:
    return python(f"import polars; polars.read_{path.suffix[1:]}({str(path)!r})")


def fit_and_score(path: Path, *options: object) -> list[list[str]]:
    params = DATA / "params.json"
    scoring = ["--include-holders", "--target", "motor", "-o", DATA / "scores.parquet"]
    return [
        credsell("fit-params", path, "-o", params, *options),
        credsell("score-crosssell", path, "--params", params, *scoring, *options),
    ]


def in_units(
    path: Path, commands: list[list[str]], repeats: int
) -> tuple[float, list[float], float]:
    """The read's seconds, each command's units, and the peak MiB. Runs alternate, against drift."""
    measure(plain_read(path))
    read, *timed = map(typical, alternately([plain_read(path), *commands], repeats))
    return read.seconds, [t.seconds / read.seconds for t in timed], max(t.peak_mib for t in timed)


def peers(customers: int) -> dict[str, tuple[Path, list[str]]]:
    found = {}
    libraries = ["Rscript", "-e", "library(actuar); library(data.table)"]
    if shutil.which("Rscript") and not subprocess.run(libraries, capture_output=True).returncode:
        path, script = panel(customers, "csv"), DATA / "actuar.R"
        script.write_text(ACTUAR)
        found["R actuar, data.table"] = (
            path,
            ["Rscript", str(script), str(path), f"{DATA}/peer.csv"],
        )
    if find_spec("insurance_credibility"):
        path = panel(customers, "parquet")
        command = [*python(INSURANCE_CREDIBILITY), str(path), f"{DATA}/peer.parquet"]
        found["insurance-credibility"] = path, command
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--layout", choices=LAYOUTS, action="append")
    given = parser.parse_args()

    rows = []
    for layout in given.layout or LAYOUTS:
        for ending, target in TARGETS.items():
            path = panel(given.customers, ending, **LAYOUTS[layout])
            unit, units, peak = in_units(path, fit_and_score(path), given.repeats)
            figures = [f"{each:.1f}" for each in (*units, sum(units))]
            allowed = target if layout == "grouped" else 2 * target
            rows.append([f"{ending}, {layout}", f"{unit:.2f} s", *figures, allowed, f"{peak:.0f}"])
    headers = ["input", "one read", "fit", "score", "together", "target", "peak MiB"]
    print_table(
        "fit-params and score-crosssell, in reads (memory target: 1,024 MiB)", headers, rows
    )

    rows = []
    for name, (path, command) in ({} if given.layout else peers(given.customers)).items():
        _, (units,), peak = in_units(path, [command], min(given.repeats, 3))
        rows.append([name, path.suffix[1:], f"{units:.1f}", f"{peak:.0f}"])
    print_table("Peers that are installed", ["peer", "input", "fit and score", "peak MiB"], rows)
    print(f"\n--help: {measure(credsell('--help'), 9).seconds:.2f} s (target: 0.30 s)")


if __name__ == "__main__":
    main()
