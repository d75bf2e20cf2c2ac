"""Covers made of several products, such as TPL = tpl + both."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.errors import UsageError, listed

Covers = Mapping[str, Sequence[str] | str]
"""Each cover's products, as a list or as text such as 'tpl+both'."""


def product_mask(names: Iterable[str], products: Sequence[str], flag: str) -> Flags:
    """Which of the products are named. A name that is not among them is an error."""
    wanted = list(names)
    if unknown := [name for name in wanted if name not in products]:
        raise UsageError(
            f"{flag}: the parameters have no product {listed(map(repr, unknown))}.\n"
            f"They have: {listed(products, 30)}."
        )
    return np.array([product in wanted for product in products])


def cover_masks(covers: Covers | None, products: Sequence[str]) -> dict[str, Flags]:
    """The products in each cover."""
    masks = {}
    for name, parts in (covers or {}).items():
        if name in products:
            raise UsageError(f"--cover {name}: that is a product. Give the cover its own name.")
        if not parts:
            raise UsageError(f"--cover {name}: name its products, as in {name}=tpl+both.")
        names = [part.strip() for part in parts.split("+")] if isinstance(parts, str) else parts
        masks[name] = product_mask(names, products, f"--cover {name}")
    return masks


def cover_mix(parts: Flags, typical: Floats, expected: Floats | None = None) -> Floats:
    """The weights of a cover's products: a holder's own `expected` claims, else `typical` ones.

    `typical` is (products,), `expected` is (products, customers).
    """
    weights = (typical * parts)[:, None]
    if expected is not None and parts.sum() > 1:
        own = expected * parts[:, None]
        weights = np.where(own.any(axis=0), own, weights)
    return weights / weights.sum(axis=0)
