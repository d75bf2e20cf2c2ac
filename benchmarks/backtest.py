"""The backtest and monitor on books with a known truth, and the backtest on the Wisconsin fund.

python -m benchmarks.backtest [forward] [monitor] [lgpif] [cost]

`lgpif` also draws docs/backtest.svg again.
"""

import base64
import json
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks.harness import credsell, measure, print_table
from credsell_cli import backtest, fit_params, monitor, score_crosssell
from tests.crosssell.known_books import known_book, scores_and_claims

ROOT = Path(__file__).parent.parent
LGPIF = ROOT.parent / "shared/data/lgpif_panel.csv"
LGPIF_WIDE = LGPIF.with_name("lgpif_wide.csv")
VERDICTS = ("holds", "too_few", "recalibrate", "refit")


def share(flags):
    return f"{np.mean(flags):.1%}"


def covered(triples):
    """How often an interval holds the mean of its figure over all the books."""
    value, low, high = np.array(triples).T
    return share((low <= value.mean()) & (value.mean() <= high))


def forward(books=150):
    linked = {"link": 0.7, "spread": 0.7}
    scenarios = {
        "lasting link": (linked, "auto"),
        "lasting link, households and storms": ({**linked, "home": 0.4, "storm": 0.7}, "auto"),
        "no link": ({}, "auto"),
        "storms, no link": ({"storm": 1}, "auto"),
        "storms, no link, `--shocks ignore`": ({"storm": 1}, "ignore"),
    }
    rows = []
    for name, (truth, shocks) in scenarios.items():
        runs = [
            backtest(known_book(seed, 3000, **truth), shocks=shocks, bins=1)
            for seed in range(books)
        ]
        firsts = [run.forward.gains[0] for run in runs]
        rows.append(
            [
                name,
                f"{np.mean([run.mean_gain for run in runs]):.2%}",
                f"{np.mean([run.forward.mean_gain for run in runs]):.2%}",
                covered([(run.forward.mean_gain, *run.forward.interval) for run in runs]),
                covered([(row.gini, row.gini_low, row.gini_high) for row in firsts]),
                share([source is not None for run in runs for source in run.advice.values()]),
            ]
        )
    headers = ["book", "same period", "forward", "gain covered", "Gini covered", "advised"]
    print_table(f"The forward test, on {books} books of 3,000 customers each", headers, rows)


def verdict_shares(results):
    counts = Counter(result.verdict for result in results)
    return [f"{counts[verdict] / len(results):.1%}" for verdict in VERDICTS]


def fitted_and_monitored(seed, customers):
    book = known_book(seed, customers, link=0.7, spread=0.7)
    past = book.filter(pl.col("period") < 2024)
    issued = score_crosssell(past.filter(product="a"), fit_params(past), targets="b").scores
    return monitor(issued, book.filter(period=2024), bins=1)


def monitoring():
    scenarios = [
        *(("right", customers, 300, {}) for customers in (200, 500, 2000)),
        ("claims 5% higher", 10_000, 100, {"level": 1.05}),
        ("claims 20% higher", 2000, 100, {"level": 1.2}),
        ("useless", 2000, 100, {"power": 0}),
    ]
    rows = []
    for name, customers, books, truth in scenarios:
        runs = [monitor(*scores_and_claims(s, customers, **truth), bins=1) for s in range(books)]
        low, high = np.array([run.overall.actual_over_expected_interval for run in runs]).T
        level = truth.get("level", 1)
        gains = covered([(run.gain, *run.interval) for run in runs])
        levels = share((low <= level) & (level <= high))
        rows.append([name, f"{customers:,}", books, *verdict_shares(runs), levels, gains])
    runs = [fitted_and_monitored(seed, 2000) for seed in range(150)]
    rows.append(["fitted on four periods", "2,000", len(runs), *verdict_shares(runs), "", ""])
    headers = ["scores", "customers", "books", *VERDICTS, "level covered", "gain covered"]
    print_table("Verdicts of monitor", headers, rows)


def lgpif():
    if not LGPIF.exists():
        print("\nThe LGPIF panel is not in ../shared/data, so its figures are left out.")
        return
    command = credsell(
        "backtest", LGPIF, "--model", "credibility", "--model", "lognormal", "--json"
    )
    with tempfile.TemporaryDirectory() as folder:
        measure([*command, "--report", f"{folder}/page.html"])
        pictures = re.findall(r'svg\+xml;base64,([^"]*)', Path(folder, "page.html").read_text())
    (ROOT / "docs/backtest.svg").write_bytes(base64.b64decode(pictures[1]))
    timing = measure(command)
    found = json.loads(timing.output)

    def gain(test, model):
        mean = test["models"][model]
        return "{:.1%} ({:.1%} to {:.1%})".format(mean["mean_gain"], *mean["interval"])

    later = found["forward"]
    rows = [
        [model, *(gain(test, model) for test in (later, found, later["holders"]))]
        for model in found["models"]
    ]
    print_table("LGPIF, six lines", ["model", "forward", "same period", "holders, forward"], rows)
    best = {"model": later["best_model"], "source": "all"}
    lines = pl.DataFrame(later["gains"]).filter(**best).select("product", "gain", "gini")
    rows = [[name, f"{value:.1%}", f"{gini:.0%}"] for name, value, gini in lines.rows()]
    print_table(f"Forward, {best['model']}", ["line", "gain", "Gini"], rows)
    print(f"\n{timing.seconds:.1f} s, {timing.cpu_seconds:.1f} CPU s, {timing.peak_mib:.0f} MiB")


def lgpif_with_amounts():
    """The panel, with each line's yearly cost from the fund's own table."""
    wide = pl.read_csv(LGPIF_WIDE, infer_schema_length=None)
    amounts = wide.unpivot(
        pl.selectors.starts_with("Claim"), index=["PolicyNum", "Year"], value_name="amount"
    ).select(
        "amount",
        customer_id="PolicyNum",
        period="Year",
        product=pl.col("variable").str.strip_prefix("Claim"),
    )
    keys = ["customer_id", "period", "product"]
    return pl.read_csv(LGPIF).join(amounts, on=keys, how="left", maintain_order="left")


def cost():
    if not LGPIF_WIDE.exists():
        print("\nThe LGPIF table is not in ../shared/data, so its costs are left out.")
        return
    result = backtest(lgpif_with_amounts(), models=["credibility", "lognormal"], cost=True, bins=5)
    ends = result.forward.deciles.filter(pl.col("decile").is_in([1, 5]), source="all")
    columns = ["predicted_ratio", "observed_ratio", "predicted_cost_ratio", "observed_cost_ratio"]
    means = ends.group_by("model", "decile").agg(pl.mean(*columns)).sort("decile", "model")
    rows = [[model, end, *(f"{v:.2f}" for v in values)] for model, end, *values in means.rows()]
    headers = ["model", "fifth", "claims promised", "observed", "cost promised", "observed"]
    print_table("LGPIF on later periods, over the tariff: the mean of six lines", headers, rows)


if __name__ == "__main__":
    parts = {"forward": forward, "monitor": monitoring, "lgpif": lgpif, "cost": cost}
    for part in sys.argv[1:] or parts:
        parts[part]()
