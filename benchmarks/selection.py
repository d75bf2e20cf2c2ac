"""`select` on a million prospects, and the coverage of its interval."""

import json
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import credsell, measure, print_table, python, simulated
from credsell_cli.campaign.model.distribution import (
    exact_distribution,
    normal_interval,
    shifted_gamma,
)
from credsell_cli.campaign.simulate import draw_campaign

PLAIN = {
    "csv": "pl.read_csv({0!r}).sort('risk_profile').write_csv({1!r})",
    "parquet": "pl.read_parquet({0!r}).sort('risk_profile').write_parquet({1!r})",
}
RISKS = ("--severity-cv", 1, "--parameter-risk")
FOUR_PRODUCTS = [word for name in "abcd" for word in ("--product", name)]


def speed(ending: str, scratch: Path) -> list[list[str]]:
    """Each case against a plain read, sort and write of its scores."""
    one = simulated(f"campaign.{ending}", "campaign", "--customers", 1_000_000)
    four = simulated(f"campaign4.{ending}", "campaign", "--customers", 250_000, *FOUR_PRODUCTS)
    output = scratch / f"selection.{ending}"
    cases = {
        "ep": (one,),
        "mv, both risks, --all": (one, "--criterion", "mv", *RISKS, "--all"),
        "--top 20000, both risks": (one, "--top", 20_000, *RISKS),
        "--budget": (one, "--budget", 2_000_000),
        "--offers": (one, "--offers", one),
        "four products": (four,),
    }
    plain = {
        path: measure(
            python("import polars as pl; " + PLAIN[ending].format(str(path), str(output))), 3
        )
        for path in (one, four)
    }
    rows = []
    for name, arguments in cases.items():
        run = measure(credsell("select", *arguments, "-o", output, "--json"), 3)
        facts, unit = json.loads(run.output), plain[arguments[0]]
        rows.append(
            [
                f"{name} ({ending})",
                f"{facts['selected']:,}",
                facts["interval_method"],
                f"{run.seconds:.2f}",
                f"{run.seconds / unit.seconds:.1f}",
                f"{run.cpu_seconds / unit.cpu_seconds:.1f}",
                f"{run.peak_mib:.0f}",
            ]
        )
    return rows


def coverage(size: int, risky: bool, runs: int = 20_000) -> list[str]:
    """How often simulated totals fall below, inside and above each method's 95% interval."""
    generator = np.random.default_rng(size)
    drawn = draw_campaign(size, generator, severity_cv=1.5 * risky, parameter_risk=risky).prospects
    incomes = np.empty(runs)
    for run in range(runs):
        sold, _, claim_cost = drawn.draw(generator)
        incomes[run] = drawn.premium[sold].sum() - claim_cost.sum()
    totals = incomes - drawn.contact_cost.sum()
    intervals = (
        exact_distribution(drawn).interval(0.95),
        shifted_gamma(drawn.total()).interval(0.95),
        normal_interval(drawn.total(), 0.95),
    )
    shares = [
        f"{np.mean(totals < low):.1%} / {np.mean((low <= totals) & (totals <= high)):.1%} / "
        f"{np.mean(totals > high):.1%}"
        for low, high in intervals
    ]
    return [f"{size:,}", "both" if risky else "none", *shares]


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        rows = [row for ending in PLAIN for row in speed(ending, Path(scratch))]
    print_table(
        "select, 1,000,000 prospects. A unit is a plain read, sort and write.",
        ["case", "selected", "interval", "seconds", "ratio", "CPU ratio", "peak MiB"],
        rows,
    )
    print_table(
        "Simulated campaigns below / inside / above the 95% interval.",
        ["prospects", "added risks", "exact", "shifted gamma", "normal"],
        [coverage(size, risky) for size in (10, 100, 2000) for risky in (False, True)],
    )


if __name__ == "__main__":
    main()
