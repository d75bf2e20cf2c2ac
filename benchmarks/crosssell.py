"""Fit and score 1,000,000 customers, in seconds and in plain Polars reads of the same file."""

import argparse
import shutil
import subprocess
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import DATA, alternately, credsell, measure, print_table, python, typical
from benchmarks.panels import panel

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


def in_one_read(path: Path) -> list[str]:
    scoring = ["--include-holders", "--target", "motor", "-o", DATA / "scores.parquet"]
    return credsell("score-crosssell", path, "--fit", *scoring)


def timed(path: Path, commands: list[list[str]], repeats: int) -> list[str]:
    """Table cells: one read of the file, each command, their total if several, and the peak MiB."""
    measure(plain_read(path))
    read, *runs = map(typical, alternately([plain_read(path), *commands], repeats))
    times = [run.seconds for run in runs]
    if len(times) > 1:
        times.append(sum(times))
    return [
        f"{read.seconds:.2f} s",
        *(f"{seconds:.1f} s ({seconds / read.seconds:.1f} reads)" for seconds in times),
        f"{max(run.peak_mib for run in runs):,.0f}",
    ]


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

    rows, fused = [], []
    for layout in given.layout or LAYOUTS:
        for ending in ("parquet", "csv"):
            path = panel(given.customers, ending, **LAYOUTS[layout])
            rows.append([f"{ending}, {layout}", *timed(path, fit_and_score(path), given.repeats)])
            fused.append([f"{ending}, {layout}", *timed(path, [in_one_read(path)], given.repeats)])
    headers = ["input", "one read", "fit", "score", "together", "peak MiB"]
    print_table(f"fit-params and score-crosssell, {given.customers:,} customers", headers, rows)
    print_table("score-crosssell --fit", ["input", "one read", "fit and score", "peak MiB"], fused)

    rows = [
        [name, path.suffix[1:], *timed(path, [command], min(given.repeats, 3))]
        for name, (path, command) in ({} if given.layout else peers(given.customers)).items()
    ]
    headers = ["peer", "input", "one read", "fit and score", "peak MiB"]
    print_table("Peers that are installed", headers, rows)
    print(f"\n--help: {measure(credsell('--help'), 9).seconds:.2f} s")


if __name__ == "__main__":
    main()
