"""10,000,000 customers under a 2 GiB limit, against the same layout at a tenth of the size."""

import argparse
import json
from pathlib import Path
from statistics import median

from benchmarks.harness import DATA, alternately, credsell, measure, print_table, python, typical
from benchmarks.panels import panel

LIMIT = ("--memory-limit", "2GiB", "--scratch", DATA)
ECONOMICS = "--sale-probability 0.1 --premium 700 --expected 0.25 --severity 2500 --contact-cost 12"

# Runs a command, and prints the seconds between each stage's first report and the next stage's.
STAGES = """
import collections, contextlib, json, sys, time
from credsell_cli import app
from credsell_cli.cli import run
spent, last = collections.Counter(), ["Starting", time.perf_counter()]
def note(stage, *_):
    spent[last[0]] += time.perf_counter() - last[1]
    last[:] = stage, time.perf_counter()
run.terminal.progress_bars = lambda: contextlib.nullcontext(note)
write = run.Run.write_table
run.Run.write_table = lambda *arguments: (note("Writing"), write(*arguments))
with contextlib.suppress(SystemExit), contextlib.redirect_stdout(sys.stderr):
    app.main()
note("")
print(json.dumps(spent))
"""


def steps(path: Path) -> dict[str, list[object]]:
    params, scores = DATA / f"params_{path.stem}.json", DATA / f"scores_{path.stem}.parquet"
    scoring = ["--params", params, "--include-holders", "--target", "motor", "-o", scores]
    selecting = [*ECONOMICS.split(), "--criterion", "ep", "-o", DATA / "selection.parquet"]
    return {
        "fit-params": [path, "-o", params],
        "score-crosssell": [path, *scoring],
        "select": [scores, *selecting],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--customers", type=int, default=10_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    given = parser.parse_args()

    rows, stages = [], []
    for layout in ("grouped", "shuffled"):
        small, large = (
            steps(panel(customers, "parquet", shuffled=layout == "shuffled"))
            for customers in (given.customers // 10, given.customers)
        )
        for name, arguments in large.items():
            commands = [credsell(name, *each, *LIMIT) for each in (small[name], arguments)]
            tenths, wholes = alternately(commands, given.repeats)
            growth = median(w.seconds / t.seconds for t, w in zip(tenths, wholes, strict=True))
            tenth, whole = typical(tenths), typical(wholes)
            figures = (f"{each:.1f}" for each in (tenth.seconds, whole.seconds, growth))
            rows.append([layout, name, *figures, f"{whole.peak_mib:.0f}"])

            traced = measure([*python(STAGES), name, *map(str, (*arguments, *LIMIT))])
            spent = json.loads(traced.output)
            shares = {stage: seconds / sum(spent.values()) for stage, seconds in spent.items()}
            main_stages = [f"{k.lower()} {v:.0%}" for k, v in shares.items() if v >= 0.03]
            stages.append([layout, name, ", ".join(main_stages)])
    headers = ["layout", "command", "a tenth, s", "whole, s", "growth", "peak MiB"]
    print_table(f"{given.customers:,} customers, with a limit of 2 GiB", headers, rows)
    print_table("Where the time goes", ["layout", "command", "stages"], stages)


if __name__ == "__main__":
    main()
