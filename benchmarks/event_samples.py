"""Make the sample files of `count-events`: python -m benchmarks.event_samples FOLDER."""

import subprocess
import sys
from pathlib import Path

import polars as pl

from benchmarks.harness import credsell

GUARANTEES = {"tpl": ["tpl"], "md": ["md"], "both": ["md", "tpl"]}


def unbundled(panel: pl.DataFrame) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The claim list and the policies by guarantee that lie behind a tpl/md/both panel."""
    triggered = pl.col("product").cast(pl.String).replace_strict(GUARANTEES)
    keys = ["customer_id", "household_id", "period", "product"]
    policies = (
        panel.with_columns(triggered)
        .explode("product")
        .group_by(keys)
        .agg(pl.col("expected").sum().round(4))
        .sort(keys)
    )
    events = panel[
        pl.int_range(panel.height, eager=True).repeat_by(panel["claims"]).explode().drop_nulls()
    ]
    claims = events.with_row_index("event_id", 1001).select(
        "customer_id", "period", "event_id", triggered
    )
    return claims.explode("product"), policies


def main(folder: Path) -> None:
    settings = ["--preset", "households", "--customers", 600, "-o", "-"]
    made = subprocess.run(credsell("simulate", "panel", *settings), capture_output=True, check=True)
    claims, policies = unbundled(pl.read_csv(made.stdout))
    claims.write_csv(folder / "simulated_event_claims.csv")
    policies.write_csv(folder / "simulated_event_policies.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
