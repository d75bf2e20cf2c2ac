"""How much memory a job may use, and how many rows that is."""

import os
import re
from contextlib import suppress
from pathlib import Path

from credsell_cli.core.errors import UsageError

MIB = 2**20
BASE = 360 * MIB
"""The interpreter, the libraries and the reader's buffers, whatever the input."""
LEAST = 500 * MIB
"""The lowest limit that a job can be relied on to keep."""
_UNITS = {"": 0, "k": 1, "m": 2, "g": 3, "t": 4}
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def parse_size(size: int | str) -> int:
    """Bytes from text such as 2GiB, 2G (both powers of 1024) or 500MB (a power of 1000)."""
    found = re.fullmatch(r"([0-9]{1,18}(?:\.[0-9]+)?) ?([kmgt]?)(ib|b|)", str(size).strip().lower())
    number = found and float(found[1]) * (1000 if found[3] == "b" else 1024) ** _UNITS[found[2]]
    if not number or number < 1024:
        raise UsageError(f"--memory-limit {size}: give a size with its unit, such as 2GiB.")
    return int(number)


def default_limit() -> int:
    """Half of the machine's memory, or of the container's if that is less."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for name in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            sizes.append(int(Path(name).read_text()))
    return min(sizes, default=8192 * MIB) // 2


def rows_within(limit: int, bytes_per_row: float) -> int:
    """How many rows can be worked on at once. A limit too low to keep gives few, never none."""
    return max(int(max(limit - BASE, limit / 8) / bytes_per_row), 500)
