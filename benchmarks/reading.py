"""Read a panel in several dialects, in seconds and in plain Polars reads of the clean file."""

import argparse
from pathlib import Path

import polars as pl

from benchmarks.crosssell import plain_read
from benchmarks.harness import DATA, measure, print_table, python
from benchmarks.panels import panel

READ = """
from credsell_cli.panel.checks import PanelNeeds
from credsell_cli.tables.read import read_table
read_table({path!r}, PanelNeeds().roles)
"""
DIALECTS = {
    "CRLF": ("crlf.csv", {"line_terminator": "\r\n"}),
    "quoted text": ("quoted.csv", {"quote_style": "non_numeric"}),
    "semicolons, decimal commas": ("semicolons.csv", {"separator": ";", "decimal_comma": True}),
    "gzip": ("packed.csv.gz", {"compression": "gzip"}),
}


def in_dialect(clean: Path, name: str, settings: dict) -> Path:
    path = DATA / f"{clean.stem}_{name}"
    if not path.exists():
        pl.scan_csv(clean).sink_csv(path, **settings)
    return path


def compared(title: str, path: Path, clean: Path, repeats: int) -> list:
    plain = measure(plain_read(clean), repeats)
    ours = measure(python(READ.format(path=str(path))), repeats)
    ratios = (ours.seconds / plain.seconds, ours.cpu_seconds / plain.cpu_seconds)
    figures = (plain.seconds, ours.seconds, *ratios)
    return [title, *(f"{figure:.2f}" for figure in figures), f"{ours.peak_mib:.0f}"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()
    cases = []
    for form in ("parquet", "csv"):
        grouped = panel(given.customers, form)
        shuffled = panel(given.customers, form, shuffled=True, text_ids=True)
        cases.append((form, grouped, grouped))
        cases.append((f"{form}, shuffled, text ids", shuffled, shuffled))
    clean = panel(given.customers, "csv")
    cases += [(f"csv, {t}", in_dialect(clean, *how), clean) for t, how in DIALECTS.items()]
    print_table(
        f"Reading {given.customers:,} customers",
        ["file", "plain read, s", "credsell, s", "ratio", "CPU ratio", "peak MiB"],
        [compared(*case, given.repeats) for case in cases],
    )


if __name__ == "__main__":
    main()
