"""The add-on study: time, memory and growth, and how often its intervals cover the truth."""

import numpy as np

from benchmarks.harness import DATA, Timing, credsell, measure, print_table, simulated
from credsell_cli.addon.model.bootstrap import Bootstrap
from credsell_cli.addon.model.contract import gamma_probability, price
from credsell_cli.addon.study import FEW_CLAIMANTS

SIZES = (250_000, 1_000_000, 4_000_000)
MAIN_SIZE = 1_000_000
WEALTHS = (10_000, 20_000, 50_000, 100_000, 1_000_000)
BOOKS = 2000


def study(customers: int, *options: object, ending: str = "parquet") -> Timing:
    """One product over four periods at five wealths, with the offers written."""
    panel = simulated(
        f"addon_{customers}.{ending}",
        *("panel", "--customers", customers, "--periods", 4, "--products", 1, "--holding", 1),
    )
    wealths = [word for wealth in WEALTHS for word in ("--wealth", wealth)]
    offers = DATA / f"addon_offers.{ending}"
    command = credsell("addon-sse", panel, "--claim-cost", 2000, *wealths, *options, "-o", offers)
    return measure([*command, "--json"], repeats=3)


def speed() -> None:
    sizes = {customers: study(customers) for customers in SIZES}
    cases = {
        "Parquet": sizes[MAIN_SIZE],
        "CSV in and out": study(MAIN_SIZE, ending="csv"),
        "aversion 3, capped dividend": study(MAIN_SIZE, "--risk-aversion", 3, "--dividend-cap", 1),
    }
    print_table(
        f"addon-sse: {MAIN_SIZE:,} customers, four periods, five wealths",
        ["case", "seconds", "CPU seconds", "peak MiB"],
        [
            [name, f"{run.seconds:.1f}", f"{run.cpu_seconds:.1f}", f"{run.peak_mib:,.0f}"]
            for name, run in cases.items()
        ],
    )
    least = sizes[SIZES[0]].cpu_seconds
    print_table(
        "addon-sse: growth with the size of the book",
        ["customers", "seconds", "CPU seconds", "CPU time over the smallest book's"],
        [
            [f"{n:,}", *(f"{x:.1f}" for x in (t.seconds, t.cpu_seconds, t.cpu_seconds / least))]
            for n, t in sizes.items()
        ],
    )


def errors(
    customers: int, between: float, frequency: float, random: np.random.Generator
) -> np.ndarray:
    """A test period's errors under the regression, credibility and the add-on: (3, customers)."""
    premium = frequency * random.lognormal(0, 0.4, customers)
    profile = random.gamma(1 / between, between, customers)
    past, claims = random.poisson(3 * premium * profile), random.poisson(premium * profile)
    estimate = (1 + between * past) / (1 + between * 3 * premium)
    contract = price(premium, gamma_probability(premium, between))
    payment = 0.6 / frequency * premium * contract.payment_per_fee(claims > 0)
    return np.array([premium, premium * estimate, premium + payment]) - claims


def coverage(
    customers: int, between: float, frequency: float, books: int, resamples: int = 500
) -> tuple[np.ndarray, float]:
    """How often credibility's and the add-on's intervals cover, and how often too few claimed."""
    random = np.random.default_rng(0)
    totals = (errors(2000 * books, between, frequency, random) ** 2).sum(axis=1)
    truths = totals[1:] / totals[0]
    covered, few = np.zeros(2), 0
    for seed in range(books):
        baseline, *methods = errors(customers, between, frequency, random)
        bootstrap = Bootstrap(baseline, resamples, 0.95, seed)
        low, high = np.transpose([bootstrap.estimate(each).interval for each in methods])
        covered += (low <= truths) & (truths <= high)
        few += np.count_nonzero(baseline < 0) < FEW_CLAIMANTS
    return covered / books, few / books


def coverage_table() -> None:
    rows = []
    for frequency, between in ((0.2, 0.5), (0.2, 1.5), (0.5, 0.2), (0.07, 0.5)):
        for customers in (200, 1000):
            covered, few = coverage(customers, between, frequency, BOOKS)
            shares = (f"{share:.1%}" for share in (*covered, few))
            rows.append([str(frequency), str(between), f"{customers:,}", *shares])
    print_table(
        f"addon-sse: 95% intervals that cover the true scaled SSE, in {BOOKS:,} simulated books",
        ["frequency", "between", "customers", "credibility", "add-on", "too few claimed"],
        rows,
    )


if __name__ == "__main__":
    speed()
    coverage_table()
