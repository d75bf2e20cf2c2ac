"""What jobs do with their options. An option is named by its keyword; None is one not given."""

from collections.abc import Collection, Iterable, Mapping
from numbers import Integral, Real
from typing import TypeVar

from credsell_cli.core.errors import UsageError, listed

Item = TypeVar("Item")

DEFAULT_SEED = 0
MOST_SIMULATED_ROWS = 2_000_000_000


def as_list(value: Item | Iterable[Item] | None) -> list[Item]:
    """A repeatable option's items. A lone value, such as a string or a path, is one item."""
    if value is None:
        return []
    if isinstance(value, Iterable) and not isinstance(value, str | Mapping):
        return list(value)
    return [value]  # type: ignore[list-item]


def check_number(name: str, value: object, *, least: float = 0, most: float = 1e15) -> None:
    """Refuse an option that is not a number in its range; NaN is in none."""
    if value is not None and not (isinstance(value, Real) and least <= float(value) <= most):
        raise UsageError(f"{_flag(name)} {value}: give a number from {least:g} to {most:g}.")


def check_count(name: str, value: object, *, least: int = 0, most: int | None = None) -> None:
    """Refuse an option that is not a whole number in its range."""
    if value is None:
        return
    if not isinstance(value, Integral) or int(value) < least or int(value) > (most or int(value)):
        wanted = f"of {least:,} or more" if most is None else f"from {least:,} to {most:,}"
        raise UsageError(f"{_flag(name)} {value}: give a whole number {wanted}.")


def check_seed(seed: object) -> None:
    """Refuse a seed that NumPy cannot start from. Every job that takes a seed calls this."""
    check_count("seed", "None" if seed is None else seed)  # NumPy would take None as unseeded.


def check_simulation_size(rows: float, *names: str, most: int = MOST_SIMULATED_ROWS) -> None:
    """Refuse, before any work, a simulation of more than `most` rows. Every simulation calls this.

    `names` are the options that set its size. One that is held in memory gives a lower `most`.
    """
    if rows > most:
        raise UsageError(
            f"This simulation would have more than the limit of {most:,} rows.\n"
            f"Lower {' or '.join(map(_flag, names))}."
        )


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if value not in choices:
        raise UsageError(f"{_flag(name)} {value}: choose from {listed(choices)}.")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
