"""`select` on a million prospects, and the coverage of its and `campaign-result`'s intervals.

Name `speed`, `coverage` or `result` to run that part alone; `limits` is part of `speed`.
"""

import json
import sys
import tempfile
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import DATA, credsell, measure, print_table, python, simulated
from credsell_cli.campaign.model.distribution import (
    exact_distribution,
    normal_interval,
    shifted_gamma,
)
from credsell_cli.campaign.result import campaign_result
from credsell_cli.campaign.select import select_prospects
from credsell_cli.campaign.simulate import draw_campaign, simulate_campaign
from credsell_cli.campaign.simulate_outcomes import simulate_outcomes

PLAIN = {
    "csv": "pl.read_csv({0!r}).sort('risk_profile').write_csv({1!r})",
    "parquet": "pl.read_parquet({0!r}).sort('risk_profile').write_parquet({1!r})",
}
RISKS = ("--severity-cv", 1, "--parameter-risk")
FOUR_PRODUCTS = [word for name in "abcd" for word in ("--product", name)]
QUOTAS = [f"--quota={quota}" for quota in ("a=10000", "b=20000", "c=25000", "d=30000")]
BUDGET_AND_CONTROL = ("--budget", 1_000_000, "--control", 0.1)


def people(customers: int, ending: str) -> list[object]:
    """The options for households of about two, a phone number each, and a twentieth opted out."""
    table, opted_out = (DATA / f"{name}{customers}.{ending}" for name in ("people", "opted_out"))
    if not opted_out.exists():
        generator, ids = np.random.default_rng(0), np.arange(1, customers + 1)
        frame = pl.DataFrame(
            {"customer_id": ids, "household_id": generator.integers(0, customers // 2, customers)}
        ).with_columns(phone=pl.format("0{}", pl.col("customer_id") + 10**8))
        leaving = frame.select("customer_id").filter(generator.random(customers) < 0.05)
        for rows, path in ((frame, table), (leaving, opted_out)):
            getattr(rows, f"write_{ending}")(path)
    return ["--customers", table, "--exclude", opted_out, "--one-per-household", "--carry", "phone"]


def speed(ending: str, scratch: Path, only_limits: bool) -> list[list[str]]:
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
        "exclusions, households, a quota": (
            one,
            *people(1_000_000, ending),
            "--quota",
            "motor=200000",
        ),
        "the same, four products with quotas": (four, *people(250_000, ending), *QUOTAS),
        "and --budget, --control": (four, *people(250_000, ending), *QUOTAS, *BUDGET_AND_CONTROL),
    }
    if only_limits:
        cases = {name: each for name, each in cases.items() if "--exclude" in each}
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
                "" if not facts["optimum_gap"] else f"{facts['optimum_gap']:.2f}",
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


def result_coverage(size: int, share: float, runs: int = 500) -> list[str]:
    """How often `campaign-result`'s intervals hold the truth, from the control draw onwards."""
    scores = simulate_campaign(2 * size, seed=size).campaign.collect()
    found = []
    for seed in range(runs):
        if seed % 100 == 0:
            sent = select_prospects(scores, top=size, control=share, seed=seed, exact_limit=0)
        later = simulate_outcomes(sent.selection, severity_cv=1.5, seed=seed)
        result = campaign_result(sent.selection, later.outcomes)
        effects = result.extra_sales, result.extra_profit, result.claims_ratio
        truths = later.true_extra_sales, later.true_extra_profit, 1
        test = result.adverse_selection and result.adverse_selection.unforeseen
        found.append(
            [
                *(
                    e is not None and e.interval[0] <= t <= e.interval[1]
                    for e, t in zip(effects, truths, strict=True)
                ),
                test is not None and test.p_value < 0.05,
            ]
        )
    return [f"{size:,}", f"{share:.0%}", *(f"{each:.1%}" for each in np.mean(found, axis=0))]


def main() -> None:
    parts = set(sys.argv[1:]) or {"speed", "coverage", "result"}
    if parts & {"speed", "limits"}:
        with tempfile.TemporaryDirectory() as scratch:
            rows = [row for end in PLAIN for row in speed(end, Path(scratch), "speed" not in parts)]
        print_table(
            "select, 1,000,000 prospects. A unit is a plain read, sort and write.",
            ["case", "selected", "interval", "seconds", "ratio", "CPU ratio", "peak MiB", "gap"],
            rows,
        )
    if "coverage" in parts:
        print_table(
            "Simulated campaigns below / inside / above the 95% interval.",
            ["prospects", "added risks", "exact", "shifted gamma", "normal"],
            [coverage(size, risky) for size in (10, 100, 2000) for risky in (False, True)],
        )
    if "result" in parts:
        print_table(
            "campaign-result: 95% intervals that hold the truth, and false alarms of keener risks.",
            ["selected", "control", "extra sales", "extra profit", "claims ratio", "false alarms"],
            [result_coverage(*case) for case in ((500, 0.2), (2000, 0.1), (5000, 0.5))],
        )


if __name__ == "__main__":
    main()
