"""Covers made of several products, such as TPL = tpl + both."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from credsell_cli.core.arrays import Flags, Floats
from credsell_cli.core.errors import UsageError
from credsell_cli.core.options import as_list
from credsell_cli.core.products import find_product, products_named

Covers = Mapping[str, Sequence[str] | str]
"""Each cover's products, as a list or as text such as 'tpl+both'."""

PARAMETERS = "the parameters"


def product_mask(
    names: Iterable[str] | str, products: Sequence[str], flag: str, where: str = PARAMETERS
) -> Flags:
    """Which of the products are named. A name that is not among them is an error."""
    return np.isin(products, products_named(as_list(names), products, flag, where))


def summands(parts: Sequence[str] | str, products: Sequence[str], flag: str) -> list[str]:
    """The products in a list, or in text such as 'tpl+both', as the parameters spell them."""
    if isinstance(parts, str) and find_product(parts, products) is None:
        parts = [part.strip() for part in parts.split("+")]
    return products_named(as_list(parts), products, flag, PARAMETERS)


def target_masks(
    names: Sequence[str] | None, covers: Covers | None, products: Sequence[str]
) -> dict[str, Flags]:
    """The products in each target: those named and then the covers, or else covers and all."""
    masks = _cover_masks(covers, products)
    known = {**dict(zip(products, np.eye(len(products), dtype=bool), strict=True)), **masks}
    named = products_named(as_list(names), list(known), "--target", PARAMETERS)
    return {name: known[name] for name in ([*named, *masks] if named else [*masks, *products])}


def _cover_masks(covers: Covers | None, products: Sequence[str]) -> dict[str, Flags]:
    """The products in each cover."""
    masks = {}
    for name, parts in (covers or {}).items():
        if name in products:
            raise UsageError(f"--cover {name}: that is a product. Give the cover its own name.")
        if not parts:
            raise UsageError(f"--cover {name}: name its products, as in {name}=tpl+both.")
        masks[name] = np.isin(products, summands(parts, products, f"--cover {name}"))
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
