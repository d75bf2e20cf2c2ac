"""Cut a ranked list into bins that differ in size by at most one."""

import numpy as np

from credsell_cli.errors import UsageError
from credsell_cli.models.arrays import Ints

MOST_BINS = 10_000


def check_bins(bins: int) -> None:
    if not 1 <= bins <= MOST_BINS:
        raise UsageError(f"--bins must be from 1 to {MOST_BINS:,}.")


def bin_edges(rows: int, bins: int) -> Ints:
    """Where each bin starts, and then `rows`. With fewer rows than bins, each row is a bin."""
    count = min(rows, bins)
    return -(-np.arange(count + 1) * rows // max(count, 1))
