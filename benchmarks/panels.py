"""The simulated panels that the benchmarks read: three products, about 9.6 rows a customer."""

from pathlib import Path

import polars as pl

from benchmarks.harness import DATA, simulated


def panel(customers: int, ending: str, *, shuffled: bool = False, text_ids: bool = False) -> Path:
    name = f"panel_{customers}{'_text' * text_ids}"
    if not shuffled:
        options = ["--customers", customers, *["--text-ids"] * text_ids]
        return simulated(f"{name}.{ending}", "panel", *options)
    path = DATA / f"{name}_shuffled.{ending}"
    if not path.exists():
        rows = pl.scan_parquet(panel(customers, "parquet", text_ids=text_ids))
        rows = rows.with_row_index().sort(pl.col("index").hash()).drop("index")
        draft = path.with_suffix(".part")
        (rows.sink_csv if ending == "csv" else rows.sink_parquet)(draft)
        draft.rename(path)
    return path
