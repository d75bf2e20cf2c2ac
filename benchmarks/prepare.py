"""build-panel on five million terms in memory, or on ten times that in shards."""

import argparse
import json

from benchmarks.harness import DATA, credsell, measure, print_table, python, simulated

CUSTOMERS = 1_081_000
FREQUENCY = 0.47
"""With these the simulated book has a little over 5,000,000 terms and 1,000,000 claims."""
MEMORY_LIMIT = "2GiB"

READ = """
import polars as pl
for path in {paths!r}:
    pl.read_csv(path, try_parse_dates=True)
"""


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scale", type=float, default=1, help="10 for the large book")
    scale = parser.parse_args().scale
    customers = round(CUSTOMERS * scale)
    claims = DATA / f"book_claims_{customers}.csv"
    size = ("--customers", customers, "--frequency", FREQUENCY)
    policies = simulated(f"book_policies_{customers}.csv", "book", *size, "--claims", claims)

    output = DATA / "built.parquet"
    build = credsell(
        "build-panel", policies, claims, "--as-of", "2024-12-31", "--json", "-o", output
    )
    runs = {"build-panel": build} if scale <= 1 else {}
    runs[f"build-panel --memory-limit {MEMORY_LIMIT}"] = [*build, "--memory-limit", MEMORY_LIMIT]
    if scale <= 1:
        runs["Polars, only reading the two files"] = python(
            READ.format(paths=[str(policies), str(claims)])
        )
    timings = {name: measure(command) for name, command in runs.items()}
    output.unlink()

    first = next(iter(timings.values()))
    facts = json.loads(first.output)
    print_table(
        f"{facts['policies']['in']['rows']:,} terms and {facts['claims']['in']['claims']:,} claims "
        f"in CSV, to a panel of {facts['rows']:,} rows in Parquet.",
        ["run", "seconds", "CPU seconds", "CPU ratio", "peak MiB"],
        [
            [
                name,
                f"{timing.seconds:.1f}",
                f"{timing.cpu_seconds:.1f}",
                f"{timing.cpu_seconds / first.cpu_seconds:.2f}",
                f"{timing.peak_mib:.0f}",
            ]
            for name, timing in timings.items()
        ],
    )


if __name__ == "__main__":
    main()
