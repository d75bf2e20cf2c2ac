"""Product names: when two spellings are one product, and the names of joint events."""

import unicodedata
from collections.abc import Sequence

from credsell_cli.core.errors import UsageError, listed

BOTH = "both"
AND = "_and_"


def product_key(name: str) -> str:
    """What spellings of one product have in common: case and spacing do not count."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def find_product(name: str, products: Sequence[str]) -> int | None:
    """The place of the product that `name` spells, if any. An exact spelling comes first."""
    if name in products:
        return products.index(name)
    key = product_key(name)
    return next((k for k, other in enumerate(products) if product_key(other) == key), None)


def products_named(
    names: Sequence[str], products: Sequence[str], flag: str, where: str
) -> list[str]:
    """The products that an option names, as they are spelt in `where`, such as 'the panel'."""
    places = [find_product(name, products) for name in names]
    if unknown := [name for name, k in zip(names, places, strict=True) if k is None]:
        raise UsageError(
            f"{flag}: there is no product {listed(map(repr, unknown))} in {where}.\n"
            f"The products are: {listed(products, 30)}."
        )
    return [products[k] for k in places if k is not None]


def joint_name(parts: Sequence[str], guarantees: int) -> str:
    """The product for events that trigger `parts`, in a book of so many guarantees."""
    return BOTH if guarantees == len(parts) == 2 else AND.join(parts)
