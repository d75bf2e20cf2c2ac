"""Cut a ranked list into bins that differ in size by at most one."""

import numpy as np

from credsell_cli.core.arrays import Ints


def bin_edges(rows: int, bins: int) -> Ints:
    """Where each bin starts, and then `rows`. With fewer rows than bins, each row is a bin."""
    count = min(rows, bins)
    return -(-np.arange(count + 1) * rows // max(count, 1))
